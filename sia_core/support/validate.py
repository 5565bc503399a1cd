"""Argument checks with messages that name the cause and the remedy."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from . import Floats

_YES = ("true", "t", "yes", "y", "on", "1")
_NO = ("false", "f", "no", "n", "off", "0", "none", "")


def finite(name: str, value: Any) -> float:
    if type(value) is float and isfinite(value):  # the fast path, for a step's dt
        return value
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        value = value.item() if value.ndim == 0 else value
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "zero or more" if or_zero else "greater than zero"
        raise InputError(f"{name} must be {bound}, not {value!r}.")
    return number


def count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """Text counts by what it says. Python itself would take "false" as true."""
    if not isinstance(value, str):
        return bool(value)
    word = value.strip().lower()
    if word not in _YES + _NO:
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return word in _YES


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    by_lower_case = {option.lower(): option for option in options}
    close = get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(options)}.")


def by_key[T](name: str, given: Mapping[str, T] | None, keys: Sequence[str]) -> dict[str, T]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dictionary with keys from {keys}.")
    return {choice(f"key of {name}", key, keys): value for key, value in (given or {}).items()}


def profile(name: str, values: Any) -> Floats:
    """A finite one-dimensional copy of `values`."""
    array = numbers(name, values)
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; give a one-dimensional array.")
    return at_each_point(name, array, array.shape)


def at_each_point(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """A finite copy of `values` along a line, or on a map by [y, x]. A number is repeated."""
    array = numbers(name, values)
    if array.ndim == 0:
        array = np.full(shape, array)
    if array.shape != shape:
        remedy = "Transpose it" if array.shape == shape[::-1] else "Give one value per point"
        axes = "x" if len(shape) == 1 else "[y, x]"
        raise InputError(f"{name} has shape {array.shape}, and {axes} is {shape}. {remedy}.")
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))[0].tolist()
        place = f"point {bad[0]}" if len(shape) == 1 else bad
        raise InputError(f"{name} is {array[*bad]} at {place}; fill such points.")
    return array


def numbers(name: str, values: Any) -> Floats:
    try:
        if type(values) is np.ndarray:  # the fast path, for a mass balance in every step
            return values.astype(float)
        return np.asarray(np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
