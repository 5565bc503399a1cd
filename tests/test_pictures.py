"""Any run is drawn with its own values, and any of its maps is exported in its place."""

import numpy as np
import pytest
import rasterio
from matplotlib import pyplot
from PIL import Image

import sia_core as sia

X, Y = 630e3 + 500 * np.arange(13), 5180e3 + 500 * np.arange(9)
ICE = (200 - 12 * (np.arange(13) - 7) ** 2 - 25 * (np.arange(9)[:, None] - 3) ** 2).clip(0)
BED = 500 - 0.05 * (X - X[0])
GEOMETRIES = {
    "line": sia.Flowline(X, BED, BED + ICE[3], 2),
    "sheet": sia.Sheet(X, Y, BED + 0 * ICE, BED + ICE, 2, crs=32632),
}


@pytest.fixture(autouse=True)
def closed_figures():
    pyplot.close("all")
    yield
    pyplot.close("all")


def melted(kind, **options):
    options = {"start": 2000, "mass_balance": -5, "check": False} | options
    return sia.simulate(GEOMETRIES[kind], "SIA-FSSA", 1, options.pop("end", 2004), **options)


def labelled(figure, label):
    return next(axes for axes in figure.axes if label in (axes.get_ylabel(), axes.get_title()))


@pytest.mark.parametrize(("kind", "label", "unit"), [("line", "km²", 1e6), ("sheet", "km³", 1e9)])
def test_a_run_from_a_file_is_drawn_with_its_volume(kind, label, unit, tmp_path):
    melted(kind, output=tmp_path / "run.nc", bed_rate=-1, sea_level=300).close()
    with sia.open_run(tmp_path / "run.nc") as run:
        figure = sia.plot(run)
        (curve,) = labelled(figure, f"ice ({label})").lines
        np.testing.assert_allclose(curve.get_data(), [run.time, run.ice_volume / unit])
        figure.savefig(tmp_path / "run.png")
        sia.plot(run.isel(time=-1)).savefig(tmp_path / "record.png")
        with Image.open(sia.animate(run, tmp_path / "run.gif")) as gif:
            assert gif.n_frames == run.time.size == 5
    assert len(pyplot.get_fignums()) == 2


def test_a_sheets_map_shows_the_change():
    run = melted("sheet")
    _, change = labelled(sia.plot(run), "Since t = 2000 yr").collections
    assert change.get_array().sum() == pytest.approx((run.thickness[-1] - run.thickness[0]).sum())


@pytest.mark.parametrize("kind", GEOMETRIES)
def test_ice_that_has_gone_and_a_flow_are_drawn(kind, tmp_path):
    gone = melted(kind, end=2060).isel(time=[-2, -1])
    assert gone.ice_volume[0] == 0
    sia.plot(gone).savefig(tmp_path / "gone.png")
    flow = sia.velocity(GEOMETRIES[kind], sia.Model("SIA", name="$x^$"), check=False)
    figure = sia.plot(flow)
    figure.savefig(tmp_path / "flow.png")
    panels = [one for axes in figure.axes for one in (axes, *axes.child_axes)]
    top = max(axes.get_ylim()[1] for axes in panels if axes.get_ylabel() == "speed (m/yr)")
    assert top == pytest.approx(np.hypot(flow.surface_u, flow.get("surface_v", 0)).max(), rel=0.1)


def test_a_map_is_written_in_its_place_and_read_again(tmp_path):
    run = melted("sheet")
    change = (run.thickness[-1] - run.thickness[0]).where(run.thickness[0] > 0)
    with rasterio.open(sia.write_geotiff(change.T, tmp_path / "change.tif")) as image:
        assert (image.crs.to_epsg(), image.units) == (32632, ("m",))
        assert tuple(image.bounds) == (629_750, 5_179_750, 636_250, 5_184_250)
        assert next(image.sample([(X[7], Y[3])])) == [change[3, 7].item()]
        assert image.read(1, masked=True).count() == (ICE > 0).sum()
    first = run.isel(time=0)
    files = {n: sia.write_geotiff(first[n], tmp_path / f"{n}.tif") for n in ("bed", "thickness")}
    np.testing.assert_allclose(sia.read_sheet(spacing=500, **files).thickness, ICE, atol=1e-9)


def test_what_is_refused_and_that_no_file_is_lost(tmp_path):
    run, path = melted("sheet"), tmp_path / "mine.gif"
    path.write_text("mine")
    for call, said in [
        (lambda: sia.write_geotiff(run.bed, path), "exists"),
        (lambda: sia.animate(run, path), "exists"),
        (lambda: sia.write_geotiff(run.thickness, path), r"isel\(time=-1\)"),
        (lambda: sia.write_geotiff(run.bed[:, [0, 1, 3]], path), "even steps"),
        (lambda: sia.write_geotiff(melted("line").bed, path), "a map of a sheet"),
        (lambda: sia.animate(run, tmp_path / "run.mp4"), "must end in .gif"),
        (lambda: sia.plot(run.thickness), "result of simulate"),
    ]:
        with pytest.raises(sia.InputError, match=said):
            call()
    assert path.read_text() == "mine"
    assert sia.animate(run, path, overwrite=True).read_bytes().startswith(b"GIF")
