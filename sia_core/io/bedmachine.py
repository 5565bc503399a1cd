"""The paper's Greenland section, from BedMachine's official layout or its 16 km regridding.

A made-up ice sheet stands in for it where that is asked for.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import scipy  # which loads `interpolate`, a slow import, at its first use
import xarray as xr

from ..errors import InputError
from ..fields.cf import valid_values
from ..geometry import Flowline
from ..geometry.flowline import even_points
from ..support import Floats, validate
from ..support.constants import MIN_THICKNESS
from . import public_data
from .netcdf import open_grid

_REGRIDDED_NAMES = {"z_bed": "bed", "z_srf": "surface", "H_ice": "thickness"}
FIELDS = ["bed", "surface", "thickness"]
_FLOATING, _NOT_GREENLAND = 3, 4  # values of the official mask

FIGURES_ROW, ROW_AT_70_NORTH = -1130e3, -2154e3  # y in metres of EPSG:3413
STAND_IN = "synthetic stand-in, not BedMachine"
HOW_TO_GET_GREENLAND = (
    "Run `make data` (or `sia data`), or set SIA_DATA_DIR to a folder that holds "
    "GRL-16KM_TOPO-M17.nc or BedMachineGreenland*.nc."
)
Source = str | PathLike[str] | None


def greenland(
    nx: int = 400, ny: int = 12, source: Source = None, *, y: float = FIGURES_ROW
) -> Flowline:
    """A section of Greenland from west to east, through BedMachine's grid by cubic splines.

    Parameters
    ----------
    nx : int, default 400
        The number of cells along the line.
    ny : int, default 12
        The number of layers in the mesh.
    source : path or "synthetic", optional
        A BedMachine file, or a folder with one. By default the data folders are searched.
        "synthetic" gives a made-up ice sheet of Greenland's size, which needs no data.
    y : float, default -1130e3
        The section takes the row nearest to this, in metres of EPSG:3413. The default is the row
        of our figures, in the north.

    Returns
    -------
    Flowline

    Examples
    --------
    >>> line = sia.greenland(nx=100, source="synthetic")
    >>> line.source, line.dx
    ('synthetic stand-in, not BedMachine', 9920.0)
    """
    y, path = validate.finite("y", y), greenland_file(source)
    if path is None:
        if source is None:
            raise InputError(
                f"No BedMachine file was found. {HOW_TO_GET_GREENLAND} For a made-up ice sheet, "
                'pass source="synthetic".'
            )
        knots = np.linspace(-224e3, 768e3, 63)
        (bed, surface), origin = stand_in(knots, np.array(ROW_AT_70_NORTH)), STAND_IN
    else:
        knots, bed, surface, y = read_row(path, y)
        origin = f"BedMachine ({path.name}, y = {y / 1e3:g} km)"
    x = even_points(knots[0], knots[-1], nx)
    bed, surface = scipy.interpolate.CubicSpline(knots, [bed, surface], axis=1)(x)
    surface = np.maximum(surface, bed + MIN_THICKNESS)
    return Flowline(x, bed, surface, ny, source=origin, sea_level=None if path is None else 0.0)


def greenland_file(source: Source = None) -> Path | None:
    """The BedMachine file that `greenland` reads, or None for the stand-in."""
    patterns = ("GRL-16KM_TOPO-M17.nc", "BedMachineGreenland*.nc")
    if source is None:
        return public_data.find(*patterns)
    if source == "synthetic":
        return None
    path = Path(source).expanduser()
    found = path if path.is_file() else public_data.newest(path, *patterns)
    if found is None:
        folder = (path if path.is_dir() else path.parent).absolute()
        raise InputError(
            f"There is no BedMachine file at {path}. It was sought in {folder}. "
            f"{HOW_TO_GET_GREENLAND}"
        )
    return found


@contextmanager
def open_bedmachine(path: Path) -> Iterator[xr.Dataset]:
    """The grid, with its fields under the names of the official release."""
    with open_grid(path) as grid:
        if all(name in grid for name in _REGRIDDED_NAMES):
            grid = grid.drop_vars("mask", errors="ignore").rename(_REGRIDDED_NAMES)
        if missing := [name for name in FIELDS if name not in grid]:
            raise InputError(f"{path} is not a BedMachine file: it lacks {', '.join(missing)}.")
        yield grid


def read_row(path: Path, y: float) -> tuple[Floats, Floats, Floats, float]:
    """x, bed and surface over the largest body of grounded ice in the row nearest y, and its y.

    The section runs from the last ice-free point in the west to the first in the east.
    """
    with open_bedmachine(path) as grid:
        rows = grid["y"].to_numpy()
        if not rows.min() <= y <= rows.max():
            raise InputError(
                f"y = {y:g} m is outside {path.name}, which spans {rows.min():g} to "
                f"{rows.max():g} m. Give y in metres of EPSG:3413."
            )
        return section_of(path, grid.isel(y=int(abs(rows - y).argmin())))


def section_of(path: Path, row: xr.Dataset) -> tuple[Floats, Floats, Floats, float]:
    row = row.sortby("x")
    x, bed, surface, thickness = (valid_values(row[n].variable) for n in ["x", *FIELDS])
    ice = thickness > 0
    if "mask" in row:
        ice &= ~np.isin(row["mask"].to_numpy(), (_FLOATING, _NOT_GREENLAND))
    y = float(row["y"])
    edges = np.flatnonzero(np.diff(ice, prepend=False, append=False)).reshape(-1, 2)
    if not edges.size or np.diff(edges).max() < 3:
        raise InputError(f"The row y = {y:g} m of {path.name} has no ice sheet. Choose another y.")
    first, stop = max(edges, key=lambda span: thickness[span[0] : span[1]].sum())
    span = slice(max(first - 1, 0), stop + 1)
    gaps = np.flatnonzero(~np.isfinite((bed + surface + thickness)[span]))
    if gaps.size:
        raise InputError(
            f"{path.name} has no data at x = {x[span][gaps[0]]:g} m, y = {y:g} m. Choose another y."
        )
    # Off the ice, the file's surface may be the sea's or a shelf's.
    return x[span], bed[span], np.where(ice, surface, bed)[span], y


def stand_in(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """An invented ice sheet of Greenland's size: an oval dome in a bowl, with eastern hills."""
    east, north = (x - 272e3) / 496e3, (y - ROW_AT_70_NORTH) / 1100e3
    radius = np.hypot(east, north).clip(max=1)
    hills = np.exp(-(((east - 0.7) / 0.2) ** 2) - (2 * north) ** 2)
    bed = 400 * radius**2 + hills * (900 + 200 * np.sin(40 * east)) + 50 * np.sin(23 * east)
    dome = 400 + 2650 * (1 - radius**2) ** 0.7
    return bed, np.where(radius < 1, np.maximum(bed, dome), bed)
