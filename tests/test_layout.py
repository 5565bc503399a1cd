"""Imports flow one way, through the layers below, and the core needs no companion."""

import ast
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sia_core

PACKAGE = Path(sia_core.__file__).parent
ROOT = Path(__file__).parents[1]
COMPANION = ("__init__", "results", "studies", "plots", "notebook", "cli")
LAYERS = [
    *(
        "errors",
        "support",
        "fields",
        "geometry",
        "forms",
        "families",
        "model",
        "momentum",
        "surface",
    ),
    *("diagnostics", "io", "export", "step_control", "simulation", "runs", "stability", "__init__"),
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
        assert package != "petsc4py" or layer == "support"


def test_no_files_import_each_other_in_a_circle():
    """An import within a function, or for annotations alone, counts too."""

    def file_of(path):
        stems = (Path(*path[:length]) for length in range(len(path), 0, -1))
        files = (one for stem in stems for one in (stem.with_suffix(".py"), stem / "__init__.py"))
        return next(one for one in files if one in MODULES)

    graph = {
        module: {file_of(path) for package, *path in imports(module) if package == "sia_core"}
        for module in MODULES
    }
    TopologicalSorter(graph).prepare()  # a CycleError names the circle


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
