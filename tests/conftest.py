import os

# Tests run side by side; more threads would only fight over the cores.
# And a threaded MUMPS, such as conda's, does not repeat a solve bit for bit.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sia_core as sia
from sia_core.io import public_data
from sia_core.support.files import cache_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of the quick run share it, so they stay in one process."""
    for item in items:
        if "quick" in item.fixturenames:
            item.add_marker(pytest.mark.notebooks)
            item.add_marker(pytest.mark.xdist_group("quick"))


FORMS = cache_folder("forms")


@pytest.fixture(scope="session")
def empty_cache(tmp_path_factory):
    """Makes a cache with no finished task. Compiled forms are shared, as they take long to make."""

    def make():
        folder = tmp_path_factory.mktemp("cache")
        (folder / "forms").symlink_to(FORMS)
        return folder

    return make


@pytest.fixture(autouse=True)
def private_task_cache(empty_cache, monkeypatch):
    monkeypatch.setenv("SIA_CACHE_DIR", str(empty_cache()))


@pytest.fixture
def mpiexec():
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


@pytest.fixture(scope="session")
def quick(tmp_path_factory, empty_cache):
    """Every notebook at the quick preset, from an empty cache."""
    folder = tmp_path_factory.mktemp("quick")
    (folder / "cache").symlink_to(empty_cache())
    setting = {"cwd": folder, "env": os.environ | {"SIA_CACHE_DIR": str(folder / "cache")}}
    command = [sys.executable, "-m", "sia_core", "reproduce"]
    done = subprocess.run(command, capture_output=True, text=True, **setting)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder / "figures" / "quick"


@pytest.fixture
def one_worker(monkeypatch):
    monkeypatch.setenv("SIA_WORKERS", "1")


@pytest.fixture
def unrendered(monkeypatch, notebook_cache):
    """For notebooks in this process: they share their tasks, and render no picture."""
    from matplotlib.figure import Figure

    from sia_paper.plots import style, views

    def animate(run, path, **_):
        path.write_bytes(b"GIF89a")
        return path

    monkeypatch.setenv("SIA_CACHE_DIR", str(notebook_cache))
    monkeypatch.setenv("SIA_WORKERS", "1")
    monkeypatch.setattr(style, "show", lambda *_: None)
    monkeypatch.setattr(views, "can_render", lambda: False)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(sia, "animate", animate)


@pytest.fixture(scope="session")
def notebook_cache(empty_cache):
    return empty_cache()


@pytest.fixture
def public():
    """Finds a public data file, or skips the test."""
    return lambda name: public_data.find(name) or pytest.skip(f"{name} is missing: run `make data`")


@pytest.fixture
def flat_slab():
    def make(nx=8, ny=11, dx=1000.0):
        x = dx * np.arange(nx + 1)
        return sia.Flowline(x, 0 * x, 0 * x + 1000, ny, periodic=True, tilt_degrees=0.75)

    return make


@pytest.fixture
def rate():
    """The order at which errors fall with the sizes."""
    return lambda sizes, errors: np.polyfit(np.log(sizes), np.log(errors), 1)[0]
