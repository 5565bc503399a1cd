"""The paper's three geometries."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..errors import FlowlineWarning, InputError
from ..files import write_text
from ..support import validate
from ..support.arrays import Floats
from ..support.constants import MIN_THICKNESS
from . import bedmachine, public_data
from .geometry import Flowline, even_points

GREENLAND_Y = -2154e3  # m in EPSG:3413, near 70 degrees north
STAND_IN = "synthetic stand-in, not BedMachine"
HOW_TO_GET_GREENLAND = (
    "Run `make data` (or `sia data`), or set SIA_DATA_DIR to a folder that holds "
    "GRL-16KM_TOPO-M17.nc or BedMachineGreenland*.nc."
)

Source = str | PathLike[str] | None


def slab(nx: int = 320, ny: int = 11) -> Flowline:
    """A periodic slab, 80 km by 1 km, on a slope of 0.75 degrees, with a bump of 1 m."""
    length = 80e3
    x = even_points(0, length, nx)
    surface = 1000 + np.exp(-5e-8 * (x - length / 2) ** 2)
    return Flowline(x, 0 * x, surface, ny, periodic=True, tilt_degrees=0.75, source="slab")


def ice_cap(nx: int = 400, ny: int = 12) -> Flowline:
    """A dome on a flat bed, 1,500 km wide and 3,000 m above its 10 m margins."""
    half_width = 750e3
    x = even_points(-half_width, half_width, nx)
    dome = ((3 - (x / half_width) ** 2) ** 0.58 - 2**0.58) / (3**0.58 - 2**0.58)
    return Flowline(x, 0 * x, 3000 * dome + MIN_THICKNESS, ny, source="ice cap")


def greenland(
    nx: int = 400, ny: int = 12, source: Source = None, *, y: float = GREENLAND_Y
) -> Flowline:
    """The west-east section of Greenland nearest `y` (metres, EPSG:3413), by cubic splines.

    `source` is a BedMachine file, a folder with one, or "synthetic". By default the data folders
    are searched; if they have none, this warns and returns the synthetic stand-in.
    """
    y, path = validate.finite("y", y), greenland_file(source)
    if path is None:
        if source is None:
            message = f"No BedMachine file found: using a {STAND_IN}. {HOW_TO_GET_GREENLAND}"
            warnings.warn(message, FlowlineWarning, stacklevel=2)
        knots = np.linspace(-224e3, 768e3, 63)
        (bed, surface), origin = _stand_in(knots, np.array(GREENLAND_Y)), STAND_IN
    else:
        knots, bed, surface, y = bedmachine.read_row(path, y)
        origin = f"BedMachine ({path.name}, y = {y / 1e3:g} km)"
    x = even_points(knots[0], knots[-1], nx)
    bed, surface = CubicSpline(knots, [bed, surface], axis=1)(x)
    return Flowline(x, bed, np.maximum(surface, bed + MIN_THICKNESS), ny, source=origin)


def is_papers_case(line: Flowline) -> bool:
    return line.source in ("slab", "ice cap", STAND_IN) or line.source.startswith("BedMachine (")


def greenland_file(source: Source = None) -> Path | None:
    """The BedMachine file that `greenland` reads, or None for the stand-in."""
    patterns = ("GRL-16KM_TOPO-M17.nc", "BedMachineGreenland*.nc")
    if source is None:
        return public_data.find(*patterns)
    if source == "synthetic":
        return None
    path = Path(source).expanduser()
    found = path if path.is_file() else public_data.newest(path, *patterns)
    if found is None:
        folder = (path if path.is_dir() else path.parent).absolute()
        raise InputError(
            f"There is no BedMachine file at {path}. It was sought in {folder}. "
            f"{HOW_TO_GET_GREENLAND}"
        )
    return found


def greenland_map(source: Source = None, stand_in_spacing: float = 16e3) -> xr.Dataset:
    """Bed, surface and thickness in plan view, from the source that `greenland` would use."""
    if path := greenland_file(source):
        return bedmachine.read_map(path)
    x, y = np.arange(-400e3, 950e3, stand_in_spacing), np.arange(-3400e3, -900e3, stand_in_spacing)
    bed, surface = _stand_in(*np.meshgrid(x, y))
    fields = {"bed": bed, "surface": surface, "thickness": surface - bed}
    return xr.Dataset({name: (("y", "x"), v) for name, v in fields.items()}, {"x": x, "y": y})


def write_example(path: Path) -> Path:
    """Save a made-up valley glacier as a table that `read_flowline` takes."""
    km = np.linspace(0, 14, 71)
    bed = 1700 + 1300 * np.exp(-km / 7) + 40 * np.sin(km * 1.3)
    thickness = 190 * np.sqrt((1 - ((km - 4) / 3.7) ** 2).clip(0))
    rows = (f"{x:.1f},{b:.1f},{H:.1f}\n" for x, b, H in zip(km, bed, thickness, strict=True))
    write_text(path, "Distance [km],Bed [m],Thickness [m]\n" + "".join(rows))
    return path


def _stand_in(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """An invented ice sheet of Greenland's size: an oval dome in a bowl, with eastern hills."""
    east, north = (x - 272e3) / 496e3, (y - GREENLAND_Y) / 1100e3
    radius = np.hypot(east, north).clip(max=1)
    hills = np.exp(-(((east - 0.7) / 0.2) ** 2) - (2 * north) ** 2)
    bed = 400 * radius**2 + hills * (900 + 200 * np.sin(40 * east)) + 50 * np.sin(23 * east)
    dome = 400 + 2650 * (1 - radius**2) ** 0.7
    return bed, np.where(radius < 1, np.maximum(bed, dome), bed)
