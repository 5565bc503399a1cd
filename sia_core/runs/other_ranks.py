"""Lend a sweep the MPI ranks that `sia reproduce --mpi` was started with."""

import json
import os
import secrets
import sys
import threading
from collections.abc import Callable
from multiprocessing.managers import BaseManager
from typing import Any

from ..support import mpi

_RANKS_VARIABLE = "SIA_RANKS"  # tells a kernel how to reach rank 0
_LAUNCHER_VARIABLES = (
    *("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    *("OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix"),
)


class _Ranks(BaseManager):
    """A kernel is no MPI rank. So it calls rank 0 through a local socket, for each of its tasks."""


def offer_ranks() -> None:
    """Let the kernels that this process, rank 0, starts from now on use the other ranks."""
    from mpi4py.futures import MPIPoolExecutor

    ranks, key = MPIPoolExecutor(initializer=mpi.stay_alone), secrets.token_hex()
    _Ranks.register("submit", ranks.submit)
    server = _Ranks(authkey=key.encode()).get_server()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    os.environ[_RANKS_VARIABLE] = json.dumps([server.address, key, ranks.num_workers])


def offered() -> tuple[Callable[..., Any], int] | None:
    """A function that makes a call on a free rank and waits for it, and the number of ranks."""
    if _RANKS_VARIABLE not in os.environ:
        return None
    address, key, count = json.loads(os.environ[_RANKS_VARIABLE])
    _Ranks.register("submit")
    ranks: Any = _Ranks(address, key.encode())
    ranks.connect()
    return lambda *call: ranks.submit(*call).result(), count


def forget_launcher() -> None:
    """Remove the MPI launcher's variables from a kernel or worker that a rank has started.

    With them, MPI would try to reach the launcher over a connection that was not inherited.
    """
    if "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_LAUNCHER_VARIABLES)]:
            del os.environ[name]
