"""The import paths of earlier releases, which users' copies of the notebooks still have."""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from types import ModuleType
from typing import Any

# Each old path, with the modules that hold its names. What lies within a package moves with it,
# unless it has a row of its own.
MOVED: dict[str, list[str]] = {
    "cli": ["companion.cli"],
    "evolution": ["diagnostics"],
    "evolution.doubts": ["diagnostics.validity", "diagnostics.watch"],
    "files": ["support.files"],
    "flowline": ["geometry"],
    "flowline.cases": ["geometry.cases", "io.bedmachine"],
    "momentum.forms": ["forms"],
    "momentum.model": ["model", "families"],
    "momentum.solvers.choice": ["support.old_names", "momentum.base"],
    "momentum.validity": ["diagnostics.validity"],
    "notebook": ["companion.notebook"],
    "plots": ["companion.plots"],
    "plots.sheets": ["companion.plots.three_dimensions"],
    "results": ["companion.results"],
    "studies": ["companion.studies"],
    "studies.sheets": ["companion.studies.sheet_cases"],
    "support.caches": ["support.files"],
    "sweeps": ["companion.sweeps"],
}


def _new_names(old: str) -> list[str] | None:
    """The modules that stand for this one, or None if it is no old path of ours."""
    package, _, path = old.partition(".")
    folder, _, module = path.partition(".")
    if package != "sia_core" or not (path in MOVED or folder in MOVED):
        return None
    paths = MOVED.get(path, [f"{new}.{module}" for new in MOVED.get(folder, [])])
    names = [f"{package}.{new}" for new in paths]
    return names if path in MOVED or any(map(find_spec, names)) else None


class _OldPaths(MetaPathFinder):
    """Python asks this first for every import. It answers for the old paths alone."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """An old path has the file of its first new module, for all that ask a module for one."""
        new_names = _new_names(name)
        if not (new_names and (first := find_spec(new_names[0])) and first.origin):
            return None
        return spec_from_file_location(name, first.origin, loader=_Alias(name, first.origin))


class _Alias(SourceFileLoader):
    """Gives an old path the objects of the new modules, so that no file is executed twice."""

    def exec_module(self, module: ModuleType) -> None:
        sources = [import_module(name) for name in _new_names(self.name) or ()]
        if len(sources) == 1 and not hasattr(sources[0], "__path__"):
            sys.modules[self.name] = sources[0]  # the same module under both names
            return
        # A package keeps its old name, so that the old names within it are asked for here too.
        for source in sources:
            vars(module).update({k: v for k, v in vars(source).items() if not k.startswith("__")})
        module.__doc__ = sources[0].__doc__


def install() -> None:
    sys.meta_path.insert(0, _OldPaths())
