"""Run the benchmarks and exact solutions of `exact`, and tabulate the differences."""

import numpy as np
import pandas as pd

from ..momentum.model import Model
from ..stability.search import scaling_exponent
from . import exact
from .experiments import Experiments, Run, Setup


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
    """Mean errors against Halfar's and Vialov's solutions as the mesh is halved."""
    factors, end = 2 ** np.arange(refinements), 2 * exact.HALFAR_TIME
    spreading, steady = [], []
    for label, halfar_dt, vialov_dt in (("SIA", 4, 10), ("W-SIA-FSSA", 40, 50)):
        thin_floor = Model(label, 3, scheme="conservative", min_thickness=0.1)
        pinned = Model(label, 3, scheme="conservative", ends="pinned")
        for f in map(int, factors):
            dome, profile = exact.halfar_start(28 * f, 4 * f), exact.vialov_start(10 * f, 4 * f)
            spreading.append(Run(Setup("Halfar", dome, thin_floor), halfar_dt / f**2))
            steady.append(Run(Setup("Vialov", profile, pinned), vialov_dt / f**2))
    table = pd.concat(
        [study.run(spreading, end), study.run(steady, 1e4, mass_balance=exact.VIALOV_ACCUMULATION)]
    )
    errors = [
        abs(
            run.surfaces[-1]
            - (exact.halfar(run.x, end) if run.case == "Halfar" else exact.vialov(run.x))
        ).mean()
        if run.reached_yr == run.end_yr
        else np.nan
        for run in table.itertuples()
    ]
    return table[["case", "model", "nx", "dx_m", "dt_yr", "status"]].assign(mean_error_m=errors)


def orders(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"case": case, "model": model, "order": scaling_exponent(rows.dx_m, rows.mean_error_m)}
        for (case, model), rows in table.groupby(["case", "model"])
    )
