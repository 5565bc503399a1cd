"""The MPI ranks that share the work on a sheet, and what keeps them in step.

Every rank runs the same program on the same surface. Only the finite elements are divided.
"""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError, SiaError
from . import Floats

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_FAILURE_TAG = 30_311
_PATIENCE = 3.0  # seconds for which a rank that has failed waits to hear of others

# PETSc's own signal handler would turn a plain kill or a closed pipe into an MPI abort.
PETSC_ARGUMENTS = ["sia_core", "-no_signal_handler"]

stays_alone = False  # set in a sweep, whose ranks each have a task of their own


class Ranks:
    """Holds an MPI communicator, or None in a lone process. All ranks must call each method."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def each[T](self, work: Callable[[], T]) -> T:
        """Do the work on every rank. If it fails on one, it raises that error on all."""
        if self.comm is None:
            return work()
        try:
            result = work()
        except Exception as error:
            self.gathered(_sendable(error, self.rank))
            raise
        failures: list[Exception | None] = self.gathered(None)
        for failure in failures:
            if failure is not None:
                raise failure
        return result

    def first[T](self, work: Callable[[], T]) -> T:
        """Do the work on rank 0 alone, and give its result or its error to all."""
        if self.comm is None:
            return work()
        result: T = self.comm.bcast(self.each(lambda: None if self.rank else work()))
        return result

    def gathered[T](self, value: T) -> list[T]:
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def require_same(self, what: str, value: Any) -> None:
        if self.comm is not None and any(other != value for other in self.gathered(value)):
            raise InputError(
                f"The MPI ranks share one solve, but were given different {what}. Give all the "
                "same, with a seed for any random numbers. To vary a setting, start separate jobs."
            )

    def sum(self, values: Floats) -> Floats:
        """Rank 0 adds, so that all ranks get the same round-off and take the same decisions."""
        if self.comm is None:
            return values
        total = np.empty_like(values)
        self.comm.Reduce(values, total)
        self.comm.Bcast(total)
        return total

    def share(self, count: int) -> slice:
        """This rank's part of so many items."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def on_this_machine(self) -> int:
        return self.gathered(name := os.uname().nodename).count(name)


ALONE = Ranks()


def world() -> Ranks:
    """All the ranks that a launcher such as mpiexec started."""
    launched = "mpi4py.MPI" in sys.modules or any(name in os.environ for name in _RANK_VARIABLES)
    return _join() if launched and not stays_alone else ALONE


@cache
def _join() -> Ranks:
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        return ALONE
    if "OMP_NUM_THREADS" not in os.environ:  # or the ranks' threads would fight over the cores
        os.environ["OMP_NUM_THREADS"] = "1"
        threadpool_limits(1)
    report = sys.excepthook
    sys.excepthook = lambda *error: _end_all(MPI.COMM_WORLD, lambda: report(*error))
    return Ranks(MPI.COMM_WORLD)


def _end_all(comm: Any, report: Callable[[], Any]) -> None:
    """After an error that nothing caught, the lowest rank that has failed reports it.

    A rank that has not failed would wait for the others for ever, so the job is then aborted.
    """
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    for rank in others:
        comm.isend(comm.rank, rank, _FAILURE_TAG)
    failed, deadline = [comm.rank], time.monotonic() + _PATIENCE
    while len(failed) < comm.size and time.monotonic() < deadline:
        if comm.iprobe(tag=_FAILURE_TAG):
            failed.append(comm.recv(tag=_FAILURE_TAG))
        else:
            time.sleep(0.001)
    reports = comm.rank == min(failed)
    if reports:
        report()
        sys.stderr.flush()
    if len(failed) < comm.size:
        time.sleep(0.2 if reports else 2 * _PATIENCE)  # so that the message gets out first
        comm.Abort(1)


def _sendable(error: Exception, rank: int) -> Exception:
    """A copy of the error that says where it arose, for the ranks that did not see it."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = SiaError(f"{type(error).__name__}: {error}")
    copy.add_note(f"It arose on rank {rank}:\n{traceback.format_tb(error.__traceback__)[-1]}")
    return copy
