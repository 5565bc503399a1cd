"""An xarray goes where its coordinates say, in space and in time, and results keep their map."""

import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import pyvista
import rasterio
import rioxarray
import xarray as xr
from pyproj import Transformer
from test_sections import geotiff

import sia_core as sia

X, Y = 630e3 + 1e3 * np.arange(9), 5180e3 + 1e3 * np.arange(7)
ICE = np.pad(np.full((5, 7), 50.0), 1)
SHEET = sia.Sheet(X, Y, 1000, 1000 + ICE, 1, crs="EPSG:32632")
LINE = sia.Flowline(1e3 * np.arange(11), 1000, 1100, 2)
KEPT = sia.Model("SIA", ends="closed")


def plane(x, y):
    return 1 + 1e-4 * (x - 630e3) + 3e-4 * (y - 5180e3)


def on_axes(x=X, y=Y):
    return xr.DataArray(plane(*np.meshgrid(x, y)), {"y": y, "x": x}, ("y", "x"))


def on_utm(x, y=Y):
    return on_axes(x, y).assign_attrs(crs="EPSG:32632")


def in_degrees():
    lon, lat = np.linspace(10.6, 10.9, 20), np.linspace(46.9, 46.7, 20)
    values = plane(
        *Transformer.from_crs(4326, 32632, always_xy=True).transform(*np.meshgrid(lon, lat))
    )
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


MAPS = {
    "north up": on_axes(y=Y[::-1]),
    "turned": on_axes(X[::-1]).T,
    "other cells": on_utm(np.linspace(625e3, 640e3, 9), np.linspace(5190e3, 5170e3, 7)),
    "km": on_axes()
    .assign_coords(x=("x", X / 1e3, {"units": "km"}), y=Y / 1e3)
    .rename(x="xc", y="yc"),
    "degrees": in_degrees(),
}


@pytest.mark.parametrize("layout", MAPS)
def test_a_map_goes_where_its_coordinates_say(layout):
    given, expected = MAPS[layout], on_axes().values
    found = [
        sia.simulate(SHEET, KEPT, 1, 1, mass_balance=given).mass_balance[-1],
        sia.simulate(SHEET, KEPT, 1, 1, mass_balance=lambda x, y, h, t: given).mass_balance[-1],
        sia.Model("SIA", friction=given).friction_at(SHEET),
        sia.Model("SIA", rate_factor=given).rate_factor_at(SHEET),
        sia.Sheet(X, Y, given, 100, crs=32632).bed,
        sia.Sheet(X, Y, 0, given, crs=32632).surface,
    ]
    np.testing.assert_allclose(found, [expected] * 6, atol=1e-4)


def test_a_profile_goes_where_its_coordinate_says():
    given = xr.DataArray(np.linspace(3, 1, 11), {"x": np.linspace(20e3, 0, 11)})
    found = [
        sia.simulate(LINE, KEPT, 1, 1, mass_balance=given).mass_balance[-1],
        sia.Model("SIA", friction=given).friction_at(LINE.x),
        sia.Flowline(LINE.x, given, 100).bed,
        sia.Flowline(LINE.x, 0, 100, width=given).width,
    ]
    np.testing.assert_allclose(found, [1 + LINE.x / 1e4] * 4)


def test_labels_that_name_no_place_go_by_position():
    by_height = xr.DataArray([0.0, 2.0], {"elevation": [0.0, 2200.0]})
    sim = sia.Simulation(LINE, KEPT, lambda x, h, t: by_height.interp(elevation=h))
    np.testing.assert_allclose(sim.state.mass_balance, 1)
    table = pd.DataFrame({"bed": LINE.x / 100}).to_xarray()
    np.testing.assert_array_equal(sia.Flowline(LINE.x, table.bed, 200).bed, LINE.x / 100)


def test_a_map_needs_no_data_outside_the_mesh():
    sheet = sia.Sheet(X, Y, 0, ICE * (X < 633e3))
    beta = sia.Model("SIA", friction=on_axes(X[:5]).where(X[:5] < 634e3)).friction_at(sheet)
    np.testing.assert_allclose(beta[:, :4], on_axes(X[:4]))


YEARS = np.arange(1950, 1961)
SERIES = xr.DataArray(np.cos(YEARS), {"time": YEARS})


@pytest.mark.parametrize(
    ("geometry", "given", "said"),
    [
        (SHEET, on_utm(X + 3e3), "has x from 633000 to 641000 and y .* needed at x = 631000"),
        (SHEET, on_axes() * np.nan, "no data at any point"),
        (SHEET, on_axes().where(ICE == 0).values, "is nan at"),
        (SHEET, on_axes(X - X[0]).rename(x="band"), "lies along 'band'"),
        (SHEET, on_axes(np.r_[X[:8], X[0]]), "each once"),
        (replace(SHEET, crs=None), in_degrees(), "give the sheet a crs"),
        (LINE, SERIES.rename(time="elevation"), "lies along 'elevation'"),
        (LINE, SERIES, "begins at t = 1950 yr, and is needed at 0"),
        (LINE, SERIES.drop_vars("time"), "needs dates or plain model years"),
        (
            LINE,
            SERIES.assign_coords(time=("time", YEARS, {"units": "days"})),
            "model years",
        ),
        (LINE, lambda x, h, t: SERIES, "cannot change in time here"),
    ],
)
def test_what_cannot_be_placed_is_refused(geometry, given, said):
    with pytest.raises(sia.InputError, match=said):
        sia.simulate(geometry, KEPT, 1, 1, mass_balance=given)


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
@pytest.mark.parametrize("dt", [0.3, 4, "auto"])
@pytest.mark.parametrize(
    ("geometry", "series"),
    [
        (LINE, SERIES),
        (LINE, SERIES.to_series().rename_axis("year")),
        (SHEET, SERIES[::-1]),
        (SHEET, on_axes(y=Y[::-1]) * SERIES),
    ],
    ids=["a line", "pandas", "a sheet", "maps in time"],
)
def test_no_year_of_a_series_is_missed(geometry, series, dt):
    geometry = geometry.with_surface(geometry.bed + 100)
    run = sia.simulate(geometry, KEPT, dt, 1961, start=1950, times=[1955], mass_balance=series)
    area = 10e3
    if geometry.bed.ndim == 2:
        area = float((run.cell_area * (on_axes() if series.ndim > 1 else 1)).sum())
    gained = (run.volume.sel(time=[1955, 1961]) - run.volume[0]) / area
    assert run.time[0] == 1950
    np.testing.assert_allclose(gained, [np.cos(YEARS[:5]).sum(), np.cos(YEARS).sum()], atol=1e-9)


@pytest.mark.parametrize("start", [1950.0, -20.0])
@pytest.mark.parametrize("dt", [0.7, "auto"])
def test_a_start_only_moves_the_clock(start, dt, tmp_path):
    def run(start, years, **options):
        def balance(x, h, t):
            assert start <= t <= start + 20
            return 0.01 * (t - start) + 0 * x

        return sia.simulate(
            sia.ice_cap(12, 2),
            KEPT,
            dt,
            start + years,
            start=start,
            mass_balance=balance,
            **options,
        )

    plain, moved = run(0, 20), run(start, 20)
    np.testing.assert_allclose(moved.time, start + plain.time, atol=0.1)
    np.testing.assert_allclose(moved.surface[-1], plain.surface[-1], atol=0.01)
    run(start, 7, output=tmp_path / "run.nc").close()
    with run(start, 20, output=tmp_path / "run.nc", resume=True) as resumed:
        np.testing.assert_allclose(resumed.surface[-1], moved.surface[-1], atol=0.01)
    with pytest.raises(sia.InputError, match="another start"):
        run(start + 1, 19, output=tmp_path / "run.nc", resume=True)


def test_a_loop_of_ones_own_has_a_start():
    sim = sia.Simulation(LINE, KEPT, SERIES, start=1952)
    sim.step(2)
    assert sim.time == 1954
    np.testing.assert_allclose(sim.surface, 1100 + np.cos(1952) + np.cos(1953))
    with pytest.raises(sia.InputError, match="must come after start = 1950"):
        sia.simulate(LINE, KEPT, 1, 70, start=1950)


def read_by_gdal(path):
    with rasterio.Env() as gdal:
        if "netCDF" not in gdal.drivers():
            pytest.skip("this GDAL has no NetCDF driver")
    return rioxarray.open_rasterio(f"netcdf:{path}:surface")


def read_by_cf(path):
    return xr.load_dataset(path, decode_coords="all").surface


@pytest.mark.parametrize("read", [read_by_gdal, read_by_cf])
def test_another_program_places_a_run_and_a_flow(tmp_path, read):
    sheet = replace(SHEET, bed=on_axes(), surface=on_axes() + ICE)
    with sia.simulate(sheet, KEPT, 1, 2, output=tmp_path / "run.nc") as run:
        later = sia.Sheet.from_run(run)
    sia.velocity(later.with_surface(sheet.surface), KEPT).to_netcdf(tmp_path / "flow.nc")
    for name in ("run.nc", "flow.nc"):
        surface = read(tmp_path / name)
        assert surface.rio.crs.to_epsg() == 32632
        west, one_edge, east, other_edge = surface.rio.bounds()
        assert (west, east) == pytest.approx((629.5e3, 638.5e3))
        assert sorted((one_edge, other_edge)) == pytest.approx((5179.5e3, 5186.5e3))
        height = surface.sel(x=632e3, y=5185e3).values.flat[0]
        assert height == pytest.approx(plane(632e3, 5185e3) + 50)


def test_a_sheets_map_must_be_in_metres():
    for crs in ("EPSG:4326", "EPSG:2263", "no such map"):
        with pytest.raises(sia.InputError, match=r"Give (a projection in metres|one such as)"):
            replace(SHEET, crs=crs)


def test_a_run_on_a_map_of_our_own_resumes_from_the_same_grids(tmp_path):
    degrees = in_degrees()
    dem = geotiff(
        tmp_path / "dem.tif", 2000 + degrees.values, 4326, degrees.lon.values, degrees.lat.values
    )
    ice = geotiff(tmp_path / "ice.tif", ICE, 32632, X, Y)
    sheet = sia.read_sheet(None, 500, surface=dem, thickness=ice)
    own_map = replace(
        SHEET, source=f"{sheet.source}, on the map +proj=aeqd", x=X / 2, y=Y / 2, nz=3, crs=None
    )
    sia.simulate(own_map, KEPT, 1, 2, output=tmp_path / "run.nc").close()
    with pytest.warns(sia.FlowlineWarning, match="resumes on that: sheet"):
        run = sia.simulate(sheet, KEPT, 1, 4, output=tmp_path / "run.nc", resume=True)
    np.testing.assert_allclose(run.surface[-1], sia.simulate(own_map, KEPT, 1, 4).surface[-1])


@pytest.mark.parametrize("geometry", [LINE, SHEET], ids=["line", "sheet"])
def test_a_run_is_a_time_series_for_paraview(geometry, tmp_path):
    run = sia.simulate(geometry, KEPT, 1, 1953, start=1950, mass_balance=-10)
    path = sia.write_vtk(run, tmp_path / 'a & "b".pvd')
    assert len(ElementTree.parse(path).findall("*/DataSet")) == 4
    reader = pyvista.get_reader(path)
    assert reader.time_values == [1950, 1951, 1952, 1953]
    reader.set_active_time_value(1953)
    (ice,) = reader.read()
    assert ice["thickness"].max() == pytest.approx(geometry.thickness.max() - 30, abs=0.01)
    size = ice.area if geometry is LINE else ice.volume
    assert size == pytest.approx(float(run.volume[-1]), rel=1e-3)
    with pytest.raises(sia.InputError, match="exists"):
        sia.write_vtk(run, path)
    with pytest.raises(sia.InputError, match=r"in \.pvd for a run"):
        sia.write_vtk(run, tmp_path / "run.vtu")


FULL_DISK = """
import gc, os, resource, pytest, numpy as np, sia_core as sia
from sia_paper import sheet_cases

def room(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

sheet, model = sheet_cases.dome(8, 2), sia.Model("SIA", scheme="conservative")
whole, flow = sia.simulate(sheet, model, 0.1, 2), sia.velocity(sheet, model)
room(1500)
for name, write in {
    "run.nc": lambda path: sia.simulate(sheet, model, 0.1, 2, output=path),
    "flow.vtu": lambda path: sia.write_vtk(flow, path),
    "flow.vtk": lambda path: sia.write_vtk(flow, path),
    "run.pvd": lambda path: sia.write_vtk(whole.isel(time=[0, 1]), path),
}.items():
    with pytest.raises(sia.SiaError, match=f"{name} cannot be written"):
        write(name)
    assert os.listdir() == [], os.listdir()

room(60_000)
with pytest.raises(sia.SiaError, match="run.nc cannot be written"):
    sia.simulate(sheet, model, 0.1, 2, output="run.nc")
gc.collect()
with sia.open_run("run.nc") as kept:
    assert 3 < kept.time.size < whole.time.size and os.listdir() == ["run.nc"]
    np.testing.assert_array_equal(kept.surface, whole.surface[: kept.time.size])
room(resource.RLIM_INFINITY)
resumed = sia.simulate(sheet, model, 0.1, 2, output="run.nc", resume=True)
np.testing.assert_allclose(resumed.surface, whole.surface)
"""


def test_a_full_disk_is_an_error_that_loses_nothing(tmp_path):
    command = [sys.executable, "-B", "-c", FULL_DISK]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
