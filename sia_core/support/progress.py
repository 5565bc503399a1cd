"""Progress as a bar in JupyterLab or in a terminal, and a line a minute in a log."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

TERMINAL_VARIABLE = "SIA_TERMINAL"  # tells a kernel that its stderr is passed on to a terminal
_SECONDS_BETWEEN_LINES = 60
_are_hidden = ContextVar("are_hidden", default=False)


@contextmanager
def no_bars() -> Iterator[None]:
    """For the calls of a sweep, which has a bar of its own."""
    before = _are_hidden.set(True)
    try:
        yield
    finally:
        _are_hidden.reset(before)


def is_interactive() -> bool:
    """Whether a person runs this cell. JupyterLab lets a cell ask for input; papermill does not."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


class _LogLines(tqdm):
    """Prints each update as a line of its own, since a log cannot redraw a bar."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:  # otherwise tqdm is erasing its bar
            print(self, file=sys.stderr, flush=True)


class _CellOutput(tqdm):
    """Redraws one output of a cell. A widget would leave an error in the saved notebook."""

    _output: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        from IPython.display import DisplayHandle

        content = {"text/plain": str(self) if msg is None else ""}
        if self._output is None:
            self._output = DisplayHandle()
            self._output.display(content, raw=True)
        else:
            self._output.update(content, raw=True)


def progress_bar(
    title: str, total: float, initial: float = 0, shown: bool = True, **options: Any
) -> tqdm:
    """A bar that shows once the work has lasted a moment, and goes when it is closed."""
    options |= {"desc": title, "total": total, "initial": initial, "leave": False, "miniters": 0}
    if not shown or _are_hidden.get():
        return tqdm(disable=True, **options)
    if is_interactive():
        return _CellOutput(delay=1, ncols=90, mininterval=0.5, **options)
    if os.environ.get(TERMINAL_VARIABLE) or (sys.stderr and sys.stderr.isatty()):
        return tqdm(delay=1, ncols=90, **options)
    return _LogLines(delay=_SECONDS_BETWEEN_LINES, mininterval=_SECONDS_BETWEEN_LINES, **options)
