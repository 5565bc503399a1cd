import functools
import hashlib
import http.server
import os
import threading
import tracemalloc

import netCDF4
import numpy as np
import pytest

import sia_core as sia
from sia_core.io import public_data
from sia_core.io.bedmachine import STAND_IN, greenland_file
from sia_paper.cli import download


def test_slab_and_ice_cap():
    slab, cap = sia.slab(), sia.ice_cap()
    assert (slab.dx, slab.surface.max(), slab.ny) == (250, 1001, 11)
    assert (cap.dx, *cap.surface[[0, 200, 400]]) == pytest.approx((3750, 10, 3010, 10))


def test_greenland_section(public):
    line = sia.greenland(62, source=public("GRL-16KM_TOPO-M17.nc"))
    assert (line.x[0], line.x[-1]) == (-480e3, 512e3)
    np.testing.assert_allclose(line.thickness[[0, -1]], 10)
    assert "BedMachine" in line.source


def write_bedmachine(path):
    """The official layout at full size. Only one row is written, so the file stays small."""
    x, y = -650e3 + 150 * np.arange(10_218), -630e3 - 150 * np.arange(18_346)
    with netCDF4.Dataset(path, "w") as file:
        for name, values in (("x", x), ("y", y)):
            file.createDimension(name, values.size)
            file.createVariable(name, "i4", (name,))[:] = values
            file[name].units = "meter"
        ice = 2000 * np.sqrt((1 - (x / 300e3) ** 2).clip(0)) + 90 * (abs(x - 500e3) < 9e3)
        shelf = (x > -310e3) & (x <= -299.9e3)
        row = {"bed": x / 1e4, "thickness": ice + 80 * shelf, "surface": x / 1e4 + ice + 9 * shelf}
        for name, values in (row | {"mask": np.where(shelf, 3, 1 + (ice > 0))}).items():
            variable = file.createVariable(
                name, "f4", ("y", "x"), chunksizes=(1, x.size), fill_value=-9999
            )
            variable[5000] = values
    return float(y[5000])


def test_the_official_layout_is_read_one_row_at_a_time(tmp_path):
    path = tmp_path / "BedMachineGreenland-v5.nc"
    y = write_bedmachine(path)
    tracemalloc.start()
    line = sia.greenland(100, source=tmp_path, y=y + 60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # one whole field takes 750 MB
    np.testing.assert_allclose(line.x[[0, -1]], [-300e3, 300e3], atol=151)
    np.testing.assert_allclose(line.bed, line.x / 1e4, atol=1e-3)
    assert line.thickness[50] == pytest.approx(2000, abs=0.1)
    with pytest.raises(sia.InputError, match="no ice sheet"):
        sia.greenland(source=path, y=y + 9000)
    with pytest.raises(sia.InputError, match="in metres"):
        sia.greenland(source=path, y=-2154)


def test_without_data_greenland_is_refused_and_the_stand_in_is_labelled(monkeypatch, tmp_path):
    monkeypatch.setattr(public_data, "folders", lambda: [tmp_path])
    with pytest.raises(sia.InputError, match=r'make data.*source="synthetic"'):
        sia.greenland(40)
    assert sia.greenland(40, source="synthetic").source == STAND_IN
    with pytest.raises(sia.InputError, match="no BedMachine file"):
        sia.greenland(source=tmp_path / "typo.nc")


def test_search_order(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIA_DATA_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(public_data, "download_folder", lambda: tmp_path / "cache")
    for folder in ("cache", "data", "chosen"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "file").touch()
        assert public_data.find("file").parent.name == folder


def test_every_route_takes_the_newest_bedmachine(monkeypatch, tmp_path):
    monkeypatch.setenv("SIA_DATA_DIR", str(tmp_path))
    for version in ("2017-09-20", "2021-04-20", "v5", "v6", "v10"):
        path = tmp_path / f"BedMachineGreenland-{version}.nc"
        path.touch()
        assert greenland_file(tmp_path) == greenland_file() == path


def test_download_verifies_and_keeps(tmp_path):
    (tmp_path / "remote.txt").write_bytes(b"ice")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    good = {"sub/a.txt": download.PublicFile("remote.txt", hashlib.sha256(b"ice").hexdigest())}
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        fetch = functools.partial(
            download.download, tmp_path / "data", server=f"http://127.0.0.1:{server.server_port}"
        )
        umask = os.umask(0o002)
        try:
            assert fetch(good)[0].stat().st_mode & 0o777 == 0o664
        finally:
            os.umask(umask)
        with pytest.raises(sia.SiaError, match="SHA256"):
            fetch({"b.txt": download.PublicFile("remote.txt", "0" * 64)})
        assert not (tmp_path / "data" / "b.txt").exists()
        (tmp_path / "remote.txt").unlink()
        assert fetch(good)[0].read_bytes() == b"ice"
        with pytest.raises(sia.SiaError, match="404"):
            fetch({"c.txt": good["sub/a.txt"]})
        server.shutdown()


@pytest.mark.parametrize("name", download.FILES)
def test_checksums_are_those_of_the_public_files(name, public):
    assert hashlib.sha256(public(name).read_bytes()).hexdigest() == download.FILES[name].sha256
