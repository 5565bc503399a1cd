"""A user's number, array or function, as checked values at the points of a line or a sheet."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.field import Field, Values, without_foreign_labels
from ..fields.units import Units
from ..support import Floats, validate
from .flowline import Flowline
from .sheet import Sheet

Points = Flowline | Sheet | Floats  # a geometry's own points, or any along a line


def field_at(name: str, given: Any, points: Points, ours: Units) -> Field:
    if isinstance(points, Sheet):
        return Field(name, given, {"y": points.y, "x": points.x}, points.crs, points.meshed, ours)
    return Field(
        name, given, {"x": points.x if isinstance(points, Flowline) else points}, ours=ours
    )


def at_points(name: str, given: Any, points: Points, ours: Units, **others: Any) -> Values:
    """A function is called with x, or with maps of x and y, and then with the `others`."""
    if callable(given) and isinstance(points, Sheet):
        try:
            given = without_foreign_labels(
                given(*np.meshgrid(points.x, points.y), *others.values())
            )
        except TypeError:
            _require_arguments(name, given, ["x", "y", *others])
            raise
    elif callable(given):
        x = points.x if isinstance(points, Flowline) else points
        given = without_foreign_labels(given(x, *others.values()))
    when = f" (t = {others['t']:g} yr)" if others else ""
    if type(given) is np.ndarray and isinstance(points, Flowline):  # the fast path, for each step
        return Values(validate.at_each_point(name + when, given, points.x.shape))
    return field_at(name, given, points, ours).require_constant().filled(name=name + when)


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
