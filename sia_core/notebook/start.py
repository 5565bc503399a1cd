"""Start a notebook in the same folder under JupyterLab as under papermill."""

import inspect
import os
from pathlib import Path

from ..support.progress import is_interactive
from . import parameters
from .context import Notebook

_FILE_PARAMETERS = ("file", "surface_file", "source")


def start(name: str, preset: str, output: str | None, reading: str | None = None) -> Notebook:
    """The `Notebook` of this run.

    JupyterLab starts a kernel in the checkout's notebooks/, so this moves up to the checkout. A
    file parameter is sought there first, and then beside the notebook.
    """
    namespace = inspect.stack(0)[1].frame.f_globals
    if is_interactive() and Path.cwd().name == "notebooks" and Path("../sia_core").is_dir():
        os.chdir("..")
    if is_interactive() and Path("sia_core").is_dir():
        for key, value in parameters.settle(namespace).items():
            if key in _FILE_PARAMETERS and isinstance(value, str | Path):
                beside = Path("notebooks", value)
                if beside.exists() and not Path(value).exists():
                    namespace[key] = str(beside)
    return Notebook(name, preset, output, reading, namespace=namespace)
