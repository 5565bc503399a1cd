"""The step that each run of the paper's figures takes, and the tables of those runs."""

import numpy as np
import pandas as pd
import pytest

import sia_core as sia
from sia_paper import rules, tables
from sia_paper.plots import labels
from sia_paper.results import table_files
from sia_paper.theory import SlabTheory

pytestmark = pytest.mark.usefixtures("one_worker")

(SIA,) = rules.paper_models(["SIA"])


def reference(line, end, dt=0.01, **others):
    return {"line": line, "model": SIA, "dt": dt, "end": end, "check": False, **others}


def longest(truth, quoted, horizon):
    limit = sia.largest_step(**rules.energy_search(truth["line"], SIA, horizon, 1500))
    return rules.longest_runs(truth, [SIA], [limit], {"SIA": quoted})


def errors(truth, calls, quoted=None):
    calls = [truth, *calls]
    return tables.errors(calls, sia.sweep(sia.simulate, calls, catch=sia.RunError), "rule", quoted)


def energy_never_grows(line, dt, end):
    surfaces = sia.simulate(line, SIA, dt, end, save_every=dt).surface[:, :-1]
    return bool((surfaces.var("x").diff("time") < 1e-9).all())


def test_a_run_takes_the_shorter_of_the_papers_step_and_our_limit():
    truth = reference(sia.slab(80), end=5)
    theirs, ours = (
        errors(truth, longest(truth, [dt], 5), {"SIA": [dt]}).iloc[1] for dt in (0.008, 1)
    )
    bound = SlabTheory.of(truth["line"]).quadratic_bound(1000, "projected")
    assert ours.dt_yr == pytest.approx(bound, rel=0.05)
    assert labels.run(theirs) == "SIA: Δt = 0.008 yr"
    assert labels.run(ours) == f"SIA: Δt = {ours.dt_yr:g} yr (given: 1)"


def test_a_step_is_halved_until_that_very_run_passes():
    line = sia.slab(80)
    (call,) = longest(reference(line, end=4.0), [1.0], horizon=0.5)
    assert energy_never_grows(line, call["dt"], 4.0)
    assert not energy_never_grows(line, 2 * call["dt"], 2.0)


def test_a_run_that_no_step_can_pass_says_so():
    truth = reference(sia.ice_cap(20), end=10.0, dt=0.5, mass_balance=5.0)
    run = errors(truth, longest(truth, [1.0], horizon=10)).iloc[1]
    assert run[["status", "dt_yr", "reached_yr"]].tolist() == ["gained energy", 1, 10]
    assert "gained energy" in labels.run(run)


@pytest.mark.parametrize(("shortest", "points"), [(0.3, 4), (0.01, 6)])
def test_an_error_curve_halves_thrice_and_on_to_the_papers_shortest_step(shortest, points):
    truth, steps = reference(sia.slab(20), end=2.0, dt=0.001), [0.5, shortest]
    curve = errors(truth, rules.with_halves(longest(truth, steps, 5), {"SIA": steps}))[1:]
    assert curve.dt_yr.tolist() == [0.5 / 2**k for k in range(points)]
    assert np.polyfit(np.log(curve.dt_yr), np.log(curve.error), 1)[0] == pytest.approx(1, abs=0.2)


def test_unstable_runs_are_marked_and_ours_is_added():
    table = rules.at_papers_steps(reference(sia.slab(80), 10.0), [SIA], {"SIA": (0.5, 0.047, 0.02)})
    assert table.status.tolist() == ["blew up", "above limit", "stable", "stable", "stable"]
    assert table.step_from.tolist() == ["paper", "paper", "paper", "ours", "check"]
    assert np.isnan(table.error[1])
    assert 0 < table.error[3] < table.error[4]


def test_a_table_to_read_shows_the_step_that_was_taken_and_names_the_limit():
    table = rules.at_papers_steps(reference(sia.slab(20), 6.0), [SIA], {"SIA": [12]})
    row = tables.runs_to_read(table).iloc[0]
    assert (row["step (yr)"], row.outcome) == ("6", "above the spectral limit")


def test_a_run_with_a_sawtooth_is_not_called_stable():
    line, model = sia.ice_cap(60, 3), sia.Model("W-SIA-FSSA", 3, scheme="paper")
    calls = [reference(line, 1e4, dt=50.0) | {"model": model}]
    run = tables.judged(tables.runs(calls, sia.sweep(sia.simulate, calls))).iloc[0]
    assert sia.largest_step(line, model).dt > 50
    assert (run.roughness_m > 10, run.status) == (True, "sawtooth")


def test_a_sawtooth_counts_and_an_ice_front_does_not():
    index = np.arange(100)
    assert tables.roughness(5 * index + 3.0 * (-1) ** index)["roughness_m"] == pytest.approx(3)
    assert tables.roughness(100 * np.sqrt((index - 40).clip(0)))["roughness_m"] == 0


def test_only_fssa_off_the_slab_takes_the_long_horizon():
    plain, fssa = rules.paper_models(["W-SIA", "W-SIA-FSSA"])
    cases = (sia.ice_cap(12), plain), (sia.ice_cap(12), fssa), (sia.slab(12), fssa)
    assert [rules.energy_search(*case, 10, 5, 1e3)["horizon"] for case in cases] == [10, 1e3, 10]


def test_a_model_takes_its_own_entry_or_its_nearest_relatives():
    caps = {"W-SIAStokes": 1, "W-SIAStokes-FSSA": 2}
    models = rules.paper_models(["W-SIAStokes-UV", "W-SIAStokes-FSSA-UV", "W-Stokes-FSSA"])
    assert [rules.for_model(caps, model) for model in models] == [1, 2, 2]
    with pytest.raises(sia.InputError, match="no entry for SIA"):
        rules.for_model(caps, SIA)
    with pytest.raises(sia.InputError, match="List it only once"):
        rules.paper_models([SIA, "SIA"])


def test_an_exponent_from_two_meshes_is_not_shown():
    searches = [{"line": sia.slab(n), "model": SIA} for n in (20, 40, 80)]
    limits = tables.limits(searches, sia.sweep(sia.largest_step, searches))
    two, three = (tables.exponents_to_read(limits[:count]).spectral["SIA"] for count in (2, 3))
    assert (two, float(three)) == ("too few limits", pytest.approx(2, abs=0.05))


def test_text_in_a_table_stays_text(tmp_path):
    table = pd.DataFrame({"name": ["=1+1", "'quoted", 'a,"b"\nc'], "value": [-1.5, 2.0, np.nan]})
    table_files.write_table(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "'=1+1,-1.5,1"
    pd.testing.assert_frame_equal(table_files.read_table(tmp_path / "t.csv"), table)
