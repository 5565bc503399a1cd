"""One made-up glacier in the layouts that models and GIS write, and the volume that each gives."""

import inspect
import re
import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer
from test_sections import geotiff

import sia_core as sia
from sia_paper import sheet_cases

UTM = CRS(32632)
X, Y = 630e3 + 100 * np.arange(61.0), 5180e3 + 100 * np.arange(41.0)
EAST, NORTH = np.meshgrid(X - 633e3, Y - 5182e3)
BED = (3000 - 0.1 * EAST + 1e-4 * NORTH**2).round(1)
ICE = (200 * np.sqrt((1 - (EAST / 2200) ** 2 - (NORTH / 700) ** 2).clip(0))).round(1)
VOLUME = 2 / 3 * np.pi * 200 * 2200 * 700  # of half an ellipsoid
HEIGHTS = {"bed": BED, "surface": BED + ICE, "thickness": ICE}
ALONG = [(X[0], Y[20]), (X[-1], Y[20])]


def volume(sheet):
    return sheet.thickness.sum() * sheet.dx * sheet.dy


def dataset(x=X, y=Y, attrs=None, **maps):
    fields = {name: (("y", "x"), values, {"units": "m"}) for name, values in maps.items()}
    return xr.Dataset(fields, {"x": x, "y": y}, attrs)


@pytest.fixture
def save(tmp_path):
    def write(grid, name="grid.nc"):
        grid.to_netcdf(tmp_path / name)
        return tmp_path / name

    return write


def write_layout(path, kind, role, values, flips, turned, packed):
    x, y, values = X[:: flips[0]], Y[:: flips[1]], values[:: flips[1], :: flips[0]]
    if kind == "NetCDF":
        grid = dataset(x, y, {"proj": "epsg:32632"}, **{role: values})
        packing = {"dtype": "i2", "scale_factor": 0.1, "add_offset": 1000.0, "_FillValue": -32000}
        grid.transpose(*"xy" if turned else "yx").to_netcdf(
            path, encoding={role: packing} if packed else {}
        )
    elif kind == "GeoTIFF":
        stored = np.nan_to_num((10 * values).round(), nan=-1).astype("i4") if packed else values
        with rasterio.open(geotiff(path, stored, UTM, x, y, nodata=-1), "r+") as image:
            image.scales = [0.1 if packed else 1.0]
    elif kind == "ESRI ASCII":
        head = (
            f"ncols 61\nnrows 41\nxllcenter {X[0]}\nyllcenter {Y[0]}\ncellsize 100\nnodata_value -1"
        )
        north_up = np.nan_to_num(values[:: -flips[1], :: flips[0]], nan=-1)
        np.savetxt(path, north_up, "%.1f", header=head, comments="")
    else:
        rows = np.stack([*np.meshgrid(x, y), values], axis=-1)
        np.savetxt(path, (rows.swapaxes(0, 1) if turned else rows).reshape(-1, 3), "%.1f")
    path.with_suffix(".prj").write_text(UTM.to_wkt("WKT1_ESRI"))
    return path


LAYOUT = st.tuples(
    st.sampled_from(["NetCDF", "GeoTIFF", "ESRI ASCII", "x y z"]),
    st.tuples(*[st.sampled_from([1, -1])] * 2),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)


@settings(max_examples=12)
@given(
    st.sampled_from([("bed", "surface"), ("bed", "thickness"), ("surface", "thickness")]),
    LAYOUT,
    LAYOUT,
)
def test_every_layout_gives_one_volume(tmp_path_factory, roles, first, second):
    folder, files = tmp_path_factory.mktemp("layout"), {}
    for role, (kind, flips, turned, packed, masked) in zip(roles, (first, second), strict=True):
        values = np.where(masked & (ICE == 0), np.nan, HEIGHTS[role])
        files[role] = write_layout(
            folder / f"{role}.grid", kind, role, values, flips, turned, packed
        )
    sheet = sia.read_sheet(files.pop("bed", None), 70, **files, quiet=True)
    ice = dataset(thk=ICE).thk.interp(x=sheet.x, y=sheet.y)
    np.testing.assert_allclose(sheet.thickness, ice, atol=1e-3)
    assert volume(sheet) == pytest.approx(VOLUME, rel=0.005)
    assert sheet.crs.to_epsg() == 32632


def fjord():
    """Open water between steep, bare walls."""
    bed = np.where(abs(NORTH + 1400) < 250, -400, BED)
    return {"bed": bed, "surface": np.maximum(bed + ICE, 0)}


@pytest.mark.parametrize("others", [{}, {"thickness": ICE}], ids=["two heights", "three"])
def test_a_fjords_wall_is_no_ice(save, others):
    path = save(dataset(**fjord(), **others))
    sheet = sia.read_sheet(path, 130)
    assert not sheet.thickness[sheet.y < 5181.1e3].any()
    assert volume(sheet) == pytest.approx(VOLUME, rel=0.01)
    line = sia.read_section(path, [(X[0] + 30, Y[0] + 40), (X[9], Y[12] + 10)], 50)
    assert not line.thickness.any()


@pytest.mark.parametrize("role", ["surface", "thickness"])
@pytest.mark.parametrize("fault", ["cropped", "striped", "half masked", "striped and masked"])
def test_a_grid_that_stops_in_thick_ice_is_refused(save, role, fault):
    bed, other = dataset(bed=BED), dataset(**{role: HEIGHTS[role]})
    stripe = other.where(abs(other.x - 633e3) > 200)
    bed, other = {
        "cropped": (bed, other.isel(x=slice(30))),
        "striped": (bed, stripe),
        "half masked": (bed, other.where(other.x < 633e3)),
        "striped and masked": (bed, stripe.where(ICE > 0)),
    }[fault]
    with pytest.raises(sia.InputError, match=r"no data within the ice|ends in thick ice"):
        sia.read_sheet(save(bed, "a.nc"), 100, **{role: save(other, "b.nc")})


@pytest.mark.parametrize("spacing", [100, 230, 600, 1000])
@pytest.mark.parametrize("other", ["thickness", "surface"])
def test_the_volume_is_printed_and_kept_at_any_spacing(save, capsys, other, spacing):
    sia.read_sheet(save(dataset(bed=BED, **{other: HEIGHTS[other]})), spacing)
    printed = re.search(r"([\d.]+) km³ of ice", capsys.readouterr().out)[1]
    assert float(printed) == pytest.approx(ICE.sum() * 1e-5, rel=0.003)


@pytest.mark.parametrize(
    ("attributes", "hole"),
    [
        ({"scale_factor": 0.1}, netCDF4.default_fillvals["i2"]),
        ({"scale_factor": 0.1, "add_offset": 5000.0}, netCDF4.default_fillvals["i2"]),
        ({"valid_range": np.array([0, 5000], "i2")}, -999),
        ({"valid_max": np.int16(5000)}, 5001),
        ({"scale_factor": 0.5, "valid_range": np.array([0, 10_000], "i2")}, 10_001),
        ({"scale_factor": 0.1, "valid_range": np.array([2000, 3100], "f4")}, 100),
    ],
)
def test_cf_says_what_is_no_data(tmp_path, attributes, hole):
    level = (3000 - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
    dataset(surface=3000 + ICE).assign(line=("x", 3100 + 0 * X)).to_netcdf(
        path := tmp_path / "a.nc"
    )
    with netCDF4.Dataset(path, "a") as file:
        bed = file.createVariable("bed", "i2", ("y", "x"))
        bed[:] = np.where(np.hypot(EAST, NORTH) == 0, hole, round(level))
        bed.setncatts(attributes)
    with pytest.raises(sia.InputError, match=r"such as \(633000, 5182000\).*no data"):
        sia.read_sheet(path, 100)
    sheet = sia.read_sheet(path, 100, gaps="fill")
    assert sheet.thickness[20, 30] == pytest.approx(200, abs=2)
    np.testing.assert_allclose(sheet.bed, 3000, atol=1e-3)
    with pytest.raises(sia.InputError, match="no data at"):
        sia.read_section(path, ALONG)
    row = xr.load_dataset(path).isel(y=20)[["bed", "surface"]]
    np.testing.assert_allclose(sia.read_flowline(row, 60).bed, 3000, atol=1e-3)


@pytest.mark.parametrize(
    "says", [{"positive": "down"}, {"standard_name": "sea_floor_depth_below_geoid"}]
)
def test_a_depth_counts_downward(save, says):
    grid = dataset(bed=50 + 0 * BED, thickness=300 + ICE)
    grid.bed.attrs |= says
    grid.thickness.attrs |= {"positive": "down"}
    path = save(grid)
    for geometry in (
        sia.read_sheet(path, 100),
        sia.read_section(path, ALONG),
        sia.read_flowline(grid.isel(y=20)),
    ):
        np.testing.assert_allclose(geometry.bed, -50)
        assert geometry.thickness.max() == pytest.approx(500, abs=0.1)


SOUTH = {"grid_mapping_name": "polar_stereographic", "straight_vertical_longitude_from_pole": 0.0}
SOUTH |= {"latitude_of_projection_origin": -90.0, "standard_parallel": 71.0}
STALE = {"proj4": "+init=epsg:3413"}


@pytest.mark.parametrize(
    ("global_attributes", "named", "mapping", "code"),
    [
        ({"proj": "+init=epsg:32632"}, None, {}, 32632),
        ({"pyproj_srs": "+proj=utm +zone=32 +datum=WGS84"}, None, {}, 32632),
        (STALE, "map", {"proj_params": "epsg:32632"}, 32632),
        (STALE, "map", UTM.to_cf(), 32632),
        (STALE, "map", {k: v for k, v in UTM.to_cf().items() if k != "crs_wkt"}, 32632),
        (STALE, "map", {"spatial_ref": UTM.to_wkt()}, 32632),
        (STALE, "globe: lat lon map: x y", UTM.to_cf(), 32632),
        ({"projection": "Polar Stereographic South"}, "map", SOUTH, 3031),
        ({"proj4": "+proj=stere +lat_0=-90 +lat_ts=71 +lon_0=0 +datum=WGS84"}, None, {}, 3031),
    ],
)
def test_the_ways_to_state_a_projection(save, global_attributes, named, mapping, code):
    y = Y - 5e6 * (code == 3031)
    grid = dataset(X, y, global_attributes, bed=BED, thk=ICE)
    grid = grid.assign(map=((), 0, mapping), globe=((), 0, CRS(4326).to_cf()))
    for name in ("bed", "thk"):
        grid[name].attrs |= {"grid_mapping": named} if named else {}
    ends = np.transpose(
        Transformer.from_crs(code, 4326, always_xy=True).transform(X[[5, 55]], y[[20, 20]])
    )
    line = sia.read_section(save(grid), ends, 50, crs=4326)
    np.testing.assert_allclose(line.bed, BED[20, 5:56], atol=0.01)


def test_a_projection_as_arcinfo_writes_it(tmp_path):
    bed, ice = (
        write_layout(tmp_path / f"{r}.asc", "ESRI ASCII", r, HEIGHTS[r], (1, 1), 0, 0)
        for r in ("bed", "thickness")
    )
    lines = (
        "Projection    UTM\r\nZone          32\r\nDatum         WGS84\r\nSpheroid      WGS84\r\n"
    )
    bed.with_suffix(".prj").write_text(lines + "Units         METERS\r\nParameters\r\n")
    assert sia.read_sheet(bed, 200, thickness=ice).crs.to_epsg() == 32632


def test_yelmos_projection_gives_its_own_latitudes(public):
    sheet = sia.read_sheet(path := public("GRL-16KM_TOPO-M17.nc"), 16e3)
    found = Transformer.from_crs(sheet.crs, 4326).transform(*np.meshgrid(sheet.x, sheet.y))
    with xr.open_dataset(path) as grid:
        np.testing.assert_allclose(found, [grid.lat2D, grid.lon2D], atol=0.01)


def round_cap(crs, longitude=10.0, latitude=55.0):
    """A cap of 8 km in radius on the ground, on a grid in that projection."""
    to_map = Transformer.from_crs(4326, crs, always_xy=True)
    x, y = np.linspace(
        *np.transpose(to_map.transform(longitude + np.r_[-0.2, 0.2], latitude + np.r_[-0.1, 0.1])),
        90,
    ).T
    lon, lat = to_map.transform(*np.meshgrid(x, y), direction="INVERSE")
    r = Geod(ellps="WGS84").inv(lon, lat, 0 * lon + longitude, 0 * lon + latitude)[2]
    return dataset(
        x, y, {"proj": CRS(crs).to_wkt()}, bed=0 * r + 100, thk=300 * (1 - (r / 8e3) ** 2).clip(0)
    )


def test_an_equal_area_map_does_not_flatten_a_round_cap(save):
    sheet = sia.read_sheet(save(round_cap("+proj=cea +lat_ts=45 +datum=WGS84")), 250)
    widths = [250 * (sheet.thickness > 10).any(axis=axis).sum() for axis in (0, 1)]
    assert widths == pytest.approx([15.7e3] * 2, abs=300)


def test_a_map_that_is_a_little_out_of_scale_is_kept_and_gives_the_true_volume(save, capsys):
    sheet = sia.read_sheet(save(round_cap(3413, -45, 62)), 250)
    said = re.search(r"([\d.]+) km³", capsys.readouterr().out)
    true = 150 * np.pi * 8e3**2
    assert sheet.crs.to_epsg() == 3413
    assert volume(sheet) > 1.03 * true
    run = sia.simulate(sheet, "SIA-FSSA", end=1, check=False)
    assert [1e9 * float(said[1]), *run.ice_volume[[0, -1]]] == pytest.approx([true] * 3, rel=1e-3)
    assert abs(run.budget_residual).max() < 1e-12 * true


def test_longitudes_may_run_from_0_to_360(save):
    grid = round_cap(4326, -50, 65)
    path = save(grid.assign_coords(x=("x", grid.x.values + 360, {"units": "degrees_east"})))
    line = sia.read_section(path, [(-50.19, 65), (-49.81, 65)], crs=4326)
    assert line.thickness.max() == pytest.approx(300, abs=1)


def records(**maps):
    return xr.concat([dataset(**maps) / 2, dataset(**maps)], "time")


OGGM = {"topo": BED + ICE, "topo_smoothed": BED, "glacier_mask": 1 * (ICE > 0)}
OGGM["consensus_ice_thickness"] = np.where(ICE > 0, ICE, np.nan)
CHOICES = {
    "OGGM": (dataset(**OGGM), {}),
    "two of OGGM's": (
        dataset(**OGGM, millan_ice_thickness=ICE / 2),
        {"columns": {"thickness": "consensus_ice_thickness"}},
    ),
    "a bed and an ice base": (dataset(z_ice_base=BED + 5, z_bed=BED, H_ice=ICE), {}),
    "other names": (dataset(a=ICE, b1=BED), {"columns": {"bed": "b1", "thickness": 0}}),
    "a surface left out": (
        dataset(bed=BED, thk=ICE, usurf=BED + 2 * ICE),
        {"columns": {"surface": None}},
    ),
    "records": (records(topg=BED, thk=ICE), {"time": -1}),
    "records over one bed": (records(thk=ICE).assign(dataset(topg=BED)), {"time": 1}),
    "single precision": (
        dataset(X.astype("f4"), Y.astype("f4"), bed=BED, surface=(BED + ICE).astype("f4")),
        {},
    ),
}


@pytest.mark.parametrize("layout", CHOICES)
def test_ordinary_files_are_read(save, layout):
    grid, options = CHOICES[layout]
    sheet, line = (
        sia.read_sheet(save(grid), 100, **options),
        sia.read_section(save(grid), ALONG, 60, **options),
    )
    np.testing.assert_allclose([sheet.bed, sheet.thickness], [BED, ICE], atol=1e-3)
    np.testing.assert_allclose([line.bed, line.thickness], [BED[20], ICE[20]], atol=1e-3)
    assert not sheet.thickness[ICE == 0].any()


def test_the_bands_of_one_geotiff(tmp_path):
    with rasterio.open(geotiff(tmp_path / "one.tif", ICE, UTM, X, Y)) as one:
        profile = one.profile | {"count": 2}
    with rasterio.open(path := tmp_path / "two.tif", "w", **profile) as two:
        two.write(np.array([ICE, BED]))
    with pytest.raises(sia.InputError, match="index from 0 in columns="):
        sia.read_sheet(path, 100)
    np.testing.assert_allclose(
        sia.read_sheet(path, 100, columns={"bed": 1, "thickness": 0}).bed, BED
    )


def test_arrays_in_single_precision_make_a_sheet():
    y = (5180e3 + 33.3 * np.arange(41)).astype("f4")
    sheet = sia.Sheet(X, y, BED, (BED + ICE).astype("f4"))
    assert sheet.dy == pytest.approx(33.3, abs=0.02)
    np.testing.assert_array_equal(sheet.thickness > 0, ICE > 0)


def test_a_bed_alone_may_be_covered_everywhere(tmp_path):
    sheet = sia.read_sheet(geotiff(tmp_path / "dem.tif", BED, UTM, X, Y), 500, ice_free=True)
    run = sia.simulate(sheet, sia.Model("SIA", ends="closed"), 1, 1, mass_balance=2, check=False)
    assert float(run.ice_volume[-1]) == pytest.approx(2 * 6000 * 4000, rel=0.01)


@pytest.mark.parametrize("read", [sia.read_sheet, sia.read_section])
def test_a_message_names_only_arguments_that_its_call_has(save, tmp_path, read):
    (commas := tmp_path / "commas.xyz").write_text(
        "x;y;bed;thk\n0;0;1,200;1\n0;9;1,200;1\n9;0;1,200;1\n9;9;1,200;1\n"
    )
    (inches := tmp_path / "inches.xyz").write_text(
        commas.read_text().replace("bed", "bed [in]").replace(",", "")
    )
    faults = [
        (save(dataset(bed=BED + 500, surface=BED), "a.nc"), {}),
        (save(records(bed=BED, thk=ICE), "b.nc"), {}),
        (save(records(bed=BED, thk=ICE), "c.nc"), {"time": 2}),
        (save(dataset(bed=BED, thk=ICE), "d.nc"), {"time": 1950.0}),
        (save(dataset(bed=BED, thk=ICE), "e.nc"), {"columns": {"bed": "absent"}}),
        (save(dataset(topg=BED, zb=BED, thk=ICE), "f.nc"), {}),
        (save(dataset(a=BED, c=ICE), "g.nc"), {}),
        (save(dataset(bed=BED), "h.nc"), {}),
        (commas, {}),
        (inches, {}),
    ]
    for path, options in faults:
        with pytest.raises(sia.InputError) as refusal:
            read(path, 100 if read is sia.read_sheet else ALONG, **options)
        assert set(re.findall(r"(\w+)=", str(refusal.value))) <= set(
            inspect.signature(read).parameters
        )


def test_two_surveys_may_differ_on_a_few_steep_cells(save):
    surface = BED + ICE
    surface[3, 3] -= 15
    np.testing.assert_allclose(
        sia.read_sheet(save(dataset(bed=BED, surface=surface)), 100).thickness, ICE, atol=1e-9
    )


@pytest.mark.parametrize("spacing", [100, 8])
def test_a_margin_crops_the_sheet_to_the_ground_that_the_ice_may_enter(save, spacing):
    path = save(dataset(bed=BED, thickness=ICE))
    whole, sheet = (sia.read_sheet(path, spacing, margin=margin) for margin in (None, 400))
    assert volume(sheet) == pytest.approx(volume(whole), rel=1e-12)
    for axis, points in enumerate((sheet.x, sheet.y)):
        ice, ground = (
            np.ptp(points[mask.any(axis=axis)]) for mask in (sheet.thickness > 0, sheet.extent)
        )
        assert (ground - ice, np.ptp(points) - ground) == (800, 2 * spacing)
    assert not sheet.extent[1, 1]


def test_a_margin_leaves_out_ground_that_has_no_data(save):
    path = save(dataset(bed=np.where(NORTH > 800, np.nan, BED), thickness=ICE))
    sheet = sia.read_sheet(path, 100, margin=400)
    assert sheet.y[sheet.extent.any(axis=1)].max() == 5182.8e3


def test_hintereisferner_lies_on_the_map_of_its_thickness(public):
    surface, thickness = map(public, sheet_cases.HINTEREISFERNER)
    with warnings.catch_warnings(action="error"):
        sheet = sia.read_sheet(None, 100, surface=surface, thickness=thickness, margin=500)
    assert sheet.crs.to_epsg() == 32632
    assert sheet.bed.size < 4000
    assert volume(sheet) == pytest.approx(0.578e9, rel=0.01)  # Farinotti et al. 2019
