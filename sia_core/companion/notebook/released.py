"""What users' copies of released notebooks call. Today's do not, so a reader may skip it.

Those copies pass only some parameters to `pick`, and use the others as they stand. So this finds
them all among the caller's variables, and writes them back as the cells expect them.
"""

import inspect
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...support import validate
from . import parameters
from .context import NotebookRun

_FILES = ("file", "surface_file", "source", "dem", "thickness")
_INJECTED = "# Parameters\n"  # how papermill starts its cell


class Notebook(NotebookRun):
    """A `NotebookRun` that finds its parameters in the `namespace`, by default the caller's."""

    def __init__(
        self,
        name: str,
        preset: str,
        output: str | None,
        reading: str | None = None,
        *,
        namespace: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(name, preset, output, reading)
        given = settle(namespace or inspect.stack(0)[1].frame.f_globals)
        self._set_output(parameters.changed(given))


def start(name: str, preset: str, output: str | None, reading: str | None = None) -> Notebook:
    """The same, in a kernel that has moved from JupyterLab's folder up to the checkout."""
    variables = inspect.stack(0)[1].frame.f_globals
    os.chdir(parameters.project_folder())
    for key, value in settle(variables).items():
        beside = Path("notebooks", str(value)) if key in _FILES else None
        if beside and beside.is_file() and not Path(str(value)).exists():
            variables[key] = str(beside)
    return Notebook(name, preset, output, reading, namespace=variables)


def settle(variables: dict[str, Any]) -> dict[str, Any]:
    """The parameters of the running notebook, found from the cells that it has executed.

    Papermill injects any name, and passes lists, dictionaries and "false" as text. So a name that
    the notebook does not declare is refused here, and such text is replaced by its value.
    """
    declared: dict[str, Any] = {}
    for source in variables.get("_ih", [])[:-1]:  # IPython's history, less the running cell
        with suppress(SyntaxError):
            values = parameters.assigned(source)
            if declared and source.startswith(_INJECTED):
                for name in (name for name in values if not name.startswith("PAPERMILL_")):
                    validate.choice("parameter", name, sorted(declared))
                    if str(values[name]).lstrip().startswith(("[", "(", "{")):
                        variables[name] = parameters.from_text(variables[name])
            elif set(values) >= parameters.COMMON:
                declared = values
    variables |= parameters.taken({"overwrite": False} | declared, variables)
    return {name: variables.get(name) for name in declared}
