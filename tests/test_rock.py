"""Ice beside bare rock, in the conservative scheme."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sia_core as sia
from sia_core.geometry import grid_of
from sia_core.geometry.links import links_of
from sia_core.surface.limiter import limit
from sia_paper import exact, sheet_cases

slow = pytest.mark.slow
LINE_MODELS = ["SIA", "SIA-FSSA-UV", "W-SIA", "W-SIA-FSSA", "W-SIAStokes", "W-SIAStokes-FSSA-UV"]
LINE_MODELS += ["W-Stokes", "W-Stokes-FSSA"]


def conservative(label, **options):
    return sia.Model(label, ends="closed", **options)


def assert_at_rest(geometry, model):
    run = sia.simulate(geometry, model, 0.01, 0.03, check=False)
    # At this rate the surface would take a thousand years to move by 0.1 m.
    assert abs(run.surface[-1] - run.surface[0]).max() < 3e-6
    assert run.surface_speed.max() < 1e-4


choices = st.fixed_dictionaries(
    {
        "order": st.sampled_from([1, 2]),
        "slope": st.sampled_from(["projected", "centred"]),
        "min_thickness": st.sampled_from([None, 10.0]),
    }
)


@pytest.mark.parametrize("label", LINE_MODELS)
@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(20, 800), st.sampled_from([None, 0.001]), choices)
def test_level_ice_rests_on_any_line(label, seed, level, friction, options):
    random = np.random.default_rng(seed)
    x, bed = random.uniform(100, 600, 12).cumsum(), random.uniform(0, 1000, 12)
    line = sia.Flowline(x, bed, np.maximum(bed, level), ny=2)
    assert_at_rest(line, conservative(label, friction=friction, **options))


@pytest.mark.parametrize(
    ("label", "friction"),
    [
        ("SIA", None),
        ("SIA-FSSA", 0.001),
        ("W-SIAStokes-FSSA", 0.001),
        ("W-Stokes-FSSA", None),
        *(
            pytest.param(label, friction, marks=slow)
            for label in ("W-SIAStokes", "W-Stokes")
            for friction in (None, 0.001)
        ),
    ],
)
@settings(max_examples=4)
@given(st.integers(0, 999), st.floats(100, 800), choices)
def test_level_ice_rests_on_any_sheet(label, friction, seed, level, options):
    bed = np.random.default_rng(seed).uniform(0, 1000, (5, 6))
    x, y = 300.0 * np.arange(6), 450.0 * np.arange(5)
    sheet = sia.Sheet(x, y, bed, np.maximum(bed, level), nz=1, extent=True)
    assert_at_rest(sheet, conservative(label, friction=friction, **options))


@pytest.mark.parametrize("label", ["SIA", "W-SIA-FSSA", "W-Stokes-FSSA"])
def test_it_stays_so_for_centuries_and_where_gravity_is_tilted(label):
    basin = exact.basin()
    rise = basin.x * np.tan(np.radians(5))
    tilted = replace(basin, bed=basin.bed + rise, surface=basin.surface + rise, tilt_degrees=5)
    for line in (basin, tilted):
        run = sia.simulate(line, conservative(label, friction=0.01), "auto", 500)
        assert abs(run.surface - run.surface[0]).max() < 0.1


@pytest.mark.parametrize("label", ["SIA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"])
def test_a_peak_stays_bare_in_ice_that_flows_round_it(label):
    x, bed = np.linspace(-750, 750, 7), np.zeros((7, 7))
    bed[3, 3] = 800
    sheet = sia.Sheet(x, x, bed, np.maximum(bed, 300), 1, True, 3, extent=True)
    run = sia.simulate(sheet, conservative(label), "auto", 3)
    assert (run.surface[:, 3, 3] == run.surface[0, 3, 3]).all()
    assert run.surface[-1, 3, 2] > 301 > 299 > run.surface[-1, 3, 4]
    assert run.surface_speed.max() < 100  # SIA's slab moves at 42 m/yr


@pytest.mark.parametrize("label", ["SIA", "W-SIA-FSSA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"])
def test_ice_on_a_slope_above_other_ice_flows_down_to_it(label):
    x = np.linspace(0, 3000, 16)
    bed = np.interp(x, [0, 1400, 1600, 3000], [1000, 600, 100, 100])
    line = sia.Flowline(x, bed, np.where(x < 1500, bed + 80, 400), ny=3)
    run = sia.simulate(line, conservative(label), "auto", 100)
    above = run.thickness.where(run.x < 1500, 0).integrate("x")
    assert above[-1] < 0.75 * above[0]
    assert run.surface[-1, 8:].min() > 410


def flux_down(trough, model):
    run = sia.simulate(trough, model, 1e-4, 1e-4, tolerance=np.inf, check=False)
    return float(run.flux_x[-1, :-1, 1].sum())  # the last row repeats the first


@pytest.mark.parametrize("label", ["SIA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"])
def test_the_flux_down_a_trough(label):
    model = conservative(label)
    coarse, fine = (flux_down(sheet_cases.trough(cells, 2), model) for cells in (5, 32))
    assert coarse == pytest.approx(fine, rel=0.5)
    if model.family != "W-SIAStokes":
        assert fine == pytest.approx(exact.trough_flux(model.family), rel=0.04)


def test_a_trough_that_slopes_carries_what_a_tilted_one_does():
    tilted, x = sheet_cases.trough(5, 2), 400.0 * np.arange(5)
    fall = x * np.tan(np.radians(exact.TROUGH_TILT))
    sloping = sia.Sheet(
        x, tilted.y, tilted.bed[:, :1] - fall, tilted.surface[:, :1] - fall, extent=True
    )
    model = conservative("SIA")
    run = sia.simulate(sloping, model, 1e-4, 1e-4, check=False)
    assert run.flux_x[-1, :, 2].sum() == pytest.approx(flux_down(tilted, model), rel=0.02)


def test_a_ring_of_points_that_pass_on_all_they_get_is_not_all_drained():
    grid = grid_of(sheet_cases.slab_patch(4, 1000.0, 1))
    wanted = 1e6 * (grid.axis_of_face == 0) * (1 + grid.left % 2)
    links = links_of(grid, tilt_degrees=0)
    active = limit(links, wanted, np.ones(links.areas.size), links.no_entry)
    assert active.free.reshape(grid.shape).any(axis=1).all()


def test_snow_on_the_rim_of_a_periodic_trough_is_kept():
    """The ice beside the rim asks each of its points for more than it has, all the way round."""
    x, y = 400.0 * np.arange(4), 400.0 * np.arange(-2, 3)
    bed = np.repeat([[290.0], [0], [0], [0], [290]], 4, axis=1)
    sheet = sia.Sheet(x, y, bed, np.maximum(bed, 290), 1, True, 4, extent=True)
    run = sia.simulate(sheet, conservative("SIA", damping=0), 1, 2, mass_balance=1e-6, check=False)
    assert abs(run.budget_residual).max() < 1e-13 * run.volume[0]
    assert abs(run.surface[-1] - run.surface[0]).max() < 1e-3
