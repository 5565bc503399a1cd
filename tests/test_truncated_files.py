"""No file that records its size is read as whole when it is not."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio

import sia_core as sia

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
COLUMNS = {"x": 1e3 * np.arange(7), "bed": np.full(7, 50.0), "thickness": np.full(7, 101.1)}


def assert_only_the_whole_is_read(path, read, stride=1):
    whole = path.read_bytes()
    read(path)
    for size in range(len(whole) - 1, -1, -stride):
        cut = path.with_stem(f"cut{size}")
        cut.write_bytes(whole[:size])
        with pytest.raises(sia.InputError):
            read(cut)


def read_profile(path):
    np.testing.assert_allclose(sia.read_flowline(path, 6, quiet=True).thickness, 101.1)


@pytest.mark.parametrize("unlimited", [False, True])
@pytest.mark.parametrize("kind", FORMATS)
def test_a_netcdf_profile(tmp_path, kind, unlimited):
    with netCDF4.Dataset(tmp_path / "line.nc", "w", format=kind) as file:
        file.setncatts({"title": "odd", "levels": np.int16([1, 2, 3])})
        file.createDimension("x", None if unlimited else 7)
        file.createVariable("crs", "i1")[...] = 1
        file.createVariable("flag", "i2", ("x",))[:] = np.ones(7)
        for name, values in COLUMNS.items():
            file.createVariable(name, "f8", ("x",))[:] = values
            file[name].units = "m"
    assert_only_the_whole_is_read(
        tmp_path / "line.nc", read_profile, 97 if kind == "NETCDF4" else 1
    )


@pytest.mark.parametrize("kind", FORMATS[:3])
def test_a_lone_record_variable_has_no_padding(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "line.nc", "w", format=kind) as file:
        file.createDimension("x", 7)
        file.createDimension("survey", None)
        file.createVariable("year", "i2", ("survey",))[:] = [1990, 2000, 2010, 2020]
        for name, values in COLUMNS.items():
            file.createVariable(name, "f8", ("x",))[:] = values
    content = (tmp_path / "line.nc").read_bytes()  # the library adds filler after the last year
    (tmp_path / "line.nc").write_bytes(content[: content.rindex((2020).to_bytes(2)) + 2])
    assert_only_the_whole_is_read(tmp_path / "line.nc", read_profile)


def test_a_workbook(tmp_path):
    pd.DataFrame(COLUMNS).to_excel(tmp_path / "line.xlsx", index=False)
    assert_only_the_whole_is_read(tmp_path / "line.xlsx", read_profile, 53)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_grid(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "grid.nc", "w", format=kind) as file:
        for name in "xy":
            file.createDimension(name, 7)
            file.createVariable(name, "f8", (name,))[:] = COLUMNS["x"]
        for name, height in {"bed": 0, "surface": 100, "thickness": 100}.items():
            file.createVariable(name, "f4", ("y", "x"))[:] = height
    assert_only_the_whole_is_read(tmp_path / "grid.nc", lambda p: sia.greenland(6, 2, p, y=0), 61)


@pytest.mark.parametrize("layout", [{}, {"compress": "deflate"}, {"driver": "COG"}])
def test_a_geotiff(tmp_path, layout):
    options = {"driver": "GTiff", "width": 7, "height": 7, "count": 1, "dtype": "float32"} | layout
    place = {"crs": "EPSG:3413", "transform": rasterio.Affine(1e3, 0, 0, 0, -1e3, 7e3)}
    with rasterio.open(tmp_path / "grid.tif", "w", **options, **place) as image:
        image.write(np.full((1, 7, 7), 101.1, "float32"))

    def read(path):
        line = sia.read_section(
            None, [(0, 7e3), (7e3, 0)], 6, bed=tmp_path / "grid.tif", thickness=path
        )
        np.testing.assert_allclose(line.thickness, 101.1, rtol=1e-6)

    if layout.get("driver") == "COG":  # which repeats its last four bytes as a guard
        (tmp_path / "grid.tif").write_bytes((tmp_path / "grid.tif").read_bytes()[:-4])
    assert_only_the_whole_is_read(tmp_path / "grid.tif", read, 23)


def test_a_run_file(tmp_path):
    path = tmp_path / "run.nc"
    sia.simulate(sia.ice_cap(6, 2), "SIA", 5.0, 10.0, output=path).close()
    with netCDF4.Dataset(path, "a") as file:
        [v for v in file.variables.values() if "time" in v.dimensions][-1][-1] = np.pi
    path.write_bytes(path.read_bytes().rstrip(b"\0"))  # the library's filler after the last record
    assert_only_the_whole_is_read(path, lambda path: sia.open_run(path).close(), 37)
