"""Velocity fields as VTK, for ParaView and PyVista."""

from __future__ import annotations

from filecmp import cmp
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..errors import InputError
from ..geometry import lattice
from ..support import Floats, mpi, validate
from ..support.files import atomically

if TYPE_CHECKING:
    import pyvista


def to_pyvista(flow: xr.Dataset, exaggeration: float = 1.0) -> pyvista.UnstructuredGrid:
    """The mesh of a `velocity` result, with velocity, speed (m/yr) and pressure (MPa).

    A flowline gives triangles with y up, and a sheet hexahedra with z up. Heights are multiplied by
    `exaggeration`; the fields are not.
    """
    if not isinstance(flow, xr.Dataset) or "pressure" not in flow:
        raise InputError("Expected the result of velocity(line, model), with its bulk fields.")
    exaggeration = validate.positive("exaggeration", exaggeration)
    return (_hexahedra if "v" in flow else _triangles)(flow, exaggeration)


def _triangles(flow: xr.Dataset, exaggeration: float) -> pyvista.UnstructuredGrid:
    import pyvista  # slow to import, and most runs never need it

    from .section_grid import SectionGrid

    x, y, u, w, pressure = _at_vertices(flow, "x", "y", "u", "w", "pressure").reshape(5, -1)
    n, zero = np.arange(x.size).reshape(flow["u"].shape), 0 * x
    lower_left, upper_right = n[:-1, :-1], n[1:, 1:]
    corners = [lower_left, n[:-1, 1:], upper_right, lower_left, upper_right, n[1:, :-1]]
    grid = SectionGrid(
        {pyvista.CellType.TRIANGLE: np.stack(corners, axis=-1).reshape(-1, 3)},
        np.column_stack([x, exaggeration * y, zero]),
    )
    return _with_fields(grid, np.column_stack([u, w, zero]), pressure)


def _hexahedra(flow: xr.Dataset, exaggeration: float) -> pyvista.UnstructuredGrid:
    import pyvista

    cells = lattice.cells_around(flow["extent"].to_numpy() > 0)
    meshed = lattice.points_of(cells, periodic=False).touched
    values = _at_vertices(flow, "x", "y", "z", "u", "v", "w", "pressure")[..., meshed]
    x, y, z, u, v, w, pressure = values.reshape(7, -1)
    feet = lattice.corners(lattice.numbered(meshed, periodic=False), cells)[:, [0, 1, 3, 2]]
    faces = feet + meshed.sum() * np.arange(flow.sizes["level"])[:, None, None]
    grid = pyvista.UnstructuredGrid(
        {pyvista.CellType.HEXAHEDRON: np.dstack([faces[:-1], faces[1:]]).reshape(-1, 8)},
        np.column_stack([x, y, exaggeration * z]),
    )
    return _with_fields(grid, np.column_stack([u, v, w]), pressure)


def _at_vertices(flow: xr.Dataset, *names: str) -> Floats:
    return np.array([flow[name].variable.set_dims(flow["u"].sizes) for name in names])


def _with_fields(
    grid: pyvista.UnstructuredGrid, velocity: Floats, pressure: Floats
) -> pyvista.UnstructuredGrid:
    grid.point_data["velocity"] = velocity
    grid.point_data["speed"] = np.linalg.norm(velocity, axis=1)
    grid.point_data["pressure"] = pressure
    return grid


def write_vtk(flow: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Save a `velocity` result as .vtu or .vtk."""
    path, overwrite = Path(path).expanduser(), validate.switch("overwrite", overwrite)
    if path.suffix not in (".vtu", ".vtk"):
        raise InputError(f"{path.name} must end in .vtu or .vtk.")
    grid = to_pyvista(flow)
    with atomically(path) as draft:
        grid.save(draft)
        # Every rank that shares a sheet writes the same file, so another may have been first.
        is_shared = "v" in flow and mpi.world().size > 1
        if path.exists() and not overwrite and not (is_shared and cmp(path, draft, shallow=False)):
            raise InputError(f"{path} exists. Pass overwrite=True, or choose another name.")
    return path
