"""Look-ups in the result tables, and the experiments that best explain a miss."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from ...model import Model
from ...stability.step_limit import UNBOUNDED
from ...support.constants import SIA_REGULARISATION
from ..results.tables import BLEW_UP, VISIBLE_SAWTOOTH
from .analysis import DEFAULT
from .plans import OURS, PAPERS, RULE
from .rows import exponents, running_mean

_LIMITS = (
    "fig03_slab_limits_and_errors",
    "fig05_ice_cap_limits_and_errors",
    "fig08_greenland_limits",
)
_ERRORS = ("fig03_slab_errors", "fig05_ice_cap_errors", "fig10_greenland_errors")
_LONG = ("fig06_ice_cap_runs", "fig11_greenland_runs")
FIGURE_TABLES = (*_LIMITS, *_ERRORS, *_LONG, "fig06_ice_cap_surfaces", "fig04_slab_theta")
# These studies vary the default reading, so they explain nothing under another.
_STUDIES = ("theta_limits", "sensitivity_limits", "sensitivity_velocity")
TABLES = (*FIGURE_TABLES, *_STUDIES)

LONG_STEPS = "long_steps"  # a table that explains some rows, if it is there

BLIND = 3.0  # a step that passes the energy test at this multiple of the spectral limit swings
UNEXPLAINED = "No choice that we varied gives this."
_NEAREST = f"{UNEXPLAINED} The nearest is"
_THETA = "θ = 1 leaves two thirds of the diffusion explicit"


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


def describe_limit(row: pd.Series) -> str:
    if row.status == UNBOUNDED:
        return f"no bound up to {row.horizon_yr:g} yr"
    if np.isnan(row.limit_yr):
        return str(row.status)
    return f"{row.limit_yr:.3g} yr" + " (horizon shortened)" * bool(row.shortened)


def at_least(limits: pd.DataFrame) -> pd.Series:
    """Each limit or, where none was found, the longest step that its search tried."""
    return limits.limit_yr.where(limits.status != UNBOUNDED, limits.horizon_yr)


class Evidence:
    """Holds one reading's result tables, and answers the questions that the claims ask of them."""

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self.tables = tables
        self.limits = pd.concat([tables[name] for name in _LIMITS], ignore_index=True)
        self.errors = pd.concat([tables[name] for name in _ERRORS], ignore_index=True)
        self.exponents = exponents(self.limits)
        self._has_studies = set(_STUDIES) <= set(tables)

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
        return float(fit.exponent[fit.points >= 3].mean())

    def runs(self, case: str, model: str) -> pd.DataFrame:
        """The finished runs of the error study, from the shortest step up.

        They are those that the figure shows, if it has this model.
        """
        runs = rows_of(self.errors, case=case, model=model)
        drawn = where(runs, step_from=RULE)
        return (drawn if len(drawn) else runs).dropna(subset="error").sort_values("dt_yr")

    def error(self, case: str, model: str, longest_step: bool = False) -> float:
        """The RMS error in metres at the shortest step, or at the longest that finished."""
        errors = self.runs(case, model).rms_error_m
        return float(errors.iloc[-longest_step]) if len(errors) else np.nan

    def quoted_runs(self) -> pd.DataFrame:
        """Every run at a step that the paper quotes."""
        return where(pd.concat([self.errors, *(self.tables[n] for n in _LONG)]), step_from=PAPERS)

    def seconds_per_step(self, case: str, model: str) -> float:
        runs = self.runs(case, model)
        return float(runs.runtime_s.sum() / runs.steps.sum()) if len(runs) else np.nan

    def nearest_limit(self, case: str, model: str, nx: int, quoted: float) -> str:
        if not self._has_studies:
            return UNEXPLAINED
        plain = model.removesuffix("-UV")
        trials = where(self.tables["sensitivity_limits"], case=case, model=plain)
        note, factor = ", without UV" * (plain != model), 1.0
        if nx not in set(trials.nx):
            # The variants were run on one mesh, so apply their ratios to this mesh's limit.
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
            return f"{UNEXPLAINED} The sensitivity study did not cover this mesh."
        gaps = abs(np.log(factor * trials.limit_yr / quoted))
        # Prefer the criterion as the explanation, if it alone gives the paper's value.
        best = trials.loc[
            gaps.mask((trials.variant == DEFAULT) & (gaps <= np.log(1.5)), 0).idxmin()
        ]
        dt = factor * best.limit_yr
        lead = "Explained by" if max(dt / quoted, quoted / dt) <= 1.5 else _NEAREST
        return f"{lead} '{best.variant}': {dt:.3g} yr{note} (sensitivity)."

    def nearest_exponent(self, case: str, model: str, quoted: float) -> str:
        plain = model.removesuffix("-UV")
        if not self._has_studies or plain.startswith("W-Stokes"):
            return UNEXPLAINED
        trials = where(self.tables["sensitivity_limits"], case=case, model=plain)
        fits = exponents(where(trials, criterion="spectral"), by=["variant"]).dropna()
        if fits.empty:
            return UNEXPLAINED
        best = fits.loc[abs(fits.exponent - quoted).idxmin()]
        lead = "Explained by" if abs(best.exponent - quoted) <= 0.3 else _NEAREST
        note = ", without UV" * (plain != model)
        return f"{lead} '{best.variant}': {best.exponent:.2f} on two meshes{note} (sensitivity)."

    def _at_theta_three(self, case: str, model: str) -> pd.DataFrame:
        """Spectral limits, the finest mesh first. Empty if that was not tried."""
        if not self._has_studies:
            return pd.DataFrame()
        rows = where(self.tables["theta_limits"], case=case, model=model, theta=3)
        return rows.sort_values("nx", ascending=False)

    def theta_and_limit(self, case: str, model: str, nx: int, quoted: float) -> str:
        """What a larger θ does for the paper's step. It is empty unless θ cures that step."""
        if LONG_STEPS in self.tables:
            runs = where(self.tables[LONG_STEPS], case=case, model=model, nx=nx, dt_yr=quoted)
            errors = runs.set_index(["theta", "scheme"]).error_of_change
            for scheme in ("paper", "conservative") if len(errors) else ():
                before, after = errors[1, "paper"], errors[2, scheme]
                if after < before / 3:
                    both = " and the conservative scheme" * (scheme == "conservative")
                    return (
                        f"{_THETA}: a long run at {quoted:g} yr is off by {before:.0%}, "
                        f"and by {after:.1%} with θ = 2{both} (theta)."
                    )
        rows = self._at_theta_three(case, model)
        if rows.empty:
            return ""
        # θ was varied on two meshes, so its factor on the finer one is applied to this mesh.
        spectral = self.steps(case, model, "spectral")
        limit = at_least(rows).iloc[0] * spectral[nx] / spectral.get(rows.nx.iloc[0], np.nan)
        scaled = f", scaled from nx = {rows.nx.iloc[0]}" * bool(nx != rows.nx.iloc[0])
        if not limit >= quoted:
            return ""
        return f"{_THETA}: at θ = 3 the spectral limit is {limit:,.0f} yr or more{scaled} (theta)."

    def theta_and_step(self, case: str, model: str, rival: str, factor: float) -> str:
        """θ explains a step that is too short only if θ = 3 makes it long enough."""
        rows = self._at_theta_three(case, model)
        if len(rows):
            theirs = self.steps(case, rival, "spectral").get(rows.nx.iloc[0], np.nan)
            if (ratio := at_least(rows).iloc[0] / theirs) >= factor:
                return f"{_THETA}: θ = 3 gives {model} ×{ratio:,.0f} or more ({case}; theta)."
        return UNEXPLAINED

    def theta_and_exponent(self, case: str, model: str, holds: Callable[[float], bool]) -> str:
        """θ explains an exponent only if θ = 3 brings it into range, or removes the limit."""
        rows = self._at_theta_three(case, model)
        if len(rows) and (rows.status == UNBOUNDED).all():
            return f"{_THETA}: at θ = 3 {model} has no limit ({case}; theta)."
        if len(rows) and holds(p := exponents(rows).exponent.iloc[0]):
            return f"{_THETA}: at θ = 3 p is {p:.2f} on two meshes ({case}; theta)."
        return UNEXPLAINED

    def effect_of_the_physics(self, case: str, model: str, rival: str) -> str:
        """Blame a model's larger surface error on its physics only if its velocity is worse too."""
        if not self._has_studies:
            return UNEXPLAINED
        rows = where(self.tables["sensitivity_velocity"], case=case, epsilon=SIA_REGULARISATION)
        ours, theirs = (where(rows, model=Model(m).family).error.mean() for m in (model, rival))
        if not ours > theirs:
            return UNEXPLAINED
        return (
            f"The initial velocity of {model} is off by {ours:.2%}, and that of {rival} by "
            f"{theirs:.2%} ({case}; sensitivity)."
        )

    def effect_of_long_steps(self, case: str, model: str, rival: str) -> str:
        short, theirs = self.error(case, model), self.error(case, rival)
        if not short < theirs:
            return self.effect_of_the_physics(case, model, rival)
        return f"The step: at its shortest, {model} is off by {short:.3g} m ({case}; error study)."

    def cost_of_a_step(self, case: str, models: Iterable[str]) -> str:
        parts = (
            f"{m} {1e3 * self.seconds_per_step(case, m):.2g} ms, "
            f"{self.error(case, m):.2g} m at its shortest step"
            for m in models
        )
        return f"Cost of a step and error: {'; '.join(parts)} (error study)."

    def effect_of_the_step(self, case: str, model: str, holds: Callable[[float], bool]) -> str:
        """Blame a sawtooth on the paper's step only if the claim holds at our shorter step."""
        runs = self.tables["fig06_ice_cap_runs"] if case == "ice cap" else self.errors
        for run in where(runs, case=case, model=model, step_from=OURS).itertuples():
            if run.status != BLEW_UP and holds(run.roughness_m):
                return (
                    f"The step: {model} has a sawtooth of {run.roughness_m:.2g} m at Δt = "
                    f"{run.dt_yr:g} yr, θ = {run.theta:g}."
                )
        return UNEXPLAINED

    def ripple(self, model: str, step_from: str) -> float:
        """A long run's median distance from its running mean, which the margins do not affect."""
        points = rows_of(self.tables["fig06_ice_cap_surfaces"], model=model, step_from=step_from)
        surface = points.surface_m[points.dt_yr == points.dt_yr.max()].to_numpy()
        return float(np.median(abs(surface - running_mean(surface))))

    def effect_of_the_step_on_ripples(self, model: str) -> str:
        ours = where(self.tables["fig06_ice_cap_runs"], model=model, step_from=OURS)
        if ours.empty or (ripple := self.ripple(model, OURS)) > VISIBLE_SAWTOOTH:
            return UNEXPLAINED
        step = f"{ours.dt_yr.iloc[0]:.3g} yr and θ = {ours.theta.iloc[0]:g}"
        return f"The step: at Δt = {step}, the ripples of {model} are {ripple:.1g} m."
