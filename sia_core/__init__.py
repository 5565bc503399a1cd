"""Weak-form shallow ice models: the executable companion to Tominec & Ahlkrona (2024).

Read `model.py`, `forms.py` and `simulation.py` first: what is solved, its terms, and one step.
Units are MPa, metres and years. Every example follows `import sia_core as sia`.
"""

from importlib import import_module
from types import ModuleType

from .support.provenance import __version__  # first, so that it records the code imported below

# isort: split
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
from .export.geotiff import write_geotiff
from .export.pictures import animate, plot
from .export.vtk import to_pyvista, write_vtk
from .geometry import Flowline, Sheet
from .geometry.cases import ice_cap, slab
from .io.bedmachine import greenland
from .io.read_flowline import read_flowline
from .io.read_section import read_section
from .io.read_sheet import read_sheet
from .model import Model
from .runs.runfile import open_run
from .runs.simulate import simulate
from .runs.sweep import sweep
from .simulation import Simulation, velocity
from .stability import largest_step
from .stability.step_limit import StepLimit, scaling_exponent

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
    "animate",
    "forms",
    "greenland",
    "ice_cap",
    "largest_step",
    "open_run",
    "plot",
    "read_flowline",
    "read_section",
    "read_sheet",
    "scaling_exponent",
    "simulate",
    "slab",
    "sweep",
    "to_pyvista",
    "velocity",
    "write_geotiff",
    "write_vtk",
]


def __getattr__(name: str) -> ModuleType:
    """`forms` loads UFL, which SIA and the readers do without."""
    if name != "forms":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(".forms", __name__)
