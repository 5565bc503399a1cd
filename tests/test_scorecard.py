from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from sia_paper import published
from sia_paper.results import table_files as tables
from sia_paper.results.committed import WORKING_COPY
from sia_paper.scorecard import claims, evidence
from sia_paper.scorecard import verdicts as scorecard

pytestmark = pytest.mark.xdist_group("scorecard")


@pytest.fixture(scope="module")
def stored():
    names = (*evidence.TABLES, evidence.LONG_STEPS)
    return {name: tables.read_table(WORKING_COPY / f"{name}.csv") for name in names}


@pytest.fixture(scope="module")
def card(stored):
    return scorecard.scorecard(stored)


@pytest.fixture
def committed(stored):
    """Copies, for a test to change."""
    return {name: table.copy() for name, table in stored.items()}


def verdict_on(claim, committed):
    """One claim's, since the whole scorecard takes seconds."""
    checks = (claims.RANKINGS | claims.CONCLUSIONS)[claim](evidence.Evidence(committed))
    return scorecard.claim_verdict([check.holds for check in checks])


def verdicts_on_limits(committed):
    return {
        claim: verdict
        for _, claim, *_, verdict, _ in scorecard._limits(evidence.Evidence(committed))
    }


@pytest.mark.parametrize(
    ("energy", "spectral", "verdict"),
    [
        (14, 4, "reproduced"),
        (14, 1, "partly"),  # the energy test is blind
        (4, 1, "partly"),
        (inf, 1, "partly"),
        (1, 8, "partly"),
        (31, 4, "not"),
        (nan, 1, "not"),
    ],
)
def test_rule_for_a_quoted_step_of_ten(energy, spectral, verdict):
    assert scorecard.limit_verdict(10, energy, spectral) == verdict


@pytest.mark.parametrize(
    ("energy", "spectral", "verdict"),
    [
        (1.2, 2, "reproduced"),
        (1.5, 2, "partly"),
        (2, 1.2, "partly"),
        (nan, 1, "partly"),
        (2, 1.5, "not"),
        (nan, nan, "not"),
    ],
)
def test_rule_for_a_quoted_exponent_of_one(energy, spectral, verdict):
    assert scorecard.exponent_verdict(1, energy, spectral) == verdict


def test_the_committed_scorecard_follows_from_the_committed_tables(card):
    stored = tables.read_table(WORKING_COPY / "scorecard.csv")
    pd.testing.assert_series_equal(card.verdict, stored.verdict)
    assert (card.kind == "step limit").sum() == len(published.LIMITS)
    assert "not run" not in set(card.verdict)
    assert card.explanation[card.verdict != "reproduced"].str.fullmatch(r"[A-Z].+\.").all()


def test_theta_explains_only_what_it_cures(committed, card):
    def whys(card):
        card = card.set_index("claim")
        return card.explanation[card.explanation.str.contains("The cause is θ = 1")]

    assert "FSSA makes the surface diffusion implicit, so the limit is not quadratic" in whys(card)
    assert not whys(card).index.str.contains("error|hardly changes|cost").any()
    study = committed["theta_limits"]
    committed["theta_limits"] = study[study.theta == 1].assign(theta=3)  # as if θ changed nothing
    del committed[evidence.LONG_STEPS]
    assert whys(scorecard.scorecard(committed)).empty


def test_the_ice_caps_fifty_years_are_a_lower_bound(committed):
    def verdicts(limit):
        limits = committed["fig05_ice_cap_limits_and_errors"]
        chosen = limits.model.str.endswith("FSSA")
        limits.loc[chosen, ["limit_yr", "status"]] = limit, "bounded"
        card = verdicts_on_limits(committed)
        return [card[f"ice cap, {m}-FSSA, nx = 400"] for m in ("W-SIA", "W-SIAStokes")]

    assert verdicts(160.0) == ["reproduced", "reproduced"]
    assert verdicts(5000.0) == ["reproduced", "not"]
    assert verdicts(10.0) == ["not", "not"]


@pytest.mark.parametrize(("height", "verdict"), [(0, "reproduced"), (10, "partly")])
def test_ripples_that_are_no_sawtooth_still_count_as_oscillation(committed, height, verdict):
    points = committed["fig06_ice_cap_surfaces"]
    dome = 3000 * (1 - (points.x_m / 750e3) ** 2).clip(lower=0) ** 0.4
    points["surface_m"] = dome + height * np.sin(2 * np.pi * points.x_m / 9e3)
    claim = "After 10,000 years of the ice cap only W-SIA-FSSA oscillates"
    assert verdict_on(claim, committed) == verdict


def test_a_step_that_passes_only_a_blind_energy_test_is_not_reproduced(card):
    card = card.set_index("claim")
    row = card.loc["ice cap, W-SIA-FSSA, nx = 400"]
    assert (row.verdict, "blind" in row.explanation) == ("partly", True)
    assert "ice cap ×5.7 (spectral)" in card.ours["W-SIA-FSSA takes 100 times SIA's step"]
    assert card.ours["W-SIA-FSSA takes 100 times SIA's step"].count("(energy)") == 1  # the slab's


@pytest.mark.parametrize(
    ("ratio", "verdict"), [(0.9, "reproduced"), (0.98, "partly"), (1.02, "partly"), (1.1, "not")]
)
def test_a_few_per_cent_are_a_tie(committed, ratio, verdict):
    runs = committed["fig03_slab_errors"]
    runs["rms_error_m"] = np.where(runs.model == "W-SIAStokes-FSSA", ratio, 1.0)
    claim = "Slab: W-SIAStokes-FSSA is more accurate than W-SIA-FSSA"
    assert verdict_on(claim, committed) == verdict


def test_a_model_that_was_left_out_is_not_judged(committed):
    for name in evidence.FIGURE_TABLES[:-1]:
        table = committed[name]
        committed[name] = table[table.model.isin(["SIA", "W-SIAStokes", "W-Stokes"])]
    card = scorecard.scorecard(committed).set_index("claim").verdict
    assert card["W-SIAStokes is more accurate than W-SIA"] == "not run"
    assert card["slab, W-SIA"] == "not run"
    assert card["slab, SIA"] == "reproduced"


def test_verdicts_follow_the_tables(committed):
    def verdict(limit):
        limits = committed["fig03_slab_limits_and_errors"]
        limits.loc[(limits.model == "SIA") & (limits.nx == 320), "limit_yr"] = limit
        return verdicts_on_limits(committed)["slab, SIA, nx = 320"]

    assert (verdict(0.008), verdict(0.8)) == ("reproduced", "not")
