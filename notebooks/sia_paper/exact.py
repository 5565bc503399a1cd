"""Exact solutions and published benchmarks: things to test against that we did not compute."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.interpolate import griddata

from sia_core.geometry import Flowline
from sia_core.io import public_data
from sia_core.io.read_flowline import read_flowline
from sia_core.model import Model
from sia_core.support import Floats
from sia_core.support.constants import MIN_THICKNESS, MPA_PER_PA, RATE_FACTOR

GAMMA = 2 * RATE_FACTOR * Model("SIA").specific_weight ** 3 / 5  # SIA's flux is -GAMMA H^5 S^3

# Peak surface speeds in m/yr of the full-Stokes participant oga1, by experiment and length in km.
# Pattyn et al. (2008), doi:10.5194/tc-2-95-2008, supplement.
OGA1_PEAKS = {
    ("B", 5): 11.69,
    ("B", 20): 46.40,
    ("B", 80): 94.78,
    ("D", 5): 16.36,
    ("D", 20): 20.93,
    ("D", 80): 96.86,
    ("E", 5): 65.57,
}
# Its peak speeds along x in experiments A and C, which are on a sheet, by the length in km.
OGA1_PEAKS_IN_A = {5: 14.71, 20: 40.25, 80: 88.48}
OGA1_PEAKS_IN_C = {20: 18.87, 80: 60.30}
# The mean thickness at the divide in metres, of the participants in Huybrechts et al. (1996).
EISMINT_DIVIDES = {"moving": 2978.0, "fixed": 3384.0}

HALFAR_HEIGHT, HALFAR_RADIUS = 3000.0, 500e3
HALFAR_TIME = (7 / 4) ** 3 * HALFAR_RADIUS**4 / (11 * GAMMA * HALFAR_HEIGHT**7)
RADIAL_HALFAR_TIME = HALFAR_TIME * 11 / 18
STEP_POSITION, STEP_MARGIN, STEP_ACCUMULATION = 7e3, 20e3, 2.0
TROUGH_RADIUS, TROUGH_TILT = 400.0, 4.0  # m, degrees
STEP_AREA = 4.507e6  # m^2, of the exact steady glacier
VIALOV_RADIUS, VIALOV_ACCUMULATION = 300e3, 0.3
AROLLA = "Haut Glacier d'Arolla"
_FLOWLINES = {
    AROLLA: ["arolla100.dat"],
    "South Glacier": ["glc1-fetal2011_bed.dat", "glc1-fetal2011_surf.dat"],
    "Greenland at 70° N": ["gris_cross_profile_lat_70.csv"],
}


def halfar(x: Floats, elapsed: float) -> Floats:
    """Halfar's plane similarity solution of the SIA, `elapsed` years after HALFAR_TIME."""
    shrink = (1 + elapsed / HALFAR_TIME) ** (-1 / 11)
    inside = (1 - (shrink * abs(x) / HALFAR_RADIUS) ** (4 / 3)).clip(0)
    return HALFAR_HEIGHT * shrink * inside ** (3 / 7)


def halfar_start(nx: int, ny: int = 6) -> Flowline:
    x = np.linspace(-1.4 * HALFAR_RADIUS, 1.4 * HALFAR_RADIUS, nx + 1)
    return Flowline(x, 0 * x, halfar(x, 0), ny, source="Halfar")


def vialov(x: Floats) -> Floats:
    """Vialov's steady SIA profile under uniform accumulation, with fixed margins."""
    inside = (VIALOV_RADIUS ** (4 / 3) - abs(x) ** (4 / 3)).clip(0)
    return (2 * (VIALOV_ACCUMULATION / GAMMA) ** (1 / 3) * inside) ** (3 / 8)


def vialov_start(nx: int, ny: int = 6) -> Flowline:
    """A parabola, so that a run has to find the profile."""
    x = np.linspace(-VIALOV_RADIUS, VIALOV_RADIUS, nx + 1)
    dome = 2500 * (1 - (x / VIALOV_RADIUS) ** 2) + MIN_THICKNESS
    return Flowline(x, 0 * x, dome, ny, source="Vialov")


def radial_halfar(
    r: Floats, elapsed: float, height: float = HALFAR_HEIGHT, radius: float = HALFAR_RADIUS
) -> Floats:
    """Halfar's axisymmetric dome, `elapsed` years after it had this height and radius."""
    age = RADIAL_HALFAR_TIME * (radius / HALFAR_RADIUS) ** 4 / (height / HALFAR_HEIGHT) ** 7
    shrink = (1 + elapsed / age) ** (-1 / 18)
    inside = (1 - (shrink * r / radius) ** (4 / 3)).clip(0)
    return height * shrink**2 * inside ** (3 / 7)


def eismint_balance(r: Floats) -> Floats:
    """That of EISMINT-I's moving margin (Huybrechts et al. 1996, Annals of Glaciology 23, 1)."""
    return np.minimum(0.5, (450e3 - r) / 100e3)


def eismint_moving_margin(r: Floats) -> Floats:
    """SIA's steady thickness under it. Each circle must pass on all that falls within it."""
    radii, step = np.linspace(0, 600e3, 60_001, retstep=True)
    middles = radii[1:] - step / 2
    flux = (np.cumsum(eismint_balance(middles) * middles) * step / radii[1:]).clip(0)
    powers = 8 / 3 * np.cumsum((flux[::-1] / GAMMA) ** (1 / 3))[::-1] * step
    return np.asarray(np.interp(r, radii[:-1], powers) ** (3 / 8))


def radial_halfar_start(nx: int, ny: int = 6) -> Flowline:
    """A flowband whose width grows as the radius."""
    r = np.linspace(0, 1.2 * HALFAR_RADIUS, nx + 1)
    return Flowline(r, 0 * r, radial_halfar(r, 0), ny, source="radial Halfar", width=2 * np.pi * r)


def bedrock_step_balance(x: Floats) -> Floats:
    """The mass balance of Jarosch, Schoof & Anslow (2013), doi:10.5194/tc-7-229-2013."""
    m, x = STEP_MARGIN, x.clip(max=STEP_MARGIN)
    return 3 * STEP_ACCUMULATION * x**2 * (m - x) ** 2 * (m - 2 * x) / m**5


def bedrock_step(x: Floats) -> Floats:
    """Their steady SIA thickness over a step of 500 m."""
    m, rho_g = STEP_MARGIN, Model("SIA").specific_weight
    C = 8 * (5 * STEP_ACCUMULATION / (2 * RATE_FACTOR)) ** (1 / 3) / (18 * rho_g * m ** (5 / 3))

    def f(x: Floats | float) -> Floats:
        return np.asarray(C * (m + 2 * x) * np.maximum(m - x, 0) ** 2)

    return (f(x) - f(STEP_POSITION) * (x < STEP_POSITION)) ** (3 / 8)


def bedrock_step_start(nx: int, ny: int = 4) -> Flowline:
    """Bare rock."""
    x = np.linspace(0, 1.25 * STEP_MARGIN, nx + 1)
    bed = 500.0 * (x < STEP_POSITION)
    return Flowline(x, bed, bed, ny, source="bedrock step")


def basin(nx: int = 10, ny: int = 3) -> Flowline:
    """Level ice between steep walls of rock. Nothing should move."""
    x = np.linspace(0, 4000, nx + 1)
    bed = 1000 + 900 * np.sin(np.pi * (x / x[-1] - 0.5)) ** 4 + 60 * np.sin(x / 170)
    return Flowline(x, bed, np.maximum(bed, 1350), ny, source="basin")


def trough_flux(family: str) -> float:
    """The flux down a channel that is half a circle in section, in m³/yr.

    That of W-Stokes is from Nye (1965), Journal of Glaciology 5. SIA knows no drag from the
    sides, and adds up the fluxes of slabs. W-SIAStokes has no exact value.
    """
    stress = Model("SIA").specific_weight * np.sin(np.radians(TROUGH_TILT)) * TROUGH_RADIUS
    share = {"SIA": np.pi / 8, "W-Stokes": np.pi / 48}.get(family, np.nan)
    return float(share * RATE_FACTOR * (stress * TROUGH_RADIUS) ** 3)


def cliff(nx: int = 100, ny: int = 6) -> Flowline:
    """A glacier that hangs over a 300 m step in its bed."""
    x = np.linspace(0, 20e3, nx + 1)
    bed = 300.0 * (x < 7e3)
    ice = 250 * np.sqrt((1 - (x / 8e3) ** 2).clip(0))
    return Flowline(x, bed, bed + ice, ny, source="cliff")


def ismip_hom(experiment: str, length_km: int, nx: int, ny: int) -> tuple[Flowline, Model] | None:
    """The flowline experiments B, D and E (no slip). E is None without the Arolla file."""
    if experiment == "E":
        line = public_flowlines(nx, ny).get(AROLLA)
        return (line, Model("W-Stokes", min_thickness=0.1, scheme="paper")) if line else None
    x = np.linspace(0, 1e3 * length_km, nx + 1)
    wave = np.sin(2 * np.pi * x / x[-1])
    name = f"ISMIP-HOM {experiment}, {length_km} km"
    if experiment == "B":
        line = Flowline(x, 500 * wave - 1000, 0 * x, ny, True, 0.5, source=name)
        return line, Model("W-Stokes", scheme="paper")
    line = Flowline(x, 0 * x - 1000, 0 * x, ny, True, 0.1, source=name)
    return line, Model("W-Stokes", friction=1000 * (1 + wave) * MPA_PER_PA, scheme="paper")


def public_flowlines(nx: int, ny: int) -> dict[str, Flowline]:
    """The real glaciers that `make data` has fetched."""
    found = {}
    for name, files in _FLOWLINES.items():
        paths = [path for file in files if (path := public_data.find(f"flowlines/{file}"))]
        if len(paths) == len(files):
            surface = paths[1] if paths[1:] else None
            columns = {"x": 0, "bed": 1, "surface": 2} if name == AROLLA else None
            line = read_flowline(paths[0], nx, ny, surface=surface, columns=columns, quiet=True)
            found[name] = replace(line, source=name)
    return found


def oga1_profile(experiment: str, length_km: int) -> pd.DataFrame | None:
    """oga1's surface speed against x / L, or None without the file."""
    code = 0 if experiment == "E" else length_km
    path = public_data.find(f"ismip-hom/oga1{experiment.lower()}{code:03d}.txt")
    if path is None:
        return None
    return pd.DataFrame(np.loadtxt(path, usecols=(0, 1)), columns=["position", "speed"])


def oga1_map(experiment: str, code: int, x: Floats, y: Floats) -> Floats | None:
    """oga1's surface vx in C, or its steady surface in F, or None without the file.

    The `code` is C's length in km. In F it is 0 without slip and 1 with it.
    """
    path = public_data.find(f"ismip-hom/oga1{experiment.lower()}{code:03d}.txt")
    if path is None:
        return None
    columns = np.loadtxt(path, usecols=(0, 1, 2))
    places = columns[:, :2] * (1e3 * code if experiment == "C" else 1e3)
    return np.asarray(griddata(places, columns[:, 2], tuple(np.meshgrid(x, y)), "cubic"))
