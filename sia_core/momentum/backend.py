"""Start DOLFINx and PETSc in the right order, and compile forms safely."""

import fcntl
import os
import signal
import threading
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ..errors import SiaError

if "PMI_RANK" not in os.environ and "SLURM_PROCID" not in os.environ:
    # A lone process needs no fast interconnect, and probing for one fails on some hosts.
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")

_on_terminate = signal.getsignal(signal.SIGTERM)
try:
    from mpi4py import MPI  # noqa: I001 - first, or DOLFINx does not find libmpi
    import dolfinx
    from petsc4py import PETSc
except ImportError as error:
    raise SiaError(
        f"The weak-form models need DOLFINx 0.11, which did not import ({error}). On Linux x86-64 "
        "install dolfinx-solver-real; elsewhere create the conda environment of environment.yml."
    ) from error

# PETSc would turn a plain kill or a closed pipe into an MPI abort.
PETSc.Sys.popErrorHandler()
if threading.current_thread() is threading.main_thread() and _on_terminate is not None:
    signal.signal(signal.SIGTERM, _on_terminate)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def jit_options() -> dict[str, Any]:
    folder = user_cache_path("sia_core", ensure_exists=True) / "forms"
    folder.mkdir(exist_ok=True)
    return {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-g0"]}


def compile_form(form: Any) -> Any:
    """Compile a UFL form, or load it from the cache that all processes share."""
    options = jit_options()
    folder: Path = options["cache_dir"]
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # FFCx waits for ever on the leftovers of a compilation that was killed.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        return dolfinx.fem.form(form, jit_options=options)


__all__ = ["MPI", "PETSc", "compile_form", "dolfinx", "jit_options"]
