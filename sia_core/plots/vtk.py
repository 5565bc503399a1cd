"""Velocity fields as VTK, for ParaView and PyVista."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..errors import InputError
from ..files import atomically
from ..support import validate

if TYPE_CHECKING:
    import pyvista


def to_pyvista(flow: xr.Dataset, exaggeration: float = 1.0) -> pyvista.UnstructuredGrid:
    """The triangles of a `velocity` result, with velocity, speed (m/yr) and pressure (MPa).

    Heights are multiplied by `exaggeration`; the fields are not.
    """
    import pyvista  # slow to import, and most runs never need it

    from .section_grid import SectionGrid

    if not isinstance(flow, xr.Dataset) or "pressure" not in flow:
        raise InputError("Expected the result of velocity(line, model), with its bulk fields.")
    height = flow["y"].to_numpy() * validate.positive("exaggeration", exaggeration)
    x, zero = np.broadcast_to(flow["x"].to_numpy(), height.shape), np.zeros(height.size)
    n = np.arange(height.size).reshape(height.shape)
    lower_left, upper_right = n[:-1, :-1], n[1:, 1:]
    corners = [lower_left, n[:-1, 1:], upper_right, lower_left, upper_right, n[1:, :-1]]
    grid = SectionGrid(
        {pyvista.CellType.TRIANGLE: np.stack(corners, axis=-1).reshape(-1, 3)},
        np.column_stack([x.ravel(), height.ravel(), zero]),
    )
    u, w, pressure = (flow[name].to_numpy().ravel() for name in ("u", "w", "pressure"))
    grid.point_data["velocity"] = np.column_stack([u, w, zero])
    grid.point_data["speed"] = np.hypot(u, w)
    grid.point_data["pressure"] = pressure
    return grid


def write_vtk(flow: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Save a `velocity` result as .vtu or .vtk."""
    path = Path(path).expanduser()
    if path.suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path.name} must end in .vtu or .vtk.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Pass overwrite=True, or choose another name.")
    grid = to_pyvista(flow)
    with atomically(path) as draft:
        grid.save(draft)
    return path
