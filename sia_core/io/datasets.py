"""A geometry, and the flow in it, as an xarray dataset."""

import warnings

import numpy as np
import xarray as xr

from ..geometry import Geometry, Sheet
from ..momentum.base import Fields
from ..support.provenance import __version__


def describe(units: str, long_name: str, **others: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name, **others}


def dimensions(geometry: Geometry) -> tuple[str, ...]:
    return ("y", "x") if isinstance(geometry, Sheet) else ("x",)


def geometry_dataset(geometry: Geometry) -> xr.Dataset:
    """What every result holds: the axes, the bed and the geometry's settings.

    No `Conventions` is declared: CF admits only calendar dates as time, and ours is plain years.
    """
    dims, bed = dimensions(geometry), describe("m", "bed height", standard_name="bedrock_altitude")
    result = xr.Dataset({"bed": (dims, geometry.bed, bed)})
    if isinstance(geometry, Sheet):
        for axis in dims:
            marks = {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
            result[axis] = (
                axis,
                getattr(geometry, axis),
                describe("m", f"{axis} on the map", **marks),
            )
        extent = describe("1", "1 where the surface may move; the mesh has the cells around it")
        result["extent"] = (dims, geometry.extent.astype("i1"), extent)
    else:
        result["x"] = ("x", geometry.x, describe("m", "distance along the flowline"))
        if geometry.width is not None:
            result["width"] = ("x", geometry.width, describe("m", "width of the flowband"))
    if geometry.sea_level is not None:
        result.attrs["geometry_sea_level"] = geometry.sea_level
    return result.assign_attrs(
        source=f"sia_core {__version__}",
        geometry=geometry.source,
        **({"nz": geometry.nz} if isinstance(geometry, Sheet) else {"ny": geometry.ny}),
        periodic=int(geometry.periodic),
        tilt_degrees=geometry.tilt_degrees,
    )


def flow_dataset(geometry: Geometry, fields: Fields) -> xr.Dataset:
    """The result of `sia.velocity`."""
    result, surface = geometry_dataset(geometry), geometry.surface.copy()
    dims, speed = dimensions(geometry), "m year-1"
    bulk, level = ("level", *dims), np.linspace(0, 1, len(fields.w))
    result["surface"] = (dims, surface, describe("m", "surface height"))
    if isinstance(geometry, Sheet):
        up, parts = "z", {"u": "velocity along x", "v": "velocity along y"}
        inside = [*fields.u, fields.w]
    else:
        up, parts = "y", {"u": "horizontal velocity"}
        inside = [fields.u, fields.w]
    for i, (name, meaning) in enumerate((parts | {"w": "vertical velocity"}).items()):
        result[f"surface_{name}"] = (
            dims,
            inside[i][-1].copy(),
            describe(speed, f"surface {meaning}"),
        )
        result[name] = (bulk, inside[i], describe(speed, meaning))
    result["pressure"] = (bulk, fields.pressure, describe("MPa", "pressure"))
    heights = geometry.bed + np.multiply.outer(level, surface - geometry.bed)
    result["level"] = ("level", level, describe("1", "height above the bed over thickness"))
    result.coords[up] = (bulk, heights, describe("m", "height"))
    return on_the_map(result, geometry)


def on_the_map(result: xr.Dataset, geometry: Geometry) -> xr.Dataset:
    """Give each map of a sheet its projection, as the CF grid mapping by which GDAL places it."""
    if isinstance(geometry, Sheet) and geometry.crs is not None:
        with warnings.catch_warnings(action="ignore"):  # the WKT has all that CF's terms lack
            mapping = geometry.crs.to_cf()
        if mapping.get("grid_mapping_name") == "polar_stereographic":  # pyproj leaves out its pole
            pole = np.copysign(90.0, mapping.get("standard_parallel", 1))
            mapping.setdefault("latitude_of_projection_origin", pole)
        result.coords["crs"] = ((), np.int32(0), mapping)
        for variable in result.data_vars.values():
            if {"x", "y"} <= set(variable.dims):
                variable.attrs["grid_mapping"] = "crs"
    return result
