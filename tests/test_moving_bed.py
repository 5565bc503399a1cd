"""A bed that moves under the ice."""

import math

import numpy as np
import pytest
import xarray as xr

import sia_core as sia

TAU, RATIO = 3000.0, 910 / 3300
X = np.linspace(0, 100e3, 5)
LEVEL = {
    "line": lambda: sia.Flowline(X, 0 * X, 1000 + 0 * X, 2),
    "sheet": lambda: sia.Sheet(X, X, 0, np.full((5, 5), 1000.0), 1),
}


def isostasy(*given):
    b, H, _ = given[-3:]
    return (-RATIO * H - b) / TAU


def cap_run(end, **options):
    cap = sia.ice_cap(20, 2)

    def sinking(x, b, H, t):
        return (cap.bed - RATIO * H - b) / TAU

    options = {"mass_balance": 0.1, "bed_rate": sinking, "check": False} | options
    return sia.simulate(cap, "SIA-FSSA", 50, end, **options)


@pytest.mark.parametrize("kind", LEVEL)
@pytest.mark.parametrize("label", ["SIA", "SIA-FSSA", "W-SIA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"])
def test_level_ice_rides_on_the_exact_relaxation(kind, label):
    if (kind, label) == ("sheet", "W-SIA"):  # a sheet has no W-SIA
        label = "W-SIAStokes"
    model = sia.Model(label, ends="closed")
    run = sia.simulate(LEVEL[kind](), model, end=TAU, bed_rate=isostasy, check=False)
    exact = -RATIO * 1000 * (1 - np.exp(-run.time / TAU))
    assert abs(run.bed - exact).max() < 1e-3 * abs(exact[-1])
    np.testing.assert_allclose(run.thickness, 1000, atol=1e-4)


def test_the_bed_converges_at_second_order():
    def error(dt):
        options = {"tolerance": math.inf, "bed_rate": isostasy, "check": False}
        run = sia.simulate(LEVEL["line"](), sia.Model("SIA", ends="closed"), dt, TAU, **options)
        return abs(run.bed[-1, 0] + RATIO * 1000 * (1 - math.exp(-1)))

    assert error(200) / error(100) == pytest.approx(4, rel=0.05)


def test_a_fast_bed_shortens_the_step():
    """One step of 1,000 years would be unstable for a bed that relaxes in ten."""
    sim = sia.Simulation(LEVEL["line"](), "SIA-FSSA", bed_rate=lambda x, b, H, t: (-100 - b) / 10)
    sim.step(1000)
    np.testing.assert_allclose(sim.line.bed, -100, atol=1)


def test_the_budget_closes_and_the_step_is_accurate():
    run, tight = cap_run(3000), cap_run(3000, tolerance=0.01)
    assert abs(run.budget_residual).max() < 1e-12 * run.volume[0]
    change = tight.surface[-1] - tight.surface[0]
    assert np.linalg.norm(run.surface[-1] - tight.surface[-1]) < 0.01 * np.linalg.norm(change)


def test_the_sea_takes_the_ice_once_the_bed_has_sunk_to_flotation():
    line = sia.Flowline(X, 0 * X, 100 + 0 * X, 2)
    run = sia.simulate(line, "SIA-FSSA", 1, 120, bed_rate=-1, sea_level=0, check=False)
    floats_at = 100 * 910 / 1028
    assert run.thickness.sel(time=floats_at - 2, method="nearest")[2] == pytest.approx(100, abs=0.1)
    assert run.ice_volume.sel(time=floats_at + 2, method="nearest") == 0
    assert abs(run.budget_residual).max() < 1e-12 * run.volume[0]


def test_it_resumes_as_if_unbroken_and_only_with_the_same_rate(tmp_path):
    path = tmp_path / "run.nc"
    cap_run(200, output=path, save_every=50)
    with pytest.raises(sia.InputError, match="bed_rate"):
        cap_run(400, output=path, resume=True, save_every=50, bed_rate=-0.1)
    with pytest.raises(sia.InputError, match="bed_rate"):
        cap_run(400, output=path, resume=True, save_every=50, bed_rate=None)
    resumed = cap_run(400, output=path, resume=True, save_every=50)
    unbroken = cap_run(400, save_every=50)
    xr.testing.assert_allclose(resumed[["bed", "surface"]], unbroken[["bed", "surface"]])


def test_from_run_takes_the_bed_of_its_record():
    run = cap_run(400, save_every=200)
    for time in (0, 200, 400):
        np.testing.assert_array_equal(sia.Flowline.from_run(run, time).bed, run.bed.sel(time=time))
    assert run.bed[-1].min() < -10


def test_a_sheets_run_with_a_moving_bed_is_written(tmp_path):
    path = tmp_path / "run.nc"
    sia.simulate(LEVEL["sheet"](), "SIA-FSSA", 5, 10, bed_rate=-1, output=path, check=False)
    run = sia.open_run(path)
    np.testing.assert_allclose(sia.Sheet.from_run(run).bed, -10)
    assert sia.write_vtk(run, tmp_path / "run.pvd").exists()


def test_the_papers_scheme_refuses_it():
    with pytest.raises(sia.InputError, match="conservative"):
        sia.Simulation(sia.ice_cap(6, 2), sia.Model("SIA", scheme="paper"), bed_rate=-1)
