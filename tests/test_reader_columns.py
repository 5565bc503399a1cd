"""Map coordinates, widths, a doubtful thickness, and tables that are already in memory."""

import numpy as np
import pandas as pd
import pytest

import sia_core as sia

STEP = np.arange(6)
BED = 2000.0 - 50 * STEP
HEIGHTS = {"bed": BED, "surface": BED + 100}
EAST, NORTH = 600_000 + 600 * STEP, 5_100_000 + 800 * STEP  # 1,000 m a step


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        pd.DataFrame(table).to_csv(tmp_path / "line.csv", index=False)
        return sia.read_flowline(tmp_path / "line.csv", 5, quiet=True, **options)

    return read


@pytest.mark.parametrize(
    "names",
    [
        ("x", "y"),
        ("xc", "yc"),
        ("X", "Northing"),
        ("Easting [m]", "Northing [m]"),
        ("POINT_X", "POINT_Y"),
        ("UTM_E", "UTM_N"),
        ("x_utm32", "y_utm32"),
        ("E_LV95", "N_LV95"),
    ],
)
def test_distance_from_easting_and_northing(read, names):
    line = read(dict(zip(names, (EAST, NORTH), strict=True)) | HEIGHTS)
    np.testing.assert_allclose([line.x, line.bed], [1000 * STEP, BED])


@pytest.mark.parametrize("names", [("lon", "lat"), ("Longitude (deg)", "Latitude (deg)")])
@pytest.mark.parametrize("start", [7.0, 179.98])
def test_distance_from_longitude_and_latitude(read, names, start):
    longitude = (start + 0.01 * STEP + 180) % 360 - 180
    line = read(dict(zip(names, (longitude, 0 * STEP), strict=True)) | HEIGHTS)
    assert line.x[-1] == pytest.approx(np.radians(0.05) * 6_378_137)  # along the equator


def test_a_stated_distance_wins_over_coordinates(read):
    assert read({"x": EAST, "y": NORTH, "distance": 1100 * STEP} | HEIGHTS).x[-1] == 5500


def test_an_easting_is_never_silently_a_distance(read):
    with pytest.raises(sia.InputError, match="'easting' and 'northing'"):
        read({"easting": EAST} | HEIGHTS)
    named = read({"Rechts": EAST, "Hoch": NORTH} | HEIGHTS, columns={"easting": 0, "northing": 1})
    assert named.x[-1] == 5000


def test_doubtful_coordinates(read):
    with pytest.raises(sia.InputError, match="too small for metres"):
        read({"x": 7 + STEP / 100, "y": 46 + STEP / 100} | HEIGHTS)
    with pytest.raises(sia.InputError, match="not degrees"):
        read({"lon": EAST, "lat": NORTH} | HEIGHTS)
    shuffled = [0, 1, 3, 2, 4, 5]
    with pytest.warns(sia.FlowlineWarning, match="turns back"):
        read({"x": EAST[shuffled], "y": NORTH[shuffled]} | HEIGHTS)


def test_a_width(read):
    table = {"distance [m]": 1000 * STEP, "Width [km]": 1 + STEP / 10} | HEIGHTS
    np.testing.assert_allclose(read(table).width, 1000 + 100 * STEP)
    assert read(table, columns={"width": None}).width is None
    line = read(table | {"Width [km]": [1, 1, np.nan, 1, 2, 0]})
    np.testing.assert_allclose(line.width, [1000, 1000, 1000, 1000, 2000, 2000])


@pytest.mark.parametrize("hole", [np.nan, -9999])
@pytest.mark.parametrize("rows", [[2, 3], [0], [4, 5], list(STEP)])
def test_holes_in_a_thickness_erase_no_ice(read, hole, rows):
    thickness = np.where(np.isin(STEP, rows), hole, 100)
    line = read({"distance": 1000 * STEP, **HEIGHTS, "thickness": thickness})
    np.testing.assert_allclose([line.x, line.thickness], [1000 * STEP, 100 + 0 * STEP])


def test_a_little_overlap_on_bare_rock_is_no_ice(read):
    ice = np.array([0, 200, 300, 200, 0, -2.5])
    line = read({"distance": 1000 * STEP, "bed": BED, "surface": BED + ice})
    np.testing.assert_allclose(line.thickness, ice.clip(0))


def test_a_dataframe_or_a_dataset():
    frame = pd.DataFrame({"distance_km": STEP, "note": "a", **HEIGHTS})
    indexed = frame.set_index("distance_km")
    for source in (frame, frame.convert_dtypes(), indexed, indexed.to_xarray()):
        line = sia.read_flowline(source, 5, quiet=True)
        np.testing.assert_allclose([line.x, line.bed, line.surface], [1000 * STEP, BED, BED + 100])
    apart = sia.read_flowline(indexed[["bed"]], 5, surface=indexed[["surface"]], quiet=True)
    np.testing.assert_allclose(apart.thickness, 100)
    with pytest.raises(sia.InputError, match="a DataFrame or a Dataset"):
        sia.read_flowline(frame.to_numpy())


def test_one_letter_is_too_little_to_guess_from(read):
    count = 20 + 130 * (STEP % 2)
    with pytest.raises(sia.InputError, match="'n' could be the northing"):
        read({"x": 1000 * STEP, "n": count} | HEIGHTS)
    for position, options in [
        ({"x": 1000 * STEP, "n": count}, {"columns": {"x": "x"}}),
        ({"distance": 1000 * STEP, "n": count}, {}),
        ({"x": EAST, "y": NORTH, "n": count, "e": count / 9}, {}),
        ({"x": EAST, "y": NORTH, "e": count / 9}, {}),
        ({"E": EAST, "N": NORTH}, {}),
    ]:
        assert read(position | HEIGHTS, **options).x[-1] == 5000, position


def test_a_letter_is_no_height(read):
    ice = {"x": 1000 * STEP, "surface": BED + 100, "thickness": 100}
    np.testing.assert_allclose(read(ice | {"b": STEP / 5 - 1}).bed, BED)
    with pytest.raises(sia.InputError, match="columns="):
        read({"x": 1000 * STEP, "b": BED, "s": BED + 100})


def test_naming_one_height_does_not_hide_the_other(read):
    table = {"POINT_ID": STEP, "POINT_LAT": 0 * STEP, "POINT_LON": 7 + STEP / 100}
    table |= {"ELEVATION": BED + 100, "THICKNESS": 100, "THICKNESS_UNCERTAINTY": 7}
    with pytest.raises(sia.InputError, match="We found thickness, longitude, latitude"):
        read(table)
    line = read(table, columns={"surface": "ELEVATION"})
    np.testing.assert_allclose(line.bed, BED)
    assert line.source.endswith("(ignored: 'POINT_ID', 'THICKNESS_UNCERTAINTY')")
    three = {"x": 1000 * STEP, **HEIGHTS, "thickness": 80}
    np.testing.assert_allclose(read(three, columns={"thickness": "thickness"}).thickness, 80)


def test_oggms_names(read):
    line = read({"dis_along_flowline": 1000 * STEP, "bed_h": BED, "surface_h": BED + 100})
    np.testing.assert_allclose([line.x, line.bed, line.surface], [1000 * STEP, BED, BED + 100])


def test_a_bed_alone(read):
    with pytest.raises(sia.InputError, match="ice_free=True"):
        read({"x": 1000 * STEP, "bed": BED})
    for heights in ({"bed": BED}, {"elevation": BED}, HEIGHTS):
        line = read({"x": 1000 * STEP} | heights, ice_free=True)
        np.testing.assert_allclose([line.bed, line.surface], [BED, BED])


@pytest.mark.parametrize(
    "columns", [{}, {"thickness": "THICK"}, {"bed": None}, {"surface": "ELEVATION"}]
)
def test_ranges_from_an_aircraft_are_no_heights(read, columns):
    table = {"LAT": 0 * STEP, "LON": 7 + STEP / 100, "THICK": 100, "ELEVATION": 2600}
    table |= {"SURFACE": 2500 - BED, "BOTTOM": 2600 - BED}
    with pytest.raises(sia.InputError, match="ranges down from an aircraft"):
        read(table, columns=columns)
    heights = table | {"SURFACE": BED + 100, "BOTTOM": BED}
    np.testing.assert_allclose(read(heights).bed, BED)
