import importlib
import multiprocessing
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sia_core as sia
from sia_core.companion.results import tables
from sia_core.companion.studies.experiments import Experiments
from sia_core.companion.studies.plans import Run, setups
from sia_core.companion.studies.rows import _roughness
from sia_core.companion.studies.runs import ElevationBalance, timed_run
from sia_core.companion.sweeps.cache import Task
from sia_core.companion.sweeps.fingerprint import PACKAGE, code_digest
from sia_core.companion.sweeps.sweeper import Sweeper

ARGUMENTS = {
    "geometry": sia.slab(8),
    "model": sia.Model("SIA", scheme="paper"),
    "end": 1.0,
    "dt": 0.5,
}


def test_results_are_kept_and_damaged_ones_recomputed(sweeper):
    tasks = [Task(timed_run, ARGUMENTS | {"end": end}) for end in (1.0, 2.0, 3.0, 1.0)]
    first = sweeper.run(tasks)
    assert [result["steps"] for result in first] == [2, 4, 6, 2]
    assert sweeper.run(tasks) == first
    assert sweeper.computed == 3

    torn, altered = (sweeper.folder / f"{task.key}.json" for task in tasks[:2])
    torn.write_bytes(torn.read_bytes()[:100])
    altered.write_text(altered.read_text().replace('"steps": 4', '"steps": 5'))
    assert [result["steps"] for result in sweeper.run(tasks)] == [2, 4, 6, 2]
    assert sweeper.computed == 5


def test_the_key_follows_parameters_and_data():
    line = ARGUMENTS["geometry"]
    nudged = sia.Flowline(line.x, line.bed - 1e-9, line.surface, line.ny, True, 0.75)
    changes = [
        {},
        {"dt": 0.25},
        {"geometry": nudged},
        {"model": sia.Model("SIA", density=900, scheme="paper")},
    ]
    assert len({Task(timed_run, ARGUMENTS | change).key for change in changes}) == 4
    assert (
        Task(timed_run, ARGUMENTS | {"geometry": sia.slab(8)}).key == Task(timed_run, ARGUMENTS).key
    )
    ends = [("closed", "pinned"), ("pinned", "closed")]
    assert (
        len(
            {Task(timed_run, {"model": sia.Model("SIA", ends=e, scheme="paper")}).key for e in ends}
        )
        == 2
    )
    assert Task(timed_run, ARGUMENTS | {"mass_balance": ElevationBalance(0, 1, 1)}).is_cached


@pytest.mark.slow
def test_a_notebooks_functions_reach_the_workers_and_are_never_cached(sweeper):
    notebook = {"snow": 1.0, "mu": 0.5}
    exec("balance = lambda x, h, t: snow\nviscosity = lambda ice: mu", notebook)
    study, line = Experiments(sweeper), sia.slab(8, 3)
    case = setups(
        "slab", line, [sia.Model("W-Stokes", viscosity=notebook["viscosity"], scheme="paper")]
    )
    found = []
    for _ in range(2):
        volumes = study.run([Run(case[0], 0.5)], 1.0, mass_balance=notebook["balance"]).volumes[0]
        found.append([np.ptp(volumes) / 80e3, study.spectral(case)[0].dt])
        notebook.update(snow=3.0, mu=1.0)
    assert [snow for snow, _ in found] == pytest.approx([1, 3], rel=1e-3)
    assert found[1][1] == pytest.approx(2 * found[0][1], rel=0.05)
    assert not list(sweeper.folder.glob("*.json"))


@pytest.mark.slow
def test_an_edited_module_is_not_served_from_before(sweeper, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    source = "from dataclasses import dataclass\n@dataclass\nclass ElevationBalance:\n"
    for snow in (1, 30):
        (tmp_path / "climate.py").write_text(f"{source} def __call__(self, *_): return {snow}")
        balance = importlib.import_module("climate").ElevationBalance()
        (result,) = sweeper.run([Task(timed_run, ARGUMENTS | {"mass_balance": balance})])
        assert result["mass_balance"] == pytest.approx(snow * 80e3)


def test_a_function_that_cannot_travel_is_refused(sweeper):
    lock = threading.Lock()
    with pytest.raises(sia.InputError, match="cannot be sent"):
        sweeper.run([Task(timed_run, ARGUMENTS | {"mass_balance": lambda *_: lock.locked()})])


@pytest.mark.parametrize(
    ("file", "addition", "matters"),
    [
        ("forms.py", "x = 1", True),
        ("momentum/solvers/direct.py", "x = 1", True),
        ("surface/conservative_scheme.py", "# a comment", False),
        ("companion/plots/scaling.py", "x = 1", False),
    ],
)
def test_the_key_follows_the_numerical_code_alone(tmp_path, file, addition, matters):
    copy = shutil.copytree(PACKAGE, tmp_path / "sia_core")
    with (copy / file).open("a") as source:
        source.write(f"{addition}\n")
    module = timed_run.__module__
    assert (code_digest(module, copy) != code_digest(module)) == matters


EDIT_WHILE_OPEN = """
import pathlib, sia_core as sia
from sia_core.companion.studies.runs import surface_speed
from sia_core.companion.sweeps import pool
from sia_core.companion.sweeps.cache import Task
from sia_core.companion.sweeps.sweeper import Sweeper

def stores(label, nx):
    task = Task(surface_speed, {"geometry": sia.ice_cap(nx, 3), "model": sia.Model(label)})
    try:
        sweeper.run([task])
    except sia.SiaError as error:
        assert "Restart the kernel" in str(error)
    return (sweeper.folder / f"{task.key}.json").exists()

def add(file, line):
    with pathlib.Path("sia_core", file).open("a") as source:
        source.write(line)

if __name__ == "__main__":
    sweeper = Sweeper(pathlib.Path("tasks"), workers=1)
    assert stores("SIA", 8)
    add("forms.py", "gravity = pressure_by_parts")
    assert stores("SIA", 9)  # this worker holds the old code
    add("momentum/weak_sia.py", "NEIGHBOURS = NEIGHBOURS")
    assert not stores("W-SIA", 8)  # until it imports an edited module
    assert not stores("SIA", 10)  # and a new worker holds the new code
"""


@pytest.mark.slow
def test_code_that_is_edited_while_a_program_runs_stores_nothing(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sia_core")
    (tmp_path / "program.py").write_text(EDIT_WHILE_OPEN)
    subprocess.run([sys.executable, "program.py"], cwd=tmp_path, check=True)


def test_unstable_runs_are_marked_and_ours_is_added(sweeper):
    study, line = Experiments(sweeper), sia.slab(80)
    runs = study.paper_runs("slab", line, {"SIA": (0.5, 0.047, 0.02)}, end=10.0)
    table = study.against_reference(runs, Run(setups("slab", line, ["SIA"])[0], 0.01), 10.0)
    assert table.status.tolist() == ["stable", "blew up", "above limit", "stable", "stable"]
    assert table.step_from.tolist() == ["reference", "paper", "paper", "paper", "ours"]
    assert np.isnan(table.error[1])
    assert 0 == table.error[0] < table.error[3] < table.error[4]


def test_a_failing_task_raises_and_the_sweeper_recovers(sweeper):
    good = Task(timed_run, ARGUMENTS)
    with pytest.raises(sia.InputError, match="mass_balance"):
        sweeper.run([replace(good, arguments=ARGUMENTS | {"mass_balance": [1, 2]})])
    assert sweeper.run([good])[0]["status"] == "finished"


def test_a_failure_stops_the_tasks_that_have_begun(tmp_path):
    endless = Task(timed_run, ARGUMENTS | {"end": 1e12}, cost=1)
    others = set(multiprocessing.active_children())
    with pytest.raises(sia.InputError, match="mass_balance"):
        Sweeper(tmp_path, 2).run([endless, Task(timed_run, ARGUMENTS | {"mass_balance": [1, 2]})])
    assert set(multiprocessing.active_children()) <= others


def test_a_sawtooth_counts_and_an_ice_front_does_not():
    index = np.arange(100)
    assert _roughness(5 * index + 3.0 * (-1) ** index)["roughness_m"] == pytest.approx(3)
    assert _roughness(100 * np.sqrt((index - 40).clip(0)))["roughness_m"] == 0


def test_text_in_a_table_stays_text(tmp_path):
    table = pd.DataFrame({"name": ["=1+1", "'quoted", 'a,"b"\nc'], "value": [-1.5, 2.0, np.nan]})
    tables.write_table(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "'=1+1,-1.5,1"
    pd.testing.assert_frame_equal(tables.read_table(tmp_path / "t.csv"), table)
