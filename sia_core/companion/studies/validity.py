"""Where the shallow models hold: their surface velocity against that of W-Stokes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ...families import FAMILIES
from ...geometry import Flowline
from ...io import public_data
from ...io.read_flowline import read_flowline
from ...model import Model
from . import exact
from .experiments import Experiments
from .plans import Setup
from .rows import speed_error

_THICKNESS = 1000.0  # m. The errors depend on ratios alone, where epsilon and the floor are slight.

_FLOWLINES = {
    "Haut Glacier d'Arolla": ["arolla100.dat"],
    "South Glacier": ["glc1-fetal2011_bed.dat", "glc1-fetal2011_surf.dat"],
    "Greenland at 70° N": ["gris_cross_profile_lat_70.csv"],
}


def lens(aspect: float, slope: float, slip: float, nx: int, ny: int) -> Setup:
    """A glacier on a plane bed. `aspect` is its thickness over its length, and `slip` the ratio
    of sliding to deformation that SIA gives it under a typical driving stress.
    """
    along, model = np.linspace(0, 1, nx + 1), Model("W-Stokes", scheme="paper")
    x, ice = along * _THICKNESS / aspect, _THICKNESS * np.sin(np.pi * along).clip(0) ** 0.6
    stress = model.specific_weight * _THICKNESS * max(slope, 2 * aspect)
    deformation = model.rate_factor_at(x)[0] / 2 * stress**3 * _THICKNESS
    friction = stress / (slip * deformation) if slip else None
    line = Flowline(x, -slope * x, ice - slope * x, ny)
    return Setup("lens", line, replace(model, friction=friction))


def benchmarks(nx: int, ny: int) -> list[Setup]:
    """ISMIP-HOM B and D."""
    nx += nx % 4 == 0  # no point may lie where D has no friction, since SIA is infinite there
    problems = {key: exact.ismip_hom(*key, nx, ny) for key in exact.OGA1_PEAKS if key[0] != "E"}
    return [
        Setup(f"ISMIP-HOM {e}, {km} km", *found) for (e, km), found in problems.items() if found
    ]


def public_flowlines(nx: int, ny: int) -> list[Setup]:
    """Those that `make data` has fetched."""
    found = []
    for name, files in _FLOWLINES.items():
        paths = [path for file in files if (path := public_data.find(f"flowlines/{file}"))]
        if len(paths) == len(files):
            surface = paths[1] if paths[1:] else None
            columns = {"x": 0, "bed": 1, "surface": 2} if "arolla" in files[0] else None
            line = read_flowline(paths[0], nx, ny, surface=surface, columns=columns, quiet=True)
            found.append(Setup(name, line, Model("W-Stokes", scheme="paper")))
    return found


def errors(study: Experiments, references: Sequence[Setup]) -> pd.DataFrame:
    """A row for each shallow model on each of the W-Stokes `references`."""
    cases = [replace(s, model=replace(s.model, label=m)) for s, m in product(references, FAMILIES)]
    speeds, rows = iter(study.speeds(cases)), []
    for setup in references:
        *shallow, stokes = (next(speeds) for _ in FAMILIES)
        rows += [
            {"case": setup.case, "nx": setup.line.nx, "ny": setup.line.ny, "model": model}
            | {"error": speed_error(u, stokes), "peak_ratio": abs(u).max() / abs(stokes).max()}
            for model, u in zip(FAMILIES, shallow, strict=False)
        ]
    return pd.DataFrame(rows)


def lens_errors(
    study: Experiments, shapes: Iterable[tuple[float, float, float]], nx: int, ny: int
) -> pd.DataFrame:
    """`errors` on a lens of each (aspect, slope, slip)."""
    shapes = list(shapes)
    table = errors(study, [lens(*shape, nx, ny) for shape in shapes])
    table[["aspect", "slope", "slip"]] = np.repeat(shapes, len(FAMILIES) - 1, axis=0)
    return table
