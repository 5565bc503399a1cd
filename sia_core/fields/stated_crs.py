"""Find the coordinate reference system (CRS) that a NetCDF file or an xarray states."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..errors import InputError
from . import projection

# The attributes in which BedMachine, PISM, OGGM, GDAL and others put a PROJ string, WKT or a code.
_AS_TEXT = [
    *("proj4", "proj", "pyproj_srs", "proj_params", "proj4text", "proj4_params", "proj4string"),
    *("spatial_ref", "epsg_code", "EPSG_code", "projection", "crs"),
]


def in_netcdf(name: str, grid: xr.Dataset, plane: xr.DataArray) -> Any:
    """The CRS, or None.

    A global attribute may be left from before a reprojection, so the variable's own mapping wins.
    """
    named = grid.variables.get(mapping := _name_of_mapping(grid, plane))
    all_mappings = [one for one in grid.variables.values() if is_mapping(one)]
    metres = grid["x"].encoding["metres"]
    in_cf = None if named is None else _of_mapping(named.attrs, metres)
    own = in_cf or (None if named is None else of_text(named.attrs)) or of_text(plane.attrs)
    crs = of_text(grid.attrs)
    # Where the two agree, the text is the fuller statement, unless the mapping has the heights too.
    if own and not (crs and len(own.axis_info) == 2 and _agree(own, crs, grid)):
        crs = own
    if crs is None and len(all_mappings) == 1:
        crs = _of_mapping(all_mappings[0].attrs, metres)

    unit = grid["x"].attrs.get("units")
    if unit == "degrees" and not (crs and crs.is_geographic):
        return of_text({"proj4": "EPSG:4326"})
    is_there = any(map(is_mapping, all_mappings if named is None else [named]))
    if crs is None and (is_there or (mapping and named is None)):
        fault = "is not understood" if is_there else f"{mapping!r} did not come with it"
        raise InputError(
            f"{name} has an unknown projection, since its grid mapping {fault}. Open its file with "
            "decode_coords='all', or state it: `.assign_attrs(crs='EPSG:...')`."
        )
    if unit != "degrees" and crs and crs.is_geographic and not (in_cf or "proj4" in grid.attrs):
        return None  # it is that of the latitudes and longitudes beside the axes
    if unit == "m" and crs and crs.is_geographic:
        raise InputError(f"{name} has axes in a length, but a CRS in degrees. Correct one of them.")
    return crs


def is_mapping(variable: Any) -> bool:
    return bool({"grid_mapping_name", "crs_wkt"} & variable.attrs.keys())


def _name_of_mapping(grid: xr.Dataset, plane: xr.DataArray) -> str:
    """It may be a list such as 'utm: x y wgs84: lat lon', of which we need the one for the axes."""
    text = str((plane.encoding | plane.attrs).get("grid_mapping", ""))
    for name, coordinates in re.findall(r"(\w+)\s*:((?:\s*\b\w+\b(?!\s*:))+)", text):
        if grid["x"].encoding["name"] in coordinates.split():
            return str(name)
    return text.strip()


def _of_mapping(attributes: Mapping[Any, Any], metres: float) -> Any:
    """CF gives a false easting and northing in the unit of the axes, which is so many `metres`."""
    cf = dict(attributes)
    with (
        suppress(CRSError, KeyError, TypeError, ValueError),
        warnings.catch_warnings(action="ignore"),
    ):
        if "crs_wkt" in cf:
            return CRS(cf["crs_wkt"])
        for key in {"false_easting", "false_northing"} & cf.keys():
            cf[key] = metres * float(cf[key])
        if cf.get("grid_mapping_name") == "polar_stereographic":
            # pyproj takes the pole from the standard parallel's sign, which files often leave out.
            # Yelmo's files give that parallel as the origin.
            origin = float(cf.get("latitude_of_projection_origin", cf.get("standard_parallel", 0)))
            if "standard_parallel" in cf or abs(origin) < 90:
                parallel = float(cf.get("standard_parallel", origin))
                cf["standard_parallel"] = np.copysign(parallel, origin)
            if "longitude_of_projection_origin" in cf:  # the name since CF 1.11
                meridian = cf["longitude_of_projection_origin"]
                cf.setdefault("straight_vertical_longitude_from_pole", meridian)
        if cf.get("grid_mapping_name") == "lambert_conformal_conic":
            # Given one parallel, pyproj would take it for the origin too.
            cf["standard_parallel"] = np.resize(cf["standard_parallel"], 2)
        return CRS.from_cf(cf)
    return None


def of_text(attributes: Mapping[Any, Any]) -> Any:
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
