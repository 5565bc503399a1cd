"""The grid that a flowline and a sheet both have: points with areas, and the edges between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..support import Floats, Indices, Mask
from . import lattice
from .ends import Ends

Operator = Callable[[Floats], Floats]


class Grid(ABC):
    """Holds the points and their neighbours, so that the schemes need not know the dimension.

    An edge joins two neighbouring points, and the ice between them flows through its **face**.
    Along each axis, every point has one face before it and one after it. So a flowline of nx
    cells has nx + 2 faces: the left end, each cell, and the right end.

    - Values at the points have the shape of the geometry's heights. If that is periodic, the last
      point repeats the first.
    - Values at the faces are one flat array, with the faces along x first.
    - Values in the cells are one flat array too, with only the cells of the mesh.
    - A vector on a sheet has a first index for its x and y parts. On a flowline it has none.
    - A stencil is a vector for each neighbour along the axis, with the point itself in the middle.

    Attributes:
        numbers: each point's number among the `distinct` ones, or -1 outside the mesh.
        distinct: the flat indices of the points in the mesh, each taken once.
        neighbours: the flat indices of the five points of a stencil.
        around: those of the four points in line with each face, two on either side.
        corners: those of each cell of the mesh, by [corner, cell], with x running fastest.
        before, after: vectors of the indices of each point's faces; `faces` has both.
        axis_of_face, length: those of each face's edge. The axis x is 0.
        section: each face's width within the mesh, which is 1 on a flowline. It is zero at a wall.
        width: of the flowband at each point, or 1.
        scale: the area on the ground over that on the map, or 1. Like a width, it weights fluxes.
        weights, areas: the part of the mesh that each point stands for, without and with those two.
        at_wall: a vector that tells whether the mesh ends at a point, along each axis.
        ends: which ends are closed, open or pinned.
    """

    def __init__(
        self,
        spacings: list[Floats],
        cells: Mask,
        periodic: bool,
        ends: Ends,
        width: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        """`spacings` has the lengths of the cells along x and, on a sheet, along y."""
        self.periodic, self.ends, self.axes, self.cells = periodic, ends, cells.ndim, cells
        self.meshed = lattice.points_of(cells, periodic).touched
        self.shape, self.numbers = self.meshed.shape, lattice.numbered(self.meshed, periodic)
        self.distinct = lattice.distinct(self.numbers)
        self._connect()

        self._spacings = spacings
        self.length = np.concatenate([self._lengths_along(axis) for axis in range(self.axes)])
        self.section = self.onto_faces(np.ones(np.count_nonzero(cells)))
        self.at_wall = (self.section[self.before] == 0) | (self.section[self.after] == 0)
        between = self.section * self.length
        weights = self.over_axes(between[self.before] + between[self.after]) / (2 * self.axes)
        self.weights = np.where(self.meshed, weights, 1.0)  # so that it is safe to divide by
        self.width = np.ones(self.shape) if width is None else width
        self.scale = np.ones(self.shape) if scale is None else scale
        self.areas = self.scale * self.weights if width is None else self._band_areas()

        once = np.isin(np.arange(self.meshed.size), self.distinct)
        self._own_weights, self._own_areas = once * self.weights.ravel(), once * self.areas.ravel()
        self.total_area, self._total_weight = self._own_areas.sum(), self._own_weights.sum()

    def _connect(self) -> None:
        points = np.arange(self.meshed.size).reshape(self.shape)
        self.corners = lattice.corners(points, self.cells).T.copy()
        for dimension, size in enumerate(self.shape):
            points = points.take(self._within(np.arange(size), size), dimension)
        self.original_point: Indices = points  # on a periodic grid, the last stands for the first
        around, neighbours, before, after, first_face = [], [], [], [], 0
        for axis in range(self.axes):
            dimension = -1 - axis  # a map is indexed [y, x]
            size = self.shape[dimension]
            steps = self._within(np.arange(size + 1) + np.arange(-2, 3)[:, None], size)
            neighbours.append([points.take(step[:-1], dimension) for step in steps])
            in_line = np.array([points.take(step, dimension) for step in steps[:4]])
            around.append(in_line.reshape(4, -1))
            faces = first_face + np.arange(in_line[0].size).reshape(in_line[0].shape)
            before.append(np.delete(faces, -1, dimension))
            after.append(np.delete(faces, 0, dimension))
            first_face += faces.size
        self.around: Indices = np.hstack(around)
        self.neighbours = np.array([self.vector(parts) for parts in zip(*neighbours, strict=True)])
        self.before, self.after = self.vector(before), self.vector(after)
        self.axis_of_face = np.repeat(np.arange(self.axes), [faces.shape[1] for faces in around])
        self.left, self.right = self.around[1:3]
        self._in_vector = self.around[1:3] + self.axis_of_face * self.meshed.size
        self.faces = np.array([self.before, self.after])
        # A periodic grid has the faces on its seam twice. This is the one that stands for both.
        repeated = self.after.take(self._in_vector[0])
        self.original_face = repeated if self.periodic else np.arange(first_face)

    def _within(self, index: Indices, size: int) -> Indices:
        """An index beyond an end wraps round if the grid is periodic, and else stays at the end."""
        return index % (size - 1) if self.periodic else index.clip(0, size - 1)

    def _lengths_along(self, axis: int) -> Floats:
        lengths = np.pad(self._spacings[axis], 1, "wrap" if self.periodic else "edge")
        shape = np.add(self.shape, np.arange(self.axes)[::-1] == axis)
        return np.broadcast_to(lengths.reshape(-1, *[1] * axis), shape).ravel()

    def _band_areas(self) -> Floats:
        """The integral of a flowband's width against each point's hat function."""
        left, right = self.width[self.left], self.width[self.right]
        sixth = self.section * self.length / 6
        return (sixth * (left + 2 * right))[self.before] + (sixth * (2 * left + right))[self.after]

    def vector(self, parts: Sequence[Any]) -> Any:
        return np.array(parts) if self.axes > 1 else parts[0]

    def over_axes(self, vector: Floats) -> Floats:
        """The sum of a vector's parts."""
        return vector[0] + vector[1] if self.axes > 1 else vector

    def face_mean(self, vector: Floats) -> Floats:
        left, right = vector.take(self._in_vector)
        return (left + right) / 2

    def face_slope(self, values: Floats) -> Floats:
        return (values.take(self.right) - values.take(self.left)) / self.length

    def convergence(self, flux: Floats) -> Floats:
        """Minus the divergence of a flux through the faces."""
        return self.over_axes(flux[self.before] - flux[self.after]) / self.areas

    def into(self, points: Mask) -> Floats:
        """The signs with which the faces' fluxes add up to all that enters these points."""
        counted = (self._own_areas > 0).reshape(self.shape) & points
        faces, signs = np.arange(self.length.size), np.zeros(self.length.size)
        signs[faces[self.before][..., counted]] += 1
        signs[faces[self.after][..., counted]] -= 1
        return signs

    def slope_jump(self, values: Floats) -> Floats:
        """Along each axis, the slope after a point less the slope before it."""
        slope = self.face_slope(values)
        return slope[self.after] - slope[self.before]

    @cached_property
    def span(self) -> Floats:
        """Along each axis, half the distance between a point's neighbours."""
        return (self.length[self.before] + self.length[self.after]) / 2

    @cached_property
    def slope_jump_stencil(self) -> Floats:
        """`slope_jump` as a stencil of three points. It is zero at a wall."""
        left, right = (~self.at_wall / self.length[faces] for faces in (self.before, self.after))
        return np.array([left, -left - right, right])

    def integral(self, values: Floats) -> float:
        """The integral over the map area."""
        return float(self._own_areas.dot(values.ravel()))

    def mesh_integral(self, values: Floats) -> float:
        """The integral without a flowband's width."""
        return float(self._own_weights.dot(values.ravel()))

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(self.mesh_integral(values**2) / self._total_weight))

    def energy(self, surface: Floats, about_mean: bool) -> float:
        """The integral of h^2, with h measured from zero or from its mean."""
        if about_mean:
            surface = surface - self.integral(surface) / self.total_area
        return self.integral(surface**2)

    @abstractmethod
    def cell_mean(self, values: Floats) -> Floats:
        """The mean of each cell's corners."""

    @abstractmethod
    def cell_slope(self, values: Floats) -> Floats:
        """The gradient in the middle of each cell."""

    @abstractmethod
    def onto_faces(self, cells: Floats) -> Floats:
        """The integral across each face of values that are constant in each cell."""

    @abstractmethod
    def centred_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        """Centred differences, one-sided where the mesh ends.

        Here and in the next, each cell first takes `less` from the values at its `corners`.
        """

    @abstractmethod
    def projected_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        """The L2 projection of the cells' slopes onto the hat functions of the points."""

    @abstractmethod
    def inverse(self, stencil: Floats, residual: float = 0.0) -> Operator:
        """The function that solves with the matrix of a stencil of three or five points.

        It may leave this RMS residual.
        """
