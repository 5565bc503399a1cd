"""Find the coordinate reference system (CRS) that a NetCDF file or a .prj file states."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from ...errors import InputError
from ..tables.formats import read_bytes
from ..tables.text import decode
from . import projection

# The attributes in which BedMachine, PISM, OGGM, GDAL and others put a PROJ string, WKT or a code.
_AS_TEXT = [
    *("proj4", "proj", "pyproj_srs", "proj_params", "proj4text", "proj4_params", "proj4string"),
    *("spatial_ref", "epsg_code", "EPSG_code", "projection", "crs"),
]


def in_netcdf(name: str, grid: xr.Dataset, plane: xr.DataArray) -> tuple[Any, bool]:
    """The CRS or None, and whether it comes from neither a CF `grid_mapping` nor a global `proj4`.

    A global attribute may be left from before a reprojection, so the variable's own mapping wins.
    """
    named = grid.variables.get(_name_of_mapping(grid, plane))
    all_mappings = [one for one in grid.variables.values() if "grid_mapping_name" in one.attrs]
    in_cf = None if named is None else _of_mapping(named.attrs)
    own = in_cf or (None if named is None else _of_text(named.attrs)) or _of_text(plane.attrs)
    crs = _of_text(grid.attrs)
    # Where the two agree, the text is the fuller statement, unless the mapping has the heights too.
    if own and not (crs and len(own.axis_info) == 2 and _agree(own, crs, grid)):
        crs = own
    if crs is None and len(all_mappings) == 1:
        crs = _of_mapping(all_mappings[0].attrs)

    unit = grid["x"].attrs.get("units")
    if unit == "degrees" and not (crs and crs.is_geographic):
        return _of_text({"proj4": "EPSG:4326"}), False
    is_informal = in_cf is None and "proj4" not in grid.attrs
    if unit != "degrees" and crs and crs.is_geographic and is_informal:
        return None, False  # it is that of the latitudes and longitudes beside the axes
    if unit == "m" and crs and crs.is_geographic:
        raise InputError(f"{name} has axes in a length, but a CRS in degrees. Correct one of them.")
    return crs, is_informal


def _name_of_mapping(grid: xr.Dataset, plane: xr.DataArray) -> str:
    """It may be a list such as 'utm: x y wgs84: lat lon', of which we need the one for the axes."""
    text = str(plane.attrs.get("grid_mapping", ""))
    for name, coordinates in re.findall(r"(\w+)\s*:((?:\s*\b\w+\b(?!\s*:))+)", text):
        if grid["x"].encoding["name"] in coordinates.split():
            return str(name)
    return text.strip()


def _of_mapping(attributes: Mapping[Any, Any]) -> Any:
    cf = dict(attributes)
    with (
        suppress(CRSError, KeyError, TypeError, ValueError),
        warnings.catch_warnings(action="ignore"),
    ):
        if cf.get("grid_mapping_name") == "polar_stereographic":
            # pyproj takes the pole from the standard parallel's sign, which files often leave out.
            # Yelmo's files give that parallel as the origin.
            origin = float(cf.get("latitude_of_projection_origin", cf.get("standard_parallel", 0)))
            if "standard_parallel" in cf or abs(origin) < 90:
                parallel = float(cf.get("standard_parallel", origin))
                cf["standard_parallel"] = np.copysign(parallel, origin)
        return CRS.from_cf(cf)
    return None


def _of_text(attributes: Mapping[Any, Any]) -> Any:
    for text in (str(attributes[key]).strip() for key in _AS_TEXT if key in attributes):
        if re.search(r"\+lat_0=-90\b", text):  # a southern map, whose parallel may lack its sign
            text = re.sub(r"\+lat_ts=\+?(?=\d)", "+lat_ts=-", text)
        # pyproj would match any plain words to the most similar name that it knows.
        if re.search(r"[=\[]|^(\w+:)?\d+$", text):
            with suppress(CRSError), warnings.catch_warnings(action="ignore"):  # about "+init="
                return CRS(text)
    return None


def _agree(one: Any, other: Any, grid: xr.Dataset) -> bool:
    """Whether two corners of the grid are the same places under both."""
    corners = np.column_stack([grid[axis][[0, -1]] for axis in "xy"]) / projection.unit_of(one)
    with suppress(InputError):
        moved = projection.transformed(corners, one, other)
        return bool(abs(moved - corners).max() < 1e-6 * np.ptp(corners, axis=0).max())
    return False


def beside(path: Path) -> Any:
    """A text grid keeps its projection in a file of the same name with the suffix .prj."""
    prj = next((p for p in map(path.with_suffix, (".prj", ".PRJ")) if p.is_file()), None)
    if prj is None:
        return None
    text = decode(prj.name, read_bytes(prj)).strip()
    try:
        return _of_text({"proj4": text}) or CRS(_as_wkt(text) or text)
    except CRSError as error:
        raise InputError(
            f"{prj} is no projection that we can read. Write it as WKT or as a code such as "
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
