"""Call a function on many arguments in parallel, and keep the results that are safe to keep."""

import multiprocessing
import os
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from pathlib import Path
from pickle import PicklingError
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from ..errors import InputError, SiaError, warn
from ..support import machine, validate
from ..support.files import cache_folder
from ..support.progress import no_bars, progress_bar
from ..support.provenance import runs_its_snapshot
from . import other_ranks

BYTES_PER_WORKER = 2e9


class _Task(NamedTuple):
    key: str | None  # None if its result must not be kept
    call: bytes  # the function, its arguments and what to catch
    source: str  # the digest of the code that the caller holds
    folder: Path


class _Outcome(NamedTuple):
    value: Any
    said: list[tuple[str, type[Warning]]]
    error: Exception | None = None


def sweep(
    function: Callable[..., Any],
    arguments: Iterable[Mapping[str, Any]],
    *,
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    workers: int | None = None,
    progress: bool | str = True,
) -> list[Any]:
    """Call a function once for each set of arguments, in parallel.

    The results of our own functions are kept on disk, so a stopped sweep goes on where it was, and
    a new kernel has them at once. A call that involves a function of yours or a file is always
    made afresh, since nobody can tell what that has read.

    Parameters
    ----------
    function : callable
        Such as `simulate`, `largest_step` or one of your own.
    arguments : list of dict
        The keyword arguments of each call. They start in this order, so put the longest first.
    catch : exception class, optional
        Such as `RunError`. An error of this kind is that call's result, and is not raised.
    workers : int, optional
        The number of processes. By default it is $SIA_WORKERS, or one for each core and 2 GB.
    progress : bool or str, default True
        Show a bar once the sweep has taken a second. A text is its title.

    Returns
    -------
    list
        The result of each call, in order. Their warnings are given here.

    Raises
    ------
    Exception
        That of the first call which failed, once all the others have finished. Its attribute
        `results` has the list, with the errors in their places.

    Examples
    --------
    >>> calls = [{"line": sia.slab(nx), "model": "SIA"} for nx in (20, 40)]
    >>> coarse, fine = sia.sweep(sia.largest_step, calls, workers=1)
    >>> coarse.dt > fine.dt
    True
    """
    from .kept_results import key_of, source_digest  # joblib is slow to import

    calls = list(arguments)
    if not callable(function) or not all(isinstance(call, Mapping) for call in calls):
        raise InputError(
            "sweep takes a function and a list of dictionaries, as in "
            "sia.sweep(sia.largest_step, [{'line': line, 'model': m} for m in models])."
        )
    kinds = catch if isinstance(catch, tuple) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise InputError("catch must be a class of errors, such as sia.RunError.")
    workers = default_workers() if workers is None else validate.count("workers", workers, 1)
    common = source_digest(), cache_folder("tasks")
    tasks = [
        _Task(key_of(function, call, catch), _packed(function, dict(call), catch), *common)
        for call in calls
    ]
    # Equal calls that may be kept are made once.
    names = [task.key or index for index, task in enumerate(tasks)]
    distinct = dict(zip(names, tasks, strict=True))
    outcomes = {name: _work(task) for name, task in distinct.items() if _is_kept(task)}
    missing = {name: task for name, task in distinct.items() if name not in outcomes}
    title = progress if isinstance(progress, str) else getattr(function, "__name__", "sweep")
    with progress_bar(title, len(distinct), len(outcomes), bool(progress)) as bar:
        for name, outcome in _in_parallel(missing, workers):
            outcomes[name] = outcome
            bar.update()
    return _results([outcomes[name] for name in names])


def default_workers() -> int:
    """$SIA_WORKERS, or as many as the cores and the memory allow."""
    if chosen := os.environ.get("SIA_WORKERS"):
        return validate.count("SIA_WORKERS", int(chosen) if chosen.isdigit() else chosen, 1)
    return max(1, min(machine.cores(), int(machine.available_memory() / BYTES_PER_WORKER)))


def stop_workers() -> None:
    """They otherwise wait a few minutes for the next sweep."""
    from joblib.externals.loky import reusable_executor

    if executor := reusable_executor._executor:
        executor.shutdown(kill_workers=True)


def _packed(*call: Any) -> bytes:
    """Unlike pickle, cloudpickle can send the functions that a notebook defines."""
    try:
        return bytes(cloudpickle.dumps(call))
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"A function of this sweep cannot be sent to the workers ({error}). Have it use "
            "numbers and arrays, and not open files or DOLFINx objects made outside it."
        ) from error


def _results(outcomes: list[_Outcome]) -> list[Any]:
    for message, kind in dict.fromkeys(one for outcome in outcomes for one in outcome.said):
        warn(message, kind)
    results = [outcome.error or outcome.value for outcome in outcomes]
    failed = [index for index, outcome in enumerate(outcomes) if outcome.error]
    if not failed:
        return results
    error: Any = results[failed[0]]
    error.results = results
    error.add_note(f"The sweep's calls {failed} failed. This error's `results` has all the others.")
    raise error


def _in_parallel(tasks: dict[Any, _Task], workers: int) -> Iterator[tuple[Any, _Outcome]]:
    from joblib import Parallel, delayed, parallel_config

    settings: dict[str, Any] = {"backend": "loky", "inner_max_num_threads": 1}
    call: Callable[..., Any] = _call
    if ranks := other_ranks.offered():
        (call, workers), settings = ranks, {"backend": "threading"}
    elif not all(task.key for task in tasks.values()):
        stop_workers()  # they would not see a change of a user's module, or of the working folder
    # Have the workers' glibc keep MUMPS' workspace, or it is paged in for every factorisation.
    for setting in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
        os.environ.setdefault(setting, str(2**30))
    try:
        with parallel_config(**settings), warnings.catch_warnings():
            # joblib replaces a worker whose memory has grown, which loses nothing.
            warnings.filterwarnings("ignore", "A worker stopped while")
            parallel = Parallel(workers, batch_size=1, return_as="generator_unordered")
            yield from parallel(delayed(call)(_named_work, *item) for item in tasks.items())
    except BrokenExecutor as error:
        raise SiaError(
            "A worker died. If it left no message above, the system may have killed it for memory: "
            "lower workers= or SIA_WORKERS. Finished results of our own functions are kept."
        ) from error


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    if multiprocessing.parent_process():
        other_ranks.forget_launcher()
    return function(*arguments)


def _named_work(name: Any, task: _Task) -> tuple[Any, _Outcome]:
    return name, _work(task)


def _keeper(task: _Task) -> Any:
    """The checksum of the compression shows a damaged entry, which is then computed again."""
    from joblib import Memory

    return Memory(str(task.folder), compress=1, verbose=0).cache(_compute, ignore=["task"])


def _is_kept(task: _Task) -> bool:
    return bool(task.key and _keeper(task).check_call_in_cache(task.key, task))


def _work(task: _Task) -> _Outcome:
    try:
        outcome: _Outcome = (_keeper(task) if task.key else _compute)(task.key, task)
    except Exception as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)[-3:]))  # pickle drops it
        return _Outcome(None, [], error)
    return outcome


def _compute(key: str | None, task: _Task) -> _Outcome:
    from .kept_results import source_digest

    function, arguments, catch = cloudpickle.loads(task.call)
    # Limiting the threads takes 10 ms a call, so skip it in a worker, which has only one.
    has_one_thread = all(
        os.environ.get(f"{kind}_NUM_THREADS") == "1" for kind in ("OMP", "OPENBLAS")
    )
    threads = nullcontext() if has_one_thread else threadpool_limits(1)
    with threads, no_bars(), warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            value = function(**arguments)
        except catch as error:
            value = error
    if key and not (source_digest() == task.source and runs_its_snapshot()):
        raise SiaError(
            "sia_core was edited after this notebook or program imported it, so its workers would "
            "run other code. Restart the kernel or the program."
        )
    return _Outcome(value, [(str(one.message), one.category) for one in said])
