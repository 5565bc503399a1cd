"""Start DOLFINx and PETSc in the right order."""

import os

from ..errors import SiaError
from .ranks import PETSC_ARGUMENTS

if "PMI_RANK" not in os.environ and "SLURM_PROCID" not in os.environ:
    # A lone process needs no fast interconnect, and probing for one fails on some hosts.
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")

try:
    from mpi4py import MPI  # noqa: I001 - first, or DOLFINx does not find libmpi
    import petsc4py

    petsc4py.init(PETSC_ARGUMENTS)
    import dolfinx
    from petsc4py import PETSc
except ImportError as error:
    raise SiaError(
        f"The weak-form models need DOLFINx 0.11, which did not import ({error}). On Linux x86-64 "
        "install dolfinx-solver-real; elsewhere create the conda environment of environment.yml."
    ) from error

__all__ = ["MPI", "PETSc", "dolfinx"]
