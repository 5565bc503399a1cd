"""Run the benchmarks and exact solutions of `exact`, and tabulate the differences."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import root

from ...geometry import Flowline, Sheet, grid_of
from ...model import Model
from ...runs.simulate import simulate
from ...stability.step_limit import scaling_exponent
from ...support import Floats
from ...surface import build_scheme
from ...surface.scheme import State
from . import exact, sheet_cases
from .experiments import Experiments
from .plans import Run, Setup, setups


def ismip_hom(study: Experiments, nx: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The surface speeds, ours and where present oga1's, and a table of their peaks."""
    problems = {key: exact.ismip_hom(*key, nx, ny=12) for key in exact.OGA1_PEAKS}
    cases = {key: Setup("ISMIP-HOM", *problem) for key, problem in problems.items() if problem}
    curves, peaks = [], []
    for key, u in zip(cases, study.speeds(list(cases.values())), strict=True):
        names = {"experiment": key[0], "km": key[1]}
        ours = pd.DataFrame({"position": np.linspace(0, 1, nx + 1), "speed": u})
        curves.append(ours.assign(whose="ours", **names))
        if (theirs := exact.oga1_profile(*key)) is not None:
            curves.append(theirs.assign(whose="oga1", **names))
        quoted = exact.OGA1_PEAKS[key]
        peaks.append(names | {"nx": nx, "peak": u.max(), "peak_oga1": quoted})
    table = pd.DataFrame(peaks)
    return pd.concat(curves), table.assign(difference=table.peak / table.peak_oga1 - 1)


def convergence(study: Experiments, refinements: int) -> pd.DataFrame:
    """Mean errors against Halfar's two domes and Vialov's profile as the mesh is halved."""
    factors, end = 2 ** np.arange(refinements), 2 * exact.HALFAR_TIME
    spreading, steady, radial = [], [], []
    for label, halfar_dt, vialov_dt in (("SIA", 4, 10), ("W-SIA-FSSA", 40, 50)):
        thin_floor = Model(label, 3, min_thickness=0.1, order=1, ends="closed")
        pinned = Model(label, 3, ends="pinned", order=1)
        for f in map(int, factors):
            dome, profile = exact.halfar_start(28 * f, 4 * f), exact.vialov_start(10 * f, 4 * f)
            spreading.append(Run(Setup("Halfar", dome, thin_floor), halfar_dt / f**2))
            steady.append(Run(Setup("Vialov", profile, pinned), vialov_dt / f**2))
    for label in ("SIA", "W-Stokes-FSSA"):
        model = Model(label, order=2, min_thickness=1.0, ends="closed")
        domes = (exact.radial_halfar_start(12 * f, 3) for f in map(int, factors))
        radial += [Run(Setup("radial Halfar", dome, model), tolerance=0.5) for dome in domes]
    table = pd.concat(
        [
            study.run(spreading, end),
            study.run(steady, 1e4, mass_balance=exact.VIALOV_ACCUMULATION),
            study.run(radial, exact.RADIAL_HALFAR_TIME),
        ]
    )
    solutions: dict[str, Callable[[Floats, float], Floats]] = {
        "Halfar": exact.halfar,
        "radial Halfar": exact.radial_halfar,
        "Vialov": lambda x, _: exact.vialov(x),
    }
    errors = [
        abs(run.surfaces[-1] - solutions[run.case](run.x, run.end_yr)).mean()
        if run.reached_yr == run.end_yr
        else np.nan
        for run in table.itertuples()
    ]
    return table[["case", "model", "nx", "dx_m", "dt_yr", "status"]].assign(mean_error_m=errors)


def steady_bedrock_step(nx: int) -> tuple[Flowline, Model]:
    """The scheme's steady SIA glacier on the bedrock step of Jarosch et al.

    It is solved for, not run to: the melt fades out at the margin, so a run from bare rock takes
    hundreds of thousands of years to arrive. Each cell must carry what falls upstream of it.
    """
    line = exact.bedrock_step_start(nx)
    model = Model("SIA", min_thickness=0.01, order=1, ends="closed")
    balance = exact.bedrock_step_balance(line.x)
    scheme, bed = build_scheme(line, model), model.bed_of(line)
    fallen = np.cumsum(balance * grid_of(line).areas)
    icy = (fallen > 1e-9 * fallen.max()) | (line.x == 0)

    def surface(thickness: Floats) -> Floats:
        heights = bed.floor.copy()
        heights[icy] += abs(thickness)
        return heights

    def misfit(thickness: Floats) -> Floats:
        flux = scheme.step(State.initial(bed, surface(thickness), balance), balance, 1e-6).flow.flux
        return np.cbrt(flux[1:][icy]) - np.cbrt(fallen[icy])

    guess = exact.bedrock_step(line.x)
    guess[np.flatnonzero(line.bed)[-1]] = 1.0  # the cliff's edge keeps next to no ice
    steady = surface(root(misfit, guess[icy]).x)
    return Flowline(line.x, line.bed, steady, line.ny, source=line.source), model


def bedrock_step(study: Experiments, meshes: Sequence[int], years: float = 100.0) -> pd.DataFrame:
    """The steady area on each mesh, and how far a run of `years` moves that surface."""
    runs = [Run(Setup("bedrock step", *steady_bedrock_step(nx)), tolerance=0.01) for nx in meshes]
    table = pd.concat(
        study.run([run], years, mass_balance=exact.bedrock_step_balance(run.setup.line.x))
        for run in runs
    )
    return table[["case", "model", "nx", "dx_m", "status", "floor_share"]].assign(
        area_error=[volumes[-1] / exact.STEP_AREA - 1 for volumes in table.volumes],
        drift_m=[abs(surfaces[-1] - surfaces[0]).max() for surfaces in table.surfaces],
    )


def flux_down(geometry: Sheet, model: Model) -> dict[str, float]:
    """The volume that passes a section of the trough in a year, at the start."""
    run = simulate(geometry, model, 1e-4, 1e-4, tolerance=np.inf, check=False, progress=False)
    return {"flux": float(run.flux_x[-1, :-1, 1].sum())}  # the last row repeats the first


def trough(
    study: Experiments, models: Sequence[Model], cells: Sequence[int], nz: int
) -> pd.DataFrame:
    """That flux on each mesh, beside the exact one."""
    cases = setups("trough", [sheet_cases.trough(n, nz) for n in cells], models)
    fluxes = study.compute([case.task(flux_down, 1) for case in cases], "trough")
    return pd.DataFrame(
        {"model": case.model.name, "cells": case.line.ny, "nz": nz, "flux": found["flux"]}
        | {"exact": exact.trough_flux(case.model.family)}
        for case, found in zip(cases, fluxes, strict=True)
    )


def orders(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"case": case, "model": model, "order": scaling_exponent(rows.dx_m, rows.mean_error_m)}
        for (case, model), rows in table.groupby(["case", "model"])
    )
