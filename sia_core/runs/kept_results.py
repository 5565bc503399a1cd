"""Which results of a sweep may be kept, and under what key."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from functools import cache
from io import BytesIO
from typing import Any

import joblib
import xarray as xr

from ..errors import RunError
from ..support.provenance import PACKAGE, library_versions, snapshot

# What these packages make is a plain value. All else may read a file or a global.
_PLAIN = (
    *("builtins", "copyreg", "collections", "functools", "datetime", PACKAGE.name),
    *("numpy", "pandas", "pyarrow", "xarray.core", "cftime", "pyproj"),
)
_USES_FILES = tuple(f"{PACKAGE.name}.{name}" for name in ("io", "export", "runs.runfile"))


class _Inspector(pickle.Pickler):
    """Meets every object that a call holds, and fails on one that a key could not follow."""

    def persistent_id(self, value: Any) -> None:
        is_code = callable(value) and hasattr(value, "__qualname__")
        module = f"{getattr(value if is_code else type(value), '__module__', None) or 'builtins'}."
        is_plain = any(module.startswith(f"{name}.") for name in _PLAIN)
        is_from_file = isinstance(value, xr.Variable) and "source" in value.encoding
        if not is_plain or is_from_file or module.startswith(_USES_FILES):
            raise pickle.PicklingError


def key_of(
    function: Callable[..., Any], arguments: Mapping[str, Any], catch: Any = ()
) -> str | None:
    """A digest of the call, our source and the libraries, or None if more can change the result."""
    if not getattr(function, "__module__", "").startswith(PACKAGE.name) or arguments.get("output"):
        return None
    if catch not in ((), RunError):  # any other error may be the machine's, and need not recur
        return None
    try:
        _Inspector(BytesIO()).dump((function, arguments))
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    code = source_digest(), library_versions("xarray", "pandas", "cf-units", "pyproj")
    return str(joblib.hash([function, arguments, catch, code], "sha1"))


@cache
def source_digest() -> str:
    """Of the package as it was imported."""
    files = sorted(snapshot(PACKAGE).items())
    return hashlib.sha256(b"\0".join(source.content for _, source in files)).hexdigest()
