"""What a sheet refuses, and reading one from grids."""

import re

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS, Geod, Transformer
from rasterio.transform import from_origin

import sia_core as sia
from sia_core.support import machine

X, Y = 1e3 * np.arange(13), 1e3 * np.arange(9)


def bed_at(x, y):
    return 500 + 0.01 * x + 0.03 * y[:, None]


BED = bed_at(X, Y)
ICE = (200 - 12 * (X / 1e3 - 7) ** 2 - 25 * (Y[:, None] / 1e3 - 4) ** 2).clip(0)
GOOD = {"x": X, "y": Y, "bed": BED, "surface": BED + ICE}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bed": BED.T}, "Transpose"),
        ({"surface": X}, "one value per point"),
        ({"y": Y[::-1]}, r"y descends.*bed\[::-1\]"),
        ({"x": X**1.1}, "even steps"),
        ({"x": np.meshgrid(X, Y)[0]}, "one-dimensional"),
        ({"y": Y[:2]}, "at least 3"),
        ({"extent": False}, "no extent"),
        ({"surface": BED - ICE}, "below the bed"),
        ({"surface": np.ma.masked_where(ICE == 0, BED + ICE)}, "nan at"),
        ({"periodic": True}, "end as it starts"),
        ({"nz": 0}, "nz"),
    ],
)
def test_a_bad_geometry_is_refused(changes, message):
    with pytest.raises(sia.InputError, match=message):
        sia.Sheet(**GOOD | changes)


def test_xarray_says_when_a_square_is_transposed():
    square = xr.DataArray((BED + ICE)[:, :9].T, dims=("xc", "yc"))
    np.testing.assert_array_equal(sia.Sheet(Y, Y, 0, square).surface, (BED + ICE)[:, :9])


@pytest.mark.parametrize(
    ("label", "options", "name"),
    [
        ("W-SIA-FSSA", {}, "cannot have W-SIA"),
        ("SIA", {"slope": "mean"}, "cannot have slope='mean'"),
        ("SIA", {"scheme": "conservative", "ends": "open"}, "cannot have ends='open'"),
        ("SIA", {"ends": ("closed", "pinned")}, "whole margin is either"),
        ("SIA", {"rate_factor": lambda x: 100 + 0 * x}, r"rate_factor is called with \(x, y\)"),
        ("W-Stokes", {"friction": 0.01 + 0 * X}, "friction has shape"),
        ("SIA", {"friction": lambda x, y: np.hypot(x - 3e3, y - 2e3)}, "x = 3000 m, y = 2000 m"),
    ],
)
def test_what_a_sheet_cannot_have_is_refused_by_name(label, options, name):
    with pytest.raises(sia.InputError, match=name):
        sia.velocity(sia.Sheet(**GOOD), sia.Model(label, **options))


@pytest.mark.parametrize(
    ("balance", "message"), [(lambda x, h, t: 0, r"with \(x, y, h, t\)"), (ICE.T, "Transpose")]
)
def test_a_flowlines_mass_balance_is_refused(balance, message):
    with pytest.raises(sia.InputError, match=message):
        sia.simulate(sia.Sheet(**GOOD), "SIA", 1, 1, mass_balance=balance)


def netcdf(path, x=X, y=Y, unit="m", attrs=None, **fields):
    fields = fields or {"bed": BED, "surface": BED + ICE}
    axes = {"x": ("x", x, {"units": unit}), "y": ("y", y, {"units": unit})}
    xr.Dataset(
        {k: (("y", "x"), v, {"units": "m"}) for k, v in fields.items()}, axes, attrs
    ).to_netcdf(path)
    return path


def geotiff(path, values, crs="EPSG:32632", cell=1e3):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float64"}
    place = from_origin(-cell / 2, (len(values) - 0.5) * cell, cell, cell)
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, nodata=-9999, **shape) as file:
        file.write(values[::-1], 1)
    return path


def xyz(path, values):
    np.savetxt(path, np.column_stack([a.ravel() for a in (*np.meshgrid(X, Y), values)]))
    return path


FORMATS = {
    "NetCDF": lambda folder: {"source": netcdf(folder / "a.nc")},
    "in km, descending": lambda folder: {
        "source": netcdf(
            folder / "a.nc", X / 1e3, Y[::-1] / 1e3, "km", bed=BED[::-1], thickness=ICE[::-1]
        )
    },
    "GeoTIFF, with no data off the ice": lambda folder: {
        "source": None,
        "surface": geotiff(folder / "dem.tif", BED + ICE),
        "thickness": geotiff(folder / "ice.tif", np.where(ICE > 0, ICE, -9999)),
    },
    "x y z": lambda folder: {
        "source": xyz(folder / "bed.xyz", BED),
        "surface": xyz(folder / "surface.xyz", BED + ICE),
    },
}


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_the_same_sheet(kind, tmp_path, capsys):
    sheet = sia.read_sheet(**FORMATS[kind](tmp_path), spacing=1e3, nz=2)
    assert (sheet.dx, sheet.dy, sheet.nz) == (1e3, 1e3, 2)
    np.testing.assert_allclose(sheet.bed, bed_at(sheet.x, sheet.y))
    np.testing.assert_allclose(sheet.thickness, ICE, atol=1e-9)
    assert "cells of 1000 m" in capsys.readouterr().out


@pytest.mark.parametrize("spacing", [700, 2000, 2600])
def test_a_plane_stays_a_plane_on_finer_and_on_coarser_cells(tmp_path, spacing):
    sheet = sia.read_sheet(netcdf(tmp_path / "a.nc"), spacing)
    np.testing.assert_allclose(sheet.bed, bed_at(sheet.x, sheet.y))


@pytest.mark.parametrize(
    ("crs", "unit", "centre"),
    [
        ("EPSG:4326", "degrees", (310, 65)),
        ("EPSG:3857", "m", (10, 65)),
        ("EPSG:2263", "US survey foot", (-74, 41)),
    ],
)
def test_degrees_feet_and_distorted_maps_give_the_true_volume(crs, unit, centre, tmp_path):
    to_map = Transformer.from_crs(4326, crs, always_xy=True)
    (left, right), (low, high) = to_map.transform(*np.add([[-0.2, 0.2]], np.c_[list(centre)]))
    x, y = np.linspace(left, right, 80), np.linspace(low, high, 80)
    lon, lat = to_map.transform(*np.meshgrid(x, y), direction="INVERSE")
    r = Geod(ellps="WGS84").inv(lon, lat, 0 * lon + centre[0], 0 * lon + centre[1])[2]
    ice = 300 * (1 - (r / 8e3) ** 2).clip(0)
    path = netcdf(tmp_path / "a.nc", x, y, unit, {"proj4": CRS(crs).to_wkt()}, bed=0 * r, thk=ice)
    sheet = sia.read_sheet(path, 500)
    assert "+proj=aeqd" in sheet.source
    assert sheet.thickness.sum() * 500**2 == pytest.approx(150 * np.pi * 8e3**2, rel=0.01)


def test_gaps_are_bare_ground_or_refused(tmp_path):
    hole = np.zeros(BED.shape)
    hole[4, 7] = np.nan
    off_ice = np.where(ICE > 0, 0, np.nan)
    masked = netcdf(tmp_path / "a.nc", bed=BED + off_ice, surface=BED + ICE + off_ice)
    np.testing.assert_allclose(sia.read_sheet(masked, 1e3).thickness, ICE, atol=1e-9)
    with pytest.raises(sia.InputError, match=r"points such as \(7000, 4000\).*no data"):
        sia.read_sheet(netcdf(tmp_path / "b.nc", bed=BED, thickness=ICE + hole), 1e3)
    with pytest.raises(sia.InputError, match="ice but no data"):
        sia.read_sheet(netcdf(tmp_path / "c.nc", bed=BED + hole, thickness=ICE), 1e3)


def test_the_sea_is_no_ice(tmp_path):
    bed = np.where(ICE > 0, BED, -300)
    path = netcdf(tmp_path / "a.nc", bed=bed, surface=np.where(ICE > 0, BED + ICE, 0))
    np.testing.assert_allclose(sia.read_sheet(path, 1e3).thickness, ICE, atol=1e-9)


def test_a_grid_with_no_ice_or_too_few_points_is_refused(tmp_path):
    with pytest.raises(sia.InputError, match="has ice"):
        sia.read_sheet(netcdf(tmp_path / "a.nc", bed=BED, thickness=0 * ICE), 1e3)
    with pytest.raises(sia.InputError, match="Try spacing=200"):
        sia.read_sheet(netcdf(tmp_path / "b.nc"))
    with pytest.raises(sia.InputError, match="no unit for x and y"):
        sia.read_sheet(netcdf(tmp_path / "c.nc", X / 1e3, Y / 1e3, unit=""), 1)


@pytest.mark.parametrize("spacing", [0.01, 50])
def test_a_mesh_too_large_is_refused_with_a_spacing_that_fits(spacing, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 2e8)
    path = netcdf(tmp_path / "a.nc")
    with pytest.raises(sia.InputError, match="GB") as refusal:
        sia.velocity(sia.read_sheet(path, spacing), "W-SIAStokes")
    fitting = float(re.search(r"spacing=([\d.]+\d)", str(refusal.value))[1])
    assert fitting < 2e3
    sia.Simulation(sia.read_sheet(path, fitting), "W-SIAStokes")


def test_greenland_has_its_published_volume(public):
    """Morlighem et al. (2017) give 2.99 million km^3."""
    sheet = sia.read_sheet(public("GRL-16KM_TOPO-M17.nc"), 32e3)
    on_ground = sheet.thickness * sheet.ground_per_map_area
    assert on_ground.sum() * 32e3**2 == pytest.approx(2.99e15, rel=0.01)
