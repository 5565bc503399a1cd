"""A forcing as a climate model gives it: its units, dates, gaps and projection."""

import json
import tracemalloc
from contextlib import nullcontext

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Proj, Transformer
from test_readme import snippets

import sia_core as sia

pytestmark = pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
KEPT = sia.Model("SIA", ends="closed")
LINE = sia.Flowline(np.linspace(0, 8e3, 9), 0, 100, ny=2, periodic=True)
STEPS, ICE = 10e3 * np.arange(-4, 5), np.pad(np.full((5, 5), 100.0), 2)
SHEET = sia.Sheet(200e3 + STEPS, -2000e3 + STEPS, 500, 500 + ICE, crs=3413, extent=True)
SEASONS = np.array([2.0, 2, 2, 1, -1, -5, -8, -7, -2, 1, 1, 2])  # m/yr
OLDER_MAP = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 71.0,
    "straight_vertical_longitude_from_pole": -39.0,
}
ROTATED_POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 18.0,
    "grid_north_pole_longitude": 142.5,
}


def first_balance(given, geometry=LINE, **options):
    return sia.Simulation(geometry, KEPT, given, check=False, **options).state.mass_balance


def gain(given, start=2001, end=2003, dt=1):
    """In metres, on the level line."""
    run = sia.simulate(LINE, KEPT, dt, end, start=start, mass_balance=given)
    return float(run.thickness[-1].mean()) - 100


def along_line(value, units, **attributes):
    return xr.DataArray(np.full(9, value), {"x": LINE.x}, attrs={"units": units} | attributes)


def on_sheet(values, **attributes):
    return xr.DataArray(values, {"y": SHEET.y, "x": SHEET.x}, ("y", "x"), attrs=attributes)


@pytest.mark.parametrize(
    ("units", "right"),
    [
        *((ours, 1) for ours in ("", "m year-1", "m/a", "m a⁻¹", "m yr^{-1}", "m i.e. yr-1")),
        *((ours, 1) for ours in ("m common_year-1", "m (365 day)-1", "m yr-1 (365-day year)")),
        ("m ice yr-1 (910 kg m-3)", 1),
        ("MM/YR", 1e-3),
        ("mIE/a", 1),
        ("m ice eq. a-1", 1),
        ("m H2O / yr", 1 / 0.91),
        ("millimeters per year", 1e-3),
        ("m W.E./yr", 1 / 0.91),
        ("m (w.e.) a-1", 1 / 0.91),
        ("mmWE/day", 0.36524 / 0.91),
        ("mm.w.e. per month", 0.012 / 0.91),
        ("m of water equivalent per year", 1 / 0.91),
        ("kg m-2 s-1", 3.1557e7 / 910),
        ("kg/(m2 a)", 1 / 910),
    ],
)
def test_the_units_of_a_balance(units, right):
    np.testing.assert_allclose(first_balance(along_line(-1.0, units)), -right, rtol=1e-3)


def test_water_becomes_ice_of_the_models_density_and_the_file_says_so(tmp_path):
    model = sia.Model(
        "SIA", density=800, rate_factor=xr.DataArray(1e-16, attrs={"units": "Pa-3 a-1"})
    )
    balance = along_line(0.4, "m year-1", long_name="ice sheet balance, water equivalent")
    with sia.simulate(LINE, model, 1, 1, mass_balance=balance, output=tmp_path / "run.nc") as run:
        np.testing.assert_allclose(run.mass_balance, 0.5)
        assert json.loads(run.converted_units) == {
            "rate_factor": "from Pa-3 a-1 to MPa-3 year-1",
            "mass_balance": "from water in m year-1 to m year-1",
        }
    assert (
        "converted_units"
        not in sia.simulate(LINE, KEPT, 1, 1, mass_balance=run.mass_balance[0].load()).attrs
    )


@pytest.mark.parametrize(
    ("units", "exponent", "right"),
    [
        ("Pa yr m-1", 1, 1e-6),
        ("MPa a/m", 1, 1),
        ("Pa s m-1", 1, 1e-6 / 3.15569e7),
        ("MPa (yr/m)^(1/3)", 3, 1),
        ("Pa m-1/3 s1/3", 3, 1e-6 / 3.15569e7 ** (1 / 3)),
        ("Pa m-1/3 a1/3", 3, 1e-6),
        ("kPa m^(-1/3) a^(1/3)", 3, 1e-3),
    ],
)
def test_the_units_of_a_friction(units, exponent, right):
    model = sia.Model("SIA", friction=along_line(1.0, units), friction_exponent=exponent)
    np.testing.assert_allclose(model.friction_at(LINE), right, rtol=1e-5)


def test_the_units_of_a_function_a_rate_factor_and_a_sea_level():
    np.testing.assert_allclose(first_balance(lambda x, h, t: along_line(91.0, "kg m-2 yr-1")), 0.1)
    model = sia.Model("SIA", rate_factor=along_line(2.4e-24, "Pa^-3 s^-1"))
    np.testing.assert_allclose(model.rate_factor_at(LINE), 75.74, rtol=1e-3)
    dates = pd.date_range("2000", periods=2, freq="YS")
    level = xr.DataArray([-250.0, 500], {"time": dates}, attrs={"units": "mm"})
    run = sia.simulate(LINE, KEPT, 1, 2001, start=2000, sea_level=level)
    np.testing.assert_allclose(run.sea_level, [-0.25, 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass_balance": along_line(1.0, "m WE")}, "'m WE', and no time bounds"),
        ({"mass_balance": along_line(1.0, "Gt/yr")}, "'Gt/yr', which we cannot convert"),
        ({"mass_balance": along_line(1.0, "buckets")}, "'buckets', which we cannot convert"),
        (
            {"model": sia.Model("SIA", friction=along_line(1.0, "Pa"))},
            "friction has the units 'Pa'",
        ),
        (
            {"model": sia.Model("SIA", friction=along_line(1.0, "Pa a/m"), friction_exponent=3)},
            r"cannot convert.*MPa \(year/m\)\^\(1/3\)",
        ),
        ({"model": sia.Model("SIA", friction=along_line(1.0, "m yr-1 Pa-1"))}, "cannot convert"),
        ({"mass_balance": xr.Dataset({"snow": 1.0, "melt": 2.0})}, "fields .'snow', 'melt'."),
    ],
)
def test_what_cannot_be_understood_is_refused(options, message):
    with pytest.raises(sia.InputError, match=message):
        sia.simulate(LINE, dt=1, end=1, **{"model": KEPT} | options)


def months(calendar="standard", count=24, start="2001"):
    """The bounds of each month, and its length in days."""
    edges = xr.date_range(start, periods=count + 1, freq="MS", calendar=calendar)
    return np.c_[edges[:-1], edges[1:]], np.asarray((edges[1:] - edges[:-1]).days)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("dt", [1, 0.3, "auto"])
def test_months_on_any_calendar(calendar, dt):
    (bounds, days), rates = months(calendar), np.tile(SEASONS, 2)
    balance = xr.DataArray(rates, {"time": bounds[:, 0]}, attrs={"units": "m year-1"})
    assert gain(balance, dt=dt) == pytest.approx(rates @ days / days[:12].sum())


def test_dates_in_pandas_and_as_numbers():
    (bounds, days), rates = months(), np.tile(SEASONS, 2)
    counted = ("time", days.cumsum() - days, {"units": "days since 2001-01-01"})
    for balance in (pd.Series(rates, bounds[:, 0]), xr.DataArray(rates, {"time": counted})):
        assert gain(balance) == pytest.approx(-2.04, abs=0.005)


@pytest.mark.parametrize("opening", [{}, {"decode_times": False}, {"decode_coords": "all"}])
def test_an_amount_falls_within_its_time_bounds(opening, tmp_path):
    bounds, _ = months()
    middles = ("time", bounds[:, 0] + np.timedelta64(14, "D"), {"bounds": "time_bnds"})
    fields = {"smb": ("time", np.tile(91 * SEASONS, 2), {"units": "mm w.e."})}
    made = xr.Dataset(fields | {"time_bnds": (("time", "side"), bounds)}, {"time": middles})
    made.to_netcdf(tmp_path / "smb.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    with xr.open_dataset(tmp_path / "smb.nc", **opening) as file:
        for balance in (made, file, file.smb):
            assert gain(balance) == pytest.approx(0.2 * SEASONS.sum())
        assert gain(file.smb[12:], start=2002) == pytest.approx(0.1 * SEASONS.sum())
        with pytest.raises(sia.InputError, match=r"do not meet at t = 2001\.08"):
            gain(file.smb[::2])
    with pytest.raises(sia.InputError, match="Pass a Dataset"):
        gain(made.smb)


@pytest.mark.parametrize("dt", [0.5, 1, 2, 10])
@pytest.mark.parametrize(
    "seasons", [lambda t: 4 * np.cos(2 * np.pi * t), lambda t: -6 if 0.5 <= t % 1 < 0.75 else 2]
)
def test_a_fixed_step_takes_the_mean_of_the_seasons(seasons, dt):
    assert gain(lambda x, h, t: seasons(t) - 0.5, 0, 10, dt) == pytest.approx(-5, abs=0.01)


def test_a_smooth_function_gives_its_integral():
    found = gain(lambda x, h, t: 0.01 + 1e-7 * t**2, 0, 1000, 10)
    assert found == pytest.approx(10 + 1e-7 * 1000**3 / 3, rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "marked", "attributes"),
    [
        ("f8", np.nan, {}),
        ("f8", -777, {"_FillValue": -777.0}),
        ("f8", -777, {"missing_value": -777.0}),
        ("f8", -777, {"valid_range": [-50.0, 50.0]}),
        ("f8", -9999, {}),
        ("f4", 9.96921e36, {}),
        ("i1", -1, {"_Unsigned": "true", "valid_max": np.int8(-6), "add_offset": -201.0}),
    ],
)
def test_a_gap_under_the_ice_is_refused(kind, marked, attributes):
    values = np.full((9, 9), -56 if kind == "i1" else -1, kind)
    values[4, 4] = marked
    with pytest.raises(sia.InputError, match="no data under 4% of the ice"):
        sia.simulate(SHEET, KEPT, 0.1, 0.3, mass_balance=on_sheet(values, **attributes))


@pytest.mark.parametrize("rate", [-1, 1])
def test_no_data_off_the_ice_is_no_error_and_builds_no_ice(rate):
    run = sia.simulate(SHEET, KEPT, 0.5, 1, mass_balance=on_sheet(np.where(ICE, rate, np.nan)))
    area = float(run.cell_area.where(ICE > 0).sum())
    assert float(run.ice_volume[-1] - run.ice_volume[0]) == pytest.approx(rate * area, rel=1e-3)


@pytest.mark.parametrize("name", ["mass_balance", "friction"])
def test_ice_that_moves_onto_a_gap_stops_the_run_and_loses_nothing(name):
    sheet = SHEET.with_surface(500 + 10 * ICE)
    field = on_sheet(np.where(ICE, 0.05, np.nan))
    model = sia.Model(
        "SIA-FSSA", scheme="conservative", friction=field if name == "friction" else None
    )
    balance = field if name == "mass_balance" else 0
    with pytest.raises(sia.InputError, match=f"{name} has no data under") as refusal:
        sia.simulate(sheet, model, 5, 20, mass_balance=balance, check=False)
    assert refusal.value.run.time[0] == 0


def truth(x, y):
    """A balance on the sheet's map, in m/yr."""
    return -0.5 + 1e-5 * (x - 200e3) + 5e-6 * (y + 2000e3)


def on_another_map(mapping, unit="m"):
    """`truth` as a Dataset, on a coarse grid round the sheet."""
    crs = CRS.from_cf(mapping)
    to_own = Transformer.from_crs(3413, crs, always_xy=True)
    reach = to_own.transform(*np.meshgrid([130e3, 270e3], [-2070e3, -1930e3]))
    x, y = (np.linspace(axis.min(), axis.max(), 15) for axis in reach)
    values = truth(*to_own.transform(*np.meshgrid(x, y), direction="INVERSE"))
    dims = ("rlat", "rlon") if crs.is_geographic else ("y", "x")
    marks = ("grid_latitude", "grid_longitude") if crs.is_geographic else ("", "")
    scale = crs.axis_info[0].unit_conversion_factor / {"m": 1, "km": 1e3}[unit]
    unit, scale = ("degrees", 1) if crs.is_geographic else (unit, scale)
    axes = {
        dim: (dim, scale * axis, {"units": unit, "standard_name": mark})
        for dim, axis, mark in zip(dims, (y, x), marks, strict=True)
    }
    return xr.Dataset(
        {"smb": (dims, values, {"grid_mapping": "map"}), "map": ((), 0, mapping)}, axes
    )


IN_KM = CRS("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +datum=WGS84 +units=km").to_cf()
MAPPINGS = {"older": OLDER_MAP, "rotated": ROTATED_POLE, "km": IN_KM, "ours": CRS(3413).to_cf()}


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_a_balance_is_reprojected_however_its_mapping_comes(mapping, tmp_path):
    made = on_another_map(MAPPINGS[mapping], "km")
    made.to_netcdf(path := tmp_path / "smb.nc")
    opened = [xr.load_dataset(path, decode_coords=how).smb for how in (True, "all")]
    for balance in (made, made.set_coords("map").smb.expand_dims(height=[2.0]), *opened):
        found = first_balance(balance, SHEET)
        np.testing.assert_allclose(found, truth(*np.meshgrid(SHEET.x, SHEET.y)), atol=1e-3)


def test_a_mapping_that_is_missing_or_not_understood_is_refused():
    made = on_another_map(MAPPINGS["ours"])
    with pytest.raises(sia.InputError, match=r"'map' did not come.*decode_coords"):
        first_balance(made.smb, SHEET)
    made["map"].attrs = {"grid_mapping_name": "butterfly"}
    with pytest.raises(sia.InputError, match="mapping is not understood"):
        first_balance(made, SHEET)


@settings(max_examples=25)
@given(
    st.sampled_from(["m year-1", "mm w.e. day-1", "kg m-2 s-1", "kg m-2", "cm we per month"]),
    st.sampled_from(["standard", "noleap", "360_day"]),
    st.permutations([0, 1, 2]),
    st.sampled_from(list(MAPPINGS)),
    st.sampled_from(["m", "km"]),
    st.sampled_from([None, "_FillValue", "missing_value"]),
    st.booleans(),
)
def test_one_balance_in_many_spellings(units, calendar, order, mapping, unit, fill, is_flipped):
    made, (bounds, days) = on_another_map(MAPPINGS[mapping], unit), months(calendar, 12)
    year = days.sum()
    in_units = {
        "m year-1": 1,
        "mm w.e. day-1": 910 / year,
        "kg m-2 s-1": 910 / year / 86400,
        "kg m-2": 910 * days / year,
        "cm we per month": 91 * days / year,
    }[units]
    time = xr.DataArray(bounds[:, 0], dims="time", attrs={"bounds": "edges"})
    seasons = xr.DataArray(SEASONS - SEASONS @ days / year, {"time": time})
    smb = (made.smb + seasons) * xr.DataArray(in_units * np.ones(12), dims="time")
    smb.attrs = {"units": units, "grid_mapping": "map"}
    if fill:
        smb[0, 0], smb.attrs[fill] = 1e20, 1e20
    smb = smb[::-1] if is_flipped else smb
    made = xr.Dataset({"smb": smb.transpose(*np.take(smb.dims, order)), "map": made["map"]})
    made["edges"] = ("time", "side"), bounds

    covered = SHEET.with_surface(600)
    run = sia.simulate(covered, KEPT, 0.5, 2002, start=2001, mass_balance=made, check=False)
    assert float(run.volume[-1] - run.volume[0]) == pytest.approx(-0.5 * 80e3**2, rel=0.01)


def test_only_the_records_and_the_window_of_a_step_are_read(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "large.nc", "w") as file:
        for dim, values in {
            "time": 2000 + np.arange(480) / 12,
            "y": np.linspace(-3000e3, -1000e3, 1000),
            "x": np.linspace(-800e3, 1200e3, 1000),
        }.items():
            file.createDimension(dim, values.size)
            file.createVariable(dim, "f8", dim)[:] = values
        smb = file.createVariable("smb", "f4", ("time", "y", "x"), chunksizes=(1, 100, 100))
        smb.crs = "EPSG:3413"
        smb[120:144, 450:550, 450:550] = -1  # all else takes no room, and would be a gap
    with xr.open_dataset(path) as file:
        tracemalloc.start()
        run = sia.simulate(SHEET, KEPT, 1, 2012, start=2010, mass_balance=file.smb, check=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert float(run.thickness[-1, 4, 4]) == pytest.approx(98)
    assert peak < 4 * 1000**2  # the size of one record


def test_the_manuals_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grid_file("greenland.nc", MAPPINGS["ours"], SHEET.x, SHEET.y)
    bounds, _ = months("noleap", 480, "1980")
    climate = on_another_map(OLDER_MAP).assign_coords(
        time=("time", bounds[:, 0], {"bounds": "edges"})
    )
    climate["smb"] = (0 * climate.smb - 91 / 12).expand_dims(time=climate.time.size)
    climate.smb.attrs = {"units": "mm w.e.", "grid_mapping": "map"}
    climate["edges"] = ("time", "side"), bounds
    climate.to_netcdf("climate.nc", encoding={"time": {"units": "days since 1950-01-01"}})
    _, snippet = snippets("docs/maps.md")
    exec(snippet, names := {})
    np.testing.assert_allclose(names["run"].thickness[-1].max(), 96, rtol=1e-3)
    assert "from water in mm w.e. to m year-1" in capsys.readouterr().out


def grid_file(path, mapping, x=STEPS, y=STEPS, **coordinates):
    stated = {"grid_mapping": "crs"}
    maps = {"bed": (("y", "x"), 0 * ICE + 500, stated), "thickness": (("y", "x"), ICE, stated)}
    xr.Dataset(maps | {"crs": ((), 0, mapping)}, {"x": x, "y": y} | coordinates).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("mapping", "origin"),
    [
        (
            {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": 65.0,
                "latitude_of_projection_origin": 63.0,
                "longitude_of_central_meridian": -19.0,
            },
            (-19, 63),
        ),
        (
            {
                "grid_mapping_name": "polar_stereographic",
                "longitude_of_projection_origin": -45.0,
                "latitude_of_projection_origin": 90.0,
                "standard_parallel": 70.0,
                "false_northing": 2000e3,
            },
            Proj(3413)(0, -2000e3, inverse=True),
        ),
    ],
    ids=["Lambert", "polar"],
)
def test_a_files_mapping_puts_its_origin_in_place(mapping, origin, tmp_path):
    sheet = sia.read_sheet(grid_file(tmp_path / "grid.nc", mapping), 10e3, quiet=True)
    found = Transformer.from_crs(sheet.crs, 4326, always_xy=True).transform(0, 0)
    assert found == pytest.approx(origin, abs=1e-6)


@pytest.mark.parametrize("parallel", [-71, -90])
def test_longitudes_and_latitudes_that_disagree_with_the_mapping_are_refused(parallel, tmp_path):
    x, theirs = 50 * STEPS, Proj(f"+proj=stere +lat_0=-90 +lat_ts={parallel} +datum=WGS84")
    lon, lat = ((("y", "x"), one) for one in theirs(*np.meshgrid(x, x), inverse=True))
    path = grid_file(tmp_path / "grid.nc", CRS(3031).to_cf(), x, x, lon=lon, lat=lat)
    refusal = pytest.raises(sia.InputError, match="longitudes and latitudes")
    with refusal if parallel == -90 else nullcontext():
        sia.read_sheet(path, 500e3, quiet=True)


@pytest.mark.parametrize(("code", "pole"), [(3413, 90), (3031, -90), (32661, 90), (32761, -90)])
def test_a_polar_run_names_its_pole(code, pole):
    sheet = sia.Sheet(1e6 + STEPS, 1e6 + STEPS, 0, ICE, crs=code)
    assert sia.simulate(sheet, KEPT, 1, 1).crs.latitude_of_projection_origin == pole


@pytest.mark.parametrize("key", ["axis", "standard_name"])
def test_a_files_axes_may_be_marked_by_cf_alone(key, tmp_path):
    marks = {"axis": str, "standard_name": lambda a: f"projection_{a.lower()}_coordinate"}
    sizes = {("j", "Y"): 9, ("i", "X"): 11}
    axes = {d: (d, 100.0 * np.arange(n), {key: marks[key](a)}) for (d, a), n in sizes.items()}
    ice = np.pad(np.full((7, 5), 100.0), 2)
    maps = {"bed": (("i", "j"), 0 * ice + 500), "thickness": (("i", "j"), ice)}
    xr.Dataset(maps, axes).to_netcdf(tmp_path / "grid.nc")
    sheet = sia.read_sheet(tmp_path / "grid.nc", 100, quiet=True)
    np.testing.assert_array_equal(sheet.thickness, ice.T)


def test_with_a_second_surface_the_source_gives_the_bed(tmp_path):
    def write(name, **maps):
        fields = {key: (("y", "x"), values) for key, values in maps.items()}
        xr.Dataset(fields, {"x": STEPS, "y": STEPS}).to_netcdf(tmp_path / name)
        return tmp_path / name

    old, new = (
        write("a.nc", surface=1000 + ICE, thickness=ICE),
        write("b.nc", surface=1000 + 0.7 * ICE),
    )
    sheet = sia.read_sheet(old, 10e3, surface=new, quiet=True)
    assert (sheet.bed[4, 4], sheet.thickness[4, 4]) == pytest.approx((1000, 70))
    kept = sia.read_sheet(old, 10e3, surface=new, columns={"thickness": "thickness"}, quiet=True)
    assert kept.thickness[4, 4] == pytest.approx(100)


def test_unsigned_bytes_with_a_valid_range(tmp_path):
    ice = (2 * ICE).astype("u1")
    ice[0, 0] = 255
    with netCDF4.Dataset(path := tmp_path / "grid.nc", "w", format="NETCDF3_CLASSIC") as file:
        for axis in "xy":
            file.createDimension(axis, 9)
            file.createVariable(axis, "f8", axis)[:] = STEPS
        file.createVariable("bed", "f4", ("y", "x"))[:] = 500
        thickness = file.createVariable("thickness", "i1", ("y", "x"))
        thickness[:] = ice.view("i1")
        thickness.setncatts({"_Unsigned": "true", "valid_range": np.array([0, -6], "i1")})
    np.testing.assert_array_equal(sia.read_sheet(path, 10e3, quiet=True).thickness, 2 * ICE)
