"""Imports flow one way, through the layers below."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sia_core

PACKAGE = Path(sia_core.__file__).parent
LAYERS = [
    *("sources", "version", "errors", "files", "support", "flowline", "reader", "momentum"),
    *("evolution", "stability", "sweeps", "results", "studies", "plots", "notebook", "cli"),
    *("__init__", "__main__"),
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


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
    layer = module.parts[0].removesuffix(".py")
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for package, *path in imports(module):
        assert package != "sia_core" or path[0] in allowed
        assert package not in ("dolfinx", "petsc4py", "ufl", "basix") or layer == "momentum"
