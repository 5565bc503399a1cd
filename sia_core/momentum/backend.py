"""Start DOLFINx and PETSc in the right order, and compile forms through a shared cache."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ..errors import OutOfMemoryError, SiaError, SolveError
from ..support import Floats, mpi
from ..support.files import cache_folder, unwritable_cache
from ..support.mpi import ALONE, Ranks

PETSc, MPI = mpi.start_petsc(), mpi.start()  # first, or DOLFINx does not find libmpi
try:
    import dolfinx
    from cffi import VerificationError
    from ffcx.naming import compute_signature
except ImportError as error:
    raise mpi.missing_backend(error) from error

# A conda environment has its own compiler, which is on the PATH only once that is activated.
if (_own_compiler := Path(sys.prefix, "bin", "cc")).exists():
    os.environ.setdefault("CC", str(_own_compiler))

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


def jit_options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-g0"]}


def compile_form(form: Any, ranks: Ranks = ALONE) -> Any:
    """Compile a UFL form, or load it from the cache. Rank 0 compiles for all that share it."""
    with _folder_for(form, ranks) as folder:
        return dolfinx.fem.form(form, jit_options=jit_options(folder))


def compile_expression(expression: Any, points: Floats, ranks: Ranks) -> Any:
    """The same for a UFL expression, which is to be evaluated at these points of each cell."""
    with _folder_for((expression, points), ranks) as folder:
        return dolfinx.fem.Expression(expression, points, jit_options=jit_options(folder))


@contextmanager
def _folder_for(source: Any, ranks: Ranks) -> Iterator[Path]:
    """Each form has a folder in the cache, which gets its name only once it is compiled.

    So processes need no lock, and one that is killed leaves nothing that FFCx would wait for.
    """
    name = compute_signature([source], tag=sys.version)
    finished = ranks.first(lambda: cache_folder("forms") / name)
    if ranks.first(finished.exists):
        yield finished
        return
    draft = ranks.first(lambda: finished.with_name(f".draft-{uuid4().hex}"))
    try:
        yield draft
        ranks.gathered(None)  # all must have loaded the form before it moves
        with suppress(OSError):  # another process has finished the same form meanwhile
            draft.rename(finished)
    except (VerificationError, RuntimeError) as error:  # the second on several ranks
        raise SiaError(
            f"A weak form could not be compiled ({error}). DOLFINx needs a C compiler and "
            "Python's headers: install them, or use the model 'SIA', which needs neither."
        ) from error
    except OSError as error:
        raise unwritable_cache(finished.parent, error) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


# DOLFINx 0.11, to which pyproject.toml and environment.yml hold it, has no public way to these two.
def entities_of(form: Any, kind: Any, index: int) -> Any:
    """The cells, or the pairs of a cell and its facet, of one integral of a compiled form."""
    return form._cpp_object.domains(kind, index)


def own_rank_partitioner(cells: int, rank: int) -> Any:
    """The function that tells `create_mesh` to leave this rank's cells where they are."""
    return lambda *_: dolfinx.cpp.graph.AdjacencyList_int32(np.full((cells, 1), rank, np.int32))
