"""Imports flow one way, through the layers below, and the core needs no companion."""

import ast
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sia_core
from sia_core.support.old_paths import MOVED

PACKAGE = Path(sia_core.__file__).parent
ROOT = Path(__file__).parents[1]
COMPANION = ("__init__", "sweeps", "results", "studies", "plots", "notebook", "cli")
LAYERS = [
    *("errors", "support", "geometry", "forms", "model", "momentum", "surface", "io"),
    *("simulation", "runs", "stability", "__init__"),
    *(f"companion.{name}" for name in COMPANION),
    "__main__",
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


def layer_of(path):
    return ".".join(path[: 2 if path[0] == "companion" else 1])


def imports(module):
    parent = ".".join(["sia_core", *module.parent.parts])
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), parent)
            yield from (f"{base}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_imports_only_the_layers_before_its_own(module):
    layer = layer_of(module.with_suffix("").parts)
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for package, *path in imports(module):
        assert package != "sia_core" or layer_of(path) in allowed
        assert package not in ("dolfinx", "basix") or layer == "momentum"
        assert package != "ufl" or layer in ("forms", "momentum")
        assert package != "petsc4py" or layer in ("momentum", "companion.sweeps")


WITHOUT_COMPANION = """
import pathlib, sys, sia_core as sia
assert pathlib.Path(sia.__file__).is_relative_to(pathlib.Path.cwd())
line = sia.read_flowline(sys.argv[1], nx=20, ny=2, quiet=True)
model = sia.Model("W-Stokes-FSSA", scheme="conservative")
sia.simulate(line, model, 1.0, 2.0, output="run.nc").close()
sia.write_vtk(sia.velocity(sia.Flowline.from_run(sia.open_run("run.nc")), model), "flow.vtu")
print(sia.largest_step(line, "SIA").status)
"""


def test_a_file_is_read_and_run_without_the_companion(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "sia_core", ignore=shutil.ignore_patterns("companion"))
    command = [sys.executable, "-c", WITHOUT_COMPANION, ROOT / "data" / "example_valley.csv"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "bounded\n"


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
