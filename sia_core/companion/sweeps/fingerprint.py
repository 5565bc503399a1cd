"""Digests of the code and the arguments that a result depends on."""

import ast
import hashlib
import sys
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.util import resolve_name
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...geometry import Geometry
from ...model import Model
from ...support.provenance import PACKAGE, snapshot

_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def _source(module: str, package: Path) -> Path | None:
    stem = package.joinpath(*module.split(".")[1:])
    paths = (stem.with_suffix(".py"), stem / "__init__.py")
    return next((path for path in paths if path in snapshot(package)), None)


def _imports(tree: ast.Module, parent: str) -> set[str]:
    """Every module that a relative import may name; what is not a module is dropped later."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), parent)
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    # The package's own __init__ only re-exports, and would pull in everything.
    return {name for name in names if "." in name}


@cache
def _code_and_imports(module: str, path: Path, package: Path) -> tuple[str, set[str]]:
    """The code without its docstrings, and the modules that it may import."""
    tree = ast.parse(snapshot(package)[path].content)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node):
            node.body[0] = ast.Pass()
    parent = module if path.name == "__init__.py" else module.rpartition(".")[0]
    return ast.unparse(tree), _imports(tree, parent)


@cache
def code_digest(module: str, package: Path = PACKAGE) -> str:
    """A digest of a module and all of ours that it imports. Comments and layout do not count."""
    seen, waiting = {}, {module}
    while waiting:
        name = waiting.pop()
        if name in seen or (path := _source(name, package)) is None:
            continue
        seen[name], imports = _code_and_imports(name, path, package)
        waiting |= imports
    return hashlib.sha256(repr(sorted(seen.items())).encode()).hexdigest()


class ForeignCodeError(Exception):
    """A value holds code from outside the package, whose changes no digest can follow."""


def name_and_digest(definition: Any) -> list[str]:
    """The module, name and code digest of a top-level function or class of this package."""
    module, name = (getattr(definition, a, None) or "" for a in ("__module__", "__qualname__"))
    is_ours = module.partition(".")[0] == PACKAGE.name
    if not is_ours or getattr(sys.modules.get(module), name, None) is not definition:
        raise ForeignCodeError
    return [module, name, code_digest(module)]


def canonical(value: Any) -> Any:
    """Plain data that differs whenever the computation would, and seldom otherwise."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, dict):
        return {name: canonical(item) for name, item in sorted(value.items())}
    if isinstance(value, list | tuple) and not all(isinstance(item, Real) for item in value):
        return [canonical(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, Geometry):
            del content["source"], content["sea_level"]
            content["crs"] = str(content.get("crs"))
        if isinstance(value, Model):
            content["theta"] = value.fssa_weight
        return [name_and_digest(type(value)), canonical(content)]
    if isinstance(value, xr.DataArray | pd.Series):  # its labels say what its values are
        labels = xr.DataArray(value).coords.values()
        return [
            canonical(value.to_numpy()),
            str([getattr(value, "dims", ""), value.attrs]),
            [[str(one.name), str(one.attrs), canonical(one.to_numpy())] for one in labels],
        ]
    if callable(value) or (array := np.asarray(value)).dtype.kind not in "biuf":
        return name_and_digest(value)
    return [array.shape, hashlib.sha256(array.astype(float).tobytes()).hexdigest()]
