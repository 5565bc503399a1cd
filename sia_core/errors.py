"""The errors that sia_core raises on purpose, and its warnings."""

import warnings
from functools import partial
from pathlib import Path

import xarray as xr


class SiaError(Exception):
    """The base of every error that sia_core raises on purpose.

    Examples
    --------
    >>> try:
    ...     sia.slab(nx=1)
    ... except sia.SiaError as error:
    ...     print(error)
    nx must be a whole number of at least 3, not 1.
    """


class InputError(SiaError, ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy.

    If `simulate` finds that out on its way, `run` has the records that no file holds.

    Examples
    --------
    >>> try:
    ...     sia.Model("SIA", density=0)
    ... except sia.InputError as error:
    ...     print(error)
    density must be greater than zero, not 0.
    """

    run: xr.Dataset | None = None


class RunError(SiaError, RuntimeError):
    """A run stopped early.

    Attributes
    ----------
    time : float
        The year that it had reached.
    run : xarray.Dataset or None
        From `simulate`, the records up to then.

    Examples
    --------
    >>> try:
    ...     sia.simulate(sia.slab(nx=80), sia.Model("SIA", scheme="paper"), dt=1, end=100)
    ... except sia.RunError as error:
    ...     print(error.time == error.run.time.values[-1] < 100)
    True
    """

    run: xr.Dataset | None = None

    def __init__(self, *message: object, time: float | None = None) -> None:
        super().__init__(*message)
        self.time = time


class SolveError(RunError):
    """The momentum balance could not be solved.

    A factorisation or Newton's method failed, or a sheet's GMRES did and MUMPS does not fit in
    memory.

    Examples
    --------
    >>> issubclass(sia.SolveError, sia.RunError)
    True
    """


class BlowUpError(RunError):
    """The ice grew thicker than five times the first relief, or than 20 km under accumulation.

    Examples
    --------
    >>> try:
    ...     sia.simulate(sia.slab(nx=80), sia.Model("SIA", scheme="paper"), dt=1, end=100)
    ... except sia.BlowUpError as error:
    ...     print(str(error).partition(" from")[0])
    SIA blew up in the step of 1 yr
    """


class StepSizeError(RunError):
    """No step, however short, meets the tolerance.

    Examples
    --------
    >>> try:
    ...     sia.simulate(sia.slab(nx=20), "SIA", dt="auto", end=1, tolerance=1e-12)
    ... except sia.StepSizeError as error:
    ...     print(error.time)
    0.0
    """


class OutOfMemoryError(SiaError, MemoryError):
    """A solve did not fit. It is no RunError, since a shorter step would not help."""


class PhysicsWarning(UserWarning):
    """The run goes on, but its answer deserves doubt. The manual's API page lists the causes.

    Examples
    --------
    >>> import warnings
    >>> steep = sia.Flowline([0, 100, 200, 300, 400], 0, [300, 280, 230, 150, 0])
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     flow = sia.velocity(steep, "SIA")  # it is far from shallow
    >>> said[0].category is sia.PhysicsWarning
    True
    """


class FlowlineWarning(UserWarning):
    """A profile or a grid was read, but part of it deserves a look.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd
    >>> track = pd.DataFrame({"x_km": [0, 2, 1, 3], "y_km": 0, "bed": 100, "thickness": 50})
    >>> with warnings.catch_warnings(record=True, action="always") as said:
    ...     line = sia.read_flowline(track, quiet=True)  # it turns back on itself
    >>> said[0].category is sia.FlowlineWarning
    True
    """


def warn(message: str, kind: type[Warning] = FlowlineWarning) -> None:
    """Give the warning at the line of the user's code that called us."""
    warnings.warn(message, kind, skip_file_prefixes=(str(Path(__file__).parent),))


warn_of_physics = partial(warn, kind=PhysicsWarning)
