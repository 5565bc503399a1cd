"""Let each MPI rank solve on its own."""


def work_alone() -> None:
    """Start PETSc on this rank only, or it waits for idle ranks that never come."""
    from mpi4py import MPI  # noqa: I001 - first, or PETSc does not find libmpi
    import petsc4py

    petsc4py.init(comm=MPI.COMM_SELF)
