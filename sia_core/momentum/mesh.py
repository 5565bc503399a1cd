"""The extruded mesh that follows the surface: triangles on a flowline, hexahedra on a sheet."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl

from ..forms import Ice
from ..geometry import Flowline, Geometry, Grid, Sheet, lattice, layers_of, ranks_of
from ..model import Model
from ..support import Floats, Indices
from ..support.constants import SPEED_REGULARISATION, STRAIN_RATE_REGULARISATION
from .backend import MPI, dolfinx

QUADRATURE_DEGREE = 4
_BED, _SURFACE, _ENDS = 1, 2, 3


class Mesh(ABC):
    """The DOLFINx mesh of a weak-form solver, with its measures and the fields of its geometry.

    It is built once with the vertices at their indices (column, level), and `follow` then only
    moves them. So function spaces must be made and numbered before the first `follow`.
    """

    slope: Any

    def __init__(self, geometry: Geometry, domain: Any) -> None:
        self.geometry, self.domain, self.thickness = geometry, domain, geometry.thickness
        self.layers, self.ranks = layers_of(geometry), ranks_of(geometry)
        self._up = domain.geometry.dim - 1
        metadata = {"quadrature_degree": QUADRATURE_DEGREE}
        self.dx = ufl.Measure("dx", domain, metadata=metadata)
        ds = ufl.Measure("ds", domain, subdomain_data=self._tags(), metadata=metadata)
        self.on_bed, self.on_surface, self.on_ends = ds(_BED), ds(_SURFACE), ds(_ENDS)
        self.p1 = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
        self.height = self.field()
        self.width, self.widening, self.length_beyond = ufl.as_ufl(1), ufl.zero(), ufl.zero()

    def _tags(self) -> Any:
        up = self._up
        self.domain.topology.create_connectivity(up, up + 1)
        facets = dolfinx.mesh.exterior_facet_indices(self.domain.topology)
        level = dolfinx.mesh.compute_midpoints(self.domain, up, facets)[:, up]
        tags = np.select([level < 0.25, level > self.layers - 0.25], [_BED, _SURFACE], _ENDS)
        return dolfinx.mesh.meshtags(self.domain, up, facets, tags.astype(np.int32))

    def field(self, profile: Floats | None = None) -> Any:
        """A P1 function that is the same all the way up each column."""
        function = dolfinx.fem.Function(self.p1)
        if profile is not None:
            self.spread(profile, function)
        return function

    @abstractmethod
    def spread(self, profile: Floats, function: Any) -> None:
        """Give a P1 function the profile's value all the way up each column."""

    @abstractmethod
    def follow(self, surface: Floats, slope: Floats) -> None:
        """Stretch each column of vertices from the bed to `surface`."""

    def constant(self, value: Any) -> Any:
        return dolfinx.fem.Constant(self.domain, np.asarray(value, dtype=float))

    def ice(self, model: Model, u: Any, p: Any) -> Ice:
        """The symbols that the forms are written in, for the velocity u and the pressure p."""
        geometry, x = self.geometry, ufl.SpatialCoordinate(self.domain)
        if model.has_uniform_rate_factor:
            A = self.constant(model.rate_factor)
        else:
            A = self.field(model.rate_factor_at(geometry.x))
        return Ice(
            u=u,
            p=p,
            x=x,
            normal=ufl.FacetNormal(self.domain),
            depth=self.height - x[self._up],
            thickness=self.height - self.field(geometry.bed),
            slope=self.slope,
            width=self.width,
            widening=self.widening,
            mass_balance=self.field(),
            dt=self.constant(0.0),
            theta=self.constant(model.fssa_weight),
            rate_factor=A,
            rho_g=self.constant(model.specific_weight),
            weight=self.constant(model.specific_weight * np.array(geometry.down)),
            friction=self.field(model.friction_at(geometry.x)),
            friction_exponent=model.friction_exponent,
            epsilon=self.constant(model.epsilon),
            least_strain_rate=self.constant(STRAIN_RATE_REGULARISATION),
            least_speed=self.constant(SPEED_REGULARISATION),
            dx=self.dx,
            ds_surface=self.on_surface,
            ds_bed=self.on_bed,
            ds_ends=self.on_ends,
            length_beyond=self.length_beyond,
        )

    def weighted(self, form: ufl.Form) -> ufl.Form:
        """The form with every integrand multiplied by the flowband's width."""
        parts = (part.reconstruct(self.width * part.integrand()) for part in form.integrals())
        return ufl.Form(list(parts))


class FlowlineMesh(Mesh):
    """The triangles of a flowline."""

    geometry: Flowline

    def __init__(self, line: Flowline) -> None:
        corners = [(0, 0), (line.nx, line.ny)]
        domain = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, [line.nx, line.ny])
        super().__init__(line, domain)
        self.grid = Grid(line)
        self._column, self._level = np.rint(domain.geometry.x[:, :2]).astype(int).T
        self.column_of_cell = self._column[domain.geometry.dofmaps[0]].min(axis=1)
        self.p1_dofs = self.lattice(self.p1, 1)
        self.column_of_p1 = np.empty(self.p1_dofs.size, dtype=int)
        self.column_of_p1[self.p1_dofs] = np.arange(line.nx + 1)
        self.slope, self.length_beyond = self.field(), self.field()
        if line.width is not None:
            self.width = self.field(line.width)
            # An open end's terms are evaluated on both ends, and a closed one may have no width.
            self.widening = self.width.dx(0) / ufl.max_value(self.width, 1e-9)

    def lattice(self, space: Any, degree: int) -> Indices:
        """The degrees of freedom of a scalar Lagrange space, indexed [level, column]."""
        column, level = np.rint(degree * space.tabulate_dof_coordinates()[:, :2]).astype(int).T
        dofs = np.empty((degree * self.layers + 1, degree * self.geometry.nx + 1), dtype=int)
        dofs[level, column] = np.arange(column.size)
        return dofs

    def spread(self, profile: Floats, function: Any) -> None:
        function.x.array[self.p1_dofs] = profile

    def follow(self, surface: Floats, slope: Floats) -> None:
        line, points = self.geometry, self.domain.geometry.x
        self.thickness = surface - line.bed
        thickness = self.thickness[self._column]
        points[:, 0] = line.x[self._column]
        points[:, 1] = line.bed[self._column] + thickness * self._level / self.layers
        self.spread(surface, self.height)
        self.spread(slope, self.slope)


class SheetMesh(Mesh):
    """The hexahedra of a sheet. Each rank holds one strip of the map, with all of its layers."""

    geometry: Sheet

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet, _hexahedra(sheet))
        self._vertices = np.rint(self.domain.geometry.x).astype(int).T
        self._column_of_p1 = self.nodes(self.p1, 1)[:2]
        self.slope = ufl.as_vector([self.field(), self.field()])

    def nodes(self, space: Any, degree: int) -> tuple[Indices, Indices, Indices]:
        """The row, the column and the level of each degree of freedom of a scalar space."""
        column, row, level = np.rint(degree * space.tabulate_dof_coordinates()).astype(int).T
        return row, column, level

    def ice(self, model: Model, u: Any, p: Any) -> Ice:
        """A sheet does not slide, and a plain zero spares compiling the integrals on its bed."""
        return replace(super().ice(model, u, p), friction=ufl.zero())

    def spread(self, profile: Floats, function: Any) -> None:
        function.x.array[:] = profile[self._column_of_p1]

    def follow(self, surface: Floats, slope: Floats) -> None:
        sheet, (i, j, level) = self.geometry, self._vertices
        self.thickness = surface - sheet.bed
        height = sheet.bed[j, i] + self.thickness[j, i] * level / sheet.nz
        self.domain.geometry.x[:] = np.column_stack([sheet.x[i], sheet.y[j], height])
        self.spread(surface, self.height)
        for axis in (0, 1):
            self.spread(slope[axis], self.slope[axis])


def _hexahedra(sheet: Sheet) -> Any:
    """The mesh in (column, row, level) coordinates."""
    ranks, levels = ranks_of(sheet), sheet.nz + 1
    feet = levels * lattice.corners(lattice.numbered(sheet.meshed, periodic=False), sheet.cells)
    lowest = np.hstack([feet, feet + 1])[ranks.share(len(feet))]
    cells = (lowest[:, None] + np.arange(sheet.nz)[:, None]).reshape(-1, 8)
    vertices = np.argwhere(np.dstack([sheet.meshed] * levels))[:, [1, 0, 2]].astype(float)

    def stay_here(*_: Any) -> Any:
        """The unknowns are numbered row by row, so a strip's equations stay on its rank too."""
        destinations = np.full((len(cells), 1), ranks.rank, np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(destinations)

    element = basix.ufl.element("Lagrange", "hexahedron", 1, shape=(3,))
    own_vertices = vertices[ranks.share(len(vertices))]
    return dolfinx.mesh.create_mesh(
        ranks.comm or MPI.COMM_SELF, cells, element, own_vertices, stay_here if ranks.comm else None
    )
