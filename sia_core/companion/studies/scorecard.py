"""A verdict on each of the paper's numbers and claims, by the rules in RULES."""

from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np
import pandas as pd

from ...stability.step_limit import UNBOUNDED
from ..results.tables import BLEW_UP, SAWTOOTH, STABLE
from . import claims, published
from .evidence import Evidence, NotRunError, describe_limit, where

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

The ice cap's steps of 50 years are half of its error study's length, so they are lower bounds. For
W-SIAStokes-FSSA the text also gives about 100 times the 1.6 years of W-SIAStokes, which is judged.
An exponent is the energy fit. Where fewer than three meshes have an energy bound, the spectral fit
stands in and earns "partly" at best, except for W-Stokes, which has no energy search.
A claim is checked on each case that it covers, and a claim on steps under both criteria. Where no
step failed, the longest step that was tried stands for the limit.
Accuracy is compared on the runs that the figures show, at each model's shortest step.
One model gives more accuracy per second than another if, for
at least half of the other's runs, it has a run that is both faster and closer. A sawtooth is
visible above 1 m RMS. On the ice cap, longer ripples count too, if the median height in figure 6's
strip is above 1 m.
"""

_LEFT_OUT = "The tables lack a model that this is about."

Row = tuple[str, str, str, str, str, str]


def limit_verdict(quoted: float, energy: float, spectral: float) -> str:
    """`energy` is inf where it has no bound."""

    def within(ours: float, factor: float) -> bool:
        return quoted / factor <= ours <= quoted * factor

    if within(energy, 1.5):
        return REPRODUCED
    return PARTLY if within(energy, 3) or energy == np.inf or within(spectral, 1.5) else NOT


def lower_bound_verdict(quoted: float, energy: float) -> str:
    return REPRODUCED if energy >= quoted else PARTLY if energy >= quoted / 3 else NOT


def exponent_verdict(quoted: float, energy: float, spectral: float) -> str:
    """`energy` is nan where it has no fit."""
    if abs(energy - quoted) <= 0.3:
        return REPRODUCED
    near = abs((spectral if np.isnan(energy) else energy) - quoted) <= 0.6
    return PARTLY if near or abs(spectral - quoted) <= 0.3 else NOT


def claim_verdict(holds: list[bool]) -> str:
    if not holds:
        return NOT_RUN
    return REPRODUCED if all(holds) else PARTLY if 3 * sum(holds) >= len(holds) else NOT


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
            verdict = lower_bound_verdict(step, dt["energy"])
        ours = "; ".join(f"{name}: {describe_limit(row)}" for name, row in rows.iterrows())
        why = "" if verdict == REPRODUCED else e.nearest_limit(case, model, nx, quoted or step)
        if quoted and dt["energy"] == np.inf:
            why = f"The quoted step passes because every step does. As a limit: {why}"
        yield *head, ours, verdict, why


def _exponents(e: Evidence) -> Iterator[Row]:
    for case, quotes in published.EXPONENTS.items():
        for model, quoted in quotes.items():
            if where(e.limits, case=case, model=model).empty:
                yield "exponent", f"{case}, {model}", f"{quoted:g}", "", NOT_RUN, _LEFT_OUT
                continue
            fits = {criterion: e.exponent(case, model, criterion) for criterion in claims.CRITERIA}
            judged = fits["spectral" if model.startswith("W-Stokes") else "energy"]
            verdict = exponent_verdict(quoted, judged, fits["spectral"])
            ours = "; ".join(
                f"{name}: {p:.2f}".replace("nan", "no fit") for name, p in fits.items()
            )
            why = "" if verdict == REPRODUCED else e.nearest_exponent(case, model, quoted)
            yield "exponent", f"{case}, {model}", f"{quoted:g}", ours, verdict, why


def _claims(e: Evidence, kind: str, listed: Mapping[str, claims.Checks]) -> Iterator[Row]:
    for claim, make_checks in listed.items():
        try:
            checks = list(make_checks(e))
            why = next((check.explain() for check in checks if not check.holds), "")
        except NotRunError:
            checks, why = [], _LEFT_OUT
        ours = "; ".join(f"{'✓' if check.holds else '✗'} {check.measured}" for check in checks)
        yield kind, claim, "holds", ours, claim_verdict([check.holds for check in checks]), why


def scorecard(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    e = Evidence(tables)
    rows = [*_limits(e), *_exponents(e), *_claims(e, "ranking", claims.RANKINGS)]
    return pd.DataFrame([*rows, *_claims(e, "conclusion", claims.CONCLUSIONS)], columns=COLUMNS)


def side_by_side(cards: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Where no other experiment explains a miss, another reading that reproduces the row does."""
    explained = {name: card.copy() for name, card in cards.items()}
    for name, other in permutations(cards, 2):
        open_ = cards[name].explanation.str.contains("Unexplained")
        why = f"The choices of reading: the {other} reading reproduces it."
        explained[name].loc[open_ & (cards[other].verdict == REPRODUCED), "explanation"] = why
    return explained


def quoted_steps(tables: Mapping[str, pd.DataFrame]) -> str:
    """What became of the runs at the paper's steps."""
    status = Evidence(tables).quoted_runs().status
    return (
        f"{(status != BLEW_UP).sum()} of the {len(status)} runs at the paper's steps reach their "
        f"end, and {status.isin([STABLE, SAWTOOTH]).sum()} are within the spectral limit"
    )


def tally(card: pd.DataFrame) -> pd.DataFrame:
    counts = pd.crosstab(card.kind, card.verdict).reindex(card.kind.unique())
    return counts[[verdict for verdict in VERDICTS if verdict in counts]]


def as_markdown(card: pd.DataFrame, closest: pd.DataFrame | None = None) -> str:
    """A section for each kind and a column for each reading. A miss ends with its explanation."""
    cards, lines = {"default": card} | ({} if closest is None else {"closest": closest}), []
    heads = ["Claim", "Paper", *(f"{name.capitalize()} reading" for name in cards)]
    for kind, rows in card.groupby("kind", sort=False):
        lines += [f"## {str(kind).capitalize()}s", "", f"| {' | '.join(heads)} |"]
        lines.append("|---" * len(heads) + "|")
        for index, row in rows.iterrows():
            cells = (_cell(one.loc[index]) for one in cards.values())
            lines.append(f"| {row.claim} | {row.paper} | {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def _cell(row: pd.Series) -> str:
    why = f"*Why:* {row.explanation}" * bool(row.explanation)
    return "<br>".join(filter(None, [f"**{row.verdict}**", *row.ours.split("; "), why]))
