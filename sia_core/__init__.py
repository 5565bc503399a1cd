"""Weak-form shallow ice models: the executable companion to Tominec & Ahlkrona (2024)."""

from importlib import import_module
from types import ModuleType

from . import sources  # noqa: F401 - first, so that it records the code that is then imported
from .errors import (
    BlowUpError,
    FlowlineWarning,
    InputError,
    PhysicsWarning,
    RunError,
    SiaError,
    SolveError,
    StepSizeError,
)
from .evolution.runfile import open_run
from .evolution.simulate import simulate
from .evolution.simulation import Simulation
from .evolution.velocity import velocity
from .flowline.cases import greenland, ice_cap, slab
from .flowline.geometry import Flowline
from .flowline.sheet import Sheet
from .momentum.model import Model
from .plots.vtk import to_pyvista, write_vtk
from .reader.profile import read_flowline
from .reader.section import read_section
from .reader.sheet import read_sheet
from .stability.search import largest_step, scaling_exponent
from .stability.step_limit import StepLimit
from .version import __version__

__all__ = [
    "BlowUpError",
    "Flowline",
    "FlowlineWarning",
    "InputError",
    "Model",
    "PhysicsWarning",
    "RunError",
    "Sheet",
    "SiaError",
    "Simulation",
    "SolveError",
    "StepLimit",
    "StepSizeError",
    "__version__",
    "forms",
    "greenland",
    "ice_cap",
    "largest_step",
    "open_run",
    "read_flowline",
    "read_section",
    "read_sheet",
    "scaling_exponent",
    "simulate",
    "slab",
    "to_pyvista",
    "velocity",
    "write_vtk",
]


def __getattr__(name: str) -> ModuleType:
    """`forms` loads UFL, which SIA and the readers do without."""
    if name != "forms":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(".momentum.forms", __name__)
