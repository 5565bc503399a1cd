"""The flowline: a bed and a surface over increasing x."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.field import placed
from ..support import Floats, validate
from ..support.machine import require_memory

ROUND_OFF = 1e-6  # m
BYTES_PER_POINT = 1000


def even_points(start: float, stop: float, nx: int) -> Floats:
    nx = validate.count("nx", nx, 3)
    require_memory(nx, 1, nx * BYTES_PER_POINT)
    return np.linspace(start, stop, nx + 1)


@dataclass(frozen=True, eq=False, init=False)
class Flowline:
    """A vertical section of ice.

    Parameters
    ----------
    x : array
        The nx + 1 increasing points in metres, both ends included. They may be uneven.
    bed, surface : array or xarray.DataArray
        The heights at those points, in metres. Where there is no ice, the two are equal.
    ny : int, default 12
        The number of layers in the mesh.
    periodic : bool, default False
        Join the ends, whose heights must then agree.
    tilt_degrees : float, default 0
        The tilt of gravity toward +x, for a sloping bed that is drawn level.
    source : str
        Where the geometry came from. Results carry it.
    width : array, optional
        Of the flowband at the points, in metres. Without it, volumes are per metre of width.
    sea_level : float, optional
        The height of the sea on the scale of these heights, as a reader was told it. A run has this
        sea, unless it is given another `sea_level` or has the paper's scheme.

    Examples
    --------
    >>> line = sia.Flowline([0, 1e3, 2e3, 3e3], [900, 800, 700, 600], [950, 900, 780, 600], ny=4)
    >>> line.nx, line.thickness.tolist()
    (3, [50.0, 100.0, 80.0, 0.0])
    """

    x: Floats = field(repr=False)
    bed: Floats = field(repr=False)
    surface: Floats = field(repr=False)
    nx: int = field(init=False)
    ny: int
    periodic: bool
    tilt_degrees: float
    source: str
    width: Floats | None = field(repr=False)
    sea_level: float | None = field(repr=False)

    def __init__(
        self,
        x: ArrayLike,
        bed: ArrayLike,
        surface: ArrayLike,
        ny: int = 12,
        periodic: bool = False,
        tilt_degrees: float = 0.0,
        *,
        source: str = "arrays",
        width: ArrayLike | None = None,
        sea_level: float | None = None,
    ) -> None:
        x = validate.profile("x", x)
        bed = placed("bed", bed, {"x": x})
        surface = without_round_off(bed, placed("surface", surface, {"x": x}))
        _check_shape(x, bed, surface)
        widths = None if width is None else _checked_width(x, width, periodic)
        if periodic:
            _join_ends("bed", bed)
            _join_ends("surface", surface)
        for array in (x, bed, surface):
            array.flags.writeable = False
        vars(self).update(
            x=x,
            bed=bed,
            surface=surface,
            nx=x.size - 1,
            ny=validate.count("ny", ny, 1),
            periodic=bool(periodic),
            tilt_degrees=checked_tilt(tilt_degrees),
            source=source,
            width=widths,
            sea_level=None if sea_level is None else validate.finite("sea_level", sea_level),
        )

    @classmethod
    def from_run(cls, run: xr.Dataset, time: float | None = None) -> Flowline:
        """The flowline of a run, with the run's tilt, period, width and number of layers.

        On bare ground its surface lies on the thickness floor, as the run's does. So go on with
        the same `min_thickness`.

        Parameters
        ----------
        run : xarray.Dataset
            From `simulate` or `open_run`.
        time : float, optional
            One of its stored years, by default the last.
        """
        surface = stored_surface(run, time, {"ny"})
        return cls(
            run["x"],
            stored_bed(run, surface),
            surface,
            int(run.attrs["ny"]),
            bool(run.attrs["periodic"]),
            float(run.attrs["tilt_degrees"]),
            source=run.attrs.get("geometry", "arrays"),
            width=run.get("width"),
            sea_level=stored_sea_level(run, surface),
        )

    def with_surface(self, surface: ArrayLike) -> Flowline:
        """The same flowline under another surface, given in metres at its points."""
        return replace(self, surface=surface)  # type: ignore[arg-type]

    @property
    def dx(self) -> float:
        """The smallest spacing, in metres."""
        return float(np.diff(self.x).min())

    @property
    def thickness(self) -> Floats:
        """The surface less the bed, in metres."""
        return self.surface - self.bed

    @property
    def down(self) -> tuple[float, float]:
        """The unit vector along gravity."""
        tilt = np.radians(self.tilt_degrees)
        return float(np.sin(tilt)), float(-np.cos(tilt))


def without_round_off(bed: Floats, surface: Floats) -> Floats:
    """If single precision has put a bare surface just below the bed, put it back on the bed."""
    is_bare = abs(surface - bed) <= 2 * np.finfo(np.float32).eps * abs(bed)
    is_below = is_bare & (surface < bed - ROUND_OFF)
    return np.where(is_bare, bed, surface) if is_below.any() else surface


def checked_tilt(degrees: float) -> float:
    if abs(validate.finite("tilt_degrees", degrees)) >= 90:
        raise InputError(f"tilt_degrees must lie between -90 and 90, not {degrees}.")
    return float(degrees)


def stored_surface(run: xr.Dataset, time: float | None, own_names: set[str]) -> xr.DataArray:
    """The surface at a stored time, of a run that has the names of this kind of geometry."""
    needed = {"x", "bed", "surface", "time", "periodic", "tilt_degrees", *own_names}
    if not isinstance(run, xr.Dataset) or not needed <= {*run.variables, *run.attrs}:
        raise InputError(
            "from_run takes the dataset of simulate() or open_run(), with its attributes: a "
            "flowline's for Flowline, and a sheet's for Sheet. For a file, pass sia.open_run(path)."
        )
    times = np.atleast_1d(run["time"])
    surfaces = run["surface"] if "time" in run.dims else run["surface"].expand_dims("time")
    return surfaces.isel(time=-1 if time is None else _stored_index(times, time))


def stored_bed(run: xr.Dataset, surface: xr.DataArray) -> xr.DataArray:
    """The bed at the time of this surface."""
    return run["bed"].sel(time=surface["time"]) if "time" in run["bed"].dims else run["bed"]


def stored_sea_level(run: xr.Dataset, surface: xr.DataArray) -> float | None:
    """The run's own at the time of this surface, or else the one that its geometry remembered."""
    if "sea_level" in run:
        return float(run["sea_level"].where(run["time"] == surface["time"]).max())
    return run.attrs.get("geometry_sea_level")


def _stored_index(times: Floats, time: float) -> int:
    index = int(abs(times - validate.finite("time", time)).argmin())
    if not np.isclose(times[index], time, rtol=1e-9, atol=0):
        raise InputError(
            f"The run has no record at t = {time:g} yr; the nearest is at {times[index]:.12g}. "
            f"Ask for that, or run again with times=[{time:g}]."
        )
    return index


def _check_shape(x: Floats, bed: Floats, surface: Floats) -> None:
    if x.size < 4:
        raise InputError(f"A flowline needs at least 4 points, and x has {x.size}.")
    backward = np.flatnonzero(np.diff(x) <= 0)
    if backward.size:
        i = backward[0] + 1
        raise InputError(
            f"x must increase, but point {i} ({x[i]:g}) follows {x[i - 1]:g}. "
            "Sort the points and drop repeats."
        )
    below = np.flatnonzero(surface < bed - ROUND_OFF)
    if below.size:
        i = below[0]
        raise InputError(
            f"The surface ({surface[i]:g} m) is below the bed ({bed[i]:g} m) at point {i}, "
            f"x = {x[i]:g} m. Check their order, and set surface = bed where there is no ice."
        )


def _checked_width(x: Floats, given: ArrayLike, periodic: bool) -> Floats:
    width = placed("width", given, {"x": x})
    wrong = width <= 0
    if not periodic:
        wrong[[0, -1]] = width[[0, -1]] < 0  # a band may start from a point, as a dome's does
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(
            f"The width is {width[i]:g} m at point {i}, x = {x[i]:g} m. It must be positive, or "
            "zero at an end. On bare ground, give the width that ice would have there."
        )
    if periodic:
        if abs(width[-1] - width[0]) > ROUND_OFF:
            raise InputError("A periodic width must end as it starts. Join its ends, or drop it.")
        width[-1] = width[0]
    width.flags.writeable = False
    return width


def _join_ends(name: str, heights: Floats) -> None:
    if abs(heights[-1] - heights[0]) > ROUND_OFF:
        raise InputError(
            f"A periodic {name} must end as it starts, not at {heights[-1]:.10g} m against "
            f"{heights[0]:.10g} m. Remove the mean slope and give it as tilt_degrees."
        )
    heights[-1] = heights[0]
