"""The Jupyter kernel that `sia reproduce` executes notebooks in."""

import os
import sys
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError

from ..errors import SiaError
from ..support import progress

_START_SECONDS = 180
_RESET = "get_ipython().reset(); __spec__ = None"  # without __spec__, no worker can be spawned
_POOL = "from sia_core.sweeps import pool; "
_SHARE_WORKERS, _STOP_WORKERS = _POOL + "pool.shared = pool.Pool()", _POOL + "pool.shared.close()"


def failure(path: Path, cell: int, source: str, error: str) -> SiaError:
    return SiaError(f"{path.name} failed in cell {cell} ({source.splitlines()[0]!r}):\n{error}")


class Kernel:
    """Holds one kernel and its workers, in which `reproduce` executes notebook after notebook."""

    def __init__(self) -> None:
        self._manager: AsyncKernelManager | None = None
        self._is_idle = False
        if sys.stderr.isatty():
            os.environ[progress.TERMINAL_VARIABLE] = "1"

    def execute(self, path: Path, values: dict[str, Any], executed: Path) -> None:
        # Papermill takes paths for format strings.
        paths = (str(one).replace("{", "{{").replace("}", "}}") for one in (path, executed))
        manager, self._is_idle = self._blank(), False
        started: list[tuple[int, str]] = []  # if the kernel dies, papermill does not say where
        try:
            papermill.execute_notebook(
                *paths,
                values,
                progress_bar=False,
                stderr_file=sys.stderr,
                km=manager,
                extra_arguments=["--log-level=ERROR", f"--IPKernelApp.exec_lines={_SHARE_WORKERS}"],
                start_timeout=_START_SECONDS,
                request_save_on_cell_execute=False,
                on_cell_execute=lambda cell, cell_index: started.append((cell_index, cell.source)),
            )
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}\nThe traceback is in {executed}."
            raise failure(path, error.cell_index, error.source, cause) from error
        except DeadKernelError as error:
            cause = "The kernel died, perhaps for lack of memory. Try a coarser mesh."
            raise failure(path, *started[-1], cause) from error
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


def _run_silently(manager: AsyncKernelManager, code: str) -> None:
    client = manager.blocking_client()
    client.start_channels(iopub=False, stdin=False, hb=False, control=False)
    try:
        client.execute(code, silent=True, reply=True, timeout=60)
    finally:
        client.shell_channel.stop()
