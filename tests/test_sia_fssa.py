"""SIA-FSSA, the closed form with the pressure at the new surface, and SIA's own long runs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sia_core as sia
from sia_paper import exact, sheet_cases, theory
from sia_paper.sheet_cases import TEST_B, radius

pytestmark = pytest.mark.filterwarnings("error:.*(oscillates|checkerboard):sia_core.PhysicsWarning")


def fast(label="SIA-FSSA", **options):
    return sia.Model(label, **{"order": 1} | options)


def explicit(model):
    return replace(model, label=model.label.replace("-FSSA", ""))


def error(run, reference):
    """As a share of the change of the surface."""
    gap, change = (one.surface[-1] - reference.surface[i] for one, i in ((run, -1), (reference, 0)))
    return float(np.linalg.norm(gap) / np.linalg.norm(change))


def assert_budget_closes(run):
    for missing in (run.budget_residual, run.budget_floor):
        assert abs(missing).max() < 1e-10 * run.volume.max()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("geometry", "label", "options"),
    [
        (sia.ice_cap(20, 2), "SIA-FSSA", {"ends": "pinned"}),
        (sia.ice_cap(20, 2), "SIA-FSSA-UV", {"ends": ("closed", "open"), "friction": 0.01}),
        (sheet_cases.dome(8, 1), "SIA-FSSA", {"ends": "pinned", "friction": 0.05}),
    ],
)
def test_it_tends_to_sia_at_its_order(geometry, label, options, order, rate):
    model, steps = fast(label, order=order, **options), np.array([4, 2, 1])
    reference = sia.simulate(geometry, explicit(replace(model, order=2)), 0.125, 48, check=False)
    runs = (sia.simulate(geometry, model, dt, 48, tolerance=np.inf, check=False) for dt in steps)
    errors = [error(run, reference) for run in runs]
    assert rate(steps, errors) == pytest.approx(order, abs=0.25)


def test_on_the_slab_a_third_of_the_diffusion_is_implicit_for_each_unit_of_theta():
    line = sia.slab(80, 2)
    slab = theory.SlabTheory.of(line)
    first, third = (sia.largest_step(line, fast(theta=theta, damping=0)) for theta in (1, 3))
    assert first.dt == pytest.approx(3 * slab.quadratic_bound(line.dx, "three-point"), rel=0.05)
    assert third.dt > slab.linear_bound(line.dx)


@pytest.mark.parametrize("case", ["ice cap", "Greenland"])
def test_steps_of_a_century_are_within_one_per_cent_of_sia(case):
    line = sia.ice_cap(50, 2) if case == "ice cap" else sia.greenland(50, 2, "synthetic")
    model = fast(order=2, ends="pinned")
    reference = sia.simulate(line, explicit(model), 1, 2000, save_every=2000)
    assert error(sia.simulate(line, model, 100, 2000), reference) < 0.01
    assert error(sia.simulate(line, model, "auto", 2000), reference) < 0.01


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("margin", ["moving", "fixed"])
def test_eismint_at_twenty_times_sias_step(margin, order):
    sheet = sheet_cases.eismint(30, 1)
    ends, a = ("closed", exact.eismint_balance(radius(sheet.x)))
    if margin == "fixed":
        ends, a = "pinned", 0.3
    run = sia.simulate(
        sheet, fast(order=order, ends=ends), 200, 30_000, mass_balance=a, tolerance=np.inf
    )
    H = run.thickness.values[-1]
    assert H.max() == pytest.approx(exact.EISMINT_DIVIDES[margin], rel=0.015)
    for image in (H.T, H[::-1], H[:, ::-1]):
        np.testing.assert_allclose(image, H, atol=0.01)
    assert_budget_closes(run)


def test_halfars_dome_at_ten_times_sias_step():
    sheet, model = sheet_cases.halfar_test_b(48, 1), fast(order=2)
    run = sia.simulate(sheet, model, 250, 25_000, tolerance=10)
    H, expected = run.thickness.values[-1], exact.radial_halfar(radius(sheet.x), 25_000, *TEST_B)
    assert H.max() == pytest.approx(expected.max(), rel=0.01)
    assert abs(H - expected).mean() < 8
    assert 25_000 / run.steps[-1] > 10 * sia.largest_step(sheet, explicit(model)).dt
    assert_budget_closes(run)


@pytest.mark.parametrize("order", [1, 2])
def test_a_long_fixed_step_from_a_rough_surface_is_right(order):
    line = sia.ice_cap(60, 2)
    bumps = np.random.default_rng(0).normal(0, 0.1, 61) * line.thickness
    line, model = line.with_surface(line.surface + bumps), fast(order=order, ends="pinned")
    reference = sia.simulate(line, model, "auto", 1000, tolerance=0.05)
    run = sia.simulate(line, model, 100, 1000)
    assert error(run, reference) < 0.05
    assert run.steps[1] > 1


def test_the_weather_is_no_reason_to_split_a_step():
    weather = xr.DataArray(np.resize([2.0, -2.0], 20), {"time": 5.0 * np.arange(20)})
    run = sia.simulate(
        sia.ice_cap(20, 2), fast(order=2), 5, 100, mass_balance=weather, tolerance=0.5
    )
    assert run.steps[-1] - run.steps[2] == 18


@pytest.mark.parametrize("dt", [200, 400])
def test_the_second_order_does_not_oscillate_behind_an_advancing_margin(dt, public):
    line, model = (
        sia.greenland(200, 2, public("GRL-16KM_TOPO-M17.nc")),
        fast(order=2, ends="pinned"),
    )
    reference = sia.simulate(line, model, 20, 4000, check=False)
    assert error(sia.simulate(line, model, dt, 4000, check=False), reference) < 0.03


@pytest.fixture(scope="module")
def greenland():
    return sheet_cases.main_island(sheet_cases.greenland_sheet(80e3, 1, "synthetic"))


@pytest.mark.parametrize("dt", [100, "auto"])
def test_a_run_with_a_sea_resumes_as_it_would_have_gone_on(greenland, dt, tmp_path):
    def run(end, **options):
        def balance(x, y, h, t):
            return np.clip(0.003 * (h - 1200 - 0.2 * t), -4, 0.3)

        options |= {"mass_balance": balance, "sea_level": 450, "times": [1600]}
        return sia.simulate(greenland, fast(order=2), dt, end, **options)

    run(1600, output=tmp_path / "run.nc").close()
    resumed, unbroken = run(2400, output=tmp_path / "run.nc", resume=True), run(2400)
    np.testing.assert_allclose(resumed.surface[-1], unbroken.surface[-1], rtol=0, atol=1e-8)
    assert resumed.budget_calving[-1] < 0
    assert_budget_closes(resumed)


@pytest.mark.parametrize("model", [sia.Model("SIA"), fast("SIA"), fast("SIA", order=2)])
def test_sias_automatic_steps_throw_few_tries_away_and_resume(model, tmp_path):
    line, path = sia.ice_cap(100, 2), tmp_path / "run.nc"
    run = sia.simulate(line, model, "auto", 3000, times=[2000])
    assert run.steps[-1] > 0.9 * run.solves[-1]
    sia.simulate(line, model, "auto", 2000, save_every=1000, output=path).close()
    resumed = sia.simulate(line, model, "auto", 3000, save_every=1000, output=path, resume=True)
    assert resumed.solves[-1] == run.solves[-1]


def test_it_loads_no_finite_elements():
    script = (
        "import sys, sia_core as sia;"
        "from sia_paper.sheet_cases import dome;"
        "sia.simulate(dome(8, 1), sia.Model('SIA-FSSA', scheme='conservative'), 50, 100);"
        "sys.exit('dolfinx' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
