"""An input in doubt is refused, and the line that the message quotes gives the right value."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sia_core as sia

X = np.linspace(0, 8e3, 9)
LINE = sia.Flowline(X, 0, 500, 2, periodic=True)
MONTHS = xr.date_range("2001", periods=24, freq="MS")
EVEN_MONTHS = xr.date_range("2001", periods=24, freq="MS", calendar="360_day")


def advice(call, cause):
    """The pieces of code that the refusal quotes."""
    with pytest.raises(sia.InputError, match=cause) as refusal:
        call()
    return re.findall(r"`([^`]+)`", str(refusal.value))


def with_method(field, line, **names):
    return eval(f"field{line}", {"field": field, "np": np, **names})


def with_argument(call, line):
    return call(**eval(f"dict({line})"))


def gain(balance, start=2001, end=2002):
    run = sia.simulate(LINE, "SIA", end - start, end, start=start, mass_balance=balance)
    return (run.surface[-1] - run.surface[0]).to_numpy()


def test_a_start_before_the_series():
    balance = xr.DataArray(np.ones(24), {"time": MONTHS + np.timedelta64(15, "D")})
    (line,) = advice(lambda: gain(balance), "begins at")
    found = with_argument(lambda start: gain(balance, start), line)
    np.testing.assert_allclose(found, 350 / 365, atol=1e-5)


@pytest.mark.parametrize(("units", "amount"), [("kg m-2", 91.0), ("m", 0.1)])
def test_monthly_amounts(units, amount):
    balance = xr.DataArray(np.full(24, amount), {"time": MONTHS})
    with pytest.raises(sia.InputError, match="no time bounds") as refusal:
        gain(balance.assign_attrs(units=units))
    rate = re.search("as in '([^']+)'", str(refusal.value))[1]
    np.testing.assert_allclose(gain(balance.assign_attrs(units=rate)), 1.2)


@pytest.mark.parametrize("units", ["m", "1"])
def test_a_balance_that_was_computed_from_heights(units):
    balance = xr.DataArray(np.full(9, 0.3), {"x": X}, attrs={"units": units})
    (line,) = advice(lambda: gain(balance), repr(units))
    np.testing.assert_allclose(gain(with_method(balance, line)), 0.3)


@pytest.mark.parametrize("trace", ["a name", "its file"])
def test_units_that_a_sum_has_dropped(trace, tmp_path):
    named = {"long_name": "balance"} if trace == "a name" else {}
    fields = {
        "smb": ("x", np.full(9, -2e-5), {"units": "kg m-2 s-1"} | named),
        "gradient": ("x", np.full(9, 1e-7), {"units": "kg m-2 s-1 m-1"}),
    }
    climate = xr.Dataset(fields, {"x": X})
    if trace == "its file":
        climate.to_netcdf(tmp_path / "smb.nc")
        climate = xr.load_dataset(tmp_path / "smb.nc")
    balance = climate.smb - 100 * climate.gradient
    (line,) = advice(lambda: gain(balance), "no units")
    found = gain(with_method(balance, line.replace("...", "kg m-2 s-1")))
    np.testing.assert_allclose(found, -3e-5 * 31556926 / 910)


@pytest.mark.parametrize(
    ("balance", "right"),
    [
        (
            xr.DataArray(
                np.tile([3.0, -3], 12),
                {"time": EVEN_MONTHS},
            ),
            0,
        ),
        (xr.DataArray([1.0, 2], {"year": [2001, 2002]}), 1 + 9 * 2),
    ],
)
def test_a_series_that_ends_early(balance, right):
    (line,) = advice(lambda: gain(balance, end=2011), "ends at t = 2003")
    np.testing.assert_allclose(gain(with_method(balance, line), end=2011), right, atol=1e-6)
    sim = sia.Simulation(LINE, "SIA", balance, start=2001)
    sim.step(2)
    advice(lambda: sim.step(1), "ends at t = 2003")
    assert sim.time == 2003


def test_a_gap_under_the_ice():
    balance = xr.DataArray(np.where(abs(X - 4e3) < 2e3, np.nan, 0.5), {"x": X})
    (line,) = advice(lambda: gain(balance), "no data under 38%")
    np.testing.assert_allclose(gain(with_method(balance, line)), 0.5)


def test_dates_at_the_ends_of_their_periods():
    balance = xr.DataArray(np.repeat([1.0, 2], 12), {"time": MONTHS}).resample(time="YE").mean()
    (line,) = advice(lambda: gain(balance, 2002, 2003), "last days")
    found = gain(with_method(balance, line, beginnings=MONTHS[::12]), 2002, 2003)
    np.testing.assert_allclose(found, 2)


def test_a_root_that_the_exponent_does_not_have():
    friction = xr.DataArray(np.full(9, 1e4), {"x": X}, attrs={"units": "Pa m-1/3 yr1/3"})

    def in_our_units(**exponent):
        return sia.Model("SIA", friction=friction, **exponent).friction_at(LINE)

    (line,) = advice(in_our_units, "exponent")
    np.testing.assert_allclose(with_argument(in_our_units, line), 0.01)


def test_a_map_that_is_unknown_or_contradicted():
    x = 630e3 + X
    sheet = sia.Sheet(x, 5180e3 + X, 0, 500, crs=32632)
    wider = np.linspace(-5e3, 15e3, 8)
    balance = xr.DataArray(np.tile(wider / 1e4, (8, 1)), {"y": 5180e3 + wider, "x": 630e3 + wider})

    def applied(balance):
        return sia.Simulation(sheet, "SIA", balance, check=False).state.mass_balance[4]

    (line,) = advice(lambda: applied(balance), "states no projection")
    placed = with_method(balance, line, sheet=sheet)
    np.testing.assert_allclose(applied(placed), X / 1e4, atol=1e-12)
    wrong = placed.assign_coords(lon=0 * placed + 9, lat=0 * placed + 46)
    (line,) = advice(lambda: applied(wrong), "longitudes and latitudes")
    np.testing.assert_allclose(applied(with_method(wrong, line)), X / 1e4, atol=1e-12)


@pytest.fixture
def save(tmp_path):
    def write(name, **maps):
        fields = {key: (("y", "x"), values + np.zeros((9, 9))) for key, values in maps.items()}
        xr.Dataset(fields, {"x": X, "y": X}).to_netcdf(tmp_path / name)
        return tmp_path / name

    return write


def test_a_grid_that_does_not_say_what_it_holds(save):
    dem, ice = save("srtm.nc", Band1=2800), save("ice.nc", thickness=200)

    def read(source=None, **role):
        return sia.read_sheet(source, 1e3, thickness=ice, **role)

    spellings = advice(lambda: read(dem), "does not say what it holds")
    assert [with_argument(read, line).surface[4, 4] for line in spellings] == [3000, 2800]


def test_a_hole_in_the_ice(save):
    ice = np.pad(np.full((7, 7), 800.0), 1)
    ice[3:6, 3:6] = np.nan
    path = save("dome.nc", surface=1000, thickness=ice)

    def read(**gaps):
        return sia.read_sheet(path, 500, **gaps)

    filled, bare = (with_argument(read, line) for line in advice(read, "no data within the ice"))
    assert (filled.thickness[8, 8], filled.surface[8, 8]) == (800, 1000)
    assert (bare.thickness[8, 8], bare.surface[8, 8]) == (0, 1000)


def table(**columns):
    return pd.DataFrame({"x": X, "bed": 300.0} | columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "cause", "thicknesses"),
    [
        (table(surface=1200).partition("\n")[2], "no header", [900]),
        ("# surveyed every 100 feet\n" + table(surface=1200), "another unit", [900]),
        (table(surface=1200, thickness=600), "differs from the thickness", [900, 600]),
        (table(thickness=np.where(abs(X - 4e3) < 2e3, np.nan, 900)), "no thickness", [900]),
        (table(bed=-1000, surface=-100), "below the sea", [900]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_table_in_doubt(tmp_path, content, cause, thicknesses):
    (path := tmp_path / "line.csv").write_text(content)

    def read(**options):
        return sia.read_flowline(path, 8, **options)

    found = [with_argument(read, line).thickness[4] for line in advice(read, cause)]
    assert found == pytest.approx(thicknesses)
