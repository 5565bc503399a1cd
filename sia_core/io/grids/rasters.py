"""A gridded height, which is read a window at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import interp1d

from ...errors import InputError
from ...support import Floats, Mask
from ..tables.series import HIGHEST, is_fill

_POINTS_A_WINDOW = 128  # so that a diagonal line does not read its whole bounding box

Locator = Callable[[Floats, Floats], tuple[Floats, Floats]]  # from (x, y) to (row, column)


@dataclass(frozen=True)
class Raster:
    """One gridded height in an open file, which the readers sample along lines."""

    name: str
    crs: Any  # a pyproj.CRS, or None if the file states none
    shape: tuple[int, int]
    indices: Locator
    corners: list[tuple[float, float]]  # the centres of the corner cells, in order round the grid
    window: Callable[[slice, slice], Floats]  # in metres, with NaN for no data
    datum: str | None = None  # what the heights are measured from, if the file says
    states_map_unit: bool = True

    def covers(self, x: Floats, y: Floats) -> Mask:
        """A grid reaches half a cell beyond its outermost centres."""
        pairs = zip(self.indices(x, y), self.shape, strict=True)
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

    def sample(
        self, x: Floats, y: Floats, no_data: float = np.nan, window: int = _POINTS_A_WINDOW
    ) -> Floats:
        """Bilinear values along a line, read `window` points at a time. No data is `no_data`."""
        places = np.array(self.indices(x, y)).clip(0, np.array(self.shape)[:, None] - 1).round(9)
        parts = np.array_split(places, -(-x.size // window), axis=1)
        return np.concatenate([self._bilinear(part, no_data) for part in parts])

    def _bilinear(self, places: Floats, no_data: float) -> Floats:
        low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
        corner = low.min(axis=1, keepdims=True)
        cells = self.window(*map(slice, corner.ravel(), high.max(axis=1) + 1))
        cells = np.where(np.isnan(cells) | (abs(cells) > HIGHEST), no_data, cells)
        (top, left), (bottom, right), (down, across) = low - corner, high - corner, places - low
        upper, lower = (
            (1 - across) * cells[r, left] + across * cells[r, right] for r in (top, bottom)
        )
        return (1 - down) * upper + down * lower


class Layer(NamedTuple):
    """A variable, band or column of a grid file. It is opened only if it is chosen as a height."""

    name: str
    role: str | None  # the height that its name stands for
    description: str
    open: Callable[[], Raster]


def locator(x: Floats, y: Floats) -> Locator:
    """For a grid whose cells have their centres on these axes."""
    row_of, column_of = (interp1d(a, np.arange(a.size), fill_value="extrapolate") for a in (y, x))
    return lambda x, y: (row_of(y), column_of(x))


def corners_of(x: Floats, y: Floats) -> list[tuple[float, float]]:
    return [(x[0], y[0]), (x[-1], y[0]), (x[-1], y[-1]), (x[0], y[-1])]


def without_fill(values: Floats) -> Floats:
    """NaN for the usual fill values, which some files do not declare."""
    return np.where(is_fill(values, np.inf), np.nan, values)
