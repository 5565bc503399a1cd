"""Look-ups in the result tables, and the experiments that best explain a miss."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..stability.step_limit import UNBOUNDED
from .analysis import DEFAULT
from .experiments import OURS, exponents

_LIMITS = (
    "fig03_slab_limits_and_errors",
    "fig05_ice_cap_limits_and_errors",
    "fig08_greenland_limits",
)
_ERRORS = ("fig03_slab_errors", "fig05_ice_cap_errors", "fig10_greenland_errors")
_OTHERS = ("fig04_slab_theta", "fig06_ice_cap_runs", "theory_costs", "theta_limits")
TABLES = (*_LIMITS, *_ERRORS, *_OTHERS, "sensitivity_limits", "sensitivity_velocity")


def where(table: pd.DataFrame, **values: object) -> pd.DataFrame:
    for column, value in values.items():
        table = table[table[column] == value]
    return table


def describe_limit(row: pd.Series) -> str:
    if row.status == UNBOUNDED:
        return f"no bound up to {row.horizon_yr:g} yr"
    if np.isnan(row.limit_yr):
        return str(row.status)
    return f"{row.limit_yr:.3g} yr" + " (horizon shortened)" * bool(row.shortened)


def at_least(limits: pd.DataFrame) -> pd.Series:
    """Each limit, or the end of its search if it is not bounded."""
    return limits.limit_yr.where(limits.status != UNBOUNDED, limits.horizon_yr)


class Evidence:
    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self.tables = tables
        self.limits = pd.concat([tables[name] for name in _LIMITS], ignore_index=True)
        self.errors = pd.concat([tables[name] for name in _ERRORS], ignore_index=True)
        self.exponents = exponents(self.limits)

    def steps(self, case: str, model: str, criterion: str) -> pd.Series:
        """Limits by nx."""
        return at_least(
            where(self.limits, case=case, model=model, criterion=criterion).set_index("nx")
        )

    def exponent(self, case: str, model: str, criterion: str) -> float:
        """NaN unless at least three meshes have a bounded limit."""
        fit = where(self.exponents, case=case, model=model, criterion=criterion)
        return float(fit.exponent[fit.points >= 3].mean())

    def runs(self, case: str, model: str) -> pd.DataFrame:
        """The finished runs of the error study, from the shortest step up."""
        return (
            where(self.errors, case=case, model=model).dropna(subset="error").sort_values("dt_yr")
        )

    def error(self, case: str, model: str, longest_step: bool = False) -> float:
        """The RMS error in metres at the shortest step, or at the longest that finished."""
        errors = self.runs(case, model).rms_error_m
        return float(errors.iloc[-longest_step]) if len(errors) else np.nan

    def seconds_per_step(self, case: str, model: str) -> float:
        runs = self.runs(case, model)
        return float(runs.runtime_s.sum() / runs.steps.sum()) if len(runs) else np.nan

    def nearest_limit(self, case: str, model: str, nx: int, quoted: float) -> str:
        plain = model.removesuffix("-UV")
        trials = where(self.tables["sensitivity_limits"], case=case, model=plain)
        note, factor = ", without UV" * (plain != model), 1.0
        if nx not in set(trials.nx):
            # Only one mesh has the variants, so carry their factors over to this one.
            spectral = self.steps(case, model, "spectral")
            factor = spectral[nx] / spectral.get(trials.nx.max(), np.nan)
            trials, note = (
                where(trials, criterion="spectral"),
                f", scaled from nx = {trials.nx.max()}",
            )
        trials = where(trials, nx=trials.nx.max())
        freed = where(trials, criterion="spectral", status=UNBOUNDED).variant
        note += f"; no limit at all with {' or '.join(map(repr, freed))}" * bool(len(freed))
        trials = trials.dropna(subset="limit_yr")
        if np.isnan(factor) or trials.empty:
            return "The sensitivity study did not cover this mesh."
        gaps = abs(np.log(factor * trials.limit_yr / quoted))
        # If the criterion alone accounts for the quote, no other choice needs to.
        best = trials.loc[
            gaps.mask((trials.variant == DEFAULT) & (gaps <= np.log(1.5)), 0).idxmin()
        ]
        dt = factor * best.limit_yr
        lead = "Explained by" if max(dt / quoted, quoted / dt) <= 1.5 else "Unexplained; nearest is"
        return f"{lead} '{best.variant}': {dt:.3g} yr{note} (sensitivity)."

    def nearest_exponent(self, case: str, model: str, quoted: float) -> str:
        plain = model.removesuffix("-UV")
        trials = where(self.tables["sensitivity_limits"], case=case, model=plain)
        if trials.empty:
            curve = self.steps(case, model, "spectral").sort_index()
            local = -np.diff(np.log(curve)) / np.diff(np.log(curve.index))
            return (
                f"The local exponent runs from {local[0]:.2f} (coarse) to {local[-1]:.2f} (fine)."
            )
        fits = exponents(where(trials, criterion="spectral"), by=["variant"]).dropna()
        if fits.empty:
            return "No variant has a bounded limit on both meshes (sensitivity)."
        best = fits.loc[abs(fits.exponent - quoted).idxmin()]
        lead = "Explained by" if abs(best.exponent - quoted) <= 0.3 else "Unexplained; nearest is"
        note = ", without UV" * (plain != model)
        return f"{lead} '{best.variant}': {best.exponent:.2f} on two meshes{note} (sensitivity)."

    def effect_of_theta(self, case: str, models: Iterable[str]) -> str:
        parts = []
        for model in (name for name in models if name.endswith("-FSSA")):
            rows = where(self.tables["theta_limits"], case=case, model=model)
            rows = where(rows[rows.theta.isin([1, 3])], nx=rows.nx.max())
            limits = (f"{describe_limit(row)} at θ = {row.theta:g}" for _, row in rows.iterrows())
            parts.append(f"{model} has {' and '.join(limits)}")
        return f"θ = 1 leaves two thirds of the diffusion explicit: {'; '.join(parts)} (theta)."

    def effect_of_epsilon(self, case: str, models: Iterable[str]) -> str:
        parts = []
        for family in dict.fromkeys(m.removesuffix("-UV").removesuffix("-FSSA") for m in models):
            rows = where(self.tables["sensitivity_velocity"], case=case, model=family)
            best, used = rows.loc[rows.error.idxmin()], where(rows, epsilon=1e-3).error.mean()
            better = f" ({best.error:.2%} at ε = {best.epsilon:g})" * bool(best.error < 0.9 * used)
            parts.append(f"{family} {used:.2%}{better}")
        return f"Initial velocity errors: {', '.join(parts)} (sensitivity)."

    def cost_of_a_step(self, case: str, models: Iterable[str]) -> str:
        parts = (
            f"{m} {1e3 * self.seconds_per_step(case, m):.2g} ms, "
            f"{self.error(case, m):.2g} m at its shortest step"
            for m in models
        )
        return f"Cost of a step and error: {'; '.join(parts)} (error study)."

    def effect_of_the_step(self, case: str, models: Iterable[str]) -> str:
        runs = self.tables["fig06_ice_cap_runs"] if case == "ice cap" else self.errors
        runs = where(runs[runs.model.isin(list(models))], case=case, step_from=OURS)
        parts = (
            f"{r.model} {r.roughness_m:.2g} m at Δt = {r.dt_yr:g} yr, θ = {r.theta:g}"
            for r in runs.itertuples()
        )
        return f"Sawtooth at our own step: {'; '.join(parts) or 'no such run was needed'}."
