"""A call that leaves the choices to us gets the right answer."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sia_core as sia
from sia_paper import exact

RHO_G = 910 * 9.81e-6
X = np.linspace(0, 10e3, 11)
VALLEY = sia.read_flowline(Path(__file__).parents[1] / "data/example_valley.csv", 35, 2, quiet=True)


def level(thickness):
    return sia.Flowline(X, 0 * X, 0 * X + thickness, ny=2)


def dome(points, radius, height, **options):
    x = np.linspace(-1.4 * radius, 1.4 * radius, points)
    ice = height * (1 - (x**2 + x[:, None] ** 2) / radius**2).clip(0)
    return sia.Sheet(x, x, 0, ice, **options)


def error(run, reference):
    """As a share of the change of the surface."""
    first, last = reference.surface.values[[0, -1]]
    return np.linalg.norm(run.surface[-1] - last) / np.linalg.norm(last - first)


@pytest.mark.parametrize(
    ("ice", "label", "end"), [(dome(11, 500e3, 3000), "SIA", 1000), (VALLEY, "W-Stokes-FSSA", 10)]
)
def test_without_a_mass_balance_the_volume_stays(ice, label, end):
    run = sia.simulate(ice, label, end=end)
    assert float(run.ice_volume[-1]) == pytest.approx(float(run.ice_volume[0]), rel=1e-3)


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
@pytest.mark.parametrize(("start", "balance"), [(0, 0.25), (28, -1.0), (8, 0.0)])
def test_thin_level_ice_is_what_fell_or_melted(start, balance):
    run = sia.simulate(level(start), "SIA", 1, 20, mass_balance=balance)
    np.testing.assert_allclose(run.thickness[-1], start + 20 * balance, atol=0.02)


def test_ice_leaves_at_the_ends_so_that_an_ice_cap_tends_to_vialovs():
    run = sia.simulate(sia.ice_cap(40, 3), "SIA-FSSA", end=20_000, mass_balance=0.3)
    summit = (2 * (0.3 / exact.GAMMA) ** (1 / 3) * 750e3 ** (4 / 3)) ** (3 / 8)
    assert float(run.thickness[-1].max()) == pytest.approx(summit, rel=0.06)


def test_snow_falls_on_all_of_a_sheet_and_ice_leaves_at_its_edge():
    sheet = dome(11, 50e3, 1000)
    run = sia.simulate(sheet, "SIA-FSSA", end=3000, mass_balance=1, times=[1])
    assert float(run.budget_mass_balance.sel(time=1)) == pytest.approx((9 * sheet.dx) ** 2)
    last = run.isel(time=-1) - run.isel(time=-2)
    assert float(last.budget_outflow / last.budget_mass_balance) == pytest.approx(-1, rel=0.01)


def test_the_papers_scheme_keeps_to_the_ice_and_counts_what_leaves_at_a_pinned_end():
    papers = sia.Model("W-Stokes-FSSA", scheme="paper")
    sheet = dome(9, 300e3, 2000)
    flow = sia.velocity(sheet, sia.Model("SIA", scheme="paper"))
    np.testing.assert_array_equal(flow.extent, sheet.thickness > 0)
    last = sia.simulate(sia.ice_cap(40, 3), papers, end=3000, mass_balance=0.3).isel(time=-1)
    assert abs(last.budget_residual) < -0.01 * last.budget_outflow


@pytest.mark.parametrize("rate_factor", [100, 1.2, lambda x: 1.2 + 0 * x])
def test_cold_ice_is_as_right_as_warm(rate_factor):
    slab = sia.Flowline(8 * X, 0 * X, 0 * X + 3000, periodic=True, tilt_degrees=0.1)
    model = sia.Model("W-SIAStokes", rate_factor=rate_factor)
    speed = model.rate_factor_at(slab) * (RHO_G * slab.down[0]) ** 3 * 3000**4 / 2
    np.testing.assert_allclose(sia.velocity(slab, model, check=False).surface_u, speed, rtol=0.01)


@pytest.mark.slow
def test_the_default_layers_resolve_a_glacier_with_the_sia_viscosity():
    x, y = np.linspace(0, 5e3, 9), np.linspace(-1e3, 1e3, 7)
    ice = 300 * ((1 - (x / 2.5e3 - 1) ** 2) * (1 - (y[:, None] / 1e3) ** 2)).clip(0)
    top = 3000 - 0.1 * x + 0 * ice
    default, fine = (
        sia.velocity(sia.Sheet(x, y, top - ice, top, **layers), "W-SIAStokes").surface_u
        for layers in ({}, {"nz": 14})
    )
    assert np.linalg.norm(default - fine) < 0.05 * np.linalg.norm(fine)


def test_a_film_of_ice_adds_nothing_to_the_area():
    height, radius, x = 3000, 500e3, np.linspace(-750e3, 750e3, 31)
    age = (7 / 4) ** 3 * radius**4 / (18 * exact.GAMMA * height**7)
    ice = height * (1 - (np.hypot(x, x[:, None]) / radius) ** (4 / 3)).clip(0) ** (3 / 7)
    run = sia.simulate(sia.Sheet(x, x, 0, ice), "SIA-FSSA", end=2 * age)
    assert float(run.area[-1]) == pytest.approx(np.pi * radius**2 * 3 ** (1 / 9), rel=0.1)


@pytest.mark.parametrize("label", ["SIA-FSSA", "W-Stokes-FSSA"])
def test_volumes_at_the_south_pole_are_those_on_the_ground(label):
    sheet = dome(7, 80e3, 1000, nz=1, crs="EPSG:3031")
    run = sia.simulate(sheet, label, 10, 10, tolerance=np.inf)
    scale = (1 + np.sin(np.radians(71))) / 2
    on_map = sheet.thickness.sum() * sheet.dx**2
    assert run.ice_volume.values == pytest.approx(on_map / scale**2, rel=1e-3)
    assert abs(run.budget_residual).max() < 1e-12 * on_map


def test_the_advice_on_a_law_of_ones_own_names_a_model_that_takes_sheets():
    with pytest.raises(sia.InputError, match="Use 'W-SIAStokes'"):
        sia.Model("SIA-FSSA", viscosity=sia.forms.sia_viscosity)


@pytest.mark.parametrize("label", ["SIA", "W-SIAStokes", "W-Stokes-FSSA"])
def test_the_tolerance_follows_a_bump_of_one_metre(label):
    slab = sia.slab(40, 2)
    run, fine = (sia.simulate(slab, label, end=10, tolerance=t) for t in (None, 2e-5))
    assert error(run, fine) < 0.01


def test_a_fixed_step_that_is_too_long_is_split():
    dt = end = 10
    fine = sia.simulate(VALLEY, "W-Stokes-FSSA", dt / 100, end)
    run = sia.simulate(VALLEY, "W-Stokes-FSSA", dt, end)
    assert run.time.values.tolist() == [0, end]
    assert error(run, fine) < 0.01
    whole = sia.simulate(VALLEY, "W-Stokes-FSSA", dt, end, tolerance=np.inf)
    assert whole.steps[-1] == 1
    assert error(whole, fine) > 0.03


def test_a_fixed_step_that_would_fail_is_split():
    with pytest.raises(sia.RunError):
        sia.simulate(sia.slab(20), "SIA", 100, 1000, tolerance=np.inf)
    sim = sia.Simulation(sia.slab(20), "SIA")
    sim.step(1000)
    assert np.ptp(sim.surface) < 1


@pytest.mark.parametrize("dt", [10, 100, "auto"])
@pytest.mark.parametrize(
    ("melt", "lost"), [(lambda t: 5.0 * (41 <= t < 44), 15), (lambda t: 1.0 * (t >= 46), 54)]
)
def test_no_step_misses_an_event(dt, melt, lost):
    run = sia.simulate(level(200), "SIA", dt, 100, mass_balance=lambda x, h, t: -melt(t))
    np.testing.assert_allclose(run.thickness[-1], 200 - lost, atol=0.05)


@pytest.mark.parametrize("dt", [1000, "auto"])
@pytest.mark.parametrize(
    ("balance", "grown"),
    [
        (xr.DataArray([-2.0, 1.0], {"time": [0, 900]}), 100),
        (lambda x, h, t: -2.0 if t < 900 else 1.0, 100),
        (lambda x, h, t: (t - 900) / 100, 50),
    ],
)
def test_melt_on_bare_ground_does_not_cancel_later_snow(dt, balance, grown):
    run = sia.simulate(level(0), "SIA", dt, 1000, mass_balance=balance)
    np.testing.assert_allclose(run.thickness[-1], grown, rtol=0.01)


def test_a_balance_that_follows_the_height_is_followed_on_ice_at_rest():
    run = sia.simulate(level(1000), "SIA", end=300, mass_balance=lambda x, h, t: (900 - h) / 100)
    np.testing.assert_allclose(run.thickness[-1], 900 + 100 * np.exp(-3), atol=0.3)
