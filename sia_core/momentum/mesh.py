"""The extruded mesh that follows the surface: triangles on a flowline, hexahedra on a sheet."""

from typing import Any

import basix.ufl
import numpy as np
import ufl

from ..forms import Ice
from ..geometry import Flowline, Geometry, Grid, Sheet, lattice, layers_of, ranks_of
from ..model import Model, epsilon_for
from ..support import Floats, Indices, Mask
from ..support.constants import SPEED_REGULARISATION, STRAIN_RATE_REGULARISATION
from ..support.mpi import Ranks
from .backend import MPI, dolfinx, own_rank_partitioner
from .open_end import SlabBeyond

QUADRATURE_DEGREE = 4
_BED, _SURFACE, _ENDS = 1, 2, 3


class Mesh:
    """The DOLFINx mesh of a weak-form solver, with its measures and the fields of its geometry.

    It is built once, and `follow` then only moves its vertices. On a sheet each rank holds one
    strip of the map, with all of its layers.

    Attributes:
        cells: the cells of the grid that it covers; by default all of them.
        p1: the space of the functions that are linear between the vertices.
        point_of_p1: for each of its degrees of freedom, the flat index of the grid point below.
    """

    def __init__(self, geometry: Geometry, grid: Grid, cells: Mask | None = None) -> None:
        self.geometry, self.grid, self.thickness = geometry, grid, geometry.thickness
        self.layers, self.ranks, self._up = layers_of(geometry), ranks_of(geometry), self.grid.axes
        self.cells = self.grid.cells if cells is None else cells
        if isinstance(geometry, Sheet):
            self.domain = _hexahedra(self.cells, self.layers, self.ranks)
        else:
            self.domain = _triangles(geometry)
        self._indices = self.domain.geometry.x.copy()
        *on_map, self._level = np.rint(self._indices[:, : self._up + 1]).astype(int).T
        self._point = np.ravel_multi_index(on_map[::-1], self.grid.shape)
        axes = (geometry.x, geometry.y) if isinstance(geometry, Sheet) else (geometry.x,)
        self._places = np.column_stack([axis[i] for axis, i in zip(axes, on_map, strict=True)])

        metadata = {"quadrature_degree": QUADRATURE_DEGREE}
        self.dx = ufl.Measure("dx", self.domain, metadata=metadata)
        ds = ufl.Measure("ds", self.domain, subdomain_data=self._tags(), metadata=metadata)
        self.on_bed, self.on_surface, self.on_ends = ds(_BED), ds(_SURFACE), ds(_ENDS)
        self.p1 = dolfinx.fem.functionspace(self.domain, ("Lagrange", 1))
        self.point_of_p1 = np.ravel_multi_index(self.nodes(self.p1, 1)[:-1], self.grid.shape)
        self.bed, self._bed_field = geometry.bed, self.field(geometry.bed)
        self.height, self._slopes = self.field(), [self.field() for _ in axes]
        self.slope = self._slopes[0] if len(axes) == 1 else ufl.as_vector(self._slopes)
        self.length_beyond = self.field() if len(axes) == 1 else ufl.zero()
        self.slope_beyond = self.field() if len(axes) == 1 else ufl.zero()
        dg1 = dolfinx.fem.functionspace(self.domain, ("DG", 1))
        self.rock_excess, self._corner_of_dg1 = dolfinx.fem.Function(dg1), self._corners_of(dg1)
        self.width, self.widening = ufl.as_ufl(1), ufl.zero()
        if isinstance(geometry, Flowline) and geometry.width is not None:
            self.width = self.field(geometry.width)
            # An open end's terms are evaluated on both ends, and a closed one may have no width.
            self.widening = self.width.dx(0) / ufl.max_value(self.width, 1e-9)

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

    def spread(self, profile: Floats, function: Any) -> None:
        """Give a P1 function the profile's value all the way up each column."""
        function.x.array[:] = profile.take(self.point_of_p1)

    def lay_bed(self, height: Floats) -> None:
        """The vertices get there at the next `follow`."""
        self.bed = height
        self.spread(height, self._bed_field)

    def follow(
        self,
        surface: Floats,
        slope: Floats,
        slabs: dict[int, SlabBeyond],
        excess: Floats | None = None,
    ) -> None:
        """Stretch each column of vertices from the bed to `surface`, and set the fields there."""
        self.thickness, vertices = surface - self.bed, self.domain.geometry.x
        above_bed = self.thickness.take(self._point) * self._level / self.layers
        vertices[:, : self._up] = self._places
        vertices[:, self._up] = self.bed.take(self._point) + above_bed
        self.spread(surface, self.height)
        for part, function in zip(slope.reshape(self._up, -1), self._slopes, strict=True):
            self.spread(part, function)
        for end, slab in slabs.items():
            at_end = self.point_of_p1 == end % surface.size
            self.length_beyond.x.array[at_end] = slab.length(surface)
            self.slope_beyond.x.array[at_end] = slab.slope(surface)
        self.rock_excess.x.array[:] = 0 if excess is None else excess.take(self._corner_of_dg1)

    def _corners_of(self, dg1: Any) -> Indices:
        """For each node of this space, the corner below it, as a flat index of `grid.corners`."""
        cells, numbers = self.cells_of(dg1), np.cumsum(self.grid.cells) - 1
        corner = np.ravel_multi_index(self.nodes(dg1, 1)[:-1] - cells, [2] * self._up)
        cell = numbers[np.ravel_multi_index(cells, self.cells.shape)]
        return np.ravel_multi_index((corner, cell), self.grid.corners.shape)

    def nodes(self, space: Any, degree: int) -> tuple[Indices, ...]:
        """The row (on a sheet), the column and the level of each node of a scalar space.

        The vertices go back to their indices for this, and stay there until the next `follow`.
        """
        self.domain.geometry.x[:] = self._indices
        places = space.tabulate_dof_coordinates()[:, : self._up + 1]
        *on_map, level = np.rint(degree * places).astype(int).T
        return *on_map[::-1], level

    def strips(self, nodes: Indices, degree: int) -> Indices:
        """Divide the nodes of these rising flat indices among the ranks, as the cells are.

        The result has the position among them at which each rank's part begins, and then the end.
        """
        cells, size = np.argwhere(self.cells), self.ranks.size
        first_corners = degree * cells[len(cells) * np.arange(1, size) // size]
        starts = np.ravel_multi_index(first_corners.T, degree * np.array(self.cells.shape) + 1)
        return np.r_[0, np.searchsorted(nodes, starts), nodes.size].astype(int)

    def cells_by_column(self) -> Indices:
        """This rank's cells, in the order of the points below them."""
        return np.argsort(self._point[self.domain.geometry.dofmaps[0][:, 0]], kind="stable")

    def cells_of(self, space: Any) -> Indices:
        """The row (on a sheet) and the column of the cell of each node of a discontinuous space."""
        corners = self._point[self.domain.geometry.dofmaps[0]]
        first_corner = np.empty(space.dofmap.list.size, dtype=int)
        first_corner[space.dofmap.list] = corners.min(axis=1, keepdims=True)
        return np.array(np.unravel_index(first_corner, self.grid.shape))

    def constant(self, value: Any) -> Any:
        return dolfinx.fem.Constant(self.domain, np.asarray(value, dtype=float))

    def ice(self, model: Model, u: Any, p: Any) -> Ice:
        """The symbols that the forms are written in, for the velocity u and the pressure p."""
        geometry, x = self.geometry, ufl.SpatialCoordinate(self.domain)
        if model.has_uniform_rate_factor:
            A = self.constant(model.rate_factor)
        else:
            A = self.field(model.rate_factor_at(geometry))
        beta = model.friction_at(geometry)
        # A plain zero spares a sheet compiling the integrals on its bed, which takes long.
        friction = ufl.zero() if beta is None and isinstance(geometry, Sheet) else self.field(beta)
        return Ice(
            u=u,
            p=p,
            x=x,
            normal=ufl.FacetNormal(self.domain),
            depth=self.height - x[self._up],
            thickness=self.height - self._bed_field,
            slope=self.slope,
            width=self.width,
            widening=self.widening,
            mass_balance=self.field(),
            dt=self.constant(0.0),
            theta=self.constant(model.fssa_weight),
            rate_factor=A,
            rho_g=self.constant(model.specific_weight),
            weight=self.constant(model.specific_weight * np.array(geometry.down)),
            friction=friction,
            friction_exponent=model.friction_exponent,
            epsilon=self.constant(model.epsilon) if model.epsilon else epsilon_for(A),
            least_strain_rate=self.constant(STRAIN_RATE_REGULARISATION),
            least_speed=self.constant(SPEED_REGULARISATION),
            dx=self.dx,
            ds_surface=self.on_surface,
            ds_bed=self.on_bed,
            ds_ends=self.on_ends,
            length_beyond=self.length_beyond,
            slope_beyond=self.slope_beyond,
            rock_excess=self.rock_excess,
        )

    def weighted(self, form: ufl.Form) -> ufl.Form:
        """The form with every integrand multiplied by the flowband's width."""
        parts = (part.reconstruct(self.width * part.integrand()) for part in form.integrals())
        return ufl.Form(list(parts))


def _triangles(line: Flowline) -> Any:
    """The mesh in (column, level) coordinates."""
    corners = [(0, 0), (line.nx, line.ny)]
    return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, [line.nx, line.ny])


def _hexahedra(covered: Mask, layers: int, ranks: Ranks) -> Any:
    """The mesh in (column, row, level) coordinates."""
    points, levels = lattice.points_of(covered, periodic=False).touched, layers + 1
    feet = levels * lattice.corners(lattice.numbered(points, periodic=False), covered)
    lowest = np.hstack([feet, feet + 1])[ranks.share(len(feet))]
    cells = (lowest[:, None] + np.arange(layers)[:, None]).reshape(-1, 8)
    own_points = np.fliplr(np.argwhere(points)[ranks.share(int(points.sum()))])
    vertices = np.c_[own_points.repeat(levels, axis=0), np.tile(np.arange(levels), len(own_points))]

    element = basix.ufl.element("Lagrange", "hexahedron", 1, shape=(3,))
    # The unknowns are numbered row by row, so a strip's equations stay on its rank too.
    partitioner = own_rank_partitioner(len(cells), ranks.rank) if ranks.comm else None
    comm = ranks.comm or MPI.COMM_SELF
    return dolfinx.mesh.create_mesh(comm, cells, element, vertices.astype(float), partitioner)
