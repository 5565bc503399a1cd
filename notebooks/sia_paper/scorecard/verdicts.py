"""A verdict on each of the paper's numbers and claims, by the rules in RULES."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sia_core.stability.step_limit import UNBOUNDED

from .. import published
from ..results.table_files import BLEW_UP, SAWTOOTH, STABLE
from . import claims, reasons
from .evidence import BLIND, Evidence, NotRunError, where

REPRODUCED, PARTLY, NOT, NOT_RUN = VERDICTS = ("reproduced", "partly", "not", "not run")
COLUMNS = ["kind", "claim", "paper", "ours", "verdict", "explanation"]

RULES = """\
| Kind | Reproduced | Partly | Not |
|---|---|---|---|
| step limit | our energy limit is within a factor of 1.5 | it is within a factor of 3, or has no \
bound so that the quoted step passes; or the spectral limit is within 1.5 | otherwise |
| lower bound on a step | our energy limit reaches it | it reaches a third of it | otherwise |
| exponent | our fit is within 0.3 | it is within 0.6, or only the spectral fit is within 0.3 \
| otherwise |
| ranking, conclusion | every check holds | at least a third hold | fewer |

- **A blind energy test earns no "reproduced".** Above the spectral limit, ripples grow and the
  surface oscillates, yet the energy can go on falling. So a quoted step of over three times that
  limit earns "partly" at best. Where a model's energy limits are typically that far above its
  spectral ones, only the spectral ones count for its exponent and for the claims.
- **A tie (≈) counts neither way.** Two errors tie if they are within 5 % of each other. A claim
  with nothing but ties earns "partly".
- The ice cap's steps of 50 years are half of its error study's length, so they are lower bounds.
  For W-SIAStokes-FSSA the text also gives about 100 times the step of W-SIAStokes, which is judged.
- An exponent is the energy fit. Where fewer than three meshes have an energy bound, the spectral
  fit stands in and earns "partly" at best, except for W-Stokes, which has no energy search.
- A claim is checked on each case that it covers, and a claim on steps under both criteria. Where no
  step failed, the longest step that was tried stands for the limit.
- Accuracy is compared on the runs that the figures show, at each model's shortest step. One model
  gives more accuracy per second than another if, for at least half of the other's runs, it has a
  run that is both faster and closer.
- A sawtooth is visible above 1 m RMS. On the ice cap, longer ripples count too, if the surface is
  typically over 1 m from its own running mean.
"""

_SIGNS = {True: "✓", False: "✗", None: "≈"}
_LEFT_OUT = "The tables lack a model that this is about."

Row = tuple[str, str, str, str, str, str]


def limit_verdict(quoted: float, energy: float, spectral: float) -> str:
    """`energy` is inf where it has no bound."""

    def within(ours: float, factor: float) -> bool:
        return quoted / factor <= ours <= quoted * factor

    if within(energy, 1.5) and not quoted > BLIND * spectral:
        return REPRODUCED
    return PARTLY if within(energy, 3) or energy == np.inf or within(spectral, 1.5) else NOT


def lower_bound_verdict(quoted: float, energy: float, spectral: float = np.inf) -> str:
    if energy >= quoted and not quoted > BLIND * spectral:
        return REPRODUCED
    return PARTLY if energy >= quoted / 3 else NOT


def exponent_verdict(quoted: float, energy: float, spectral: float) -> str:
    """`energy` is nan where it has no fit."""
    if abs(energy - quoted) <= 0.3:
        return REPRODUCED
    near = abs((spectral if np.isnan(energy) else energy) - quoted) <= 0.6
    return PARTLY if near or abs(spectral - quoted) <= 0.3 else NOT


def claim_verdict(holds: Sequence[bool | None]) -> str:
    """None stands for a tie."""
    decided = [one for one in holds if one is not None]
    if not decided:
        return PARTLY if holds else NOT_RUN
    return REPRODUCED if all(decided) else PARTLY if 3 * sum(decided) >= len(decided) else NOT


def _describe_limit(row: pd.Series) -> str:
    if row.status == UNBOUNDED:
        return f"no bound up to {row.horizon_yr:g} yr"
    if np.isnan(row.limit_yr):
        return str(row.status)
    return f"{row.limit_yr:.3g} yr" + (" (horizon shortened)" if row.shortened else "")


def _limits(e: Evidence) -> Iterator[Row]:
    for (case, model, nx), step in published.LIMITS.items():
        quoted = published.stated_limit(case, model, nx)
        stated = f"{quoted:g} yr" if quoted == step else f"at least {step:g} yr"
        stated += f"; about {quoted:g} yr" if quoted and quoted != step else ""
        head = ("step limit", f"{case}, {model}, nx = {nx}", stated)
        rows = where(e.limits, case=case, model=model, nx=nx).set_index("criterion")
        if "energy" not in rows.index:
            yield *head, "", NOT_RUN, "This mesh is not in the tables."
            continue
        dt = rows.limit_yr.where(rows.status != UNBOUNDED, np.inf)
        if quoted:
            verdict = limit_verdict(quoted, dt["energy"], dt["spectral"])
        else:
            verdict = lower_bound_verdict(step, dt["energy"], dt["spectral"])
        ours = "; ".join(f"{name}: {_describe_limit(row)}" for name, row in rows.iterrows())
        why = ""
        if verdict != REPRODUCED:
            why = reasons.theta_and_long_run(e, case, model, nx, step)
            why = why or reasons.theta_and_limit(e, case, model, nx, step)
            why = why or reasons.nearest_limit(e, case, model, nx, quoted or step)
        if dt["energy"] >= step > BLIND * dt["spectral"]:
            excess = f"{step:g} yr is {step / dt['spectral']:,.0f} times the spectral limit"
            why = f"The energy test is blind here, since {excess}. {why}"
        yield *head, ours, verdict, why


def _exponents(e: Evidence) -> Iterator[Row]:
    for case, quotes in published.EXPONENTS.items():
        for model, quoted in quotes.items():
            if where(e.limits, case=case, model=model).empty:
                yield "exponent", f"{case}, {model}", f"{quoted:g}", "", NOT_RUN, _LEFT_OUT
                continue
            fits = {criterion: e.exponent(case, model, criterion) for criterion in claims.CRITERIA}
            judged = fits["spectral" if model.startswith("W-Stokes") else "energy"]
            is_blind = e.is_blind(case, model)
            verdict = exponent_verdict(quoted, np.nan if is_blind else judged, fits["spectral"])
            ours = "; ".join(
                f"{name}: {p:.2f}".replace("nan", "no fit") for name, p in fits.items()
            )
            why = ""
            if verdict != REPRODUCED:
                why = "The energy test is blind here. " if is_blind else ""
                why += reasons.exponent(e, case, model, quoted - 0.3, quoted + 0.3)
            yield "exponent", f"{case}, {model}", f"{quoted:g}", ours, verdict, why


def _claims(e: Evidence, kind: str, listed: Mapping[str, claims.Checks]) -> Iterator[Row]:
    for claim, make_checks in listed.items():
        try:
            checks = list(make_checks(e))
            missed = (check for check in checks if check.holds is not None and not check.holds)
            why = next((check.explain() for check in missed), "")
        except NotRunError:
            checks, why = [], _LEFT_OUT
        ours = "; ".join(f"{_SIGNS[check.holds]} {check.measured}" for check in checks)
        yield kind, claim, "holds", ours, claim_verdict([check.holds for check in checks]), why


def scorecard(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    e = Evidence(tables)
    rows = [*_limits(e), *_exponents(e), *_claims(e, "ranking", claims.RANKINGS)]
    return pd.DataFrame([*rows, *_claims(e, "conclusion", claims.CONCLUSIONS)], columns=COLUMNS)


def quoted_steps(tables: Mapping[str, pd.DataFrame]) -> str:
    """What became of the runs at the paper's steps."""
    status = Evidence(tables).quoted_runs().status
    return (
        f"{(status != BLEW_UP).sum()} of the {len(status)} runs at the paper's steps reach their "
        f"end, and {status.isin([STABLE, SAWTOOTH]).sum()} are within the spectral limit"
    )


def as_markdown(card: pd.DataFrame) -> str:
    """A section for each kind of row. A miss ends with its reason."""
    lines = []
    for kind, rows in card.groupby("kind", sort=False):
        lines += [f"## {str(kind).capitalize()}s", "", "| Claim | Paper | Ours |", "|---|---|---|"]
        for row in rows.itertuples():
            parts = [f"**{row.verdict}**", *row.ours.split("; "), row.explanation]
            lines.append(f"| {row.claim} | {row.paper} | {'<br>'.join(filter(None, parts))} |")
        lines.append("")
    return "\n".join(lines)
