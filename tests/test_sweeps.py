"""A sweep keeps what is safe to keep, loses nothing, and never gives a stale result."""

import importlib
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sia_core as sia
from sia_core.runs import kept_results
from sia_core.runs.kept_results import key_of
from sia_core.support.provenance import PACKAGE, library_versions

X = np.linspace(0, 8e3, 9)
LEVEL = sia.Flowline(X, 0, 100, 2, periodic=True)
CALL = {"line": LEVEL, "model": "SIA", "dt": 1.0, "end": 1.0, "mass_balance": 1.0, "check": False}
alone = partial(sia.sweep, workers=1)


def entries():
    return sorted(Path(os.environ["SIA_CACHE_DIR"], "joblib").rglob("output.pkl"))


def gains(runs):
    return [round(float(run.thickness[-1, 4]) - 100, 6) for run in runs]


def test_results_are_kept_and_damaged_ones_recomputed():
    calls = [CALL | {"end": end} for end in (1.0, 2.0, 3.0, 1.0)]
    assert gains(sia.sweep(sia.simulate, calls, workers=2)) == [1, 2, 3, 1]
    written = [path.stat().st_mtime_ns for path in entries()]
    assert gains(alone(sia.simulate, calls)) == [1, 2, 3, 1]
    assert len(written) == 3
    assert [path.stat().st_mtime_ns for path in entries()] == written

    torn, altered, _ = entries()
    torn.write_bytes(torn.read_bytes()[:100])
    content = bytearray(altered.read_bytes())
    content[len(content) // 2] ^= 1
    altered.write_bytes(content)
    assert gains(alone(sia.simulate, calls)) == [1, 2, 3, 1]


def sheet(**changes):
    return sia.Sheet(X, X, **{"bed": 0, "surface": 100, "crs": 3413} | changes)


def test_every_change_of_a_call_gives_another_key():
    nudged, balance = np.zeros((9, 9)), xr.DataArray(X, {"x": X})
    nudged[4, 4] = 1e-9
    lines = [replace(LEVEL, bed=LEVEL.bed - 1e-9), replace(LEVEL, sea_level=0), sheet()]
    lines += [sheet(bed=nudged), sheet(crs=3031), sheet(nz=5), sheet(extent=nudged > 0)]
    models = [
        sia.Model("SIA", **one) for one in ({"density": 900}, {"ends": "closed"}, {"order": 1})
    ]
    balances = [balance, balance.assign_coords(x=X[::-1]), balance.assign_attrs(units="mm/yr")]
    changes = [{}, {"dt": 0.25}, {"tolerance": 1.0}, *({"line": one} for one in lines)]
    changes += [{"model": one} for one in models] + [{"mass_balance": one} for one in balances]
    keys = {key_of(sia.simulate, CALL | change) for change in changes}
    assert len(keys - {None}) == len(changes)


@pytest.mark.parametrize("library", ["numba", "fenics-dolfinx", "xarray"])
def test_an_upgraded_library_gives_another_key(library, monkeypatch):
    monkeypatch.setattr(kept_results, "library_versions", library_versions.__wrapped__)
    keys = set()
    for version in ("1", "2"):
        monkeypatch.setattr(metadata, "version", {library: version}.get)
        keys.add(key_of(sia.simulate, CALL))
    assert len(keys) == 2


def test_a_used_sheet_has_the_key_of_a_new_one():
    used, model = sheet(), sia.Model("SIA")
    sia.simulate(used, model, end=1, mass_balance=lambda x, y, h, t: 0 * h, check=False)
    new = key_of(sia.simulate, CALL | {"line": sheet(), "model": sia.Model("SIA")})
    assert key_of(sia.simulate, CALL | {"line": used, "model": model}) == new is not None


def test_nothing_is_kept_that_involves_a_file_or_a_users_function(tmp_path):
    xr.DataArray(X, {"x": X}).to_netcdf(tmp_path / "smb.nc")
    own_law = sia.Model("W-Stokes", viscosity=lambda ice: 1.0)
    for change in [
        {"mass_balance": partial(lambda snow, x, h, t: snow, 1.0)},
        {"mass_balance": xr.open_dataarray(tmp_path / "smb.nc")},
        {"mass_balance": xr.load_dataarray(tmp_path / "smb.nc")},
        {"model": own_law},
        {"output": "run.nc"},
    ]:
        assert key_of(sia.simulate, CALL | change) is None
    for function in (sia.read_flowline, sia.greenland, sia.open_run, gains, np.loadtxt):
        assert key_of(function, {}) is None


def test_a_notebooks_function_reaches_the_workers_as_it_is_now():
    notebook = {"snow": 1.0}
    exec("balance = lambda x, h, t: snow", notebook)
    for notebook["snow"] in (1, 3):
        runs = sia.sweep(sia.simulate, [CALL | {"mass_balance": notebook["balance"]}], workers=2)
        assert gains(runs) == [notebook["snow"]]
    assert not entries()


@pytest.mark.slow
def test_an_edited_module_is_not_served_from_before(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for snow in (1, 30):
        (tmp_path / "climate.py").write_text(f"def balance(*_): return {snow}")
        call = CALL | {"mass_balance": importlib.import_module("climate").balance}
        assert gains(sia.sweep(sia.simulate, [call], workers=2)) == [snow]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_call_loses_none_of_the_others(workers):
    calls = [CALL | {"mass_balance": balance} for balance in ([1, 2], 2.0, lambda x, h, t: 3.0)]
    with pytest.raises(sia.InputError, match="mass_balance") as failure:
        sia.sweep(sia.simulate, calls, workers=workers)
    assert gains(failure.value.results[1:]) == [2, 3]
    assert len(entries()) == 1


def test_a_warning_is_given_also_when_its_result_was_kept():
    steep = sia.Flowline(X / 20, 0, np.linspace(300, 0, 9))
    for _ in range(2):
        with pytest.warns(sia.PhysicsWarning, match="W-Stokes"):
            alone(sia.velocity, [{"line": steep, "model": "SIA"}])
    assert len(entries()) == 1


def test_what_cannot_be_swept_is_refused():
    lock = threading.Lock()
    with pytest.raises(sia.InputError, match="cannot be sent"):
        alone(sia.simulate, [CALL | {"mass_balance": lambda *_: lock.locked()}])
    with pytest.raises(sia.InputError, match="list of dictionaries"):
        alone(sia.simulate, CALL)
    with pytest.raises(sia.SiaError, match="A worker died"):
        sia.sweep(lambda: os._exit(1), [{}], workers=2)


SWEEP = """
import pathlib, sys, sia_core as sia
if sys.argv[1:]:
    with pathlib.Path("sia_core/momentum/closed_form.py").open("a") as source:
        source.write("_FLAT = 1e-100")
call = {"line": sia.slab(8), "model": sia.Model("SIA", scheme="paper"), "check": False}
sia.sweep(sia.velocity, [call], workers=2)
"""


@pytest.mark.slow
def test_a_change_of_our_source_gives_a_new_result_and_one_under_a_program_none(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sia_core")

    def run(*words):
        command = [sys.executable, "-c", SWEEP, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr

    assert "Restart the kernel" in run("edit")
    assert not entries()
    assert (run(), run(), len(entries())) == ("", "", 1)
    with (tmp_path / "sia_core" / "forms.py").open("a") as source:
        source.write("x = 1")
    assert (run(), len(entries())) == ("", 2)


def test_a_caught_blow_up_is_a_result_and_is_kept():
    call = {"line": sia.slab(80), "model": sia.Model("SIA", scheme="paper"), "end": 10}
    calls = [call | {"dt": dt, "check": False} for dt in (1, 0.04)]
    for _ in range(2):
        lost, run = alone(sia.simulate, calls, catch=sia.RunError)
        assert lost.run.time[-1] == lost.time < run.time[-1]
        assert 0 < lost.run.encoding["step_seconds"] < 60
    assert len(entries()) == 2
    with pytest.raises(sia.BlowUpError):
        alone(sia.simulate, calls)
