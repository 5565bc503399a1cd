"""Batch jobs, containers and network file systems."""

import os
import resource
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sia_core as sia
from sia_core.runs.sweep import default_workers
from sia_core.support import machine
from sia_paper.cli import reproduce

ROOT = Path(__file__).parents[1]
GB = 10**9


@pytest.mark.slow
def test_workers_and_kernels_survive_a_launcher(mpiexec, tmp_path):
    sweep = ["sia_core", "reproduce", "slab_surfaces", "-p", "nx", "12", "-p", "end", "2"]
    solve_in_kernel = ["papermill", reproduce.notebooks()["tour"], "out.ipynb", "-p", "nx", "12"]
    for words in (sweep, solve_in_kernel):
        command = [mpiexec, "-n", "1", sys.executable, "-m", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr[-3000:]


def test_forms_compile_once_into_the_chosen_cache(monkeypatch, tmp_path):
    line = sia.ice_cap(8, 3)
    expected = sia.velocity(line, sia.Model("W-SIA", scheme="paper")).surface_u
    monkeypatch.setenv("SIA_CACHE_DIR", str(tmp_path))
    listings = []
    for _ in range(2):
        np.testing.assert_array_equal(
            sia.velocity(line, sia.Model("W-SIA", scheme="paper")).surface_u, expected
        )
        listings.append({path: path.stat().st_ino for path in tmp_path.glob("forms/*/*")})
    assert any(path.suffix == ".so" for path in listings[0])
    assert listings[0] == listings[1]
    assert not list(tmp_path.glob("forms/.*"))


def test_a_cache_that_cannot_be_written_names_the_remedy(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SIA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.raises(sia.InputError, match="Set SIA_CACHE_DIR"):
        sia.velocity(sia.ice_cap(8, 3), sia.Model("W-SIA", scheme="paper"))


CONTROL_GROUPS = {
    "v2, limited by the job above": {
        "self": "0::/job/step",
        "job/step/memory.max": "max",
        "job/step/memory.current": GB,
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 5 * GB,
        "job/memory.current": 4 * GB,
        "job/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {GB}",
        "job/cpu.max": "250000 100000",
    },
    "v1, in a container that sees only its own group": {
        "self": "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n1:name=systemd:/",
        "memory/memory.limit_in_bytes": 5 * GB,
        "memory/memory.usage_in_bytes": 3 * GB,
        "memory/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB}",
        "cpu,cpuacct/cpu.cfs_quota_us": 300000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    },
}


@pytest.mark.parametrize("kind", CONTROL_GROUPS)
def test_the_control_group_bounds_workers_and_meshes(kind, monkeypatch, tmp_path):
    host = SimpleNamespace(total=500 * GB, available=400 * GB)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: host)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.delenv("SIA_WORKERS", raising=False)
    assert default_workers() == 64

    for name, content in CONTROL_GROUPS[kind].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (machine.cores(), machine.total_memory(), default_workers()) == (3, 5 * GB, 1)
    with pytest.raises(sia.InputError, match=r"3\.0 GB is free"):
        sia.slab(4 * 10**6)
    with pytest.raises(sia.InputError, match="Raise save_every"):
        sia.simulate(sia.slab(1000), sia.Model("SIA", scheme="paper"), 1.0, 2e5, save_every=1)


def python(code, **variables):
    command = [sys.executable, "-c", f"import os, signal, sia_core as sia\n{code}"]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


@pytest.mark.slow
def test_without_a_compiler_sia_runs_and_a_weak_form_names_the_cause(tmp_path):
    code = """
line = sia.Flowline([0, 1e3, 2e3, 3e3], [0, 0, 0, 0], [50, 90, 80, 50], 2)
print(float(sia.simulate(line, sia.Model("SIA", scheme="paper"), 0.1, 1).time[-1]))
sia.velocity(line, sia.Model("W-SIA", scheme="paper"))
"""
    done = python(code, CC=str(tmp_path / "no-compiler"), SIA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "1.0\n"
    assert "SiaError: A weak form could not be compiled" in done.stderr


def test_petsc_leaves_signals_to_python_and_raises_its_errors_quietly():
    code = """
signal.signal(signal.SIGQUIT, lambda *_: print("handled", flush=True))
from sia_core.momentum.backend import PETSc
try:
    PETSc.Mat().create().setType("no such type")
except PETSc.Error as error:
    print("Unknown Mat type" in str(error), flush=True)
for number in (signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM):
    os.kill(os.getpid(), number)
"""
    done = python(code)
    assert (done.stdout, done.returncode) == ("True\nhandled\n", -signal.SIGTERM)
    assert "PETSC ERROR" not in done.stderr


@pytest.mark.parametrize(("platform", "reported"), [("linux", 2**10), ("darwin", 2**20)])
def test_peak_memory_is_in_bytes_on_each_system(platform, reported, monkeypatch):
    peak_bytes = runpy.run_path(str(ROOT / "benchmarks" / "growth.py"))["peak_bytes"]
    monkeypatch.setattr(resource, "getrusage", lambda _: SimpleNamespace(ru_maxrss=reported))
    monkeypatch.setattr(sys, "platform", platform)
    assert peak_bytes() == 2**20


@pytest.mark.parametrize(
    ("method", "megabytes"),
    [pytest.param("direct", 150, marks=pytest.mark.slow), ("iterative", 20)],
)
def test_a_solve_that_runs_out_of_memory_says_so_at_once(method, megabytes):
    """Each solver is left at most half of the memory that its step needs."""
    code = f"""
import psutil, pytest, resource
from sia_paper import sheet_cases
model = sia.Model("W-SIAStokes-FSSA", order=1, ends="closed")
sia.velocity(sheet_cases.dome(4, 1), model)  # so that the libraries are loaded
sheet = sheet_cases.dome(24, 2)
sim = sia.Simulation(sheet, model, solver={method!r})
limit = psutil.Process().memory_info().vms + {megabytes} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
with pytest.raises(MemoryError, match="out of memory") as caught:
    sim.step(10)
assert isinstance(caught.value, sia.SiaError) and not isinstance(caught.value, sia.RunError)
with pytest.raises(sia.InputError, match="GB of memory"):
    sia.largest_step(sheet, model, "energy")
"""
    done = python(code)
    assert done.returncode == 0, done.stderr[-3000:]
