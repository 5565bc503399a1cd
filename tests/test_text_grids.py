"""Grids as x y z text and as ESRI ASCII, of planes on which interpolation is exact."""

import numpy as np
import pytest
import rasterio.shutil
from test_sections import CORNERS, EASTWARD, X, Y, assert_is_the_section, geotiff
from test_sections import bed as bed_at
from test_sections import surface as surface_at
from test_sections import thickness as thickness_at

import sia_core as sia

EAST, NORTH = (axis.ravel() for axis in np.meshgrid(X, Y))
BED, SURFACE, ICE = (field(EAST, NORTH) for field in (bed_at, surface_at, thickness_at))


def xyz(path, *columns, header="", delimiter=" "):
    np.savetxt(path, np.transpose(columns), "%.10g", delimiter, header=header, comments="")
    return path


@pytest.mark.parametrize("seed", [None, 1], ids=["in order", "shuffled"])
def test_rows_of_x_y_z(tmp_path, seed):
    order = np.s_[:] if seed is None else np.random.default_rng(seed).permutation(EAST.size)
    rock = xyz(tmp_path / "bed.dat", EAST[order], NORTH[order], BED[order])
    top = xyz(tmp_path / "b.dat", NORTH / 1e3, EAST / 1e3, SURFACE, header="y_km x_km z")
    assert_is_the_section(sia.read_section(rock, CORNERS, 25, surface=top))


def test_one_table_with_two_heights(tmp_path):
    header = "id,x,y,surface [ft],thickness"
    columns = (np.arange(EAST.size), EAST, NORTH, SURFACE / 0.3048, ICE)
    path = xyz(tmp_path / "g.csv", *columns, header=header, delimiter=",")
    assert_is_the_section(sia.read_section(path, CORNERS, 25), 1e-5)
    with pytest.raises(sia.InputError, match=r"is a grid.*read_section"):
        sia.read_flowline(path, units={"thickness": "m"})


def test_cells_that_are_not_listed_have_no_data(tmp_path):
    top, listed = xyz(tmp_path / "a.dat", EAST, NORTH, SURFACE), abs(EAST - 15e3) > 2e3
    ice = xyz(tmp_path / "b.dat", EAST[listed], NORTH[listed], ICE[listed])
    line = sia.read_section(None, EASTWARD, 30, surface=top, thickness=ice, gaps="bare")
    np.testing.assert_allclose(line.thickness, (ICE * listed)[:31], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ((EAST + NORTH / 7, NORTH - EAST / 9, BED), "is not a grid"),
        ((X, 2 * X, X / 50), "is not a grid"),
        ((EAST, NORTH, BED, SURFACE), "4 columns and no header"),
        ((EAST.clip(max=39e3), NORTH, BED), "row 40: a later row has another height"),
    ],
)
def test_rows_that_are_no_grid(tmp_path, columns, said):
    with pytest.raises(sia.InputError, match=said):
        sia.read_section(xyz(tmp_path / "g.dat", *columns), CORNERS, ice_free=True)


def test_kilometres_without_a_unit_are_refused(tmp_path):
    rock, ice = (xyz(tmp_path / n, EAST / 1e3, NORTH / 1e3, z) for n, z in (("a", BED), ("c", ICE)))
    with pytest.raises(sia.InputError, match="gives no unit for x and y"):
        sia.read_section(None, CORNERS / 1e3, bed=rock, thickness=ice)


@pytest.fixture
def esri(tmp_path):
    """A bed as GDAL writes it, with its projection in a file beside it."""
    image = geotiff(tmp_path / "g.tif", BED.reshape(Y.size, X.size))
    rasterio.shutil.copy(image, tmp_path / "bed.asc", driver="AAIGrid")
    return tmp_path / "bed.asc"


def test_esri_ascii_beside_a_geotiff(esri, tmp_path):
    ice = geotiff(tmp_path / "ice.tif", ICE.reshape(Y.size, X.size))
    assert_is_the_section(sia.read_section(esri, CORNERS, 25, thickness=ice))
    with pytest.raises(sia.InputError, match=r"is a grid.*read_section"):
        sia.read_flowline(esri)
    esri.with_suffix(".prj").unlink()
    with pytest.raises(sia.InputError, match=r"states no projection.*\.prj"):
        sia.read_section(esri, CORNERS, thickness=ice)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_esri_ascii_by_its_centres(tmp_path, encoding):
    header = "NCOLS 4\nNROWS 2\nXLLCENTER 1000\nYLLCENTER 50\nCELLSIZE 500\nNODATA_VALUE 7\n"
    path = tmp_path / "g.txt"
    path.write_text(f"{header}7 7 7 7\n10,5 20,5\n30,5 40,5", encoding, newline="\r\n")
    line = sia.read_section(path, [(1000, 50), (2500, 50)], 3, ice_free=True)
    np.testing.assert_allclose(line.bed, [10.5, 20.5, 30.5, 40.5])
    with pytest.raises(sia.InputError, match="no data"):
        sia.read_section(path, [(1000, 550), (2500, 550)], ice_free=True)


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda text: text[:-200], "values for 31 by 41 cells"),
        (lambda text: text.replace("cellsize", "nodata_value"), "lacks 'cellsize'"),
        (lambda text: f"{text} end", "could not convert"),
    ],
)
def test_damaged_esri_ascii(esri, damage, said):
    esri.write_text(damage(esri.read_text()))
    with pytest.raises(sia.InputError, match=said):
        sia.read_section(esri, CORNERS, ice_free=True)


def test_gdal_alone_would_take_a_word_for_zero(tmp_path):
    header = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 900\n"
    (path := tmp_path / "bed.asc").write_text(f"{header}10 20\n30 none\n")
    with rasterio.open(path) as image:
        assert image.read(1)[1, 1] == 0
    with pytest.raises(sia.InputError, match="damaged"):
        sia.read_section(path, [(450, 450), (1350, 450)], ice_free=True)
