import numpy as np
import pytest

import sia_core as sia
from sia_core.stability.energy import _search
from sia_core.stability.spectral import ArnoldiGains, FourierGains, _first_crossing
from sia_paper.checks import noise_growth
from sia_paper.theory import SlabTheory

C3 = 1.2 * 100 * (910 * 9.81e-6) ** 3 * np.sin(np.radians(0.75)) ** 2 * 1000**5


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, 2 / 3), ({"slope": "centred"}, 2), ({"scheme": "conservative", "damping": 0}, 1 / 2)],
)
@pytest.mark.parametrize("criterion", ["spectral", "energy"])
def test_sia_meets_the_von_neumann_bound_of_its_stencil(options, factor, criterion):
    line = sia.slab(80)
    limit = sia.largest_step(
        line, sia.Model("SIA", **{"scheme": "paper", "order": 1} | options), criterion, horizon=25
    )
    precision = 0.01 if criterion == "spectral" else 0.06
    assert limit.dt == pytest.approx(factor * line.dx**2 / C3, rel=precision)


@pytest.mark.parametrize("slope", ["projected", "centred"])
def test_measured_gains_are_the_theorys(slope):
    line = sia.slab(80)
    measured = FourierGains(line, sia.Model("SIA", slope=slope, scheme="paper"))
    expected = SlabTheory.of(line).gain(measured.phases, line.dx, 0.04, slope)
    np.testing.assert_allclose(measured.gains(0.04), expected, atol=2e-3)


def test_sia_scales_quadratically():
    lines = [sia.slab(nx) for nx in (80, 160, 320)]
    limits = [sia.largest_step(line, sia.Model("SIA", scheme="paper")).dt for line in lines]
    assert sia.scaling_exponent([line.dx for line in lines], limits) == pytest.approx(2, abs=0.01)


def test_exponent_leaves_out_unbounded_limits():
    assert sia.scaling_exponent([1, 2, 4], [1, 8, np.inf]) == pytest.approx(3)
    assert np.isnan(sia.scaling_exponent([1, 2], [1, np.inf]))


@pytest.mark.parametrize("family", ["W-SIA", "W-SIAStokes", "W-Stokes"])
def test_fssa_raises_the_limit(family):
    line = sia.slab(40, 5)
    assert (
        sia.largest_step(line, sia.Model(f"{family}-FSSA", scheme="paper")).dt
        > 2 * sia.largest_step(line, sia.Model(family, scheme="paper")).dt
    )


@pytest.mark.parametrize("theta", [0.5, 1.0, 1.25])
def test_fssa_makes_a_third_of_the_diffusion_implicit(theta):
    line = sia.slab(160)
    plain, damped = (
        sia.largest_step(line, sia.Model("W-SIA-FSSA", t, scheme="paper")).dt for t in (0, theta)
    )
    assert damped / plain == pytest.approx(3 / (3 - 2 * theta), rel=0.03)


@pytest.mark.parametrize(
    ("case", "label"),
    [
        *[
            ("slab", "W-SIAStokes-FSSA-UV"),
            ("ice cap", "SIA"),
            ("ice cap", "W-SIA-FSSA"),
            ("stand-in", "SIA"),
        ],
        *(
            pytest.param(case, label, marks=pytest.mark.slow)
            for case in ("ice cap", "stand-in")
            for label in ("W-SIAStokes", "W-SIAStokes-FSSA-UV")
        ),
    ],
)
def test_noise_dies_below_the_spectral_limit_and_grows_above(case, label):
    line = {
        "slab": sia.slab(40, 4),
        "ice cap": sia.ice_cap(100, 4),
        "stand-in": sia.greenland(100, 4, "synthetic"),
    }[case]
    model = sia.Model(label, scheme="paper")
    dt = sia.largest_step(line, model).dt
    below, above = (noise_growth(line, model, f * dt, 400)["growth"] for f in (0.8, 1.25))
    assert below < 2
    assert above > 20


@pytest.mark.slow
def test_solver_noise_does_not_pass_for_overshoot():
    line = sia.slab(480)
    assert (
        sia.largest_step(sia.slab(), sia.Model("W-SIA-FSSA", 3, scheme="paper")).status
        == "not bounded"
    )
    assert (
        sia.largest_step(line, sia.Model("W-Stokes-FSSA", scheme="paper")).dt
        > 2 * sia.largest_step(line, sia.Model("W-Stokes", scheme="paper")).dt
    )


def test_arnoldi_agrees_with_fourier(flat_slab):
    line, model = flat_slab(48, 5), sia.Model("W-SIAStokes-FSSA", scheme="paper")
    limits = [
        _first_crossing(gains(line, model).worst, 100) for gains in (ArnoldiGains, FourierGains)
    ]
    assert limits[0] == pytest.approx(limits[1], rel=0.03)


def test_a_limit_beyond_the_search_is_not_a_number():
    limit = sia.largest_step(
        sia.ice_cap(20, 3), sia.Model("W-SIAStokes-FSSA", scheme="paper"), "energy", horizon=10
    )
    assert (limit.dt, limit.status) == (np.inf, "not bounded")
    assert "not bounded within 10 yr" in str(limit)


def test_a_short_budget_is_reported():
    limit = sia.largest_step(
        sia.slab(80), sia.Model("SIA", scheme="paper"), "energy", horizon=100, max_steps=200
    )
    assert limit.shortened
    assert limit.horizon == pytest.approx(200 * limit.dt)


def test_energy_search_stops_at_the_first_failure():
    class Window:
        def passes(self, dt):
            return not 3 < dt < 9

    assert 3 / 1.05 < _search(Window(), 1.0, 1.0, 100) <= 3
    assert 3 / 1.05 < _search(Window(), 7.0, 7.0, 100) <= 3


def test_an_energy_search_starts_at_its_first_step_and_bisects_the_first_failure():
    line, model = sia.ice_cap(40, 3), sia.Model("W-SIAStokes-FSSA", scheme="paper")
    limit = sia.largest_step(line, model, "energy", horizon=1e4, max_steps=50, first_step=200)
    assert limit.trials[0] == (200, True, 1e4)
    assert not limit.shortened
    assert limit.dt < min(dt for dt, passed, _ in limit.trials if not passed) < 1.05 * limit.dt


def test_the_spectral_search_refuses_a_first_step():
    with pytest.raises(sia.InputError, match="Add criterion='energy'"):
        sia.largest_step(sia.slab(8), "SIA", first_step=1)


def test_an_energy_search_that_must_go_far_down_says_that_its_horizon_was_cut():
    line, model = sia.ice_cap(200, 3), sia.Model("SIA", scheme="paper")
    limit = sia.largest_step(line, model, "energy", horizon=1e4, max_steps=200, first_step=50)
    assert limit.trials[0][:2] == (50, False)
    assert 0.45 < limit.dt < 1
    assert (limit.shortened, limit.horizon) == (True, pytest.approx(200 * limit.dt))
