"""The extruded triangle mesh that follows the surface."""

from typing import Any

import numpy as np
import ufl

from ..flowline.geometry import Flowline
from ..support.arrays import Floats, Indices
from . import forms
from .backend import MPI, dolfinx
from .compiler import compile_form
from .model import Model

QUADRATURE_DEGREE = 4
_BED, _SURFACE = 1, 2


class ExtrudedMesh:
    """Built once in (column, level) coordinates; `follow` then only moves the vertices.

    Function spaces must be made and numbered before the first `follow`.
    """

    def __init__(self, line: Flowline) -> None:
        self.line = line
        corners = [(0, 0), (line.nx, line.ny)]
        self.domain = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, [line.nx, line.ny])
        self._column, self._level = np.rint(self.domain.geometry.x[:, :2]).astype(int).T

        metadata = {"quadrature_degree": QUADRATURE_DEGREE}
        self.dx = ufl.Measure("dx", self.domain, metadata=metadata)
        ds = ufl.Measure("ds", self.domain, subdomain_data=self._tags(), metadata=metadata)
        self.on_bed, self.on_surface = ds(_BED), ds(_SURFACE)

        self.p1 = dolfinx.fem.functionspace(self.domain, ("Lagrange", 1))
        self.p1_dofs = self.lattice(self.p1, 1)
        self.height, self.slope = self.field(), self.field()

    def _tags(self) -> Any:
        bed, top = (
            dolfinx.mesh.locate_entities_boundary(
                self.domain, 1, lambda x, level=level: abs(x[1] - level) < 0.25
            )
            for level in (0, self.line.ny)
        )
        facets = np.concatenate([bed, top])
        tags = np.repeat(np.array([_BED, _SURFACE], np.int32), [bed.size, top.size])
        order = np.argsort(facets)
        return dolfinx.mesh.meshtags(self.domain, 1, facets[order], tags[order])

    def lattice(self, space: Any, degree: int) -> Indices:
        """The degrees of freedom of a scalar Lagrange space, indexed [level, column]."""
        column, level = np.rint(degree * space.tabulate_dof_coordinates()[:, :2]).astype(int).T
        dofs = np.empty((degree * self.line.ny + 1, degree * self.line.nx + 1), dtype=int)
        dofs[level, column] = np.arange(column.size)
        return dofs

    def field(self, profile: Floats | None = None) -> Any:
        """A P1 function of x alone."""
        function = dolfinx.fem.Function(self.p1)
        if profile is not None:
            self.spread(profile, function)
        return function

    def spread(self, profile: Floats, function: Any) -> None:
        function.x.array[self.p1_dofs] = profile

    def constant(self, value: Any) -> Any:
        return dolfinx.fem.Constant(self.domain, np.asarray(value, dtype=float))

    def sia_viscosity(self, model: Model) -> Any:
        depth = self.height - ufl.SpatialCoordinate(self.domain)[1]
        material = map(self.constant, (model.rate_factor, model.specific_weight, model.epsilon))
        return forms.sia_viscosity(depth, self.slope, *material)

    def follow(self, surface: Floats, slope: Floats) -> None:
        line, points = self.line, self.domain.geometry.x
        thickness = (surface - line.bed)[self._column]
        points[:, 0] = line.x[self._column]
        points[:, 1] = line.bed[self._column] + thickness * self._level / line.ny
        self.spread(surface, self.height)
        self.spread(slope, self.slope)

    def cell_flux(self, moments: Floats) -> Floats:
        """Each cell's mean flux, from the integrals of u dr/dx over the P1 basis functions r."""
        return -np.cumsum(moments[self.p1_dofs].sum(axis=0))[:-1]


class Assembled:
    """A compiled form with its storage. A call assembles it afresh into that storage."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        if self._form.rank == 2:
            self._storage = dolfinx.fem.create_matrix(self._form)
            self.value = self._storage.to_scipy()  # shares the entries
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
