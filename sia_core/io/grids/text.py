"""Grids as text: ESRI ASCII, and rows of x, y and z as Elmer/Ice takes them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ...errors import InputError
from ...fields import projection, stated_crs
from ...fields.rasters import Placement, Raster
from ...support import Floats, Indices
from ..tables import headers
from ..tables.columns import GEOGRAPHIC, PROJECTED, stated_unit
from ..tables.find_table import NoTableError, Table
from ..tables.formats import is_esri_ascii, read_bytes, table_in
from ..tables.numerals import decimal_mark, to_numbers
from ..tables.text import decode
from .layers import Layer, as_heights, height_unit

_ESRI_SETTING = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\s+(\S+)", re.IGNORECASE
)
_MOST_CELLS_A_POINT = 20  # rows that fill less of their grid than this are scattered points


@contextmanager
def _without_advice_for_tables() -> Iterator[None]:
    """The table's parser names arguments that only `read_flowline` has."""
    try:
        yield
    except InputError as error:
        last_sentence = r"(?<=\. )[A-Z][^.]*\b(decimal|units|sheet)=.*"
        remedy = "Save the file as one table, with points as decimal marks and all in metres."
        error.args = (re.sub(last_sentence, remedy, str(error)),)
        raise


@_without_advice_for_tables()
def text_layers(path: Path, raw: bytes) -> list[Layer]:
    crs = _crs_beside(path)
    if is_esri_ascii(raw):
        return [Layer("", None, "", partial(_esri_ascii, path.name, decode(path.name, raw), crs))]
    try:
        table = table_in(path.name, raw)
    except NoTableError:
        raise InputError(
            f"{path.name} is not a grid: neither NetCDF, GeoTIFF, ESRI ASCII nor rows of x y z. "
            "For a profile use read_flowline."
        ) from None
    return _xyz_layers(table, crs)


def _esri_ascii(file: str, text: str, crs: Any) -> Raster:
    """GDAL reads this format too, but takes a word for zero, and misses a wrong ncols."""
    text, settings, position = text.replace(",", "."), {}, 0
    while match := _ESRI_SETTING.match(text, position):
        settings[match[1].lower()], position = match[2], match.end()
    try:
        header = {key: float(value) for key, value in settings.items()}
        values = np.array(text[position:].split(), dtype=float)
        shape = (int(header["nrows"]), int(header["ncols"]))
        if values.size != shape[0] * shape[1] or min(shape) < 2:
            raise ValueError(f"it has {values.size:,} values for {shape[0]} by {shape[1]} cells")
        x, y = _esri_axis(header, "x", shape[1]), _esri_axis(header, "y", shape[0])
    except (KeyError, ValueError, OverflowError) as error:
        fault = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is damaged ESRI ASCII: {fault}. Export it again.") from error
    values[values == header.get("nodata_value")] = np.nan
    return _in_memory(file, crs, x, y[::-1], values.reshape(shape), None, crs is not None)


def _esri_axis(header: dict[str, float], axis: str, count: int) -> Floats:
    size = header.get(f"d{axis}") or header["cellsize"]
    if not 0 < size < np.inf:
        raise ValueError(f"its cells have the size {size:g}")
    centre = f"{axis}llcenter"
    first = header[centre] if centre in header else header[f"{axis}llcorner"] + size / 2
    return first + size * np.arange(count)


def _in_memory(
    name: str, crs: Any, x: Floats, y: Floats, values: Floats, unit: str | None, has_map_unit: bool
) -> Raster:
    heights = as_heights(values, height_unit(name, unit, crs))
    return Raster(
        name,
        crs,
        Placement.on_axes(x, y),
        lambda rows, columns: heights[rows, columns],
        projection.vertical_datum(crs, [name.partition("(")[2]]),
        has_map_unit,
        projection.counts_down(crs),
    )


def _xyz_layers(table: Table, crs: Any) -> list[Layer]:
    places = _coordinate_columns(table)
    if "longitude" in places and not (crs and crs.is_geographic):
        crs = CRS(4326)
    names = table.names or [""] * len(table.columns)
    return [
        Layer(name, headers.role_of(name), "", partial(_xyz_raster, table, places, index, crs))
        for index, name in enumerate(names)
        if index not in places.values()
    ]


def _coordinate_columns(table: Table) -> dict[str, int]:
    """The columns of the two map coordinates: by name, or else the first two of three."""
    names = table.names or []
    roles = ["easting" if headers.is_bare_x(name) else headers.role_of(name) for name in names]
    for pair in (PROJECTED, GEOGRAPHIC):
        if len(roles) > 2 and all(roles.count(role) == 1 for role in pair):
            return {role: roles.index(role) for role in pair}
    if len(table.columns) == 3 and not any(roles[:2]):
        return dict(zip(PROJECTED, (0, 1), strict=True))
    has = f"the columns {names}" if names else f"{len(table.columns)} columns and no header"
    raise InputError(
        f"{table.file} has {has}, and a grid needs x, y and a height. Name its columns so, or "
        "for a profile use read_flowline."
    )


@_without_advice_for_tables()
def _xyz_raster(table: Table, places: dict[str, int], column: int, crs: Any) -> Raster:
    name = f"{table.file} ({table.names[column]})" if table.names else table.file
    cells = [table.columns[index] for index in (*places.values(), column)]
    mark = decimal_mark(table.file, cells, table.rows, table.semicolons)
    east, north, heights = (to_numbers(table.file, one, table.rows, mark) for one in cells)
    if (lost := np.isnan(east + north)).any():
        raise InputError(f"{table.file}, row {table.rows[lost.argmax()]} has no x or y. Drop it.")
    unit = _map_unit(table, places)
    if unit and crs and crs.is_geographic:
        raise InputError(f"{name} has x and y in {unit}, but a CRS in degrees. Correct one.")
    if unit:
        east, north = (
            projection.in_map_units(v * headers.METRES[unit], crs) for v in (east, north)
        )

    (x, columns), (y, rows) = _axis(east), _axis(north)
    if min(x.size, y.size) < 2 or x.size * y.size > _MOST_CELLS_A_POINT * heights.size:
        raise InputError(
            f"{table.file} is not a grid: its {heights.size:,} points have {x.size:,} values of x "
            f"and {y.size:,} of y. Interpolate them to a grid along x and y, or for a profile "
            "use read_flowline."
        )
    values = np.full((y.size, x.size), np.nan)
    values[rows, columns] = heights
    if (clash := (values[rows, columns] != heights) & ~np.isnan(heights)).any():
        row = table.rows[clash.argmax()]
        raise InputError(
            f"{table.file}, row {row}: a later row has another height there. Keep one."
        )
    height_unit = stated_unit(table, "heights", column)
    return _in_memory(name, crs, x, y, values, height_unit, bool(crs or unit))


def _map_unit(table: Table, places: dict[str, int]) -> str | None:
    units = {stated_unit(table, role, places[role]) for role in PROJECTED if role in places}
    if len(units) > 1:
        raise InputError(f"{table.file} does not give x and y the same unit. State one for both.")
    return next(iter(units), None)


def _axis(values: Floats) -> tuple[Floats, Indices]:
    """The grid's lines, and the line of each value.

    A file may list only the cells that have data, so the lines that an even axis lacks are added.
    """
    lines, index = np.unique(values, return_inverse=True)
    if lines.size < 3:
        return lines, index
    steps = np.diff(lines) / np.diff(lines).min()
    if abs(steps - steps.round()).max() > 0.1 or steps.sum() > _MOST_CELLS_A_POINT * lines.size:
        return lines, index
    place = np.append(0, steps.round().cumsum()).astype(int)
    return np.interp(np.arange(place[-1] + 1), place, lines), place[index]


def _crs_beside(path: Path) -> Any:
    """A text grid keeps its projection in a file of the same name with the suffix .prj."""
    prj = next((p for p in map(path.with_suffix, (".prj", ".PRJ")) if p.is_file()), None)
    if prj is None:
        return None
    text = decode(prj.name, read_bytes(prj)).strip()
    try:
        return stated_crs.of_text({"proj4": text}) or CRS(_as_wkt(text) or text)
    except CRSError as error:
        raise InputError(
            f"{prj} cannot be read as a projection. Write it as WKT or as a code such as "
            "EPSG:32632, or remove it."
        ) from error


def _as_wkt(text: str) -> str | None:
    """ArcInfo writes lines such as 'Projection UTM', which GDAL reads only beside a grid."""
    from rasterio import MemoryFile

    one_cell = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n0\n"
    with MemoryFile(one_cell, filename="a.asc") as grid:
        folder = Path(grid.name).parent.name
        with MemoryFile(text.encode(), dirname=folder, filename="a.prj"), grid.open() as image:
            crs = image.crs
    return crs.to_wkt() if crs and (crs.is_projected or crs.is_geographic) else None
