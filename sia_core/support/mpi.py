"""The MPI ranks that share the work on a sheet, and what keeps them in step.

Every rank runs the same program on the same surface. Only the finite elements are divided.
"""

import atexit
import os
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError, SiaError
from . import Floats

# The variables in which launchers give the number of processes that they started.
_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_NUM_TASKS")
_FAILURE_TAG, _FAREWELL_TAG = 30_311, 30_312
_PATIENCE = 3.0  # seconds for which a rank that has failed or ended waits to hear of others

# PETSc's own signal handler would turn a plain kill or a closed pipe into an MPI abort.
PETSC_ARGUMENTS = ["sia_core", "-no_signal_handler"]

_stays_alone = False  # set in a sweep, whose ranks each have a task of their own


class Ranks:
    """Holds an MPI communicator, or None in a lone process. All ranks must call each method."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._others = [rank for rank in range(self.size) if rank != self.rank]
        self._farewells = [comm.Irecv(bytearray(), rank, _FAREWELL_TAG) for rank in self._others]
        self._gone = -1  # a rank that has ended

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
        if self.comm is None:
            return [value]
        self._meet()
        return list(self.comm.allgather(value))

    def _meet(self) -> None:
        """Wait for all the other ranks, unless one of them has ended and so will never come."""
        if self._gone < 0:
            arrival = self.comm.Ibarrier()
            if first := arrival.Waitany([arrival, *self._farewells]):
                self._gone = self._others[first - 1]
        if self._gone >= 0:
            raise SiaError(
                f"Rank {self._gone} has ended, for instance by sys.exit, and rank {self.rank} "
                "cannot go on without it. All ranks must make the same calls on a sheet."
            )

    def ended(self) -> set[int]:
        """The ranks that have said that they end. This waits for none."""
        pairs = zip(self._others, self._farewells, strict=True)
        return {rank for rank, farewell in pairs if farewell.Test()}

    def leave(self) -> None:
        """Tell the others that this rank ends, in case they wait for it. It acts only once."""
        sent = [self.comm.Isend(b"", rank, _FAREWELL_TAG) for rank in self._others]
        requests, self._others, self._farewells = sent + self._farewells, [], []
        deadline = time.monotonic() + _PATIENCE
        for request in requests:  # MPI complains of any that is still open when it stops
            while not request.Test():
                if time.monotonic() > deadline:
                    request.Cancel()
                time.sleep(0.001)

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

    def dot(self, left: Floats, right: Floats) -> Any:
        """The product of vectors or matrices of which each rank holds its own part."""
        return self.sum(np.asarray(left @ right))[()]

    def norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.dot(vector, vector)))

    def share(self, count: int) -> slice:
        """This rank's part of so many items."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def on_this_machine(self) -> int:
        return self.gathered(name := os.uname().nodename).count(name)


ALONE = Ranks()


def start() -> Any:
    """Import mpi4py's MPI, which starts it."""
    if not any(name.startswith(("PMI", "OMPI_COMM", "SLURM_PROCID")) for name in os.environ):
        # A lone process needs no fast interconnect, and probing for one fails on some hosts.
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    from mpi4py import MPI

    return MPI


def start_petsc() -> Any:
    """Import petsc4py's PETSc, after MPI."""
    try:
        start()
        import petsc4py

        petsc4py.init(PETSC_ARGUMENTS)
        from petsc4py import PETSc
    except ImportError as error:
        raise missing_backend(error) from error
    return PETSc


def stay_alone() -> None:
    """Start PETSc on this rank only, or it waits for idle ranks that never come."""
    global _stays_alone
    _stays_alone, alone = True, start().COMM_SELF
    import petsc4py

    petsc4py.init(PETSC_ARGUMENTS, comm=alone)


def missing_backend(error: ImportError) -> SiaError:
    return SiaError(
        f"This model needs DOLFINx 0.11 and its PETSc, which did not import ({error}). Create the "
        "conda environment of environment.yml or, on Linux x86-64, install dolfinx-solver-real."
    )


def world() -> Ranks:
    """All the ranks that a launcher such as mpiexec started."""
    return ALONE if _stays_alone else _join()


@cache
def _join() -> Ranks:
    """Launchers differ in the traces that they leave, so MPI itself is asked."""
    try:
        ranks = _everyone()
    except (ImportError, RuntimeError):  # SIA runs without MPI
        ranks = ALONE
    if ranks is ALONE:
        _warn_if_launched_apart()
        return ALONE
    if "OMP_NUM_THREADS" not in os.environ:  # or the ranks' threads would fight over the cores
        os.environ["OMP_NUM_THREADS"] = "1"
        threadpool_limits(1)
    report = sys.excepthook
    sys.excepthook = lambda *error: _end_all(ranks, lambda: report(*error))
    return ranks


@cache
def _everyone() -> Ranks:
    """From here on, the other ranks hear when this one ends."""
    MPI = start()
    if MPI.COMM_WORLD.size == 1:
        return ALONE
    ranks = Ranks(MPI.COMM_WORLD)
    atexit.register(ranks.leave)
    # A program that calls MPI.Finalize itself deletes this attribute first.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: ranks.leave()), None)
    return ranks


def _warn_if_launched_apart() -> None:
    counts = {name: os.environ.get(name, "") for name in _LAUNCHED}
    if found := [f"{name}={n}" for name, n in counts.items() if n.isdigit() and int(n) > 1]:
        warnings.warn(
            f"A launcher has started several processes ({', '.join(found)}), but MPI finds this "
            "one alone. Each will solve the whole sheet, and they must not share an output file. "
            "To share the work, use the mpiexec beside this Python, or srun --mpi=pmi2.",
            RuntimeWarning,
            stacklevel=2,
        )


def _end_all(ranks: Ranks, report: Callable[[], Any]) -> None:
    """After an error that nothing caught, the lowest rank that has failed reports it.

    A rank that has not failed would wait for the others for ever, so the job is then aborted. We do
    not wait for one that has ended: an abort just as it stops MPI can give the exit status 0.
    """
    comm = ranks.comm
    others = set(range(comm.size)) - {comm.rank}
    for rank in others:
        comm.isend(comm.rank, rank, _FAILURE_TAG)
    failed, at_work, deadline = {comm.rank}, others, time.monotonic() + _PATIENCE
    while at_work and time.monotonic() < deadline:
        time.sleep(0.001)
        ended = ranks.ended()  # first, since a rank tells of its failure before it ends
        while comm.iprobe(tag=_FAILURE_TAG):
            failed.add(comm.recv(tag=_FAILURE_TAG))
        at_work = others - failed - ended
    reports = comm.rank == min(failed)
    if reports:
        report()
        sys.stderr.flush()
    if len(failed) < comm.size:
        time.sleep(0.2 if reports else 2 * _PATIENCE)  # so that the message gets out first
        comm.Abort(1)
        # Abort can return before the launcher acts. To end normally would send a farewell, which
        # makes the others report too. To end at once can cost the job its exit status.
        time.sleep(_PATIENCE)
        os._exit(1)


def _sendable(error: Exception, rank: int) -> Exception:
    """A copy of the error that says where it arose, for the ranks that did not see it."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = SiaError(f"{type(error).__name__}: {error}")
    copy.add_note(f"It arose on rank {rank}:\n{traceback.format_tb(error.__traceback__)[-1]}")
    return copy


if (_running := sys.modules.get("mpi4py.MPI")) and _running.Is_initialized():
    _everyone()  # a rank may exit before it makes its first sheet
