"""The worker processes: local ones, or the MPI ranks that `sia reproduce --mpi` offers."""

import json
import multiprocessing
import os
import secrets
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.connection import Connection
from multiprocessing.managers import BaseManager
from typing import Any

from ...support import mpi

_RANKS_VARIABLE = "SIA_RANKS"  # tells a kernel how to reach rank 0
_LAUNCHER_VARIABLES = (
    *("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    *("OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix"),
)


def _work_alone() -> None:
    """Start PETSc on this rank only, or it waits for idle ranks that never come."""
    from mpi4py import MPI  # noqa: I001 - first, or PETSc does not find libmpi
    import petsc4py

    mpi.stays_alone = True
    petsc4py.init(mpi.PETSC_ARGUMENTS, comm=MPI.COMM_SELF)


class _Ranks(BaseManager):
    """A kernel is no MPI rank. So it calls rank 0 through a local socket, for each of its tasks."""


def offer_ranks() -> None:
    """Let the kernels that this process, rank 0, starts from now on use the other ranks."""
    from mpi4py.futures import MPIPoolExecutor

    ranks, key = MPIPoolExecutor(initializer=_work_alone), secrets.token_hex()
    _Ranks.register("submit", ranks.submit)
    server = _Ranks(authkey=key.encode()).get_server()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    os.environ[_RANKS_VARIABLE] = json.dumps([server.address, key, ranks.num_workers])


class _Relay(ThreadPoolExecutor):
    """Has one thread for each rank, which waits for that rank's task."""

    def __init__(self, address: str, key: str, ranks: int) -> None:
        super().__init__(ranks)
        _Ranks.register("submit")
        self._ranks: Any = _Ranks(address, key.encode())
        self._ranks.connect()

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        return super().submit(lambda: self._ranks.submit(function, *arguments).result())


def forget_launcher() -> None:
    """Remove the MPI launcher's variables from a kernel or worker that a rank has started.

    With them, MPI would try to reach the launcher over a connection that was not inherited.
    """
    if "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_LAUNCHER_VARIABLES)]:
            del os.environ[name]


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
        if offer := os.environ.get(_RANKS_VARIABLE):
            return _Relay(*json.loads(offer))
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
