"""Published benchmarks of the conservative scheme and of sliding, on a sheet."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...model import Model
from ...support import Floats
from ..results.tables import FINISHED
from . import exact, sheet_cases
from .experiments import Experiments
from .plans import Setup
from .runs import timed_run
from .three_dimensions import mesh_columns

SHALLOW = Model("SIA", order=1, ends="closed")
STOKES_FORM = Model("W-SIAStokes-FSSA", theta=3, order=1, ends="closed")
EISMINT_YEARS, HALFAR_YEARS, F_YEARS = 30_000.0, 25_000.0, 2000.0
_LAYERS = 2  # of the two ice sheets

# The mean thickness at the divide in metres, of the participants in Huybrechts et al. (1996).
EISMINT_DIVIDES = {"moving": 2978.0, "fixed": 3384.0}
# oga1's peak surface vx along y = L / 4 in C, in m/yr, by the length in km (Pattyn et al. 2008).
OGA1_PEAKS_IN_C = {20: 18.87, 80: 60.30}


class Check(NamedTuple):
    """One run: its row in the table, and a profile along x beside any reference."""

    row: dict[str, Any]
    x: Floats
    profile: Floats
    reference: Floats | None


def table(checks: Iterable[Check]) -> pd.DataFrame:
    return pd.DataFrame(check.row for check in checks)


def eismint_step(model: Model, spacing: float) -> float:
    """At 50 km it is 10 years for SIA, and 500 with FSSA."""
    return 500 * spacing / 50e3 if model.fssa_weight else min(10 * (spacing / 50e3) ** 2, 100)


def eismint(study: Experiments, spacing: float) -> list[Check]:
    """From no ice to a steady state, with a margin that moves and with one that is fixed."""
    sheet = sheet_cases.eismint(2 * round(750e3 / spacing), _LAYERS)
    r, middle = sheet_cases.radius(sheet.x), sheet.nx // 2
    made, tasks = list(product(EISMINT_DIVIDES, (SHALLOW, STOKES_FORM))), []
    for margin, model in made:
        ends, a = ("closed", exact.eismint_balance(r)) if margin == "moving" else ("pinned", 0.3)
        setup = Setup("EISMINT", sheet, replace(model, ends=ends))
        dt = eismint_step(model, sheet.dx)
        tasks.append(setup.task(timed_run, 100, end=EISMINT_YEARS, dt=dt, mass_balance=a))
    checks = []
    for (margin, model), run in zip(made, study.compute(tasks, "EISMINT"), strict=True):
        H = np.array(run["surfaces"][-1])
        row = mesh_columns(f"EISMINT-I, {margin} margin", sheet, model.label) | _outcome(run)
        row |= _against(H[middle, middle], EISMINT_DIVIDES[margin])
        row["last_ice_km"] = sheet.x[H[middle] > 1].max() / 1e3
        row["asymmetry_m"] = max(abs(H - H.T).max(), abs(H - H[::-1]).max())
        steady = exact.eismint_moving_margin(r) if margin == "moving" else None
        checks.append(_along(middle, row, sheet.x, H, steady))
    return checks


def halfar(study: Experiments, spacing: float) -> list[Check]:
    """Test B with automatic steps. SIA also runs on cells twice as large."""
    half = round(1200e3 / spacing)
    coarse, fine = (sheet_cases.halfar_test_b(2 * n, _LAYERS) for n in (half // 2, half))
    # Each run has its tolerance in metres. The true error of the second order is far below it.
    made = [
        (coarse, SHALLOW, 1.0),
        (fine, SHALLOW, 1.0),
        (fine, replace(STOKES_FORM, order=2), 5.0),
    ]
    tasks = [
        Setup("Halfar", sheet, model).task(timed_run, 100, end=HALFAR_YEARS, tolerance=tolerance)
        for sheet, model, tolerance in made
    ]
    checks = []
    for (sheet, model, _), run in zip(made, study.compute(tasks, "Halfar"), strict=True):
        H, middle = np.array(run["surfaces"][-1]), sheet.nx // 2
        expected = exact.radial_halfar(
            sheet_cases.radius(sheet.x), HALFAR_YEARS, *sheet_cases.TEST_B
        )
        row = mesh_columns("Halfar's dome", sheet, model.label) | _outcome(run)
        row |= _against(H[middle, middle], expected[middle, middle])
        row["mean_error_m"] = abs(H - expected).mean()
        checks.append(_along(middle, row, sheet.x, H, expected))
    return checks


def ismip_hom_c(study: Experiments, cells: int, nz: int) -> list[Check]:
    """The surface speed along y = L / 4, which crosses the most slippery patch."""
    made = [sheet_cases.ismip_hom_c(km, cells, nz) for km in OGA1_PEAKS_IN_C]
    speeds = study.speeds([Setup("ISMIP-HOM C", *case) for case in made])
    checks = []
    for km, (sheet, model), u in zip(OGA1_PEAKS_IN_C, made, speeds, strict=True):
        row = mesh_columns(f"ISMIP-HOM C, {km} km", sheet, model.label) | {"status": FINISHED}
        row |= _against(u[cells // 4].max(), OGA1_PEAKS_IN_C[km])
        theirs = exact.oga1_map("C", km, sheet.x, sheet.y)
        checks.append(_along(cells // 4, row, sheet.x, u, theirs))
    return checks


def ismip_hom_f(study: Experiments, cells: int, nz: int) -> list[Check]:
    """The steady surface over a bump, without slip and with it."""
    made = [sheet_cases.ismip_hom_f(slips, cells, nz) for slips in (False, True)]
    tasks = [
        Setup("ISMIP-HOM F", *case).task(timed_run, 20, end=F_YEARS, dt=100.0) for case in made
    ]
    checks = []
    for (sheet, model), run in zip(made, study.compute(tasks, "ISMIP-HOM F"), strict=True):
        h = np.array(run["surfaces"][-1])
        theirs = exact.oga1_map("F", model.slides, sheet.x, sheet.y)
        case = f"ISMIP-HOM F, {'with' if model.slides else 'no'} slip"
        row = mesh_columns(case, sheet, model.label) | _outcome(run)
        row["rms_error_m"] = np.nan if theirs is None else np.sqrt(np.mean((h - theirs) ** 2))
        checks.append(_along(cells // 2, row, sheet.x, h, theirs))
    return checks


def _along(
    index: int, row: dict[str, Any], x: Floats, ours: Floats, theirs: Floats | None
) -> Check:
    return Check(row, x, ours[index], None if theirs is None else theirs[index])


def _against(peak: float, reference: float) -> dict[str, float]:
    return {"peak": peak, "reference": reference, "error": peak / reference - 1}


def _outcome(run: dict[str, Any]) -> dict[str, Any]:
    """How the run went. `unexplained` is the ice that it made or lost, over its volume."""
    unexplained = abs(run["residual"]) + abs(run["floor"])
    return {
        "status": run["status"],
        "steps": run["steps"],
        "unexplained": unexplained / max(run["volumes"]),
    }
