"""Units and datums of grids. Each is a level plane, so that lengths and heights are known."""

import os
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import numpy as np
import pytest
import xarray as xr
from pyproj import CRS
from test_sections import geotiff

import sia_core as sia

US_FOOT = 1200 / 3937
STEREOGRAPHIC = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +datum=WGS84"


def netcdf(path, x, y, axis_unit, crs=None, heights=("bed", "surface"), **attributes):
    level = {"bed": 100.0, "surface": 400.0}
    attributes |= {"grid_mapping": "crs"}
    fields = {n: (("y", "x"), np.full((y.size, x.size), level[n]), attributes) for n in heights}
    fields["crs"] = ((), 0, {"crs_wkt": CRS(crs).to_wkt()} if crs else {})
    unit = {"units": axis_unit} if axis_unit else {}
    xr.Dataset(fields, {"x": ("x", x, unit), "y": ("y", y, unit)}).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("axis_unit", "metres_on_axis", "map_unit", "metres_in_points"),
    [
        ("km", 1000, "km", 1000),
        ("km", 1000, "m", 1),
        ("m", 1, "km", 1000),
        (None, 1000, "km", 1000),
        ("kilometres", 1000, None, 1),
        ("feet", 0.3048, None, 1),
        ("1000 m", 1000, None, 1),
        ("ft", 0.3048, "m", 1),
        ("US_survey_foot", US_FOOT, "us-ft", US_FOOT),
        ("0.30480060960121924 metre", US_FOOT, "us-ft", US_FOOT),
    ],
)
def test_axes_in_any_length(tmp_path, axis_unit, metres_on_axis, map_unit, metres_in_points):
    x, y = np.arange(0, 101e3, 5e3), np.arange(-2100e3, -1999e3, 5e3)
    crs = map_unit and f"{STEREOGRAPHIC} +units={map_unit}"
    axes = x / metres_on_axis, y / metres_on_axis
    path = netcdf(tmp_path / "g.nc", *axes, axis_unit, crs, units="m")
    points = np.array([(10e3, -2050e3), (90e3, -2050e3)]) / metres_in_points
    assert sia.read_section(path, points).x[-1] == pytest.approx(80e3)


def test_axes_of_an_unknown_unit_or_of_none(tmp_path):
    x, points = np.arange(0.0, 101, 5), [(10, 50), (90, 50)]
    with pytest.raises(sia.InputError, match="'pixels', which is neither"):
        sia.read_section(netcdf(tmp_path / "a.nc", x, x, "pixels"), points)
    with pytest.raises(sia.InputError, match="80 m long under 300 m of ice"):
        sia.read_section(netcdf(tmp_path / "b.nc", x, x, None), points)


@pytest.mark.parametrize(
    "points", [[(6e5, 2.2e6), (6e5, 2.208e6)], [(596e3, 2.2e6), (604e3, 2.2e6)]]
)
def test_a_projection_whose_angles_are_grads(tmp_path, points):
    x, y = 5.9e5 + 1e3 * np.arange(21), 2.21e6 - 1e3 * np.arange(21)
    path = geotiff(tmp_path / "g.tif", np.full((21, 21), 100.0), "EPSG:27572", x, y)
    assert sia.read_section(None, points, bed=path, thickness=path).x[-1] == pytest.approx(8000)


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_heights_that_the_crs_gives_in_feet(tmp_path, version):
    x, y, crs = 1e6 + 1e3 * np.arange(21), 2e5 - 1e3 * np.arange(21), "EPSG:2263+6360"
    image = geotiff(
        tmp_path / "g.tif", np.full((21, 21), 100.0), crs, x, y, GEOTIFF_VERSION=version
    )
    points = [(x[1], y[5]), (x[11], y[5])]
    for path in (image, netcdf(tmp_path / "g.nc", x, y, None, crs)):
        line = sia.read_section(path, points, ice_free=True)
        assert (line.x[-1], line.bed[0]) == pytest.approx((1e4 * US_FOOT, 100 * US_FOOT))
    with pytest.raises(sia.InputError, match="map in feet that gives no unit for its heights"):
        sia.read_section(netcdf(tmp_path / "flat.nc", x, y, None, 2263), points, ice_free=True)


def test_a_bed_and_a_surface_on_different_datums(tmp_path):
    x, y, points = 7 + np.arange(11) / 10, 47 - np.arange(11) / 10, [(7.2, 46.5), (7.7, 46.5)]

    def grid(height, crs=None, **attributes):
        return netcdf(tmp_path / f"{height}.nc", x, y, "degrees", crs, [height], **attributes)

    rock = grid("bed", standard_name="bedrock_altitude")
    image = geotiff(tmp_path / "dem.tif", np.full((11, 11), 400.0), "EPSG:4979", x, y)
    for top in (image, grid("surface", long_name="height above the WGS84 ellipsoid")):
        with pytest.raises(sia.InputError, match=r"from the geoid, and .* from the ellipsoid"):
            sia.read_section(rock, points, surface=top)
    for crs in ("EPSG:4326+5773", "EPSG:4326"):
        line = sia.read_section(rock, points, surface=grid("surface", crs))
        np.testing.assert_allclose(line.thickness, 300)


NEW_YORK = """
import sys, pyproj, sia_core as sia
print(round(sia.read_section(sys.argv[1], [(1e6, 2e5), (1.01e6, 2e5)], quiet=True).x[-1]))
print(pyproj.network.is_network_enabled())
sia.read_sheet(sys.argv[1], 500, quiet=True)
"""


def test_no_map_asks_a_server_even_where_proj_may(tmp_path):
    asked = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    x, y = np.linspace(0.99e6, 1.02e6, 7), np.linspace(1.9e5, 2.1e5, 5)
    path = netcdf(tmp_path / "g.nc", x, y, "US_survey_foot", "EPSG:2263", units="m")
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        online = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
        }
        command = [sys.executable, "-c", NEW_YORK, path]
        done = subprocess.run(command, env=os.environ | online, capture_output=True, text=True)
        server.shutdown()
    assert (asked, done.returncode) == ([], 0), done.stderr
    assert done.stdout.split() == [f"{1e4 * US_FOOT:.0f}", "True"]
