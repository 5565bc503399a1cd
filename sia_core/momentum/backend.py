"""Start DOLFINx and PETSc in the right order, and compile forms through a shared cache."""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import OutOfMemoryError, SiaError, SolveError
from ..support import Floats, mpi
from ..support.files import cache_folder, unwritable_cache
from ..support.mpi import ALONE, PETSC_ARGUMENTS, Ranks

try:
    MPI = mpi.start()  # first, or DOLFINx does not find libmpi
    import petsc4py

    petsc4py.init(PETSC_ARGUMENTS)
    import dolfinx
    from cffi import VerificationError
    from petsc4py import PETSc
except ImportError as error:
    raise SiaError(
        f"The weak-form models need DOLFINx 0.11, which did not import ({error}). On Linux x86-64 "
        "install dolfinx-solver-real; elsewhere create the conda environment of environment.yml."
    ) from error

_PETSC_OUT_OF_MEMORY = 55
_MUMPS_NO_MEMORY = re.compile(r"INFOG\(1\) ?= ?-(5|7|13)\b")  # its codes for a failed allocation


@contextmanager
def reporting_memory() -> Iterator[None]:
    """Give one error, with its remedy, for each way in which the libraries run out of memory."""
    try:
        yield
    except (MemoryError, PETSc.Error, SolveError) as error:
        in_petsc = getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY
        if not (isinstance(error, MemoryError) or in_petsc or _MUMPS_NO_MEMORY.search(str(error))):
            raise
        raise OutOfMemoryError(
            "The solve ran out of memory. Use a coarser mesh or fewer layers, or raise the limit "
            "on memory (`ulimit -v`, or the batch job's). A shorter step does not help."
        ) from error


def jit_options(folder: Path | None = None) -> dict[str, Any]:
    return {"cache_dir": folder or cache_folder("forms"), "cffi_extra_compile_args": ["-O3", "-g0"]}


def compile_form(form: Any, ranks: Ranks = ALONE) -> Any:
    """Compile a UFL form, or load it from the cache. Rank 0 compiles for all that share it."""
    with _compiling(ranks) as options:
        return dolfinx.fem.form(form, jit_options=options)


def compile_expression(expression: Any, points: Floats, ranks: Ranks) -> Any:
    """The same for a UFL expression, which is to be evaluated at these points of each cell."""
    with _compiling(ranks) as options:
        return dolfinx.fem.Expression(expression, points, jit_options=options)


@contextmanager
def _compiling(ranks: Ranks) -> Iterator[dict[str, Any]]:
    with ExitStack() as stack:
        folder = ranks.first(lambda: stack.enter_context(_sole_use(cache_folder("forms"))))
        try:
            yield jit_options(folder)
        except (VerificationError, RuntimeError) as error:  # the second on several ranks
            raise SiaError(
                f"A weak form could not be compiled ({error}). DOLFINx needs a C compiler and "
                "Python's headers: install them, or use the model 'SIA', which needs neither."
            ) from error


@contextmanager
def _sole_use(shared: Path) -> Iterator[Path]:
    """A folder of compiled forms that no other process writes to meanwhile."""
    try:
        lock = (shared / "lock").open("w")
    except OSError as error:
        raise unwritable_cache(shared, error) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # some Lustre and NFS mounts have no locks
            pass
        else:
            # FFCx waits for ever on the leftovers of a compilation that was killed.
            names = set(os.listdir(shared))
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (shared / name).unlink()
            yield shared
            return
    with _private_view(shared) as private:
        yield private


@contextmanager
def _private_view(shared: Path) -> Iterator[Path]:
    """A folder of links to the finished forms. What is compiled there is then moved over."""
    with TemporaryDirectory(prefix=".draft-", dir=shared, ignore_cleanup_errors=True) as name:
        private = Path(name)
        finished = {path.name.partition(".")[0] for path in shared.glob("*.c.cached")}
        for path in shared.iterdir():
            if path.name.partition(".")[0] in finished:
                (private / path.name).symlink_to(path)
        yield private
        # The .cached file marks a form as finished, so it goes last.
        for path in sorted(private.iterdir(), key=lambda path: path.suffix == ".cached"):
            if path.is_file() and not path.is_symlink():
                os.replace(path, shared / path.name)
