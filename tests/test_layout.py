"""Imports flow one way, through the layers below, and sia_core needs nothing of sia_paper."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sia_core

PACKAGE = Path(sia_core.__file__).parent
ROOT = Path(__file__).parents[1]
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
    "__main__",
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


def imports(module, root=PACKAGE):
    parent = ".".join([root.name, *module.parent.parts])
    for node in ast.walk(ast.parse((root / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), parent)
            yield from (f"{base}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_imports_only_the_layers_before_its_own(module):
    layer = module.with_suffix("").parts[0]
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for package, *path in imports(module):
        assert package != "sia_core" or path[0] in allowed
        assert package != "sia_paper"
        assert package not in ("dolfinx", "basix") or layer == "momentum"
        assert package != "ufl" or layer in ("forms", "momentum")
        assert package != "petsc4py" or layer == "support"


@pytest.mark.parametrize("root", [PACKAGE, ROOT / "notebooks" / "sia_paper"], ids=lambda p: p.name)
def test_no_files_import_each_other_in_a_circle(root):
    """An import within a function, or for annotations alone, counts too."""
    modules = [path.relative_to(root) for path in root.rglob("*.py")]

    def file_of(path):
        stems = (Path(*path[:length]) for length in range(len(path), 0, -1))
        files = (one for stem in stems for one in (stem.with_suffix(".py"), stem / "__init__.py"))
        return next(one for one in files if one in modules)

    graph = {
        module: {file_of(path) for package, *path in imports(module, root) if package == root.name}
        for module in modules
    }
    TopologicalSorter(graph).prepare()  # a CycleError names the circle
