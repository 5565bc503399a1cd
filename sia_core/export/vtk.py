"""Velocity fields and runs as VTK, for ParaView and PyVista."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from ..errors import InputError
from ..geometry import lattice
from ..support import Floats, validate
from ..support.files import writing
from .new_file import new_file

if TYPE_CHECKING:
    import pyvista

_OF_A_RUN = ("thickness", "surface", "bed", "surface_speed", "mass_balance")


def to_pyvista(flow: xr.Dataset, exaggeration: float = 1.0) -> pyvista.UnstructuredGrid:
    """The mesh of a flow, for PyVista to draw.

    Parameters
    ----------
    flow : xarray.Dataset
        The result of `velocity`.
    exaggeration : float, default 1
        A factor on the heights. The fields are not multiplied by it.

    Returns
    -------
    pyvista.UnstructuredGrid
        It has `velocity` and `speed` in m/yr, and `pressure` in MPa. A flowline gives triangles
        with y up, which its `plot` shows from the side. A sheet gives hexahedra with z up.

    Examples
    --------
    >>> grid = sia.to_pyvista(sia.velocity(sia.ice_cap(nx=20, ny=3), "SIA"), exaggeration=100)
    >>> grid.n_cells, grid.point_data.keys()
    (120, ['velocity', 'speed', 'pressure'])
    """
    if not isinstance(flow, xr.Dataset) or "pressure" not in flow:
        raise InputError("Expected the result of velocity(line, model), with its bulk fields.")
    exaggeration, is_sheet = validate.positive("exaggeration", exaggeration), "v" in flow
    flow = flow.transpose("level", ..., "x")
    grid, at_vertices = _mesh(flow, exaggeration * flow["z" if is_sheet else "y"].to_numpy())
    parts = (flow["u"], flow["v"], flow["w"]) if is_sheet else (flow["u"], flow["w"], 0.0)
    grid.point_data["velocity"] = velocity = np.column_stack([*map(at_vertices, parts)])
    grid.point_data["speed"] = np.linalg.norm(velocity, axis=1)
    grid.point_data["pressure"] = at_vertices(flow["pressure"])
    return grid


def _of_record(record: xr.Dataset) -> pyvista.UnstructuredGrid:
    """One layer of cells from the bed to the surface, with the same values at both."""
    record = record.transpose(..., "x")
    grid, at_vertices = _mesh(record, np.array([record["bed"], record["surface"]]))
    for name in _OF_A_RUN:
        grid.point_data[name] = at_vertices(record[name])
    return grid


def _mesh(
    result: xr.Dataset, heights: Floats
) -> tuple[pyvista.UnstructuredGrid, Callable[..., Floats]]:
    """The cells between `heights` by [level, point], and the function that lists values on them."""
    import pyvista  # slow to import, and most runs never need it

    from .section_grid import SectionGrid

    meshed = np.ones(heights.shape[1:], dtype=bool)

    def at_vertices(values: xr.DataArray | Floats | float) -> Floats:
        return np.broadcast_to(values, heights.shape)[:, meshed].ravel()

    if "extent" not in result:
        n = np.arange(heights.size).reshape(heights.shape)
        lower_left, upper_right = n[:-1, :-1], n[1:, 1:]
        corners = [lower_left, n[:-1, 1:], upper_right, lower_left, upper_right, n[1:, :-1]]
        triangles = {pyvista.CellType.TRIANGLE: np.stack(corners, axis=-1).reshape(-1, 3)}
        points = np.c_[at_vertices(result["x"]), at_vertices(heights), at_vertices(0.0)]
        return SectionGrid(triangles, points), at_vertices

    cells = lattice.cells_around(result["extent"].to_numpy() > 0)
    meshed = lattice.points_of(cells, periodic=False).touched
    feet = lattice.corners(lattice.numbered(meshed, periodic=False), cells)[:, [0, 1, 3, 2]]
    faces = feet + meshed.sum() * np.arange(len(heights))[:, None, None]
    grid = pyvista.UnstructuredGrid(
        {pyvista.CellType.HEXAHEDRON: np.dstack([faces[:-1], faces[1:]]).reshape(-1, 8)},
        np.column_stack([*map(at_vertices, (*np.meshgrid(result["x"], result["y"]), heights))]),
    )
    if "crs" in result.coords:
        wkt = result["crs"].attrs["crs_wkt"]
        grid.field_data["crs_wkt"] = [wkt.encode("ascii", "replace").decode()]  # VTK takes ASCII
    return grid, at_vertices


def write_vtk(flow: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Save a flow or a whole run for ParaView, in metres, m/yr and MPa.

    Parameters
    ----------
    flow : xarray.Dataset
        The result of `velocity`, or a run.
    path : path
        It ends in .vtu or .vtk for a flow. For a run it ends in .pvd, and the records go to a
        folder beside it. If any file cannot be written, none is.
    overwrite : bool, default False
        Replace files that exist.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> sia.write_vtk(sia.velocity(sia.ice_cap(nx=20), "SIA"), "flow.vtu").exists()
    True
    """
    path, overwrite = Path(path).expanduser(), validate.switch("overwrite", overwrite)
    is_run = isinstance(flow, xr.Dataset) and "time" in flow.dims and {*_OF_A_RUN} <= {*flow}
    if path.suffix not in ((".pvd",) if is_run else (".vtu", ".vtk")):
        raise InputError(f"{path.name} must end in .vtu or .vtk for a flow, and in .pvd for a run.")

    def write(target: Path, content: bytes) -> None:
        drafts.enter_context(new_file(target, content, overwrite))

    with writing(path), ExitStack() as drafts:
        if not is_run:
            write(path, _as_bytes(to_pyvista(flow), path.suffix))
            return path
        index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(index, "Collection")
        names = [f"{path.stem}_records/{number:05}.vtu" for number in range(flow.sizes["time"])]
        for name, time in zip(names, flow["time"].to_numpy().tolist(), strict=True):
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=name)
        write(path, ElementTree.tostring(index, "utf-8", xml_declaration=True))
        drafts.callback(_remove_if_empty, (path.parent / names[0]).parent)
        for number, name in enumerate(names):
            write(path.parent / name, _as_bytes(_of_record(flow.isel(time=number)), ".vtu"))
    return path


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _as_bytes(grid: pyvista.UnstructuredGrid, suffix: str) -> bytes:
    """VTK writes to memory, since it does not survive a full disk."""
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer: Any
    if suffix == ".vtk":
        (writer := vtkUnstructuredGridWriter()).SetFileTypeToBinary()
    else:
        (writer := vtkXMLUnstructuredGridWriter()).SetDataModeToBinary()
        writer.SetCompressorTypeToLZ4()  # zlib would take most of the time
    writer.SetInputData(grid)
    writer.WriteToOutputStringOn()
    writer.Write()
    content = writer.GetOutputStdString() if suffix == ".vtk" else writer.GetOutputString()
    return content.encode() if isinstance(content, str) else bytes(content)
