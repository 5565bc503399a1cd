"""A grid of values on a map, which is read a window at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads `interpolate`, a slow import, at its first use

from ..errors import InputError
from ..support import Floats, Indices, Mask
from . import projection

_LARGEST_WINDOW = 2**16  # cells; so that a diagonal line does not read its whole bounding box

Mapping2D = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Placement(NamedTuple):
    """Where a grid's cells lie. Whole indices are their centres."""

    shape: tuple[int, int]
    indices: Mapping2D  # from (x, y) to (row, column)
    places: Mapping2D  # and back

    @classmethod
    def on_axes(cls, x: Floats, y: Floats) -> "Placement":
        row_of, column_of = (
            scipy.interpolate.interp1d(a, np.arange(a.size), fill_value="extrapolate")
            for a in (y, x)
        )

        def along(axis: Floats, index: Floats) -> Floats:
            """The indices are whole, and at most one beyond the grid."""
            return np.asarray(np.pad(axis, 1, "reflect", reflect_type="odd")[index.astype(int) + 1])

        return cls(
            (y.size, x.size),
            lambda x, y: (row_of(y), column_of(x)),
            lambda rows, columns: (along(x, columns), along(y, rows)),
        )


class Sample(NamedTuple):
    """Bilinear values at some points, to which a cell with no data has added nothing."""

    total: Floats
    missing: Floats  # the weight of such cells, which is 1 beyond the grid

    def of_known_cells(self) -> Floats:
        """The mean of the cells around that have data, or NaN if none has."""
        return self.total / np.where(self.missing < 1 - 1e-9, 1 - self.missing, np.nan)


class Weights(NamedTuple):
    """Those of the cells in one window, for some of the points."""

    window: tuple[slice, slice]
    points: slice
    matrix: Any  # by [point, cell]


@dataclass(frozen=True)
class Raster:
    """One grid in a file or an xarray. A point is a pair (x, y) along an array's last axis."""

    name: str
    crs: Any  # a pyproj.CRS, or None if the file states none
    placement: Placement
    window: Callable[[slice, slice], Floats]  # with NaN for no data
    datum: str | None = None  # what the heights are measured from, if the file says
    states_map_unit: bool = True
    is_depth: bool = False  # whether its values count downward

    def points(self, rows: Floats, columns: Floats) -> Floats:
        """The centres of the cells in these rows and columns, by [row, column]."""
        return np.stack(self.placement.places(*np.meshgrid(rows, columns, indexing="ij")), axis=-1)

    @cached_property
    def outline(self) -> Floats:
        """Points on the lines through the centres of the outermost cells, from the corners on."""
        ends = (np.array([0.0, size - 1]) for size in self.placement.shape)
        corners, along = self.points(*ends).reshape(4, 2)[[0, 1, 3, 2]], np.linspace(0, 1, 33)
        sides = np.multiply.outer(along, np.roll(corners, 1, axis=0) - corners)
        return np.asarray(corners + sides).reshape(-1, 2)

    def on_own_map(self, points: Floats, crs: Any) -> Floats:
        """Longitudes are put within half a turn of the grid's, which may run from 0 to 360."""
        points = projection.transformed(points, crs, self.crs)
        if self.crs is None or not self.crs.is_geographic:
            return points
        middle, turn = self.outline[:, 0].mean(), 360 / projection.unit_of(self.crs)
        return points - np.round((points - middle) / turn) * [turn, 0]

    def indices(self, points: Floats, crs: Any) -> Floats:
        """The row and the column of each point, along the first axis."""
        return np.array(self.placement.indices(*np.moveaxis(self.on_own_map(points, crs), -1, 0)))

    def covers(self, points: Floats, crs: Any) -> Mask:
        return self._covers(self.indices(points, crs))

    def _covers(self, indices: Floats) -> Mask:
        """A grid reaches half a cell beyond its outermost centres."""
        pairs = zip(indices, self.placement.shape, strict=True)
        return np.all([abs(index - (size - 1) / 2) <= size / 2 + 1e-9 for index, size in pairs], 0)

    def check_scale(self, length: float, thickest: float) -> None:
        """Catch kilometres or degrees that were taken for metres."""
        if not self.states_map_unit and length < thickest:
            raise InputError(
                f"{self.name} gives no unit for x and y. In metres the ground would be "
                f"{length:.4g} m long under {thickest:.4g} m of ice. State the unit or the "
                "projection in the file: for text, in a header such as 'x_km y_km z', or in a .prj "
                "file beside it."
            )

    def cells_per_step(self, x: Floats, y: Floats, crs: Any) -> Floats:
        """How many of its cells lie between two points of a mesh, along that mesh's x and y."""
        i, j = x.size // 2, y.size // 2
        three = np.array([[x[i], y[j]], [x[i - 1], y[j]], [x[i], y[j - 1]]])
        here, *neighbours = self.indices(three, crs).T
        return np.asarray(np.hypot(*(neighbours - here).T))

    def sample(self, points: Floats, crs: Any) -> Sample:
        """Along a line, or on a map. It is read in parts, so a large file fills no memory."""
        return self.weighted(self.weights(points[..., None, :], crs), points.shape[:-1])

    def weighted(self, parts: Iterable[Weights], shape: tuple[int, ...]) -> Sample:
        total, known = np.zeros((2, np.prod(shape, dtype=int)))
        for window, points, matrix in parts:
            cells = self.window(*window).ravel()
            known[points] += matrix @ np.isfinite(cells)
            total[points] += matrix @ np.nan_to_num(cells, posinf=0, neginf=0)
            del cells  # before the next window is read
        return Sample(total.reshape(shape), np.where(known < 1 - 1e-9, 1 - known, 0).reshape(shape))

    def weights(self, groups: Floats, crs: Any) -> Iterator[Weights]:
        """For the mean of the bilinear values in each group of points, by [..., member, x or y]."""
        indices = self.indices(groups, crs).reshape(2, -1)
        (inside,) = np.nonzero(self._covers(indices))
        places = indices[:, inside].clip(0, np.array(self.placement.shape)[:, None] - 1).round(9)
        if inside.size:
            yield from _bilinear(places, inside // groups.shape[-2], 1 / groups.shape[-2])


def _bilinear(places: Floats, targets: Indices, share: float) -> Iterator[Weights]:
    low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
    corner, stop = low.min(axis=1), high.max(axis=1) + 1
    if np.prod(size := stop - corner) > _LARGEST_WINDOW:
        is_first = low[size.argmax()] < corner[size.argmax()] + size.max() // 2
        for half in (is_first, ~is_first):
            yield from _bilinear(places[:, half], targets[half], share)
        return
    (rows, columns), (down, across) = np.stack([low, high], 1) - corner[:, None, None], places - low
    cells = rows[:, None] * size[1] + columns
    weights = share * np.array([1 - down, down])[:, None] * np.array([1 - across, across])
    entries = weights.ravel(), (np.tile(targets - targets[0], 4), cells.ravel())
    matrix = scipy.sparse.coo_array(entries, (targets[-1] + 1 - targets[0], size.prod()))
    window = slice(corner[0], stop[0]), slice(corner[1], stop[1])
    yield Weights(window, slice(targets[0], targets[-1] + 1), matrix)
