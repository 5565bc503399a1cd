"""The paper's rankings and conclusions, in our words, each as checks on the result tables."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from math import isclose
from typing import NamedTuple

import numpy as np

from ..results.table_files import BLEW_UP
from ..tables import VISIBLE_SAWTOOTH, at_least
from ..theory import cost_exponent
from . import reasons
from .evidence import Evidence, NotRunError, rows_of, where

CASES = ("slab", "ice cap", "Greenland")
CRITERIA = ("energy", "spectral")
SIA, WEAK, STOKES = "SIA", "W-SIA", "W-SIAStokes"
WEAK_FSSA, STOKES_FSSA = "W-SIA-FSSA", "W-SIAStokes-FSSA"
UPWINDED = (f"{WEAK_FSSA}-UV", f"{STOKES_FSSA}-UV")
TIE = 0.05  # the relative difference below which neither of two errors is the smaller


class Check(NamedTuple):
    """One measurement that bears on a claim, and how the scorecard may explain its failure."""

    holds: bool | None  # None for a tie
    measured: str
    explain: Callable[[], str]


Checks = Callable[[Evidence], Iterator[Check]]


def _criteria(e: Evidence, cases: Sequence[str], model: str) -> Iterator[tuple[str, str]]:
    """Each case with each criterion, but not the energy test where it is blind for this model."""
    for case, criterion in product(cases, CRITERIA):
        if criterion == "spectral" or not e.is_blind(case, model):
            yield case, criterion


def longer_steps(model: str, rival: str, factor: float, cases: Sequence[str] = CASES) -> Checks:
    """The median over the meshes of the ratio of the limits is at least `factor`."""

    def checks(e: Evidence) -> Iterator[Check]:
        for case, criterion in _criteria(e, cases, model):
            ratio = (e.steps(case, model, criterion) / e.steps(case, rival, criterion)).median()
            text = f"{case} ×{ratio:,.{int(ratio < 100)}f} ({criterion})"
            yield Check(
                ratio >= factor,
                text,
                partial(reasons.theta_and_step, e, case, model, rival, factor),
            )

    return checks


def exponent_within(model: str, low: float, high: float, cases: Sequence[str] = CASES) -> Checks:
    def checks(e: Evidence) -> Iterator[Check]:
        for case, criterion in _criteria(e, cases, model):
            if np.isfinite(p := e.exponent(case, model, criterion)):
                text = f"{case} p = {p:.2f} ({criterion})"
                yield Check(
                    low <= p <= high, text, partial(reasons.exponent, e, case, model, low, high)
                )

    return checks


def more_accurate(
    models: Sequence[str], rivals: Sequence[str], cases: Sequence[str] = CASES, long: bool = False
) -> Checks:
    """Errors at each model's shortest step; with `long`, the models take their longest."""

    def checks(e: Evidence) -> Iterator[Check]:
        for case, model, rival in product(cases, models, rivals):
            ours, theirs = e.error(case, model, long), e.error(case, rival)
            text = f"{case}: {model} {ours:.3g} m, {rival} {theirs:.3g} m"
            why = reasons.long_steps if long else reasons.physics
            is_tie = isclose(ours, theirs, rel_tol=TIE)
            yield Check(
                None if is_tie else ours < theirs, text, partial(why, e, case, model, rival)
            )

    return checks


def better_value(models: Sequence[str], rivals: Sequence[str], cases: Sequence[str]) -> Checks:
    """For most of a rival's runs, the model has one that is both faster and more accurate."""

    def checks(e: Evidence) -> Iterator[Check]:
        for case, model, rival in product(cases, models, rivals):
            own, others = e.runs(case, model), e.runs(case, rival)
            beaten = sum(
                ((own.runtime_s < run.runtime_s) & (own.error < run.error)).any()
                for run in others.itertuples()
            )
            text = f"{case}: {model} beats {beaten} of {len(others)} {rival} runs"
            why = partial(reasons.cost_of_a_step, e, case, [model, rival])
            yield Check(len(own) > 0 and beaten >= len(others) / 2, text, why)

    return checks


def _linear_when_coarse(e: Evidence) -> Iterator[Check]:
    for case in CASES:
        curve = e.steps(case, WEAK_FSSA, "spectral").sort_index()[:3]
        p = -np.polyfit(np.log(curve.index), np.log(curve), 1)[0]
        text = f"{case} p = {p:.2f} (spectral, three coarsest meshes)"
        yield Check(p <= 1.3, text, partial(reasons.exponent, e, case, WEAK_FSSA, -np.inf, 1.3))


def _negligible_cost(e: Evidence) -> Iterator[Check]:
    for case in CASES:
        ratio = e.seconds_per_step(case, STOKES) / e.seconds_per_step(case, WEAK)
        why = partial(reasons.cost_of_a_step, e, case, [STOKES, WEAK])
        yield Check(ratio <= 2, f"{case}: a step costs ×{ratio:.1f}", why)


def _like_full_stokes(e: Evidence) -> Iterator[Check]:
    ratios = e.steps("slab", "W-Stokes", "spectral") / e.steps("slab", STOKES, "spectral")
    ratios = ratios.dropna()
    for nx in (ratios.index.min(), ratios.index.max()):
        target = e.steps("slab", "W-Stokes", "spectral")[nx]
        why = partial(reasons.nearest_limit, e, "slab", STOKES, nx, target)
        yield Check(0.5 <= ratios[nx] <= 2, f"slab, nx = {nx}: W-Stokes ×{ratios[nx]:.2g}", why)


def _theta_hardly_matters(e: Evidence) -> Iterator[Check]:
    sweep = e.tables["fig04_slab_theta"].assign(dt=at_least)
    for (criterion, ny), rows in sweep[sweep.theta >= 0.2].groupby(["criterion", "ny"]):
        spread = (rows.groupby("nx").dt.max() / rows.groupby("nx").dt.min()).median()
        text = f"ny = {ny}: limits spread ×{spread:.2g} ({criterion})"
        yield Check(spread <= 1.5, text, lambda: reasons.THETA_IN_THEORY)


def _sawtooth(case: str, expected: dict[str, bool]) -> Checks:
    """Whether a sawtooth is visible at the paper's largest step."""

    def checks(e: Evidence) -> Iterator[Check]:
        runs = e.tables["fig06_ice_cap_runs"] if case == "ice cap" else where(e.errors, case=case)
        for model, visible in expected.items():
            run = rows_of(runs, model=model, step_from="paper").sort_values("dt_yr").iloc[-1]
            lost = run.status == BLEW_UP
            text = f"{model}: {BLEW_UP if lost else f'{run.roughness_m:.2g} m'}"
            why = partial(reasons.step_and_sawtooth, e, case, model, visible)
            yield Check(not lost and (run.roughness_m > VISIBLE_SAWTOOTH) == visible, text, why)

    return checks


def _only_w_sia_oscillates(e: Evidence) -> Iterator[Check]:
    """Ripples of several cells are no sawtooth, so a smooth surface must lack those too."""
    yield from _sawtooth("ice cap", {WEAK_FSSA: True})(e)
    (no_sawtooth,) = _sawtooth("ice cap", {STOKES_FSSA: False})(e)
    ripple = e.ripple(STOKES_FSSA, "paper")
    text = f"{no_sawtooth.measured}, with longer ripples of {ripple:.2g} m"
    holds = no_sawtooth.holds and ripple <= VISIBLE_SAWTOOTH
    yield Check(holds, text, partial(reasons.step_and_ripples, e, STOKES_FSSA))


def _comparable_asymptotic_cost(e: Evidence) -> Iterator[Check]:
    worst = where(e.exponents, criterion="spectral").groupby("model").exponent.max().fillna(0)
    power = {model: cost_exponent(model, gamma) for model, gamma in worst.items()}
    if not {SIA, WEAK_FSSA, STOKES_FSSA} <= set(power):
        raise NotRunError
    for model in (WEAK_FSSA, STOKES_FSSA):
        text = f"{model} m^{power[model]:.2f}, SIA m^{power[SIA]:.2f}"
        yield Check(power[model] <= power[SIA] + 0.65, text, lambda: reasons.UNEXPLAINED)


def both(first: Checks, second: Checks) -> Checks:
    def checks(e: Evidence) -> Iterator[Check]:
        yield from first(e)
        yield from second(e)

    return checks


RANKINGS: dict[str, Checks] = {
    "Slab: W-SIAStokes is closest to W-Stokes": more_accurate(
        [STOKES], [SIA, WEAK, WEAK_FSSA, STOKES_FSSA], ["slab"]
    ),
    "Slab: W-SIAStokes-FSSA is more accurate than W-SIA-FSSA": more_accurate(
        [STOKES_FSSA], [WEAK_FSSA], ["slab"]
    ),
    "Slab: W-SIAStokes-FSSA gives more accuracy per second than SIA and W-SIA": better_value(
        [STOKES_FSSA], [SIA, WEAK], ["slab"]
    ),
    "Ice cap: W-SIAStokes gives the most accuracy per second without FSSA": better_value(
        [STOKES], [SIA, WEAK], ["ice cap"]
    ),
    "Ice cap: W-SIAStokes gives the most accuracy per second with FSSA": better_value(
        [STOKES_FSSA], [WEAK_FSSA], ["ice cap"]
    ),
    "Greenland: FSSA with UV gives the most accuracy per second": both(
        better_value(UPWINDED[:1], [WEAK, WEAK_FSSA], ["Greenland"]),
        better_value(UPWINDED[1:], [STOKES, STOKES_FSSA], ["Greenland"]),
    ),
}

CONCLUSIONS: dict[str, Checks] = {
    "W-SIA takes longer steps than SIA, still quadratic in Δx": both(
        longer_steps(WEAK, SIA, 1.1), exponent_within(WEAK, 1.7, 2.3)
    ),
    "W-SIA is more accurate than SIA": more_accurate([WEAK], [SIA]),
    "W-SIA-FSSA scales linearly on coarse meshes": _linear_when_coarse,
    "FSSA makes the surface diffusion implicit, so the limit is not quadratic": exponent_within(
        WEAK_FSSA, -np.inf, 1.3, ["slab"]
    ),
    "W-SIA-FSSA takes 100 times SIA's step": longer_steps(WEAK_FSSA, SIA, 100),
    "W-SIAStokes scales linearly or better": exponent_within(STOKES, -np.inf, 1.3),
    "W-SIAStokes-FSSA scales linearly or better": exponent_within(STOKES_FSSA, -np.inf, 1.3),
    "W-SIAStokes-FSSA takes 100 times SIA's step": longer_steps(STOKES_FSSA, SIA, 100),
    "On the slab W-SIAStokes takes 10 times W-SIA's step or more": longer_steps(
        STOKES, WEAK, 10, ["slab"]
    ),
    "W-SIAStokes is more robust than W-SIA": longer_steps(STOKES, WEAK, 1.1),
    "W-SIAStokes costs little more than W-SIA (at most twice a step)": _negligible_cost,
    "W-SIAStokes is more accurate than W-SIA": more_accurate([STOKES], [WEAK]),
    "W-SIAStokes is more accurate than SIA": more_accurate([STOKES], [SIA]),
    "W-SIAStokes has about the limit of W-Stokes (within a factor of 2)": _like_full_stokes,
    "With FSSA and the longest steps, both weak forms still beat SIA's error": more_accurate(
        [WEAK_FSSA, STOKES_FSSA], [SIA], long=True
    ),
    "The weak forms give more accuracy per second than SIA": better_value(
        [WEAK, WEAK_FSSA, STOKES, STOKES_FSSA], [SIA], CASES
    ),
    "From θ = 0.2 to 1 the limit hardly changes (within a factor of 1.5)": _theta_hardly_matters,
    "After 10,000 years of the ice cap only W-SIA-FSSA oscillates": _only_w_sia_oscillates,
    "UV removes the oscillations on Greenland": _sawtooth(
        "Greenland", dict.fromkeys(UPWINDED, False)
    ),
    "The asymptotic cost is comparable to SIA's (within m^0.65)": _comparable_asymptotic_cost,
}
