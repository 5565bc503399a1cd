"""For a claim that does not reproduce, a sentence on the experiment that best explains why."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sia_core import Model
from sia_core.support.constants import SIA_REGULARISATION

from ..results.table_files import BLEW_UP
from ..tables import VISIBLE_SAWTOOTH, at_least, exponents
from .evidence import LONG_STEPS, Evidence, on, where

UNEXPLAINED = "None of the choices that we varied explains the gap."
THETA_IN_THEORY = (
    "Where the flow is shallow, theory has the limit grow as 1 / (3 − 2θ), which makes it 2.6 "
    "times as long at θ = 1 as at 0.2."
)
_THETA = "The cause is θ = 1, which leaves two thirds of the diffusion explicit."
_DEFAULT = "default, spectral"
_VARIANTS = {
    _DEFAULT: "by the spectral criterion",
    "centred slope": "with a centred slope",
    "mean slope": "with the mean slope in the viscosity",
    "energy": "by the energy criterion",
    "energy, short horizon": "with a tenth of the horizon",
    "energy from zero": "with the energy measured from zero",
}


def _nearest(finding: str, variant: str, is_close: bool, notes: Iterable[str]) -> str:
    how = ", ".join([_VARIANTS.get(variant, f"with {variant}"), *notes])
    if is_close:
        return f"We come close to the paper {how}: {finding}."
    return f"{UNEXPLAINED} We come nearest {how}: {finding}."


def nearest_limit(e: Evidence, case: str, model: str, nx: int, quoted: float) -> str:
    plain = model.removesuffix("-UV")
    trials = where(e.tables["sensitivity_limits"], case=case, model=plain)
    notes, factor = ["without UV"] if plain != model else [], 1.0
    if nx not in set(trials.nx):
        # The variants were run on one mesh, so apply their ratios to this mesh's limit.
        spectral = e.steps(case, model, "spectral")
        factor = spectral[nx] / spectral.get(trials.nx.max(), np.nan)
        notes.append(f"scaled from nx = {trials.nx.max()}")
        trials = where(trials, criterion="spectral")
    trials = where(trials, nx=trials.nx.max())
    freed = where(trials, criterion="spectral", status="not bounded").variant
    trials = trials.dropna(subset="limit_yr")
    if np.isnan(factor) or trials.empty:
        return "We did not vary the choices on this mesh."
    gaps = abs(np.log(factor * trials.limit_yr / quoted))
    # Prefer the criterion as the explanation, if it alone gives the paper's value.
    best = gaps.mask((trials.variant == _DEFAULT) & (gaps <= np.log(1.5)), 0).idxmin()
    finding = f"the limit is then {factor * trials.limit_yr[best]:.3g} yr"
    sentence = _nearest(finding, trials.variant[best], gaps[best] <= np.log(1.5), notes)
    if len(freed):
        ways = " or ".join(_VARIANTS.get(variant, f"with {variant}") for variant in freed)
        return f"{sentence} There is no limit at all {ways}."
    return sentence


def exponent(e: Evidence, case: str, model: str, low: float, high: float) -> str:
    """θ, if θ = 3 brings the exponent into this range, or else the nearest other choice."""
    rows = _at_theta_three(e, case, model)
    if len(rows) and (rows.status == "not bounded").all():
        return f"{_THETA} With θ = 3, {model} has no limit {on(case)}."
    if len(rows) and low <= (p := exponents(rows).exponent.iloc[0]) <= high:
        return f"{_THETA} With θ = 3, the exponent {on(case)} is {p:.2f}, from two meshes."
    plain, quoted = model.removesuffix("-UV"), high - 0.3
    trials = where(e.tables["sensitivity_limits"], case=case, model=plain, criterion="spectral")
    if trials.empty or (fits := exponents(trials, by=["variant"]).dropna()).empty:
        return UNEXPLAINED
    best = fits.loc[abs(fits.exponent - quoted).idxmin()]
    finding = f"the exponent {on(case)} is then {best.exponent:.2f}, from two meshes"
    notes = ["without UV"] if plain != model else []
    return _nearest(finding, best.variant, abs(best.exponent - quoted) <= 0.3, notes)


def _at_theta_three(e: Evidence, case: str, model: str) -> pd.DataFrame:
    """Spectral limits, the finest mesh first. Empty if that was not tried."""
    rows = where(e.tables["theta_limits"], case=case, model=model, theta=3)
    return rows.sort_values("nx", ascending=False)


def theta_and_long_run(e: Evidence, case: str, model: str, nx: int, quoted: float) -> str:
    """It is empty unless θ = 2 cures a long run at the paper's step."""
    if LONG_STEPS not in e.tables:
        return ""
    runs = where(e.tables[LONG_STEPS], case=case, model=model, nx=nx, dt_yr=quoted)
    errors = runs.set_index(["theta", "scheme"]).error_of_change
    cures = {"paper": "θ = 2", "conservative": "θ = 2 and the conservative scheme"}
    for scheme, cure in cures.items():
        if len(errors) and errors[2, scheme] < errors[1, "paper"] / 3:
            return (
                f"{_THETA} A long run at {quoted:g} yr is off by {errors[1, 'paper']:.0%}, and "
                f"with {cure} by {errors[2, scheme]:.1%}."
            )
    return ""


def theta_and_limit(e: Evidence, case: str, model: str, nx: int, quoted: float) -> str:
    """It is empty unless θ = 3 makes the paper's step stable."""
    if (rows := _at_theta_three(e, case, model)).empty:
        return ""
    # θ was varied on two meshes, so its factor on the finer one is applied to this mesh.
    spectral, tried = e.steps(case, model, "spectral"), rows.nx.iloc[0]
    limit = at_least(rows).iloc[0] * spectral[nx] / spectral.get(tried, np.nan)
    if not limit >= quoted:
        return ""
    scaled = f", scaled from nx = {tried}" if nx != tried else ""
    return f"{_THETA} With θ = 3, the spectral limit is {limit:,.0f} yr or more{scaled}."


def theta_and_step(e: Evidence, case: str, model: str, rival: str, factor: float) -> str:
    """θ explains a step that is too short only if θ = 3 makes it long enough."""
    if len(rows := _at_theta_three(e, case, model)):
        theirs = e.steps(case, rival, "spectral").get(rows.nx.iloc[0], np.nan)
        if (ratio := at_least(rows).iloc[0] / theirs) >= factor:
            return (
                f"{_THETA} With θ = 3, the step of {model} {on(case)} is at least {ratio:,.0f} "
                f"times that of {rival}."
            )
    return UNEXPLAINED


def physics(e: Evidence, case: str, model: str, rival: str) -> str:
    """Blame a model's larger surface error on its physics only if its velocity is worse too."""
    rows = where(e.tables["sensitivity_velocity"], case=case, epsilon=SIA_REGULARISATION)
    ours, theirs = (where(rows, model=Model(m).family).error.mean() for m in (model, rival))
    if not ours > theirs:
        return UNEXPLAINED
    return (
        f"The first velocity of {model} {on(case)} is already off by {ours:.2%}, and that of "
        f"{rival} by {theirs:.2%}."
    )


def long_steps(e: Evidence, case: str, model: str, rival: str) -> str:
    if not (short := e.error(case, model)) < e.error(case, rival):
        return physics(e, case, model, rival)
    return f"The cause is the step. At its shortest, {model} is off by {short:.3g} m {on(case)}."


def cost_of_a_step(e: Evidence, case: str, models: Iterable[str]) -> str:
    return " ".join(
        f"A step of {model} {on(case)} takes {1e3 * e.seconds_per_step(case, model):.2g} ms, and "
        f"its best run is off by {e.error(case, model):.2g} m."
        for model in models
    )


def step_and_sawtooth(e: Evidence, case: str, model: str, is_expected: bool) -> str:
    """Blame a sawtooth on the paper's step only if the claim holds at our shorter step."""
    runs = e.tables["fig06_ice_cap_runs"] if case == "ice cap" else e.errors
    for run in where(runs, case=case, model=model, step_from="ours").itertuples():
        if run.status != BLEW_UP and (run.roughness_m > VISIBLE_SAWTOOTH) == is_expected:
            return (
                f"The cause is the step. At Δt = {run.dt_yr:g} yr and θ = {run.theta:g}, the "
                f"sawtooth of {model} is {run.roughness_m:.2g} m."
            )
    return UNEXPLAINED


def step_and_ripples(e: Evidence, model: str) -> str:
    ours = where(e.tables["fig06_ice_cap_runs"], model=model, step_from="ours")
    if ours.empty or (ripple := e.ripple(model, "ours")) > VISIBLE_SAWTOOTH:
        return UNEXPLAINED
    step = f"Δt = {ours.dt_yr.iloc[0]:.3g} yr and θ = {ours.theta.iloc[0]:g}"
    return f"The cause is the step. At {step}, the ripples of {model} are {ripple:.1g} m."
