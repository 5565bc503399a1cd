"""The errors that sia_core raises on purpose, and its warnings."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class SiaError(Exception):
    """Base of every error below."""


class InputError(SiaError, ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class RunError(SiaError, RuntimeError):
    """A run stopped early. `time` is the model time reached and `run` holds the steps so far."""

    time: float | None = None
    run: xr.Dataset | None = None


class SolveError(RunError):
    """The momentum balance could not be solved."""


class BlowUpError(RunError):
    """The surface grew without bound."""


class StepSizeError(RunError):
    """The automatic step cannot meet its tolerance."""


class OutOfMemoryError(SiaError, MemoryError):
    """A solve did not fit. It is no RunError, since a shorter step would not help."""


class PhysicsWarning(UserWarning):
    """The run goes on, but its answer deserves doubt."""


class FlowlineWarning(UserWarning):
    """A profile was read, but part of it deserves a look."""


def warn_of_physics(message: str) -> None:
    """Give a PhysicsWarning at the line of the user's code that called us."""
    warnings.warn(message, PhysicsWarning, skip_file_prefixes=(str(Path(__file__).parent),))
