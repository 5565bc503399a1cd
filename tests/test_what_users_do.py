"""Fields that say enough are read rightly, also after what users do to them with xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import event, given, settings
from hypothesis import strategies as st
from pyproj import CRS
from test_advice import X, advice, gain, with_argument, with_method

import sia_core as sia

EAST, NORTH = 640e3 + X, 5185e3 + X
SHEET = sia.Sheet(EAST, NORTH, 0, 500, crs=32632)


def applied(balance, geometry=SHEET):
    return sia.Simulation(geometry, "SIA", balance, check=False).state.mass_balance


def test_a_finer_balance_keeps_its_integral():
    fine = np.linspace(0, 400e3, 401)
    balance = xr.DataArray(0.3 - 4 * np.exp(-np.minimum(fine, 400e3 - fine) / 5e3), {"x": fine})
    line = sia.Flowline(fine[::20], 0, 500)
    assert np.trapezoid(applied(balance, line), line.x) == pytest.approx(
        balance.integrate("x"), rel=1e-3
    )


def test_a_finer_profile_keeps_its_volume():
    x = np.arange(0, 12_001, 50.0)
    ice = 200 * np.sin(np.pi * x / 1e3) ** 2 * (abs(x - 6e3) < 4e3)
    line = sia.read_flowline(pd.DataFrame({"x": x, "bed": 100, "thickness": ice}), 12)
    assert line.thickness.sum() * 1e3 == pytest.approx(100 * 8e3, rel=1e-3)


@pytest.mark.parametrize(
    ("units", "first", "start"),
    [
        ("years since 1900-01-01", 115, 2015),
        ("common_years since 1950-1-1", -400_000, -398_050),
        ("365 days since 1-1-1", -400_001, -400_000),
    ],
)
def test_years_since(units, first, start):
    time = "time", first + np.arange(3.0), {"units": units, "calendar": "365_day"}
    found = gain(xr.DataArray([1.0, 2, 3], {"time": time}), start + 1, start + 2)
    np.testing.assert_allclose(found, 2)


def test_a_record_does_not_depend_on_the_rest_of_its_series():
    def first_year(years):
        time = xr.date_range("2001", periods=years, freq="YS")
        return gain(
            xr.DataArray(np.full(years, 1e-5), {"time": time}, attrs={"units": "kg m-2 s-1"})
        )

    np.testing.assert_allclose([first_year(3), first_year(10)], 1e-5 * 365 * 86400 / 910, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        *((water, 1 / 0.91) for water in ("SMB (mWE)", "smb_we", "SMB in m of water", "lwe_smb")),
        *((ice, 1) for ice in ("SMB (mIE)", "meltwater and snow", "snow equivalent, i.e. all")),
    ],
)
def test_water_in_a_name(name, right):
    balance = xr.DataArray(1.0, attrs={"units": "m yr-1", "long_name": name})
    np.testing.assert_allclose(gain(balance), right)


def test_a_pandas_series_goes_by_its_index_unless_that_labels_rows():
    line = sia.Flowline(X, 0, 500)
    for index in (pd.Index(X[::-1], name="x"), X[::-1], X[::-1].astype(int)):
        np.testing.assert_allclose(applied(pd.Series(X[::-1] / 1e4, index), line), X / 1e4)
    np.testing.assert_allclose(applied(pd.Series(X / 1e4, range(20, 11, -1)), line), X / 1e4)


def test_heights_in_other_units():
    bed = xr.DataArray(np.full(9, 0.2), {"x": X}, attrs={"units": "km"})
    np.testing.assert_allclose(sia.Flowline(X, bed, 500).bed, 200)


def test_a_false_easting_is_in_the_unit_of_its_axis():
    x, y = np.arange(0.0, 1500, 10), np.arange(5000.0, 5400, 10)
    mapping = CRS(32632).to_cf() | {"false_easting": 500.0}
    del mapping["crs_wkt"]
    axes = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"}), "map": ((), 0, mapping)}
    balance = xr.DataArray(np.tile(x / 100, (y.size, 1)), axes, ("y", "x"))
    np.testing.assert_allclose(applied(balance)[4], EAST / 1e5)


def on_the_globe(lon, lat):
    values = np.outer(np.ones(lat.size), np.cos(np.radians(lon)))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


def test_longitudes_wrap_only_all_round():
    cut = on_the_globe(np.r_[0:5.1:0.5, 350:360:0.5], np.arange(40.0, 50))
    with pytest.raises(sia.InputError, match="has x from 350 to 365"):
        applied(cut)
    greenwich = sia.Sheet(270e3 + X, NORTH, 0, 500, crs=32631)
    for balance in (cut, on_the_globe(np.arange(1.0, 360, 2), np.arange(40.0, 50))):
        np.testing.assert_allclose(applied(balance, greenwich), 1, atol=1e-3)


def test_a_global_grid_covers_its_poles():
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(96)[0]))
    antarctica = sia.Sheet(100 * X - 400e3, 100 * X - 400e3, 0, 500, crs=3031)
    level = 0 * on_the_globe(1.875 * np.arange(192), gaussian) + 0.1
    np.testing.assert_allclose(applied(level, antarctica), 0.1)


YEARS = np.arange(4)
WIDE = np.arange(-4e3, 12.1e3, 250)


def plane(x, y):
    return 1 + 2e-5 * (x - 640e3) + 1e-5 * (y - 5185e3)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Yearly means that are dated at the ends of their bounds, and a bed with its ice."""
    folder, mapped = tmp_path_factory.mktemp("files"), {"grid_mapping": "map"}
    x, y = 640e3 + WIDE, 5185e3 + WIDE
    axes = {
        "y": ("y", y, {"units": "m"}),
        "x": ("x", x, {"units": "m"}),
        "map": ((), 0, CRS(32632).to_cf()),
    }
    rates = np.multiply.outer(1 + YEARS, plane(x, y[:, None])) * 910 / (365 * 86400)
    dated = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "edges"}
    climate = {
        "smb": (("time", "y", "x"), rates, mapped | {"units": "kg m-2 s-1", "long_name": "SMB"}),
        "gradient": (("y", "x"), 0 * rates[0], {"units": "kg m-3 s-1", "long_name": "its slope"}),
        "edges": (("time", "side"), 365.0 * np.c_[YEARS, YEARS + 1]),
    }
    xr.Dataset(climate, axes | {"time": ("time", 365.0 * (YEARS + 1), dated)}).to_netcdf(
        folder / "smb.nc"
    )
    ice = 300 * (1 - ((x - 644e3) ** 2 + (y[:, None] - 5189e3) ** 2) / 6e3**2).clip(0)
    heights = {"bed": 1000 * plane(x, y[:, None]), "thickness": ice}
    maps = {name: (("y", "x"), one, mapped | {"units": "m"}) for name, one in heights.items()}
    xr.Dataset(maps, axes).to_netcdf(folder / "ice.nc")
    return folder


IN_SPACE = {
    "arithmetic": lambda a: (2 * a + a) / 3,
    "concat": lambda a: xr.concat(
        [a.isel(x=slice(30)), a.isel(x=slice(30, None))], "x", data_vars="all"
    ),
    "interp": lambda a: a.interp(x=np.linspace(a.x.min().item(), a.x.max().item(), 50)),
    "sel": lambda a: a.sel(x=a.x[2:-2]),
    "where": lambda a: a.where(a.x > 637e3),
    "coarsen": lambda a: a.coarsen(y=2, boundary="trim").mean(),
    "sortby": lambda a: a.sortby("y", ascending=False),
    "transpose": lambda a: a.transpose("x", ...),
}
IN_TIME = {
    "a correction": lambda a: (
        a + a.isel(time=0, drop=True).assign_attrs(units="K", long_name="T") * 0
    ),
    "concat in time": lambda a: xr.concat([a.isel(time=[0, 1]), a.isel(time=[2, 3])], "time"),
    "resample": lambda a: a.resample(time="YS").mean(),
}
RENAMED = {"x": "easting", "y": "northing"}
KNOWN = {"units='...'": "units='kg m-2 s-1'", "EPSG:...": "EPSG:32632"}


@settings(max_examples=60)
@given(st.lists(st.sampled_from([*IN_SPACE, *IN_TIME]), max_size=4, unique=True), st.booleans())
def test_a_balance_is_right_or_its_advice_is(files, steps, is_renamed):
    balance = xr.load_dataset(files / "smb.nc").smb
    for step in steps:
        balance = (IN_SPACE | IN_TIME)[step](balance)
    balance = balance.rename(RENAMED | {"time": "t"}) if is_renamed else balance

    def gained():
        run = sia.simulate(SHEET, "SIA", 2, 2004, start=2002, mass_balance=balance, check=False)
        return run.budget_mass_balance[-1] / run.cell_area.sum()

    given = balance
    for _ in range(4):
        try:
            found = gained()
            break
        except sia.InputError:
            (line,) = advice(gained, "mass_balance")
        for blank, filled in KNOWN.items():
            line = line.replace(blank, filled)
        balance = with_method(balance, line, sheet=SHEET, beginnings=2001 + YEARS)
    event(f"refused: {balance is not given}")
    assert found == pytest.approx((2 + 3) * plane(644e3, 5189e3), rel=0.01)


@settings(max_examples=30)
@given(st.lists(st.sampled_from(list(IN_SPACE)), max_size=4, unique=True), st.booleans())
def test_a_bed_with_its_ice_is_right_or_its_advice_is(files, steps, is_renamed):
    grid = xr.load_dataset(files / "ice.nc")
    for step in steps:
        grid = IN_SPACE[step](grid)
    grid = grid.rename(RENAMED) if is_renamed else grid

    def read(**options):
        grid.to_netcdf(files / "changed.nc")
        return sia.read_sheet(files / "changed.nc", 700, quiet=True, **options)

    try:
        sheet = read()
        event("refused: False")
    except sia.InputError:
        event("refused: True")
        sheet = with_argument(read, advice(read, "changed.nc")[0])
    assert sheet.thickness.sum() * 700**2 == pytest.approx(150 * np.pi * 6e3**2, rel=0.01)
    middle = {"x": 644e3, "y": 5189e3}
    bed = xr.DataArray(sheet.bed, {"y": sheet.y, "x": sheet.x}).interp(middle)
    assert bed == pytest.approx(1000 * plane(**middle), rel=1e-3)
    assert sheet.crs.to_epsg() == 32632
