"""The sheet: a bed and a surface over an even map grid."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..errors import InputError
from ..fields import projection
from ..fields.field import placed
from ..support import Floats, Mask, defaults, machine, mpi, validate
from . import lattice
from .flowline import (
    ROUND_OFF,
    checked_tilt,
    stored_bed,
    stored_sea_level,
    stored_surface,
    without_round_off,
)

DEFAULT_LAYERS = defaults.marked(3)
GLACIER_AREA, GLACIER_LAYERS = 1e10, 10  # m², and the layers of W-SIAStokes on less ice than that
_UNEVEN = 1e-3  # of the spacing
_BYTES_PER_POINT = 100  # while a sheet is made


class Ground(NamedTuple):
    """An extent that the user did not choose: the points at which the bed is known."""

    points: ArrayLike = True


@dataclass(frozen=True, eq=False, init=False)
class Sheet:
    """Ice in three dimensions. Under mpiexec, all ranks share each solve on it.

    Parameters
    ----------
    x, y : array
        The nx + 1 and ny + 1 points of the map's axes in metres, both ends included. Each must
        increase in even steps.
    bed, surface : float, array or xarray.DataArray
        The heights in metres, indexed [y, x].
    nz : int, optional
        The number of layers in the mesh. By default it is 3, but 10 for W-SIAStokes on a glacier.
    periodic : bool, default False
        Join the opposite edges, whose heights must then agree.
    tilt_degrees : float, default 0
        The tilt of gravity toward +x, for a sloping bed that is drawn level.
    extent : True or array of bool, optional
        The points that ice may cover. The mesh has the cells around them. By default it is all of
        the ground. The paper's scheme, whose margin is fixed, takes only the ice.
    source : str
        Where the geometry came from. Results carry it.
    crs : optional
        The map's projection in metres, as anything that pyproj reads, such as "EPSG:32632".
        Results keep it, so that a GIS can place them. Their areas and volumes are on the ground.
    sea_level : float, optional
        The height of the sea on the scale of these heights, as a reader was told it. A run has this
        sea, unless it is given another `sea_level` or has the paper's scheme.

    Examples
    --------
    >>> import numpy as np
    >>> x = y = np.linspace(-300e3, 300e3, 13)
    >>> dome = 2000 * (1 - (x**2 + y[:, None] ** 2) / 250e3**2).clip(0)
    >>> sheet = sia.Sheet(x, y, bed=0, surface=dome, nz=2)
    >>> sheet.nx, sheet.dx, int(sheet.extent.sum())
    (12, 50000.0, 121)
    """

    x: Floats = field(repr=False)
    y: Floats = field(repr=False)
    bed: Floats = field(repr=False)
    surface: Floats = field(repr=False)
    nx: int = field(init=False)
    ny: int = field(init=False)
    nz: int
    periodic: bool
    tilt_degrees: float
    extent: Mask = field(repr=False)
    source: str
    crs: Any = field(repr=False)  # a pyproj.CRS, or None
    sea_level: float | None = field(repr=False)
    has_default_extent: bool = field(init=False, repr=False)

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        bed: ArrayLike,
        surface: ArrayLike,
        nz: int = DEFAULT_LAYERS,
        periodic: bool = False,
        tilt_degrees: float = 0.0,
        *,
        extent: ArrayLike | Ground | None = None,
        source: str = "arrays",
        crs: Any = None,
        sea_level: float | None = None,
    ) -> None:
        mpi.world()  # from here on, an error on one rank ends all
        x, y = _even_axis("x", x), _even_axis("y", y)
        _require_memory(x, y)
        axes, crs = {"y": y, "x": x}, _checked_crs(crs)
        bed = placed("bed", bed, axes, crs)
        surface = without_round_off(bed, placed("surface", surface, axes, crs))
        _check_order(x, y, bed, surface)
        if periodic:
            _join_edges("bed", bed)
            _join_edges("surface", surface)
        extent = Ground() if extent is None else extent
        wanted = extent.points if isinstance(extent, Ground) else extent
        interior = _interior(placed("extent", wanted, axes, crs) > 0, periodic)
        for array in (x, y, bed, surface, interior):
            array.flags.writeable = False
        vars(self).update(
            x=x,
            y=y,
            bed=bed,
            surface=surface,
            nx=x.size - 1,
            ny=y.size - 1,
            nz=nz if defaults.is_default(nz) else validate.count("nz", nz, 1),
            periodic=bool(periodic),
            tilt_degrees=checked_tilt(tilt_degrees),
            extent=interior,
            has_default_extent=isinstance(extent, Ground),
            source=source,
            crs=crs,
            sea_level=None if sea_level is None else validate.finite("sea_level", sea_level),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has worked out since, so that a used sheet has the key of a new one."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @classmethod
    def from_run(cls, run: xr.Dataset, time: float | None = None) -> Sheet:
        """The sheet of a run, on the same mesh and the same map.

        Parameters
        ----------
        run : xarray.Dataset
            From `simulate` or `open_run`.
        time : float, optional
            One of its stored years, by default the last.
        """
        surface = stored_surface(run, time, {"y", "nz", "extent"})
        return cls(
            run["x"],
            run["y"],
            stored_bed(run, surface),
            surface,
            int(run.attrs["nz"]),
            bool(run.attrs["periodic"]),
            float(run.attrs["tilt_degrees"]),
            extent=run["extent"],
            source=run.attrs.get("geometry", "arrays"),
            crs=run["crs"].attrs.get("crs_wkt") if "crs" in run.coords else None,
            sea_level=stored_sea_level(run, surface),
        )

    def with_surface(self, surface: ArrayLike) -> Sheet:
        """The same sheet, with the same extent, under another surface in metres."""
        extent = Ground(self.extent) if self.has_default_extent else self.extent
        return replace(self, surface=surface, extent=extent)  # type: ignore[arg-type]

    @property
    def dx(self) -> float:
        """The spacing along x, in metres."""
        return float(np.ptp(self.x)) / self.nx

    @property
    def dy(self) -> float:
        """The spacing along y, in metres."""
        return float(np.ptp(self.y)) / self.ny

    @property
    def thickness(self) -> Floats:
        """The surface less the bed, in metres."""
        return self.surface - self.bed

    @property
    def down(self) -> tuple[float, float, float]:
        """The unit vector along gravity."""
        tilt = np.radians(self.tilt_degrees)
        return float(np.sin(tilt)), 0.0, float(-np.cos(tilt))

    @cached_property
    def maps(self) -> tuple[Floats, Floats]:
        """The x and the y of each point, indexed [y, x]."""
        x, y = np.meshgrid(self.x, self.y)
        x.flags.writeable = y.flags.writeable = False
        return x, y

    @cached_property
    def cells(self) -> Mask:
        """The cells of the map that the mesh has, indexed [y, x]."""
        return lattice.cells_around(self.extent)

    @cached_property
    def meshed(self) -> Mask:
        """The corners of those cells: the extent and its margin."""
        return lattice.points_of(self.cells, self.periodic).touched

    @cached_property
    def ground_per_map_area(self) -> Floats:
        """At each point, the area on the ground that a unit of the map's area stands for."""
        if self.crs is None or self.periodic:
            return np.ones(self.bed.shape)
        return projection.ground_per_map_area(self.x, self.y, self.crs)


def _require_memory(x: Floats, y: Floats) -> None:
    size, free = _BYTES_PER_POINT * x.size * y.size, machine.available_memory()
    if size > free:
        raise InputError(
            f"A sheet of {x.size:,} by {y.size:,} points needs at least {size / 1e9:,.1f} GB of "
            f"memory, and {free / 1e9:.1f} GB is free. Take fewer points along x and y."
        )


def _checked_crs(given: Any) -> Any:
    if given is None:
        return None
    try:
        crs = CRS(given).to_2d()
    except CRSError as error:
        raise InputError(
            f"crs is not a valid projection ({error}). Give one such as 'EPSG:32632'."
        ) from None
    if crs.is_geographic or crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            f"x and y are in metres, and that crs is in {crs.axis_info[0].unit_name}. Give a "
            "projection in metres; read_sheet chooses one for a file."
        )
    return crs


def _even_axis(name: str, given: ArrayLike) -> Floats:
    points = validate.profile(name, given)
    if points.size < 3:
        raise InputError(f"A sheet needs at least 3 points along {name}, and has {points.size}.")
    steps, even = np.diff(points), np.linspace(points[0], points[-1], points.size)
    if (steps < 0).all():
        flipped = "bed[::-1]" if name == "y" else "bed[:, ::-1]"
        raise InputError(
            f"{name} descends, and must increase. Pass {name}[::-1], with {flipped} and the "
            "surface likewise. read_sheet does that for a file."
        )
    single_precision = min(np.finfo(np.float32).eps * abs(points).max(), steps.mean() / 4)
    if steps.min() <= 0 or abs(points - even).max() > max(_UNEVEN * steps.mean(), single_precision):
        raise InputError(
            f"{name} must increase in even steps, and its steps are {steps.min():g} to "
            f"{steps.max():g} m. Interpolate onto an even grid, as read_sheet does for a file."
        )
    return even


def _check_order(x: Floats, y: Floats, bed: Floats, surface: Floats) -> None:
    for j, i in np.argwhere(surface < bed - ROUND_OFF)[:1]:
        raise InputError(
            f"The surface ({surface[j, i]:g} m) is below the bed ({bed[j, i]:g} m) at x = "
            f"{x[i]:g} m, y = {y[j]:g} m. Check their order, and set surface = bed where there is "
            "no ice."
        )


def _join_edges(name: str, heights: Floats) -> None:
    for axis, rows in (("y", heights), ("x", heights.T)):
        if (gap := abs(rows[-1] - rows[0]).max()) > ROUND_OFF:
            raise InputError(
                f"A periodic {name} must end as it starts, and along {axis} the two edges differ "
                f"by {gap:.4g} m. Include both edges, and give a mean slope as tilt_degrees."
            )
        rows[-1] = rows[0]


def _interior(wanted: Mask, periodic: bool) -> Mask:
    """The wanted points that can move, and any single bare point that lies among them."""
    if periodic:
        for rows in (wanted, wanted.T):
            rows[0] = rows[-1] = rows[0] | rows[-1]
    else:
        wanted[[0, -1]] = wanted[:, [0, -1]] = False
    if not wanted.any():
        raise InputError(
            "The sheet has no extent, or no ice, inside the edges of its grid. Check the surface "
            "and the bed, or give extent=True to grow ice from nothing."
        )
    return lattice.points_of(lattice.cells_around(wanted), periodic).enclosed
