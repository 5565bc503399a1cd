"""A user's number, array or function, as checked values at the points of a line or a sheet."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.field import Field, Values
from ..fields.labels import without_foreign_labels
from ..fields.units import Units
from ..support import Floats, validate
from .flowline import Flowline
from .sheet import Sheet

Points = Flowline | Sheet | Floats  # a geometry's own points, or any along a line


def field_at(name: str, given: Any, points: Points, ours: Units) -> Field:
    if isinstance(points, Sheet):
        # Unless the user made room for more ice, bare ground may go without data.
        needed = (
            points.meshed & (points.thickness > 0) if points.has_default_extent else points.meshed
        )
        return Field(name, given, {"y": points.y, "x": points.x}, points.crs, needed, ours)
    return Field(
        name, given, {"x": points.x if isinstance(points, Flowline) else points}, ours=ours
    )


def called(name: str, function: Any, points: Points, **others: Any) -> Any:
    """A function's result for x, or for maps of x and y, and then the `others`."""
    if not isinstance(points, Sheet):
        return function(points.x if isinstance(points, Flowline) else points, *others.values())
    try:
        return function(*points.maps, *others.values())
    except TypeError:
        _require_arguments(name, function, ["x", "y", *others])
        raise


def at_points(name: str, given: Any, points: Points, ours: Units, **others: Any) -> Values:
    if callable(given):
        given = without_foreign_labels(called(name, given, points, **others))
    when = f" (t = {others['t']:g} yr)" if others else ""
    if type(given) is np.ndarray and isinstance(points, Flowline | Sheet):  # fast, for each step
        return Values(validate.at_each_point(name + when, given, points.bed.shape))
    return field_at(name, given, points, ours).require_constant().filled(name=name + when)


def joined_at_the_seam(values: Floats, geometry: Flowline | Sheet) -> Floats:
    """Give both sides of a periodic geometry their mean, in place."""
    if geometry.periodic:
        for rows in (values, values.T)[: values.ndim]:
            rows[0] = rows[-1] = (rows[0] + rows[-1]) / 2
    return values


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
