"""Compile plain loops with Numba, and keep the result between processes.

Numba takes a second to import, so a module with such loops is imported only when a step needs it.
Its cache notices a change only in a function's own file, so a loop calls none from another file.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba

from ..errors import InputError
from .files import cache_folder


def compiled[F: Callable[..., Any]](function: F) -> F:
    """As in NumPy, a division by zero gives inf. Each cache file is written atomically."""
    loops = numba.njit(error_model="numpy")(function)
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    # With no folder to write to, each process compiles for itself.
    with suppress(InputError, RuntimeError):
        config.CACHE_DIR = users_folder or str(cache_folder("forms") / "loops")
        loops.enable_caching()
    config.CACHE_DIR = users_folder
    return cast(F, loops)
