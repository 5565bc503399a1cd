"""The sheets of the notebooks in three dimensions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from sia_core.errors import InputError
from sia_core.geometry import Flowline, Sheet
from sia_core.io import bedmachine, public_data
from sia_core.io.read_sheet import read_sheet
from sia_core.model import Model
from sia_core.support import Floats
from sia_core.support.files import atomically

from . import exact
from .greenland_maps import greenland_map

DOME_RADIUS, DOME_HEIGHT = 500e3, 3000.0
TEST_B = 3600.0, 750e3  # the height and the radius at its start
# Two points of the strait between Greenland and Ellesmere Island, on BedMachine's map (EPSG:3413).
_NARES_STRAIT = (-605e3, -1105e3), (-247e3, -832e3)
HINTEREISFERNER = "hintereisferner/hef_srtm.tif", "hintereisferner/RGI60-11.00897_thickness.tif"


def greenland_sheet(spacing: float, nz: int, source: bedmachine.Source = None) -> Sheet:
    """From the BedMachine file that `greenland` would read, or else the stand-in."""
    if path := bedmachine.greenland_file(source):
        return read_sheet(path, spacing, nz, quiet=True)
    grid = greenland_map("synthetic", spacing)
    return Sheet(grid.x, grid.y, grid.bed, grid.surface, nz, source=bedmachine.STAND_IN)


def main_island(greenland: Sheet, lowest_sea: float = 0.0) -> Sheet:
    """Greenland without Ellesmere Island and other islands.

    Its ice may cover all that is land when the sea stands at its lowest level.
    """
    land = (greenland.thickness > 0) | (greenland.bed > lowest_sea)
    if greenland.source != bedmachine.STAND_IN:
        (x0, y0), (x1, y1) = _NARES_STRAIT
        land &= greenland.y[:, None] < y0 + (y1 - y0) / (x1 - x0) * (greenland.x - x0)
    islands, _ = ndimage.label(land)
    main = islands == np.bincount(islands[land]).argmax()
    surface = greenland.bed + main * greenland.thickness
    return replace(greenland, surface=surface, extent=main)


def hintereisferner(spacing: float, nz: int = 2) -> Sheet:
    """A valley glacier in the Alps, from the files of `make data`."""
    surface, thickness = map(public_data.find, HINTEREISFERNER)
    if not (surface and thickness):
        raise InputError("Hintereisferner's files are missing. Run `make data`.")
    return read_sheet(None, spacing, nz, surface=surface, thickness=thickness, quiet=True)


def glacier_files(folder: Path) -> tuple[str, str, Path, Path]:
    """A title, a credit, and the files of a glacier's surface and thickness.

    Without Hintereisferner's, those of a made-up glacier are written to the `folder`.
    """
    surface, thickness = map(public_data.find, HINTEREISFERNER)
    if surface and thickness:
        credit = "Surface: SRTM (NASA). Thickness: Farinotti et al. (2019)."
        return "Hintereisferner", credit, surface, thickness
    x, y = 50.0 * np.arange(141), 50.0 * np.arange(-40, 41)
    bed = 3400 - 0.15 * x + 600 * (1 - np.exp(-((y[:, None] / 1100) ** 2)))
    middle = 170 * (1 - ((x - 3200) / 2700) ** 2).clip(0) ** 0.5
    top = np.maximum(bed, 3400 - 0.15 * x + middle)
    maps = {"surface": (("y", "x"), top), "thickness": (("y", "x"), top - bed)}
    with atomically(path := folder / "made_up_glacier.nc") as draft:
        xr.Dataset(maps, {"x": x, "y": y}).to_netcdf(draft)
    return "A made-up glacier", "THIS GLACIER IS MADE UP.", path, path


def ismip_hom_a(length_km: int, n: int, nz: int) -> Sheet:
    """A periodic slab on a slope of 0.5 degrees, over a bed of bumps."""
    x = np.linspace(0, 1e3 * length_km, n + 1)
    wave = np.sin(2 * np.pi * x / x[-1])
    return Sheet(x, x, 500 * np.outer(wave, wave) - 1000, 0.0, nz, True, 0.5, source="ISMIP-HOM A")


def ismip_hom_c(length_km: int, n: int, nz: int) -> tuple[Sheet, Model]:
    """A periodic slab on a slope of 0.1 degrees, over a flat bed with slippery patches."""
    x = np.linspace(0, 1e3 * length_km, n + 1)
    wave = np.sin(2 * np.pi * x / x[-1])
    sheet = Sheet(x, x, -1000.0, 0.0, nz, True, 0.1, source="ISMIP-HOM C")
    return sheet, Model("W-Stokes", friction=1e-3 * (1 + np.outer(wave, wave)), scheme="paper")


def ismip_hom_f(slips: bool, n: int, nz: int) -> tuple[Sheet, Model]:
    """A periodic slab of a constant viscosity on a slope of 3 degrees, over one bump."""
    x = np.linspace(-50e3, 50e3, n + 1)
    bed = 100 * np.exp(-((radius(x) / 10e3) ** 2)) - 1000
    friction = 2 * _viscosity_of_f(None) / 1000 if slips else None
    model = Model(
        "W-Stokes-FSSA", viscosity=_viscosity_of_f, friction=friction, order=1, ends="closed"
    )
    return Sheet(x, x, bed, 0.0, nz, True, 3.0, source="ISMIP-HOM F"), model


def _viscosity_of_f(ice: object) -> float:
    return 2.336  # MPa yr


def radius(x: Floats) -> Floats:
    """The distance from the origin, on the square map that has these points along both axes."""
    return np.hypot(x, x[:, None])


def eismint(n: int, nz: int) -> Sheet:
    """The bare, flat square of EISMINT-I."""
    x = np.linspace(-750e3, 750e3, n + 1)
    return Sheet(x, x, 0.0, 0.0, nz, extent=True, source="EISMINT-I")


def halfar_test_b(n: int, nz: int) -> Sheet:
    """Halfar's dome as in test B of Bueler et al. (2005), doi:10.3189/172756505781829449."""
    x = np.linspace(-1200e3, 1200e3, n + 1)
    thickness = exact.radial_halfar(radius(x), 0, *TEST_B)
    return Sheet(x, x, 0.0, thickness, nz, extent=radius(x) < 1100e3, source="Halfar, test B")


def dome_thickness(r: Floats) -> Floats:
    return DOME_HEIGHT * (1 - (r / DOME_RADIUS) ** 2).clip(0)


def dome(n: int, nz: int) -> Sheet:
    """A parabolic dome on a flat bed."""
    x = np.linspace(-DOME_RADIUS, DOME_RADIUS, n + 1)
    ice = dome_thickness(radius(x))
    return Sheet(x, x, 0.0, ice, nz, extent=ice > 0, source="dome")


def dome_flowband(nx: int, ny: int) -> Flowline:
    """The same dome, as a band from its centre whose width grows as the radius."""
    r = np.linspace(0, DOME_RADIUS, nx + 1)
    return Flowline(r, 0 * r, dome_thickness(r), ny, source="dome", width=r)


def halfar_dome(n: int) -> Sheet:
    """Halfar's radial solution at its start, with room to spread."""
    x = np.linspace(-1.2, 1.2, n + 1) * exact.HALFAR_RADIUS
    thickness = exact.radial_halfar(radius(x), 0)
    return Sheet(x, x, 0.0, thickness, extent=True, source="radial Halfar")


def slab_patch(n: int, dx: float, nz: int, bump: float = 0.0) -> Sheet:
    """A periodic square of the paper's slab, with a round bump of this height in its middle."""
    x = dx * np.arange(n + 1)
    shape = np.sin(np.pi * x / x[-1]) ** 16
    return Sheet(x, x, 0.0, 1000 + bump * np.outer(shape, shape), nz, True, 0.75, source="slab")


def trough(n: int, nz: int) -> Sheet:
    """An endless channel, half a circle in section and full of ice, with n cells across.

    Its rock goes on rising on both sides, for a quarter of the radius.
    """
    R = exact.TROUGH_RADIUS
    x, y = R * np.arange(3), np.linspace(-1.25 * R, 1.25 * R, n + 1)
    bed = 4 * (abs(y) - R).clip(0) - np.sqrt((R**2 - y**2).clip(0))
    bed = np.repeat(bed[:, None], x.size, axis=1)
    return Sheet(x, y, bed, bed.clip(0), nz, True, exact.TROUGH_TILT, extent=True, source="trough")


def row(sheet: Sheet, index: int) -> Flowline:
    """One row of a sheet, from its first meshed point to its last."""
    first, last = np.flatnonzero(sheet.meshed[index])[[0, -1]]
    span = slice(first, last + 1)
    x, bed, surface = sheet.x[span], sheet.bed[index, span], sheet.surface[index, span]
    layout = sheet.nz, sheet.periodic, sheet.tilt_degrees
    return Flowline(x, bed, surface, *layout, source=sheet.source)
