"""Sections through grids of planes, on which bilinear interpolation is exact."""

import tracemalloc

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

import sia_core as sia

X, Y = 1e3 * np.arange(41), -2.2e6 + 1e3 * np.arange(30, -1, -1)
CORNERS = np.array([(2500, -2_195_300), (14_500, -2_186_300), (14_500, -2_176_300)])  # 15 + 10 km
EASTWARD = [(0, -2.19e6), (30e3, -2.19e6)]
ALONG = np.array([np.interp(1e3 * np.arange(26), [0, 15e3, 25e3], c) for c in CORNERS.T])


def bed(x, y):
    return 900 - 0.01 * x + 0.02 * (y + 2.2e6)


def thickness(x, y):
    return 300 + 0.005 * x


def surface(x, y):
    return bed(x, y) + thickness(x, y)


def netcdf(path, x=X, y=Y, attrs=None):
    plane = np.meshgrid(x, y)
    fields = {"bed": bed(*plane), "thickness": thickness(*plane)}
    fields["surface"] = fields["bed"] + fields["thickness"]
    variables = {name: (("y", "x"), values, {"units": "meters"}) for name, values in fields.items()}
    attrs = {"proj4": "+init=epsg:3413"} if attrs is None else attrs
    xr.Dataset(variables, {"x": x, "y": y}, attrs).to_netcdf(path)
    return path


def geotiff(path, values, crs="EPSG:3413", x=X, y=Y, **options):
    dx, dy = x[1] - x[0], y[1] - y[0]
    transform = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    shape = {"width": x.size, "height": y.size, "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, **shape, **options) as out:
        out.write(values, 1)
    return path


def assert_is_the_section(line, atol=1e-6):
    np.testing.assert_allclose(line.x, 1e3 * np.arange(26), atol=1e-3)
    # Resampling rounds the bend, at 15 km, a little.
    away = np.delete(np.arange(26), [14, 15, 16])
    for found, right in ((line.bed, bed(*ALONG)), (line.thickness, thickness(*ALONG))):
        np.testing.assert_allclose(found[away], right[away], atol=atol)
        np.testing.assert_allclose(found, right, atol=1)


@pytest.mark.parametrize("y", [Y, Y[::-1]], ids=["southward", "northward"])
def test_a_bent_line_through_netcdf(tmp_path, y):
    assert_is_the_section(sia.read_section(netcdf(tmp_path / "g.nc", y=y), CORNERS, 25))


def test_points_in_longitude_and_latitude(tmp_path):
    degrees = np.array(Transformer.from_crs(3413, 4326, always_xy=True).transform(*CORNERS.T)).T
    path = netcdf(tmp_path / "g.nc")
    assert_is_the_section(sia.read_section(path, degrees, 25, crs="EPSG:4326"), 1e-4)
    with pytest.raises(sia.InputError, match=r"lies outside.*crs='EPSG:4326'"):
        sia.read_section(path, degrees)


def test_geotiffs_in_two_projections(tmp_path):
    to_utm = Transformer.from_crs(3413, 32623, always_xy=True)
    east, north = to_utm.transform(20e3, -2.185e6)
    east, north = east + 500 * np.arange(-60, 60), north - 500 * np.arange(-60, 60)
    values = thickness(*to_utm.transform(*np.meshgrid(east, north), direction="INVERSE"))
    ice = geotiff(tmp_path / "ice.tif", values, "EPSG:32623", east, north)
    rock = geotiff(tmp_path / "bed.tif", bed(*np.meshgrid(X, Y)))
    line = sia.read_section(rock, CORNERS, 25, thickness=ice)
    for found, right in ((line.bed, bed(*ALONG)), (line.thickness, thickness(*ALONG))):
        np.testing.assert_allclose(np.delete(found - right, [14, 15, 16]), 0, atol=0.01)


def test_a_grid_in_degrees_gives_metres(tmp_path):
    grid = {"crs": "EPSG:4326", "x": np.linspace(7, 8, 11), "y": np.linspace(0.5, -0.5, 11)}
    path = geotiff(tmp_path / "g.tif", np.full((11, 11), 200, "int16"), **grid)
    line = sia.read_section(None, [(7.2, 0), (7.7, 0)], bed=path, thickness=path)
    assert line.x[-1] == pytest.approx(np.radians(0.5) * 6_378_137)


@pytest.mark.parametrize(("hole", "nodata"), [(np.nan, None), (-9999, None), (0, 0), (-3e38, None)])
def test_no_surface_on_the_line_is_refused_and_beside_it_is_not(tmp_path, hole, nodata):
    rock, values = netcdf(tmp_path / "g.nc"), surface(*np.meshgrid(X, Y))
    values[:, 20] = hole
    dem = geotiff(tmp_path / "dem.tif", values, nodata=nodata)
    assert_is_the_section(sia.read_section(rock, CORNERS, 25, surface=dem))
    with pytest.raises(sia.InputError, match=r"dem.tif has no data at \(20000, .* 20 km along"):
        sia.read_section(rock, EASTWARD, surface=dem)


@pytest.mark.parametrize(("hole", "nodata"), [(np.nan, None), (-9999, None), (-1, -1)])
def test_no_thickness_is_no_ice(tmp_path, hole, nodata):
    dem = geotiff(tmp_path / "dem.tif", surface(*np.meshgrid(X, Y)))
    covered = (X >= 5e3) & (X <= 24e3)
    values = np.where(covered, thickness(*np.meshgrid(X, Y)), hole)

    def read(columns, **options):
        ice = geotiff(tmp_path / "ice.tif", values[:, columns], x=X[columns], nodata=nodata)
        return sia.read_section(None, EASTWARD, 30, surface=dem, thickness=ice, **options)

    for line in (read(np.s_[:]), read(np.s_[3:27])):
        np.testing.assert_allclose(line.thickness, (thickness(X, 0) * covered)[:31], atol=1e-6)
        np.testing.assert_allclose(line.surface, surface(X[:31], -2.19e6))
    with pytest.raises(sia.InputError, match="ends in thick ice"):
        read(np.s_[3:20])
    with pytest.raises(sia.InputError, match="no data on the line"):
        read(np.s_[26:])
    values[:, 12] = hole
    with pytest.raises(sia.InputError, match=r"\(12000, .*no data within the ice"):
        read(np.s_[:])
    assert read(np.s_[:], gaps="bare").thickness[12] == 0
    assert read(np.s_[:], gaps="fill").thickness[12] == pytest.approx(thickness(12e3, 0))


def one_variable(path, name, values, **attributes):
    xr.Dataset({name: (("y", "x"), values, attributes)}, {"x": X, "y": Y}).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("usurf", {}),
        ("z", {"standard_name": "surface_altitude"}),
        ("Band1", {"long_name": "Surface elevation from a survey"}),
    ],
)
def test_a_surface_is_never_taken_for_the_bed(tmp_path, capsys, name, attributes):
    plane = np.meshgrid(X, Y)
    top = one_variable(tmp_path / "a.nc", name, surface(*plane), **attributes)
    ice = one_variable(tmp_path / "b.nc", "thk", thickness(*plane))
    assert_is_the_section(sia.read_section(top, CORNERS, 25, thickness=ice))
    assert f"surface = a.nc ({name}), thickness = b.nc (thk)" in capsys.readouterr().out
    assert_is_the_section(sia.read_section(None, CORNERS, 25, surface=top, thickness=ice))
    with pytest.raises(sia.InputError, match="calls itself the surface"):
        sia.read_section(top, CORNERS, surface=top)
    with pytest.raises(sia.InputError, match="calls itself the thickness"):
        sia.read_section(None, CORNERS, surface=ice, thickness=top)


def test_a_dem_as_the_source_is_refused(tmp_path):
    values = bed(*np.meshgrid(X, Y))
    ice = one_variable(tmp_path / "ice.nc", "thk", thickness(*np.meshgrid(X, Y)))
    with pytest.raises(sia.InputError, match="does not say what it holds"):
        sia.read_section(one_variable(tmp_path / "a.nc", "dem", values), CORNERS, thickness=ice)
    named = one_variable(tmp_path / "a.nc", "z", values, long_name="bedrock surface elevation")
    assert_is_the_section(sia.read_section(named, CORNERS, 25, thickness=ice))


def test_a_bed_alone(tmp_path):
    for path in (netcdf(tmp_path / "g.nc"), geotiff(tmp_path / "g.tif", bed(*np.meshgrid(X, Y)))):
        line = sia.read_section(path, EASTWARD, 30, ice_free=True)
        np.testing.assert_allclose([line.bed, line.surface], [bed(X[:31], -2.19e6)] * 2)


def test_what_is_refused(tmp_path):
    grid, bare = netcdf(tmp_path / "g.nc"), netcdf(tmp_path / "bare.nc", attrs={})
    image = geotiff(tmp_path / "bed.tif", bed(*np.meshgrid(X, Y)))
    (tmp_path / "t.csv").write_text("x,bed\n")
    for source, points, options, said in [
        (grid, [CORNERS[0], (90e3, -2.19e6)], {}, "leaves g.nc"),
        (grid, [CORNERS[0]] * 2, {}, "two different points"),
        (grid, [1, 2, 3], {}, "pairs of numbers"),
        (grid, CORNERS, {"crs": "nowhere"}, "Invalid projection: nowhere"),
        (bare, CORNERS, {"crs": 4326}, "states no projection"),
        (image, CORNERS, {"surface": bare}, "states no projection"),
        (image, CORNERS, {}, "Add surface= or thickness="),
        (None, CORNERS, {"surface": image}, "two of bed=, surface= and thickness="),
        (image, CORNERS, {"surface": image, "ice_free": True}, "takes one grid"),
        (tmp_path / "t.csv", CORNERS, {}, "use read_flowline"),
        (tmp_path / "absent.nc", CORNERS, {}, "No such file"),
    ]:
        with pytest.raises(sia.InputError, match=said):
            sia.read_section(source, points, **options)


def test_only_the_cells_near_the_line_are_read(tmp_path):
    x = 20.0 * np.arange(1500)
    path, diagonal = netcdf(tmp_path / "big.nc", x, x - 2.2e6), [(0, -2.2e6), (29e3, -2.171e6)]
    sia.read_section(path, diagonal)
    tracemalloc.start()
    sia.read_section(path, diagonal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.size**2 / 10


def test_bedmachines_section_is_the_papers_line(public):
    path = public("GRL-16KM_TOPO-M17.nc")
    row = sia.greenland(62, source=path)
    y = 1e3 * float(row.source.partition("y = ")[2].split()[0])
    line = sia.read_section(path, [(row.x[0], y), (row.x[-1], y)], 62)
    np.testing.assert_allclose(line.bed, row.bed, atol=1e-3)
    np.testing.assert_allclose(line.surface[3:-6], row.surface[3:-6], atol=1e-3)
