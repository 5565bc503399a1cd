"""The sea, which takes the ice that would float."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sia_core as sia

SIA = sia.Model("SIA")
TERMS = ["mass_balance", "floor", "outflow", "calving"]


def island(dimensions, points=15):
    x = np.linspace(-1.4e5, 1.4e5, points)
    r = np.hypot(x, x[:, None]) if dimensions == 3 else abs(x)
    bed = np.where(r < 1.05e5, 200.0, np.where(r < 1.25e5, -50.0, -600.0))
    surface = bed + 900 * (1 - (r / 1e5) ** 2).clip(0)
    if dimensions == 3:
        return sia.Sheet(x, x, bed, surface, nz=1, extent=True)
    return sia.Flowline(x, bed, surface, ny=2)


def series(levels, years):
    return xr.DataArray(np.array(levels, float), {"time": years})


def assert_sound(run):
    """The budget closes, by the trapezoidal rule too, and no ice stands where it would float."""
    volume = (run.surface - run.bed).integrate(list(run.bed.dims))
    explained = sum(run[f"budget_{name}"] for name in TERMS)
    for missing in (volume - volume[0] - explained, run.budget_residual, run.budget_floor):
        assert abs(missing).max() < 1e-10 * volume.max()
    floats = 910 * run.thickness < 1028 * (run.sea_level - run.bed)
    assert not (floats * run.thickness)[1:].any()


@pytest.mark.parametrize(
    ("dimensions", "label", "options", "dt"),
    [
        (3, "SIA", {}, 8),
        (2, "SIA", {"order": 2, "ends": "pinned"}, 4),
        (2, "W-SIAStokes-FSSA", {"theta": 3, "ends": "open"}, 200),
        pytest.param(3, "W-SIAStokes-FSSA", {"theta": 3}, 200, marks=pytest.mark.slow),
    ],
)
def test_an_island_reaches_one_volume_with_steps_ten_times_apart(dimensions, label, options, dt):
    model, shape = sia.Model(label, **options), island(dimensions, 11)
    arguments = {"mass_balance": 0.3, "sea_level": 0, "save_every": 400}
    long = sia.simulate(shape, model, dt, 8000, **arguments)
    # The short steps begin once the first run is nearly steady, and must stay there.
    middle = type(shape).from_run(long, 6000)
    short = sia.simulate(middle, model, dt / 10, 8000, start=6000, **arguments)
    assert float(short.ice_volume[-1]) == pytest.approx(float(long.ice_volume[-1]), rel=0.02)
    for run in (long, short):
        assert_sound(run)
        gained = run.isel(time=-1) - run.isel(time=-2)
        assert float(gained.budget_calving / gained.budget_mass_balance) == pytest.approx(-1, 0.02)
        assert not run.budget_outflow.any()
        assert not run.mass_balance[-1].where(run.bed < 0, 0).any()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_basin_is_land_until_the_ocean_reaches_it(dimensions):
    shape = island(dimensions)
    middle = (7,) * (dimensions - 1)
    bed = shape.bed.copy()
    bed[middle] = -300
    shape = replace(shape, bed=bed, surface=bed)
    run = sia.simulate(shape, SIA, 1, 10, mass_balance=1.0, sea_level=series([0, 250], [0, 6]))
    np.testing.assert_allclose(run.thickness[5][middle], 5.01, rtol=1e-3)
    assert not run.thickness[6:].any()
    assert float(run.budget_calving[-1]) == pytest.approx(-float(run.budget_mass_balance[-1]))


def test_a_hollow_outside_the_extent_is_no_ocean():
    shape = island(3)
    bed, extent = shape.bed.copy(), shape.bed > 0
    bed[5:10, 5:10], extent[6:9, 6:9] = -300, False
    lagoon = replace(shape, bed=bed, surface=bed, extent=extent)
    run = sia.simulate(lagoon, SIA, 1, 2, mass_balance=1.0, sea_level=0)
    assert run.thickness[-1, 5, 7] > 1.9
    assert not run.thickness[-1].where(shape.bed < 0, 0).any()


def test_a_closed_end_is_no_ocean():
    x = np.linspace(0, 100e3, 26)
    bed = np.interp(x, [0, 30e3, 50e3, 100e3], [-300, -300, 500, -400])
    half, options = sia.Flowline(x, bed, bed), {"end": 100, "mass_balance": 0.5, "sea_level": 0}
    run = sia.simulate(half, replace(SIA, ends=("closed", "open")), **options)
    assert run.thickness.values[-1, [0, -1]] == pytest.approx([50, 0], abs=0.1)
    with pytest.raises(sia.InputError, match="no water is joined to the ocean"):
        sia.simulate(half, replace(SIA, ends="closed"), **options)


def test_ice_that_floats_at_the_start_is_calved_and_ice_that_is_grounded_stays():
    x = np.linspace(0, 5e5, 6)
    line = sia.Flowline(x, 0 * x - 100, np.array([0, 112, 114, 114, 112, 0]) - 100.0)
    sim = sia.Simulation(line, SIA, sea_level=0)
    sim.step(0.001)
    np.testing.assert_allclose(sim.line.thickness, [0.01, 0.01, 114, 114, 0.01, 0.01], rtol=1e-6)
    assert sim.state.budget.calving == pytest.approx(-2 * 111.99 * 1e5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_land_that_the_sea_leaves_takes_snow_at_once_with_automatic_steps(dimensions):
    shape = island(dimensions)
    bare = shape.with_surface(shape.bed)
    levels = series([0, -120, 0, 0], [0, 700, 900, 1000])
    run = sia.simulate(bare, SIA, "auto", 1000, mass_balance=0.01, sea_level=levels, times=[899])
    shelf = run.thickness.where(run.bed == -50).mean(run.bed.dims)
    assert float(shelf.sel(time=899)) == pytest.approx(2.0, rel=1e-3)
    assert not shelf.sel(time=[700, 900, 1000]).any()
    assert run.sea_level.sel(time=[0, 700, 899, 900]).values.tolist() == [0, -120, -120, 0]
    assert_sound(run)


@pytest.mark.parametrize(("dimensions", "dt"), [(2, 5), (3, "auto")])
def test_a_resumed_run_is_the_unbroken_one(dimensions, dt, tmp_path):
    shape, model, path = island(dimensions), replace(SIA, order=2), tmp_path / "run.nc"
    levels = series([-100, 0, 150], [0, 300, 500])
    options = {"mass_balance": 0.5, "sea_level": levels, "save_every": 100}
    sia.simulate(shape, model, dt, 300, output=path, **options).close()
    for wrong in (None, 0):
        with pytest.raises(sia.InputError, match="another sea_level"):
            sia.simulate(
                shape, model, dt, 600, output=path, resume=True, **options | {"sea_level": wrong}
            )
    resumed = sia.simulate(shape, model, dt, 600, output=path, resume=True, **options)
    unbroken = sia.simulate(shape, model, dt, 600, **options)
    for name in ("surface", "budget_calving", "sea_level"):
        np.testing.assert_allclose(resumed[name][-1], unbroken[name][-1], rtol=1e-6)
    assert resumed.budget_calving[-1] < 0
    assert type(shape).from_run(resumed).sea_level == 150


def test_a_released_file_has_no_calving_and_takes_no_sea(tmp_path):
    path = shutil.copy(Path(__file__).parent / "released" / "run_format_1.nc", tmp_path)
    with sia.open_run(path) as run:
        assert not run.budget_calving.any()
    with pytest.raises(sia.InputError, match="another sea_level"):
        options = {"mass_balance": 0.1, "output": path, "resume": True}
        sia.simulate(sia.ice_cap(6, 2), SIA, 100.0, 400.0, sea_level=0, **options)


@pytest.mark.parametrize(
    ("model", "level", "message"),
    [
        (sia.Model("SIA", scheme="paper"), 0, "Use scheme='conservative'"),
        (SIA, "0", "finite number"),
        (SIA, np.nan, "finite number"),
        (SIA, [0, -10], "one height in metres, or a series"),
        (SIA, lambda t: 0, "one height in metres, or a series"),
        (SIA, xr.DataArray(np.zeros((2, 3)), {"time": [0, 1], "x": [0, 1, 2]}), "in time alone"),
        (SIA, series([0, np.nan], [0, 1]), "sea_level is nan"),
        (SIA, series([0, 1], [0, 1]).assign_attrs(units="kg"), "units 'kg'"),
        (SIA, series([0, 1], [0.5, 1]), "sea_level begins at t = 0.5"),
    ],
)
def test_a_sea_level_that_cannot_be_used_is_refused(model, level, message):
    with pytest.raises(sia.InputError, match=message):
        sia.simulate(island(2), model, 1, 1, sea_level=level)


def test_a_tilted_line_has_no_sea():
    with pytest.raises(sia.InputError, match="tilt_degrees"):
        sia.Simulation(sia.slab(8, 2), SIA, sea_level=0)


def test_a_series_that_ends_early_is_refused():
    with pytest.raises(sia.InputError, match="sea_level ends at t = 2 yr"):
        sia.simulate(island(2), SIA, 1, 5, sea_level=series([0, 1], [0, 1]))


@pytest.fixture
def readers(tmp_path):
    sheet, line = island(3), island(2)
    maps = {"bed": (("y", "x"), sheet.bed), "thickness": (("y", "x"), sheet.thickness)}
    xr.Dataset(maps, {"x": sheet.x, "y": sheet.y}).to_netcdf(grid := tmp_path / "island.nc")
    columns = np.c_[line.x, line.bed, line.thickness]
    np.savetxt(
        table := tmp_path / "island.csv", columns, "%g", ",", header="x,bed,thickness", comments=""
    )
    ends = [(-1.4e5, 0), (1.4e5, 0)]
    return {
        "sheet": lambda **options: sia.read_sheet(grid, 2e4, 1, margin=6e4, **options),
        "section": lambda **options: sia.read_section(grid, ends, 14, 2, **options),
        "flowline": lambda **options: sia.read_flowline(table, 14, 2, **options),
    }


@pytest.mark.parametrize("kind", ["sheet", "section", "flowline"])
def test_a_geometry_that_was_read_with_a_sea_runs_with_it(readers, kind):
    shape = readers[kind](sea_level=-100)
    arguments = {"model": SIA, "end": 50, "mass_balance": 0.3}
    run = sia.simulate(shape.with_surface(shape.surface), **arguments)
    assert not run.thickness[-1].where(run.bed < -200, 0).any()
    assert type(shape).from_run(run).sea_level == -100
    for dry in (
        sia.simulate(shape, **arguments, sea_level=-np.inf),
        sia.simulate(readers[kind](sea_level=None), **arguments),
    ):
        assert dry.thickness[-1].where(run.bed < -200, 0).max() > 14


def test_heights_that_are_made_up_or_measured_from_elsewhere_have_no_sea(tmp_path):
    assert sia.simulate(island(2), SIA, 1, 50, mass_balance=0.3).thickness[-1, 0] > 14
    (path := tmp_path / "low.csv").write_text(
        "x,bed,surface\n0,-900,-100\n9000,-950,-200\n18000,-990,-400\n27000,-995,-995\n"
    )
    assert sia.read_flowline(path, 6, sea_level=None).sea_level is None
