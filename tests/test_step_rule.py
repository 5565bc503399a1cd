"""The step that each run of the paper's figures takes, and the searches behind it."""

import numpy as np
import pytest

import sia_core as sia
from sia_core.companion.plots import labels, paper
from sia_core.companion.studies import experiments, step_rule
from sia_core.companion.studies.plans import Run, with_theta
from sia_core.companion.studies.theory import SlabTheory
from sia_core.stability.energy import RESOLUTION, energy_limit


def longest(study, line, model, quoted, horizon, end):
    cases = study.setups("slab", line, [model])
    return step_rule.longest_runs(cases, study.energy_limits(cases, horizon), {model: quoted}, end)


def energy_never_grows(line, dt, end):
    surfaces = sia.simulate(line, sia.Model("SIA", scheme="paper"), dt, end, save_every=dt).surface[
        :, :-1
    ]
    return bool((surfaces.var("x").diff("time") < 1e-9).all())


def test_a_run_takes_the_shorter_of_the_papers_step_and_our_limit(study):
    line = sia.slab(80)
    theirs, ours = (study.run(longest(study, line, "SIA", [dt], 5, 5), 5) for dt in (0.008, 1))
    bound = SlabTheory.of(line).quadratic_bound(line.dx, "projected")
    assert ours.dt_yr[0] == pytest.approx(bound, rel=0.05)
    assert labels.step(theirs.iloc[0]) == "Δt = 0.008 yr"
    assert labels.step(ours.iloc[0]) == f"Δt = {ours.dt_yr[0]:g} yr (given: 1)"


def test_a_step_is_halved_until_that_very_run_passes(study):
    line = sia.slab(80)
    (run,) = longest(study, line, "SIA", [1.0], horizon=0.5, end=4.0)
    taken = study.run([run], 4.0).dt_yr[0]
    assert run.dt / taken in (2, 4, 8, 16)
    assert energy_never_grows(line, taken, 4.0)
    assert not energy_never_grows(line, 2 * taken, 2.0)


def test_a_run_that_no_step_can_pass_says_so(study):
    (setup,) = study.setups("ice cap", sia.ice_cap(20), ["SIA"])
    table = study.run([Run(setup, 1.0, "rule", until_passing=True)], 10.0, mass_balance=5.0)
    assert table.loc[0, ["status", "dt_yr", "reached_yr"]].tolist() == ["gained energy", 1, 10]
    assert "gained energy" in labels.failure(table.iloc[0])


@pytest.mark.parametrize(("shortest", "points"), [(0.3, 4), (0.01, 6)])
def test_an_error_curve_halves_thrice_and_on_to_the_papers_shortest_step(study, shortest, points):
    line = sia.slab(20)
    reference = Run(study.setups("slab", line, ["SIA"])[0], 0.001)
    runs = longest(study, line, "SIA", [0.5, shortest], 5, 2.0)
    curve = step_rule.error_curves(study, runs, reference, 2.0)[1:]
    assert curve.dt_yr.tolist() == [0.5 / 2**k for k in range(points)]
    assert np.polyfit(np.log(curve.dt_yr), np.log(curve.error), 1)[0] == pytest.approx(1, abs=0.2)


def test_a_run_with_a_sawtooth_is_not_called_stable(study):
    (setup,) = study.setups(
        "ice cap", sia.ice_cap(60, 3), [sia.Model("W-SIA-FSSA", 3, scheme="paper")]
    )
    (limit,), run = study.spectral([setup]), study.run([Run(setup, 50.0)], 1e4).iloc[0]
    assert limit.dt > 50
    assert (run.roughness_m > 10, run.status) == (True, "sawtooth")


def test_a_guess_gives_the_same_limit_whether_right_or_wrong():
    search = (sia.slab(80), sia.Model("SIA", scheme="paper"), 2.0, 0.046, True, 1500)
    plain = energy_limit(*search)
    right, *wrong = (
        energy_limit(*search, guess=plain.dt / 0.046 * RESOLUTION**k) for k in (0, -1, 1)
    )
    assert [limit.dt for limit in (right, *wrong)] == pytest.approx([plain.dt] * 3)
    assert (len(right.trials), len(plain.trials)) == (2, 6)


def test_a_large_slab_starts_from_its_neighbours_limit(study, monkeypatch):
    cases = study.setups("slab", [sia.slab(120), sia.slab(160)], ["SIA"])
    plain = study.energy_limits(cases, 100.0)
    monkeypatch.setattr(experiments, "_LARGE_MESH", 1500)
    guided = study.energy_limits(cases, 100.0)
    np.testing.assert_allclose(guided.limit_yr, plain.limit_yr)
    assert guided.solves[1] < plain.solves[1]


def test_only_fssa_off_the_slab_takes_the_long_horizon_and_only_if_asked(study):
    cases = study.setups("ice cap", sia.ice_cap(12, 2), ["W-SIA", "W-SIA-FSSA"])
    cases += study.setups("slab", sia.slab(12, 2), ["W-SIA-FSSA"])
    assert study.energy_limits(cases, 10.0).horizon_yr.tolist() == [10, 10, 10]
    assert study.energy_limits(cases, 10.0, fssa_horizon=1e3).horizon_yr.tolist() == [10, 1e3, 10]


def test_models_work_wherever_labels_do(study):
    line, model = sia.ice_cap(12, 2), sia.Model("W-SIA-FSSA", 2, scheme="paper")
    runs = study.paper_runs("ice cap", line, {model: [50.0]}, 100.0)
    assert [(run.setup.model.theta, run.dt) for run in runs] == [(2, 50)]
    assert study.energy_limits([runs[0].setup], {model: 20.0}).horizon_yr[0] == 20
    figure = paper.surfaces("", line, study.run(runs, 100.0), [model])
    assert figure.axes[0].get_title() == "W-SIA-FSSA, θ = 2\nΔt = 50 yr (paper)"
    with pytest.raises(sia.InputError, match="no horizon for W-SIA-FSSA"):
        study.energy_limits([runs[0].setup], {"SIA": 5.0})
    with pytest.raises(sia.InputError, match="List it only once"):
        with_theta([model, "W-SIA-FSSA"], 1.0)
