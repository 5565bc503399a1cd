"""From a user's file to a flowline."""

from collections.abc import Mapping, Set
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fields.averaging import subdivided
from ..geometry import Flowline
from ..geometry.flowline import even_points
from ..support import validate
from ..support.constants import MIN_THICKNESS
from .gaps import checked_choice
from .tables import headers
from .tables.columns import Columns
from .tables.formats import Source, open_table
from .tables.series import Series, read_columns
from .thickness import bed_and_thickness


def read_flowline(
    source: Source,
    nx: int = 200,
    ny: int = 12,
    *,
    surface: Source | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    sea_level: float | None = 0.0,
    gaps: str | None = None,
    ice_free: bool = False,
    quiet: bool = False,
) -> Flowline:
    """Read a profile, and resample it to even cells.

    Parameters
    ----------
    source : path, pandas.DataFrame or xarray.Dataset
        A file may be text, xlsx or NetCDF. It has the distance (or map coordinates), two of bed,
        surface and thickness, and perhaps a width. With `surface`, the bed is its only height.
    nx : int, default 200
        The number of cells along the line.
    ny : int, default 12
        The number of layers in the mesh.
    surface : path, pandas.DataFrame or xarray.Dataset, optional
        A second table with the distance and the surface (or the thickness), at any points.
    columns : dict, optional
        A name, or an index from 0, for any of "x", "easting", "northing", "longitude", "latitude",
        "bed", "surface", "thickness" and "width". None leaves a column out.
    units : str or dict, optional
        "m", "km", "cm", "mm", "ft" or "mi", for all columns or by the same keys. It overrides the
        header. A column with no unit is in metres.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers could be read either way.
    sheet : str, optional
        The name of a workbook's sheet.
    sea_level : float or None, default 0
        In metres, to tell ocean and floating ice from grounded ice. With None there is no sea.
    gaps : {"fill", "bare"}, optional
        Interpolate across long gaps, or take a missing thickness as no ice. Else they are refused.
    ice_free : bool, default False
        Take only the bed, for a glacier that starts from nothing.
    quiet : bool, default False
        Do not print which columns were taken and ignored. `line.source` says so too.

    Returns
    -------
    Flowline

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"x [km]": [0, 1, 2, 3], "bed": [900, 800, 700, 600], "thickness": [50, 90, 80, 0]}
    >>> line = sia.read_flowline(pd.DataFrame(table), nx=30, quiet=True)
    >>> line.dx, round(line.surface[10])
    (100.0, 890)
    """
    validate.count("nx", nx, 3)
    columns, units = validate.by_key("columns", columns, headers.KEYS), _check_units(units)
    decimal = None if decimal is None else validate.choice("decimal mark", decimal, ".,")
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    if ice_free and surface is not None:
        raise InputError("ice_free=True takes the bed alone. Drop it, or drop surface=.")
    from_source: tuple[str, ...] = ("bed",) if ice_free or surface is not None else headers.HEIGHTS
    files = [(source, from_source)]
    if surface is not None:
        files.append((surface, ("surface", "thickness")))
    readings = [
        read_columns(open_table(one, sheet), wanted, columns, units, decimal, checked_choice(gaps))
        for one, wanted in files
    ]
    if len({reading.origin for reading in readings}) > 1:
        raise InputError(
            "The two tables do not start at the same map coordinates, so their distances do not "
            "match. Give each a distance column, or join them in one table."
        )
    series = {role: one for reading in readings for role, one in reading.series.items()}
    if ice_free:
        series["thickness"] = replace(series["bed"], values=0 * series["bed"].x)
    summary = "; ".join(reading.summary for reading in readings)
    assumed = set().union(*(reading.assumed for reading in readings))
    line = resampled(series, nx, ny, sea_level, summary, assumed)
    if not quiet:
        points = max(one.x.size for one in series.values())
        print(f"Read {summary}. {points:,} points over {np.ptp(line.x) / 1e3:.4g} km.")
    return line


def resampled(
    series: dict[str, Series],
    nx: int,
    ny: int,
    sea_level: float | None,
    source: str,
    assumed: Set[str] = frozenset(),
) -> Flowline:
    """The series as a Flowline. `assumed` names the columns that had no stated unit."""
    needed = [role for role in headers.HEIGHTS if role in series][:2]
    start, stop = _overlap([series[role] for role in needed])
    series = series | {role: _around(series[role], start, stop) for role in needed}
    bed, ice = bed_and_thickness(series, sea_level)
    _check_scale(bed, ice, assumed)
    x = even_points(start, stop, nx)
    finest = min(np.median(np.diff(one.x)) for one in (bed, ice))
    (samples,) = subdivided([x], np.array([(x[1] - x[0]) / finest]))
    beds, tops = bed.at(samples), replace(ice, values=bed.at(ice.x) + ice.values).at(samples)
    tops = np.where(np.interp(samples, ice.x, ice.values) > 0, np.maximum(tops, beds), beds)
    width = _width(series["width"]).at(samples).mean(1) if "width" in series else None
    return Flowline(
        x, beds.mean(1), tops.mean(1), ny, source=source, width=width, sea_level=sea_level
    )


def _check_units(units: Mapping[str, str] | str | None) -> dict[str, str]:
    units = dict.fromkeys(headers.KEYS, units) if isinstance(units, str) else units
    given = validate.by_key("units", units, headers.KEYS)
    return {
        role: validate.choice("unit", headers.unit_named(str(unit)) or unit, headers.METRES)
        for role, unit in given.items()
    }


def _overlap(series: list[Series]) -> tuple[float, float]:
    start, stop = max(s.x[0] for s in series), min(s.x[-1] for s in series)
    span = max(s.x[-1] for s in series) - min(s.x[0] for s in series)
    ranges = " and ".join(f"{s.x[0]:g} to {s.x[-1]:g} m in {s.file}" for s in series)
    if stop - start < 0.1 * span:
        raise InputError(f"The heights hardly overlap: x runs {ranges}. Check origins and units.")
    return float(start), float(stop)


def _around(series: Series, start: float, stop: float) -> Series:
    """The points that are needed to interpolate from `start` to `stop`."""
    kept = slice(np.searchsorted(series.x, start, "right") - 1, np.searchsorted(series.x, stop) + 1)
    return series.part(kept)


def _width(stated: Series) -> Series:
    """A file may give no width, or zero, where it has no ice. The band needs one there too."""
    positive = stated.values > 0
    if positive.sum() < 2:
        raise InputError(f"{stated.file} has no widths above zero. Pass columns={{'width': None}}.")
    return stated.part(positive)


def _check_scale(bed: Series, ice: Series, assumed: Set[str]) -> None:
    """Catch kilometres that were taken for metres."""
    length, height = np.ptp(bed.x), max(ice.values.max(), np.ptp(bed.values))
    if "x" in assumed and length < 2 * height:
        raise InputError(
            f"{bed.file} gives no unit for x. In metres it would be {length:g} m long and "
            f"{height:g} m high. Pass units={{'x': 'km'}}, or 'm' if that is so."
        )
    if assumed & set(headers.HEIGHTS) and 0 < height < MIN_THICKNESS:
        raise InputError(
            f"{bed.file} gives no unit for its heights. In metres they would span {height:g} m. "
            "Pass units='km', or 'm' if that is so."
        )
