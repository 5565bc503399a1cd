"""Run independent tasks in parallel, skipping those that the cache holds."""

import os
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, as_completed
from pathlib import Path
from pickle import PicklingError

import cloudpickle
from threadpoolctl import threadpool_limits

from ...errors import InputError, SiaError
from ...support import machine, validate
from ...support.files import cache_folder
from ...support.progress import progress_bar
from . import cache, pool
from .cache import Result, Task

BYTES_PER_WORKER = 2e9


def default_workers() -> int:
    """$SIA_WORKERS, or as many as the cores and the memory allow."""
    if chosen := os.environ.get("SIA_WORKERS"):
        return validate.count("SIA_WORKERS", int(chosen) if chosen.isdigit() else chosen, 1)
    return max(1, min(machine.cores(), int(machine.available_memory() / BYTES_PER_WORKER)))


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
    """Holds the pool of workers and the cache's folder, and runs the tasks of `Experiments`."""

    def __init__(self, folder: Path | None = None, workers: int | None = None) -> None:
        self.folder = folder or cache_folder("tasks")
        self.workers = workers or default_workers()
        self.seconds: dict[str, float] = {}  # processor time of every task used, by key
        self.computed = 0
        self._pool = pool.shared if pool.shared and not workers else pool.Pool()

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
            self._pool.close()  # a worker that imported a user's module would not see it change
        executor = self._pool.executor(self.workers)
        try:
            keys = {executor.submit(_work, packed[key], self.folder): key for key in packed}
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
        if abandon or self._pool is not pool.shared:
            self._pool.close(abandon)
