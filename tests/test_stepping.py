from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sia_core as sia
from sia_core.families import FAMILIES, LABELS
from sia_core.runs.steps import FixedSteps
from sia_paper import exact

WEAK = FAMILIES[1:]


def final(*args, **kwargs):
    """The last surface, after steps that are exactly as given."""
    return sia.simulate(*args, **kwargs, tolerance=np.inf).surface.values[-1]


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("scheme", "nx"), [("paper", 20), ("paper", 21), ("conservative", 21)])
@pytest.mark.parametrize("label", [*FAMILIES, "W-SIA-FSSA-UV", "W-SIAStokes-FSSA"])
def test_periodic_slab_is_invariant_under_a_shift(label, scheme, nx):
    line, model = sia.slab(nx, 4), sia.Model(label, scheme=scheme)
    rolled = np.roll(line.surface[:-1], 10)
    shifted = sia.Flowline(line.x, line.bed, [*rolled, rolled[0]], 4, True, 0.75)
    here, there = (final(start, model, dt=0.3, end=1.5) for start in (line, shifted))
    assert abs(here - line.surface).max() > 0.03
    np.testing.assert_allclose(np.roll(here[:-1], 10), there[:-1], rtol=0, atol=2e-5)


@pytest.mark.parametrize("scheme", ["paper", "conservative"])
@pytest.mark.parametrize("label", ["SIA", "W-SIA-FSSA", "W-SIAStokes-FSSA-UV"])
def test_first_order_in_time(label, scheme, rate):
    line, model = sia.slab(20, 4), sia.Model(label, scheme=scheme, order=1)
    steps = [0.1, 0.05, 0.025]
    surfaces = np.array([final(line, model, dt=dt, end=1.0) for dt in steps])
    assert rate(steps[:-1], abs(np.diff(surfaces, axis=0)).max(1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("family", WEAK)
def test_theta_zero_is_no_fssa(family):
    line = sia.ice_cap(24, 4)
    plain, zero, one = (
        final(line, sia.Model(family + suffix, theta, scheme="paper"), dt=5.0, end=20.0)
        for suffix, theta in (("", 1), ("-FSSA", 0), ("-FSSA", 1))
    )
    np.testing.assert_array_equal(zero, plain)
    assert abs(one - plain).max() > 1e-3


def test_the_coupled_w_sia_tends_to_the_three_systems():
    line = sia.ice_cap(24, 4)
    models = (sia.Model(m, 1e-9, friction=0.01, scheme="paper") for m in ("W-SIA", "W-SIA-FSSA"))
    np.testing.assert_allclose(*(final(line, m, dt=5.0, end=20.0) for m in models), atol=1e-5)


def test_paper_step_is_the_papers_matrix_equation():
    line, dt = sia.ice_cap(12, 4), 50.0
    flow, dx = sia.velocity(line, sia.Model("SIA", scheme="paper")), line.dx
    u, up, down = flow.surface_u.values[:, None], np.eye(13, k=1), np.eye(13, k=-1)
    operator = u * (up - down) / (2 * dx) - abs(u) / (2 * dx) * (up - 2 * np.eye(13) + down)
    load = dt * (flow.surface_w.values + 0.5)
    operator[[0, -1]], load[[0, -1]] = 0, 0
    expected = np.linalg.solve(np.eye(13) + dt * operator, line.surface + load)
    np.testing.assert_allclose(
        final(line, sia.Model("SIA-UV", scheme="paper"), dt=dt, end=dt, mass_balance=0.5), expected
    )


def test_a_shortened_last_step_shortens_fssa_too():
    line = sia.slab(20, 4)
    assert sia.simulate(
        line, sia.Model("SIA", scheme="paper"), dt=0.3, end=1.0
    ).time.values == pytest.approx([0, 0.3, 0.6, 0.9, 1])
    cut, whole = (final(line, "W-SIAStokes-FSSA", dt=dt, end=2.0) for dt in (50.0, 2.0))
    np.testing.assert_array_equal(cut, whole)


def test_a_long_run_ends_with_no_tiny_step():
    sim, dt = sia.Simulation(sia.slab(8, 2), sia.Model("SIA", scheme="paper"), check=False), 1 / 3
    sim.accept(replace(sim.state, time=300_000 * dt))
    steps, end = FixedSteps(sim, dt, 300_001 * dt), 300_001 * dt
    steps.take()
    assert (sim.time, sim.state.dt) == (end, dt)


@pytest.mark.parametrize("label", LABELS)
def test_every_label_conserves_volume_over_a_cliff(label):
    model = sia.Model(label, friction=0.05, order=1, ends="closed")
    run = sia.simulate(exact.cliff(30, 3), model, dt=0.01, end=0.1, mass_balance=0.5)
    explained = run.budget_mass_balance + run.budget_floor
    assert abs(run.volume - run.volume[0] - explained).max() < 1e-10 * run.volume[0]
    assert float(run.budget_mass_balance[-1]) == pytest.approx(0.5 * 0.1 * 20e3)
    assert not run.budget_outflow.any()


@given(
    seed=st.integers(0, 10_000),
    label=st.sampled_from(["SIA", "SIA-UV", "W-SIA-FSSA", "W-SIAStokes-FSSA-UV"]),
    ends=st.sampled_from(["pinned", "closed", "open", ("open", "pinned"), "periodic"]),
    friction=st.sampled_from([None, 0.02]),
    melt=st.floats(-30, 5),
    order=st.sampled_from([1, 2]),
    wide=st.booleans(),
)
def test_budget_closes_on_any_uneven_glacier(seed, label, ends, friction, melt, order, wide):
    random, periodic = np.random.default_rng(seed), ends == "periodic"
    x = np.cumsum(random.uniform(500, 1500, 13))
    bed, ice = random.uniform(0, 60, 13), random.uniform(-40, 120, 13).clip(0)
    bed[-1], ice[-1] = bed[0], ice[0]
    width = random.uniform(200, 900, 13) if wide else np.ones(13)
    width[-1] = width[0]
    line = sia.Flowline(x, bed, bed + ice, 3, periodic, 1.0, width=width if wide else None)
    model = sia.Model(
        label,
        scheme="conservative",
        order=order,
        ends=None if periodic else ends,
        friction=friction,
    )
    run = sia.simulate(
        line, model, 0.2, 1.0, mass_balance=lambda x, h, t: melt + 0.01 * h * t, check=False
    )
    H = (run.surface - run.bed).values  # Simpson's rule is exact for H W
    middles = (H[:, 1:] + H[:, :-1]) * (width[1:] + width[:-1])
    volume = ((H * width)[:, 1:] + (H * width)[:, :-1] + middles) @ np.diff(x) / 6
    explained = run.budget_mass_balance + run.budget_floor + run.budget_outflow
    assert abs(volume - volume[0] - explained).max() < 1e-10 * volume[0]
    assert abs(run.budget_residual).max() < 1e-10 * volume[0]
    assert (run.surface - run.bed).min() >= model.min_thickness - 1e-9
    assert (np.diff(run.budget_floor) >= 0).all()
    assert run.budget_floor[-1] < 1e-9 * volume[0]


def test_the_paper_scheme_reports_the_volume_it_does_not_keep():
    run = sia.simulate(sia.ice_cap(40, 4), sia.Model("SIA-UV", scheme="paper"), dt=2.0, end=1000.0)
    assert abs(run.budget_residual[-1]) > 1e-4 * run.volume[0]
    np.testing.assert_array_equal(run.surface[:, [0, -1]], 10.0)


def test_the_floor_records_what_it_adds():
    x, bed = np.linspace(0, 4000, 5), np.array([600, 600, 0, 0, 0])
    line = sia.Flowline(x, bed, [600, 600, 400, 400, 400], 3)
    run = sia.simulate(line, sia.Model("SIA", scheme="paper"), dt=0.01, end=0.01)
    assert run.attrs["initial_floor_volume"] == pytest.approx(10 * 1500)

    ledge = sia.Flowline(x, bed, [850, 610, 400, 400, 400], 3)
    sim, dt = sia.Simulation(ledge, sia.Model("SIA", scheme="paper"), check=False), 0.5
    free = ledge.surface + sim.scheme.change(sim.scheme.momentum.solve, sim.state, 0 * x, dt)
    missing = np.trapezoid((bed + 10 - free).clip(0), x)
    sim.step(dt)
    assert sim.state.budget.floor == pytest.approx(missing)
    assert missing > 0.1


def test_margins_advance_and_retreat():
    def balance(x, h, t):
        return np.where(x < 6e3, 2.0, -1.0) if t < 300 else -5.0

    model = sia.Model("W-SIA-FSSA", 3, order=1, ends="closed")
    run = sia.simulate(exact.cliff(40, 4), model, "auto", 380, max_dt=5, mass_balance=balance)
    covered = (run.surface - run.bed > 11).sum("x")
    assert covered[0] + 5 < covered.sel(time=300, method="nearest") > covered[-1] + 5


@pytest.mark.parametrize(
    ("label", "meshes", "order"),
    [
        ("SIA", [28, 56], 0.8),
        ("W-SIAStokes-FSSA", [28, 56], 0.8),
        pytest.param("SIA", [28, 56, 112, 224], 0.8, marks=pytest.mark.slow),
        pytest.param("W-SIAStokes-FSSA", [28, 56, 112], 0.8, marks=pytest.mark.slow),
    ],
)
def test_halfar_dome_is_approached(label, meshes, order, rate):
    errors, end = [], 2 * exact.HALFAR_TIME
    for nx in meshes:
        line = exact.halfar_start(nx, 4)
        model = sia.Model(label, min_thickness=0.1, epsilon=1e-4, order=1, ends="closed")
        dt = 4 * (28 / nx) ** 2 if label == "SIA" else 20 * (28 / nx) ** 1.5
        errors.append(abs(final(line, model, dt, end) - exact.halfar(line.x, end)).mean())
    assert rate(1 / np.array(meshes), errors) > order, errors


@pytest.mark.parametrize("meshes", [[5, 10], pytest.param([10, 20, 40], marks=pytest.mark.slow)])
@pytest.mark.parametrize("label", ["SIA", "W-SIA-FSSA"])
def test_vialov_profile_is_approached(label, meshes, rate):
    meshes, errors = np.array(meshes), []
    for nx in meshes:
        line = exact.vialov_start(int(nx), 8)
        model = sia.Model(label, 3, ends="pinned", order=1)
        dt = (20 if label == "SIA" else 50) * (10 / nx) ** 2
        run = sia.simulate(line, model, dt, 15e3, mass_balance=exact.VIALOV_ACCUMULATION)
        errors.append(abs(run.surface.values[-1] - exact.vialov(line.x)).mean())
        gained, lost = (np.diff(run[f"budget_{n}"])[-1] for n in ("mass_balance", "outflow"))
        assert lost == pytest.approx(-gained, rel=1e-3)
    assert rate(1 / meshes, errors) > 0.8, errors


@pytest.mark.slow
def test_automatic_steps_converge_as_the_tolerance_falls():
    line, model = sia.ice_cap(40, 4), sia.Model("W-SIAStokes-FSSA", order=1, ends="closed")
    reference = final(line, model, dt=8.0, end=2000.0)
    runs = [sia.simulate(line, model, "auto", 2000.0, tolerance=t) for t in (4.0, 0.5, 0.06)]
    errors = [rms(run.surface.values[-1] - reference) for run in runs]
    assert errors[0] > 1.7 * errors[1] > 1.7**2 * errors[2]
    assert runs[1].solves[-1] < 60


def test_a_failed_step_is_retried_smaller(monkeypatch):
    next_state = sia.Simulation._next_state

    def fragile(self, state, dt, *others):
        if dt > 30:
            raise sia.SolveError("too long")
        return next_state(self, state, dt, *others)

    monkeypatch.setattr(sia.Simulation, "_next_state", fragile)
    run = sia.simulate(sia.ice_cap(12, 3), sia.Model("SIA", scheme="paper"), "auto", 300.0)
    assert run.time[-1] == 300
    assert run.dt.max() <= 30
    assert run.solves[-1] > run.steps[-1]


def test_an_impossible_tolerance_is_an_error_not_a_clamp():
    with pytest.raises(sia.StepSizeError, match="t = 0 yr") as caught:
        sia.simulate(
            sia.ice_cap(12, 3), sia.Model("SIA", scheme="paper"), "auto", 10.0, tolerance=1e-14
        )
    assert caught.value.run.sizes["time"] == 1


def test_a_blow_up_names_the_time_and_keeps_the_steps():
    with pytest.raises(sia.BlowUpError, match=r"from t = \d.*smaller dt") as caught:
        sia.simulate(sia.slab(80), sia.Model("SIA", scheme="paper"), dt=1.0, end=5000.0)
    run = caught.value.run
    assert run.time[-1] == caught.value.time > 0
    assert np.isfinite(run.surface).all()


@pytest.mark.parametrize("label", WEAK)
def test_a_failed_solve_is_a_typed_error(label, flat_slab):
    sim = sia.Simulation(flat_slab(), sia.Model(label, scheme="paper"), check=False)
    sim.state.surface[3] = np.nan
    with pytest.raises(sia.SolveError, match="t = 0 yr"):
        sim.step(1.0)
