import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sia_core as sia
from sia_core.io.tables import formats

X = np.arange(9) * 1250.0
BED = np.array([2100.5, 1900.25, 1500, 1420.5, 1300, 1250.75, 900, 640.5, 500])
ICE = np.array([0, 60.5, 180, 210.25, 190, 120.5, 45, 0, 0])
COLUMNS = {"x": X, "bed": BED, "surface": BED + ICE}


def text(columns=COLUMNS, separator=",", decimal=".", header=True):
    rows = [list(columns)] * header
    for values in zip(*columns.values(), strict=True):
        rows.append([f"{value:.12g}".replace(".", decimal) for value in values])
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, nx=8, **options):
        path = tmp_path / "profile.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sia.read_flowline(path, nx, **options)

    return read


def assert_is_the_glacier(line):
    np.testing.assert_allclose([line.x, line.bed, line.thickness], [X, BED, ICE], atol=1e-6)


def edited(row, cell):
    lines = text().splitlines()
    lines[row - 1] = cell
    return "\n".join(lines)


@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Glacier d'Été, survey 2019\n\n", "# bed and surface, 2 m\n"]),
    below=st.sampled_from(["", "\n\n", "# end\n", "Source: a survey\n"]),
    order=st.permutations(list(COLUMNS)),
    backward=st.booleans(),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_any_saving_gives_the_same_flowline(
    tmp_path_factory, separator, decimal, encoding, newline, above, below, order, backward, case
):
    columns = {f"{case(name)} [m]": COLUMNS[name][:: -1 if backward else 1] for name in order}
    content = above + text(columns, separator, "." if "," in separator else decimal) + below
    path = tmp_path_factory.mktemp("saved") / "profile.csv"
    path.write_bytes(content.replace("\n", newline).encode(encoding))
    assert_is_the_glacier(sia.read_flowline(path, 8))


@given(
    st.binary(max_size=200)
    | st.text('0123456789.,;- \n\t"#xbedsurfac', max_size=200).map(str.encode)
)
def test_any_bytes_read_or_are_refused(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("noise") / "profile.csv"
    for start in (b"", text().encode()[:60]):
        path.write_bytes(start + content)
        with warnings.catch_warnings(action="ignore"):
            try:
                assert sia.read_flowline(path, 8).nx == 8
            except sia.InputError as error:
                assert "profile.csv" in str(error)


@given(st.integers(0, 10_000), st.integers(40, 200))
def test_resampling_to_finer_cells_never_overshoots(tmp_path_factory, seed, nx):
    random = np.random.default_rng(seed)
    x, bed = np.cumsum(random.uniform(50, 3000, 12)), random.choice([100.0, 110, 800], 12)
    surface = bed + random.choice([0, 0, 300], 12)
    path = tmp_path_factory.mktemp("rough") / "profile.csv"
    path.write_text(text({"x_m": x, "bed_m": bed, "surface_m": surface}))
    line = sia.read_flowline(path, nx)
    right = np.searchsorted(x, line.x).clip(1, 11)
    for given_heights, found in ((bed, line.bed), (surface, line.surface)):
        around = np.array([given_heights[right - 1], given_heights[right]])
        assert (found >= around.min(0) - 1e-6).all()
        assert (found <= around.max(0) + 1e-6).all()


@pytest.mark.parametrize(
    "content",
    [
        text({"x_km": X / 1e3, "Bedrock elevation (m a.s.l.)": BED, "IceThickness": ICE}),
        text({"distance (mi)": X / 1609.344, "zb_ft": BED / 0.3048, "thk [m]": ICE}),
        text({"x": 0 * X, "y": X, "dist": X, "bed": BED, "bed_error": ICE, "usurf": BED + ICE}),
        text({"x": X, "surface": BED + ICE, "thickness": ICE}),
        text({"x [m]": X, "Bed [m]": BED, "Ice Thickness [m]": ICE}, " "),
        text(COLUMNS | {"x": X / 1e3}).replace("surface\n", "surface\nkm,m,m\n"),
        "# " + text(separator=" "),
        text().replace("surface\n", "surface,note\n").replace("1680\n", '1680,"two\nlines"\n'),
        text({"": np.arange(9)} | COLUMNS),
        edited(4, "2500,1500,1680\n2500,1500,1680\n\n,,\n# resurveyed"),
        edited(4, '"2,500.0","1,500.0", 1.68D+03  # checked'),
    ],
)
def test_headers_and_layouts(read, content):
    assert_is_the_glacier(read(content))


def test_it_says_what_it_took(read, capsys):
    line = read(text({"x_km": X / 1e3, "Bed [m]": BED, "thickness": ICE}))
    said = "x = 'x_km' in km, bed = 'Bed [m]' in m, thickness = 'thickness' in m (assumed)"
    assert said in capsys.readouterr().out
    assert said in line.source


def test_a_file_without_a_header_needs_its_columns_named(read):
    content = text({"h": ICE, "x": X / 1e3, "b": BED}, header=False)
    with pytest.raises(sia.InputError, match="columns="):
        read(content)
    assert_is_the_glacier(
        read(content, columns={"x": 1, "bed": 2, "thickness": 0}, units={"x": "km"})
    )


def test_columns_settle_unfamiliar_names(read):
    content = text({"Strecke": X, "Bett": BED, "Oberfläche": BED + ICE}, ";").encode("cp1252")
    with pytest.raises(sia.InputError, match=r"Strecke.*columns="):
        read(content)
    assert_is_the_glacier(
        read(content, columns={"x": "Strecke", "bed": 1, "surface": "oberfläche"})
    )


@pytest.mark.parametrize("gap", ["", "NaN", "-9999", "#N/A", "9.97e36", "-999"])
def test_a_gap_of_one_row_is_bridged(read, gap):
    line = read(edited(5, f"3750,{gap},1630.75"))
    assert 1300 < line.bed[3] < 1500


@pytest.mark.parametrize("row", [2, 5])
@pytest.mark.parametrize("fault", ["#DIV/0!", '"#REF!"', "#NAME?", "#¡VALOR!", "#NV", "#####"])
def test_a_spreadsheets_fault_is_no_comment(read, row, fault):
    with pytest.raises(sia.InputError, match=f"row {row}"):
        read(edited(row, f"{fault},1420.5,1630.75"))
    assert_is_the_glacier(read("#### Survey 2, 1990\n#NOTE on units\n" + text()))


def test_a_real_depth_of_999_metres_is_kept(read):
    bed = np.array([-990.0, -996, -999, -1003, -1010])
    assert read(text({"x": X[:5] * 10, "bed": bed, "thickness": 0 * bed + 2000}), 4).bed[2] == -999


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(5, "2500,1420.5,1630.75"), "rows 4 and 5: x repeats"),
        (edited(5, "100,1420.5,1630.75"), "rows 4 and 5: x is out of order"),
        (edited(5, "3750,1420.5,1000"), "row 5: the surface is below the bed"),
        (edited(5, "3750,14x0,1630.75"), "row 5: '14x0' is not a number"),
        (edited(2, "0,21o0,2100.5"), "row 2: '21o0' is not a number"),
        (edited(5, "3750,1420,5,1630,75"), "row 5 does not have the 3 cells"),
        (edited(5, "3750 1630.75").replace(",", " "), "row 5 does not have the 3 cells"),
        (edited(5, '3750,"1420,5",1630.75'), "mixes decimal marks"),
        ("x;bed;surface\n0;1,200;1,300\n9,000;1,100;1,250\n", "decimal="),
        ("x;bed;surface\n0;1.200;1.300\n9.000;1.100;1.250\n", "decimal="),
        (text(COLUMNS | {"x": X / 1e3}), "units={'x': 'km'}"),
        (text({"x [deg]": X, "bed": BED, "surface": BED + ICE}), "'deg', given for x"),
        (text({"x": X, "bed [ft]": BED, "surface": BED + ICE}), "no unit for surface"),
        (text(COLUMNS | {"bedrock": BED}), "could each be bed"),
        (text({"x": X, "bed": BED, "thickness": -ICE}), "negative thickness"),
        (edited(5, '3750,"1420.5,1630.75'), "quotation mark"),
        ("", "no table of numbers"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as xlsx"),
        (b"PK\x03\x04 torn", "not a readable xlsx"),
        (b"CDF\x01 torn", "profile.txt"),
    ],
)
def test_what_is_refused(read, content, message):
    with pytest.raises(sia.InputError, match=message):
        read(content)


def test_decimal_settles_a_doubt(read):
    content = "x;bed;surface\n0;1.200;1.300\n9.000;1.100;1.250\n"
    assert read(content, decimal=",").x[-1] == 9000


def test_ocean_and_floating_ice(read):
    bed, surface = np.array([-500.0, -500, -500, -100, 50]), np.array([-2, 0.5, 30, 400, 900])
    line = read(text({"x": X[:5], "bed": bed, "surface": surface}), 4)
    np.testing.assert_allclose(line.thickness, [0, 0, 30 * 1028 / 118, 500, 850])


def test_pandas_alone_would_misread_decimal_marks(read):
    content = "x;bed;surface\n0;100,5;200\n9000;1,000.5;1200\n"
    assert pd.read_csv(io.StringIO(content), sep=";", thousands=",").bed[0] == 1005
    with pytest.raises(sia.InputError, match="mixes decimal marks"):
        read(content)


def test_two_files_on_different_grids(tmp_path):
    coarse, fine = np.linspace(0, 9e3, 7), np.linspace(10e3, 1e3, 31)
    (tmp_path / "b").write_text(text({"x": coarse, "z": 900 - coarse / 20}, " ", header=False))
    (tmp_path / "s").write_text(text({"x (km)": fine / 1e3, "elevation": 1200 - fine / 15}))
    line = sia.read_flowline(tmp_path / "b", 16, surface=tmp_path / "s")
    assert (line.x[0], line.x[-1]) == (1e3, 9e3)
    np.testing.assert_allclose([line.bed, line.surface], [900 - line.x / 20, 1200 - line.x / 15])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name in ("2019", "2020"):
        sheet = book.create_sheet(name)
        for row in (
            ["A title"],
            [],
            [None, *COLUMNS],
            *zip([None] * 9, *COLUMNS.values(), strict=True),
        ):
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert_is_the_glacier(sia.read_flowline(tmp_path / "2019.xlsx", 8))
    with pytest.raises(sia.InputError, match="sheet="):
        sia.read_flowline(tmp_path / "2020.xlsx", 8)
    assert_is_the_glacier(sia.read_flowline(tmp_path / "2020.xlsx", 8, sheet="2020"))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(tmp_path, kind):
    xr.Dataset(
        {
            "b0": ("x", BED, {"standard_name": "bedrock_altitude", "units": "m"}),
            "thk": (("time", "x"), ICE[None], {"units": "meters"}),
        },
        {"x": ("x", X / 1e3, {"units": "km"})},
    ).to_netcdf(tmp_path / "p.nc", format=kind)
    assert_is_the_glacier(sia.read_flowline(tmp_path / "p.nc", 8))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "p.nc").read_bytes()[:-20])
    with pytest.raises(sia.InputError, match=r"cut\.nc"):
        sia.read_flowline(tmp_path / "cut.nc", 8)


def test_a_huge_or_missing_file_is_refused(tmp_path):
    with pytest.raises(sia.InputError, match="No such file"):
        sia.read_flowline(tmp_path / "huge.csv")
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(formats.MOST_BYTES + 1)
    with pytest.raises(sia.InputError, match="50 MB"):
        sia.read_flowline(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("name", "second", "length"),
    [
        ("arolla100.dat", None, 5000),
        ("glc1-fetal2011_bed.dat", "glc1-fetal2011_surf.dat", 6000),
        ("gris_cross_profile_lat_70.csv", None, 801_917.4),
    ],
)
def test_public_profiles_load_and_run(public, name, second, length):
    surface = second and public(f"flowlines/{second}")
    columns = {"x": 0, "bed": 1, "surface": 2} if "arolla" in name else None
    line = sia.read_flowline(public(f"flowlines/{name}"), 60, 4, surface=surface, columns=columns)
    assert line.x[-1] - line.x[0] == pytest.approx(length)
    run = sia.simulate(line, sia.Model("W-SIAStokes-FSSA", scheme="conservative"), "auto", 5.0)
    assert abs(run.surface[-1] - run.surface[0]).max() > 0.2
    assert abs(run.budget_residual).max() < 1e-10 * run.volume[0]
