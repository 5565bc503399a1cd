"""Start DOLFINx and PETSc in the right order."""

import os
import signal
import threading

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


__all__ = ["MPI", "PETSc", "dolfinx"]
