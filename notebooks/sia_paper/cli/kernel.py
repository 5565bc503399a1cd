"""Execute notebooks in a Jupyter kernel, and make the executed copies fit to be read elsewhere."""

import os
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from papermill.iorw import load_notebook_node

from sia_core.errors import SiaError
from sia_core.support import progress
from sia_core.support.files import write_text

from . import shipped

_START_SECONDS = 180
_PROGRESS = re.compile(r".*\d%\|.*")
_RESET = "get_ipython().reset(); __spec__ = None"  # without __spec__, no worker can be spawned
_FORGET_LAUNCHER = "from sia_core.runs.other_ranks import forget_launcher; forget_launcher()"
_STOP_WORKERS = "from sia_core.runs.sweep import stop_workers; stop_workers()"


class Kernel:
    """Holds one kernel and its workers, in which `reproduce` executes notebook after notebook."""

    def __init__(self) -> None:
        self._manager: AsyncKernelManager | None = None
        self._is_idle = False
        if sys.stderr.isatty():
            os.environ[progress.TERMINAL_VARIABLE] = "1"

    def execute(self, path: Path, values: dict[str, Any], copy: Path | None, tag: str = "") -> None:
        """With a `tag`, only the parameters and the cells that carry it are run."""
        notebook = load_notebook_node(str(path))
        if tag:
            notebook.cells = [c for c in notebook.cells if {tag, "parameters"} & {*c.metadata.tags}]
        if copy:
            copy.parent.mkdir(parents=True, exist_ok=True)
        manager, self._is_idle = self._blank(), False
        started: list[tuple[int, str]] = []  # if the kernel dies, papermill does not say where
        try:
            papermill.execute_notebook(
                notebook,
                copy and str(copy).replace("{", "{{").replace("}", "}}"),  # a format string
                values,
                progress_bar=False,
                stderr_file=sys.stderr,
                km=manager,
                extra_arguments=[
                    "--log-level=ERROR",
                    "--IPKernelApp.capture_fd_output=False",  # or it reaches the terminal twice
                    f"--IPKernelApp.exec_lines={_FORGET_LAUNCHER}",
                ],
                start_timeout=_START_SECONDS,
                request_save_on_cell_execute=False,
                on_cell_execute=lambda cell, cell_index: started.append((cell_index, cell.source)),
            )
        except papermill.PapermillExecutionError as error:
            trace = f"\nThe traceback is in {copy}." if copy else ""
            raise _failure(path, *started[-1], f"{error.ename}: {error.evalue}{trace}") from error
        except DeadKernelError as error:
            cause = "The kernel died, perhaps for lack of memory. Try a coarser mesh."
            raise _failure(path, *started[-1], cause) from error
        self._is_idle = True

    def _blank(self) -> AsyncKernelManager:
        """The manager of a kernel that has no variables and no history."""
        if self._manager is None:
            # With no folder to search, "python3" is this very interpreter, whatever is installed.
            specs = KernelSpecManager(kernel_dirs=[])
            self._manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
        else:
            _run_silently(self._manager, _RESET)
        return self._manager

    def close(self) -> None:
        manager, self._manager = self._manager, None
        if manager is not None and manager.has_kernel:
            try:
                if self._is_idle:
                    _run_silently(manager, _STOP_WORKERS)  # killed, they would leak semaphores
            finally:
                run_sync(manager.shutdown_kernel)(now=True)


def _failure(path: Path, cell: int, source: str, error: str) -> SiaError:
    return SiaError(f"{path.name} failed in cell {cell} ({source.splitlines()[0]!r}):\n{error}")


def _run_silently(manager: AsyncKernelManager, code: str) -> None:
    client = manager.blocking_client()
    client.start_channels(iopub=False, stdin=False, hb=False, control=False)
    try:
        client.execute(code, silent=True, reply=True, timeout=60)
    finally:
        client.shell_channel.stop()


def tidy(executed: Path, source: Path, coming: Collection[str] = ()) -> None:
    """Drop progress, timings and paths, and mend the links.

    A link to another notebook then leads to its executed copy, if that exists or its name is
    among those `coming`.
    """
    copies = executed.parent

    def relink(match: re.Match[str]) -> str:
        link = match[0]
        has_copy = "/" not in link and (link in coming or (copies / link).is_file())
        target = copies / link if has_copy else shipped.follow(source, link)
        return Path(os.path.relpath(target.resolve(), executed.parent.resolve())).as_posix()

    notebook = nbformat.read(executed, as_version=4)
    for name in ("papermill", "widgets"):
        notebook.metadata.pop(name, None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # papermill's is random, and would change with every run
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        if cell.cell_type == "markdown":
            cell.source = shipped.RELATIVE_LINK.sub(relink, cell.source)
        elif cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _without_progress(output)]
    write_text(executed, nbformat.writes(notebook) + "\n")


def _without_progress(output: nbformat.NotebookNode) -> bool:
    """Take the progress bars out of stderr, and say whether anything is left."""
    if output.get("name") != "stderr":
        return True
    lines = (line for line in output.text.splitlines() if not _PROGRESS.fullmatch(line))
    output.text = "".join(f"{line}\n" for line in lines if line.strip())
    return bool(output.text)
