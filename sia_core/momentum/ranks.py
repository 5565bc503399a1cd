"""Let each process solve on its own, whether or not an MPI launcher started it."""

import os
import sys

from ..support import mpi

# PETSc's own signal handler would turn a plain kill or a closed pipe into an MPI abort.
PETSC_ARGUMENTS = ["sia_core", "-no_signal_handler"]

_LAUNCHER_VARIABLES = (
    *("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_PROCID"),
    *("OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix"),
)


def work_alone() -> None:
    """Start PETSc on this rank only, or it waits for idle ranks that never come."""
    from mpi4py import MPI  # noqa: I001 - first, or PETSc does not find libmpi
    import petsc4py

    mpi.stays_alone = True
    petsc4py.init(PETSC_ARGUMENTS, comm=MPI.COMM_SELF)


def forget_launcher() -> None:
    """Remove the MPI launcher's variables from a kernel or worker that a rank has started.

    With them, MPI would try to reach the launcher over a connection that was not inherited.
    """
    if "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_LAUNCHER_VARIABLES)]:
            del os.environ[name]
