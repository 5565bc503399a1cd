"""The worker processes: local ones, or MPI ranks if $SIA_EXECUTOR is "mpi"."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing.connection import Connection

from ..momentum.ranks import forget_launcher, work_alone


def _start_local_worker(lifeline: Connection) -> None:
    """Ignore Ctrl-C, and exit as soon as the parent closes its end of the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    forget_launcher()

    def follow() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


class Pool:
    """The workers of a `Sweeper`. They start when first needed, and again after a `close`."""

    def __init__(self) -> None:
        self._executor: Executor | None = None
        self._lifeline: Connection | None = None

    def executor(self, workers: int) -> Executor:
        self._executor = self._executor or self._start(workers)
        return self._executor

    def _start(self, workers: int) -> Executor:
        if os.environ.get("SIA_EXECUTOR") == "mpi":
            from mpi4py.futures import MPIPoolExecutor

            return MPIPoolExecutor(initializer=work_alone)
        # Have the workers' glibc keep MUMPS' workspace, or it is paged in for every factorisation.
        for setting in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
            os.environ.setdefault(setting, str(2**30))
        # Forking a process that has started MPI is not safe.
        context = multiprocessing.get_context("spawn")
        workers_end, self._lifeline = context.Pipe(duplex=False)
        return ProcessPoolExecutor(workers, context, _start_local_worker, (workers_end,))

    def close(self, abandon: bool = False) -> None:
        executor, self._executor = self._executor, None
        if abandon and self._lifeline is not None:
            self._lifeline.close()
        if executor is not None:
            executor.shutdown(cancel_futures=True)


# Set by `sia reproduce` in its kernel, since new workers would cost each notebook seconds.
shared: Pool | None = None
