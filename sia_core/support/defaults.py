"""Mark a value as one that we chose, because the user left it out."""

from typing import Any


class Default:
    """A number or a text of this class acts as the plain one does."""


class _Float(Default, float): ...


class _Int(Default, int): ...


class _Text(Default, str): ...


_MARKED = {float: _Float, int: _Int, str: _Text}


def marked(value: Any) -> Any:
    return _MARKED[type(value)](value)


def is_default(value: Any) -> bool:
    return isinstance(value, Default)


def plain(value: Any) -> Any:
    """The value without its mark, if it has one."""
    return next((kind(value) for kind, own in _MARKED.items() if isinstance(value, own)), value)
