"""Progress as a widget in JupyterLab, a bar in a terminal, and a line a minute in a log."""

import os
import sys
from typing import Any

from tqdm import tqdm

TERMINAL_VARIABLE = "SIA_TERMINAL"  # tells a kernel that its stderr is passed on to a terminal
_SECONDS_BETWEEN_LINES = 60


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


def progress_bar(
    title: str, total: float, initial: float = 0, shown: bool = True, **options: Any
) -> tqdm:
    """A bar that shows once the work has lasted a moment, and goes when it is closed."""
    options |= {"desc": title, "total": total, "initial": initial, "leave": False, "miniters": 0}
    if not shown:
        return tqdm(disable=True, **options)
    if is_interactive():
        from tqdm.notebook import tqdm as widget

        return widget(delay=1, **options)
    if os.environ.get(TERMINAL_VARIABLE) or (sys.stderr and sys.stderr.isatty()):
        return tqdm(delay=1, ncols=90, **options)
    return _LogLines(delay=_SECONDS_BETWEEN_LINES, mininterval=_SECONDS_BETWEEN_LINES, **options)
