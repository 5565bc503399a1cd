"""A module under a released path serves wherever a real one does."""

import inspect
import pickle
import pkgutil
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import cloudpickle
import pytest

import sia_core as sia
from sia_core.companion.studies import sheet_cases
from sia_core.companion.sweeps.cache import Task
from sia_core.support.old_paths import MOVED

pytestmark = pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")

ROOT = Path(__file__).parents[1]


def definitions(old):
    """The name of each function and class that an old path stands for."""
    sources = (vars(import_module(f"sia_core.{new}")) for new in MOVED[old])
    return [
        name
        for source in sources
        for name, value in source.items()
        if callable(value) and "sia_core" in getattr(value, "__module__", "")
    ]


@pytest.mark.parametrize("old", MOVED)
def test_inspect_finds_its_file_and_its_source(old):
    found, first = import_module(f"sia_core.{old}"), import_module(f"sia_core.{MOVED[old][0]}")
    assert inspect.getfile(found) == found.__spec__.origin == first.__file__
    assert inspect.getsource(found) == inspect.getsource(first)
    assert inspect.getdoc(found) == inspect.getdoc(first)
    listed = (
        [one.name for one in pkgutil.iter_modules(vars(m).get("__path__", []))]
        for m in (found, first)
    )
    assert next(listed) == next(listed)


@pytest.mark.parametrize("old", MOVED)
def test_a_pickle_that_names_it_loads(old):
    found = import_module(f"sia_core.{old}")
    assert cloudpickle.loads(cloudpickle.dumps(found)) is found
    for name in definitions(old):
        assert pickle.loads(f"csia_core.{old}\n{name}\n.".encode()) is getattr(found, name)


def test_a_model_that_was_pickled_without_a_name_goes_by_its_label():
    model = sia.Model("W-SIA", theta=2)
    del vars(model)["name"]
    vars(model)["_defaults"] = ("min_thickness",)
    loaded = pickle.loads(pickle.dumps(model))
    assert (loaded.name, loaded.theta) == ("W-SIA", 2)
    assert replace(loaded, label="W-Stokes").name == "W-Stokes"


def test_a_worker_that_has_imported_them_all_computes_and_stores(study):
    """A task with a user's function is never stored, so only the second looks at every module."""
    modules = [import_module(f"sia_core.{old}") for old in MOVED]
    line, files = sia.ice_cap(7, 2), lambda modules: {"files": [one.__file__ for one in modules]}
    (imported,) = study.compute([Task(files, {"modules": modules})], "")
    assert imported["files"] == files(modules)["files"]
    assert study.spectral(study.setups("", line, ["SIA"]))[0].dt == sia.largest_step(line, "SIA").dt


def test_the_block_that_insists_on_a_solver_still_does():
    from sia_core.momentum.solvers.choice import DIRECT, ITERATIVE, insisting_on

    def method():
        sim = sia.Simulation(sheet_cases.dome(4, 1), "W-SIAStokes-FSSA", check=False)
        return sim.scheme.momentum.elements.solver.linear.method

    with insisting_on(ITERATIVE):
        assert method() == ITERATIVE
    assert method() == DIRECT


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_has_the_new_modules_own_objects(old):
    found = import_module(f"sia_core.{old}")
    for new in MOVED[old]:
        for name, value in vars(import_module(f"sia_core.{new}")).items():
            assert not callable(value) or getattr(found, name) is value


def test_a_module_within_an_old_package_is_the_new_one_and_a_typo_is_an_error():
    from sia_core.studies import published as old

    from sia_core.companion.studies import published

    assert old is published is import_module("sia_core.studies.published")
    assert published.__spec__.name == "sia_core.companion.studies.published"
    with pytest.raises(ModuleNotFoundError, match=r"'sia_core\.studies\.publishd'"):
        import_module("sia_core.studies.publishd")


def test_our_own_notebooks_and_pages_use_the_new_paths():
    patterns = (
        "README.md",
        "docs/*.md",
        "benchmarks/*.py",
        "notebooks/*",
        "figures/paper/**/*.ipynb",
    )
    old = re.compile(rf"sia_core[./]({'|'.join(MOVED)})\b")  # the dots match slashes too
    pages = [page for pattern in patterns for page in ROOT.glob(pattern) if page.is_file()]
    assert [page.name for page in pages if old.search(page.read_text())] == []
