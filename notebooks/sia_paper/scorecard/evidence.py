"""Look-ups in the result tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from ..tables import FEWEST_MESHES, at_least, exponents

_LIMITS = (
    "fig03_slab_limits_and_errors",
    "fig05_ice_cap_limits_and_errors",
    "fig08_greenland_limits",
)
_ERRORS = ("fig03_slab_errors", "fig05_ice_cap_errors", "fig10_greenland_errors")
_LONG = ("fig06_ice_cap_runs", "fig11_greenland_runs")
FIGURE_TABLES = (*_LIMITS, *_ERRORS, *_LONG, "fig06_ice_cap_surfaces", "fig04_slab_theta")
TABLES = (
    *FIGURE_TABLES,
    "theta_limits",
    "sensitivity_limits",
    "sensitivity_velocity",
)
LONG_STEPS = "long_steps"  # a table that explains some rows. The earliest results lack it.

BLIND = 3.0  # a step that passes the energy test at this multiple of the spectral limit oscillates


class NotRunError(Exception):
    """A claim is about a model that the notebooks were told to leave out."""


def rows_of(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    """`where`, for rows without which a claim cannot be judged."""
    rows = where(table, **values)
    if rows.empty:
        raise NotRunError
    return rows


def where(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    for column, value in values.items():
        table = table[table[column] == value]
    return table


def on(case: str) -> str:
    return "on Greenland" if case == "Greenland" else f"on the {case}"


class Evidence:
    """Holds the result tables, and answers the questions that the claims ask of them."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self.tables = tables
        self.limits = pd.concat([tables[name] for name in _LIMITS], ignore_index=True)
        self.errors = pd.concat([tables[name] for name in _ERRORS], ignore_index=True)
        self.exponents = exponents(self.limits)

    def steps(self, case: str, model: str, criterion: str) -> pd.Series:
        """Limits by nx."""
        rows = rows_of(self.limits, case=case, model=model, criterion=criterion)
        return at_least(rows.set_index("nx"))

    def is_blind(self, case: str, model: str) -> bool:
        """Whether the energy test typically passes steps far above the spectral limit."""
        rows = where(self.limits, case=case, model=model).assign(dt=at_least)
        energy, spectral = (
            where(rows, criterion=c).set_index("nx").dt for c in ("energy", "spectral")
        )
        ratios = (energy / spectral).dropna()
        return bool(len(ratios) and ratios.median() > BLIND)

    def exponent(self, case: str, model: str, criterion: str) -> float:
        """NaN unless at least three meshes have a bounded limit."""
        fit = where(self.exponents, case=case, model=model, criterion=criterion)
        return float(fit.exponent[fit.points >= FEWEST_MESHES].mean())

    def runs(self, case: str, model: str) -> pd.DataFrame:
        """The finished runs of the study of errors, from the shortest step up.

        They are those that the figure shows, if it has this model.
        """
        runs = rows_of(self.errors, case=case, model=model)
        drawn = where(runs, step_from="rule")
        return (drawn if len(drawn) else runs).dropna(subset="error").sort_values("dt_yr")

    def error(self, case: str, model: str, longest_step: bool = False) -> float:
        """The RMS error in metres at the shortest step, or at the longest that finished."""
        errors = self.runs(case, model).rms_error_m
        return float(errors.iloc[-longest_step]) if len(errors) else np.nan

    def quoted_runs(self) -> pd.DataFrame:
        """Every run at a step that the paper quotes."""
        return where(pd.concat([self.errors, *(self.tables[n] for n in _LONG)]), step_from="paper")

    def seconds_per_step(self, case: str, model: str) -> float:
        runs = self.runs(case, model)
        return float(runs.runtime_s.sum() / runs.steps.sum()) if len(runs) else np.nan

    def ripple(self, model: str, step_from: str) -> float:
        """A long run's median distance from its running mean, which the margins do not affect."""
        points = rows_of(self.tables["fig06_ice_cap_surfaces"], model=model, step_from=step_from)
        surface = points.surface_m[points.dt_yr == points.dt_yr.max()].to_numpy()
        gaps = abs(surface - uniform_filter1d(surface, 5))
        return float(np.median(gaps[2:-2]))
