"""From a weak form to the vector or the matrix that a solver works with."""

from typing import Any

import ufl

from ..support.mpi import ALONE, Ranks
from .backend import compile_form, dolfinx


class Assembled:
    """A compiled form with its storage. A call assembles it afresh into that storage.

    On several ranks it holds what this rank's cells give, and the caller adds up the ranks' parts.
    """

    def __init__(self, form: ufl.Form, ranks: Ranks = ALONE) -> None:
        self._form = compile_form(form, ranks)
        if self._form.rank == 2:
            self._storage = dolfinx.fem.create_matrix(self._form)
            self.value = self._storage.to_scipy(ghosted=True)  # shares the entries
        else:
            self._storage = dolfinx.fem.assemble_vector(self._form)
            self.value = self._storage.array

    def __call__(self) -> Any:
        if self._form.rank == 2:
            self._storage.data[:] = 0
            dolfinx.fem.assemble_matrix(self._storage, self._form)
        else:
            self.value[:] = 0
            dolfinx.fem.assemble_vector(self.value, self._form)
        return self.value
