"""Run independent tasks in parallel, skipping those that the cache holds."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from multiprocessing.connection import Connection
from pathlib import Path
from pickle import PicklingError

import cloudpickle
from threadpoolctl import threadpool_limits

from ..errors import InputError, SiaError
from ..momentum.ranks import forget_launcher, work_alone
from ..support import machine, validate
from ..support.caches import cache_folder
from ..support.progress import progress_bar
from . import cache
from .cache import Result, Task

BYTES_PER_WORKER = 2e9


def default_workers() -> int:
    """$SIA_WORKERS, or as many as the cores and the memory allow."""
    if chosen := os.environ.get("SIA_WORKERS"):
        return validate.count("SIA_WORKERS", int(chosen) if chosen.isdigit() else chosen, 1)
    return max(1, min(machine.cores(), int(machine.available_memory() / BYTES_PER_WORKER)))


def _start_local_worker(lifeline: Connection) -> None:
    """Leave interrupts to the parent, and stop once it cuts the lifeline or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    forget_launcher()

    def follow() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _pack(task: Task) -> bytes:
    """Unlike pickle, cloudpickle can send the functions that a notebook defines."""
    try:
        return cloudpickle.dumps(task)
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"A function of this sweep cannot be sent to the workers ({error}). Have it use "
            "numbers and arrays, and not open files or DOLFINx objects made outside it."
        ) from error


def _work(packed: bytes, folder: Path) -> Result:
    # The variables reach libraries that load later; threadpoolctl reaches those already loaded.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with threadpool_limits(1):
        return cache.compute(cloudpickle.loads(packed), folder)


class Sweeper:
    """Hands tasks to local processes, or to MPI ranks if $SIA_EXECUTOR is "mpi"."""

    def __init__(self, folder: Path | None = None, workers: int | None = None) -> None:
        self.folder = folder or cache_folder("tasks")
        self.workers = workers or default_workers()
        self.seconds: dict[str, float] = {}  # processor time of every task used, by key
        self.computed = 0
        self._executor: Executor | None = None
        self._lifeline: Connection | None = None

    def _start(self) -> Executor:
        if os.environ.get("SIA_EXECUTOR") == "mpi":
            from mpi4py.futures import MPIPoolExecutor

            return MPIPoolExecutor(initializer=work_alone)
        # Have the workers' glibc keep MUMPS' workspace, or it is paged in for every factorisation.
        for setting in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
            os.environ.setdefault(setting, str(2**30))
        # Forking a process that has started MPI is not safe.
        context = multiprocessing.get_context("spawn")
        workers_end, self._lifeline = context.Pipe(duplex=False)
        return ProcessPoolExecutor(self.workers, context, _start_local_worker, (workers_end,))

    def run(self, tasks: Sequence[Task], title: str = "tasks") -> list[Result]:
        """The result of each task, in order."""
        distinct = {task.key: task for task in tasks}
        loaded = {key: cache.load(task, self.folder) for key, task in distinct.items()}
        results = {key: result for key, result in loaded.items() if result is not None}
        missing = [task for key, task in distinct.items() if key not in results]
        if missing:
            results |= self._compute(missing, title, len(results))
        self.seconds |= {key: result["seconds"] for key, result in results.items()}
        return [results[task.key] for task in tasks]

    def _compute(self, tasks: list[Task], title: str, cached: int) -> dict[str, Result]:
        packed = {task.key: _pack(task) for task in sorted(tasks, key=lambda task: -task.cost)}
        if not all(task.is_cached for task in tasks):
            self.close()  # a worker that has imported a user's module would not see it change
        self._executor = self._executor or self._start()
        try:
            keys = {self._executor.submit(_work, packed[key], self.folder): key for key in packed}
            results = {}
            with progress_bar(title, cached + len(keys), cached) as bar:
                for future in as_completed(keys):
                    results[keys[future]] = future.result()
                    bar.update()
        except BaseException as error:
            self.close(abandon=True)
            if isinstance(error, BrokenExecutor):
                raise SiaError(
                    "A worker died. If it left no message above, the system may have killed it "
                    "for memory: lower SIA_WORKERS. Finished tasks are kept."
                ) from error
            raise
        self.computed += len(tasks)
        return results

    def close(self, abandon: bool = False) -> None:
        executor, self._executor = self._executor, None
        if abandon and self._lifeline is not None:
            self._lifeline.close()
        if executor is not None:
            executor.shutdown(cancel_futures=True)
