"""A user's number, array or function, as checked values at the points of a line or a sheet."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import Floats
from .flowline import Flowline
from .labelled import placed, without_foreign_labels
from .sheet import Sheet

Points = Flowline | Sheet | Floats  # a geometry's own points, or any along a line


def at_points(name: str, given: Any, points: Points, **others: Any) -> Floats:
    """A function is called with x, or with maps of x and y, and then with the `others`."""
    if not isinstance(points, Sheet):
        x = points.x if isinstance(points, Flowline) else points
        if callable(given):
            given = without_foreign_labels(given(x, *others.values()))
        return placed(name, given, {"x": x})
    if callable(given):
        try:
            given = without_foreign_labels(
                given(*np.meshgrid(points.x, points.y), *others.values())
            )
        except TypeError:
            _require_arguments(name, given, ["x", "y", *others])
            raise
    return placed(name, given, {"y": points.y, "x": points.x}, points.crs, points.meshed)


def place(points: Points, index: int | np.integer) -> str:
    """Where the point of this flat index lies, for a message."""
    if isinstance(points, Sheet):
        row, column = np.unravel_index(index, points.bed.shape)
        return f"x = {points.x[column]:g} m, y = {points.y[row]:g} m"
    return f"x = {(points.x if isinstance(points, Flowline) else points)[index]:g} m"


def _require_arguments(name: str, function: Callable[..., Any], arguments: list[str]) -> None:
    try:
        signature(function).bind(*arguments)
    except TypeError as error:
        raise InputError(
            f"On a sheet, {name} is called with ({', '.join(arguments)}), which this function "
            f"refuses ({error}). Give it those arguments."
        ) from None
    except ValueError:
        pass  # a compiled function may not tell
