"""A time loop of one's own, and the flowline of a run."""

import numpy as np
import pytest
import xarray as xr

import sia_core as sia


def climate(x, h, t):
    return 1e-4 * (h - 1500) + 0.2 * np.sin(t / 30)


@pytest.mark.parametrize(
    "model",
    [
        sia.Model("SIA", scheme="paper"),
        sia.Model("W-SIAStokes-FSSA", scheme="paper"),
        sia.Model("W-SIA-FSSA"),
        sia.Model("W-Stokes-FSSA", order=2),
    ],
    ids=lambda model: model.label,
)
def test_forty_steps_are_simulate_even_with_looks_in_between(model):
    line = sia.ice_cap(12, 2)
    run = sia.simulate(line, model, 7.3, 40 * 7.3, mass_balance=climate, check=False)
    sim = sia.Simulation(line, model, climate, check=False)
    for number in range(40):
        sim.step(7.3)
        if number % 15 == 0:
            sim.velocity()
            sim.surface[:] = 0
    assert sim.time == pytest.approx(292)
    np.testing.assert_allclose(sim.surface, run.surface[-1], rtol=0, atol=1e-6)
    assert abs(sim.surface - line.surface).max() > 10


def test_ones_own_loop_is_of_second_order(rate):
    model = sia.Model("SIA", order=2, damping=0)

    def surface(steps):
        sim = sia.Simulation(sia.ice_cap(12, 2), model, tolerance=np.inf)
        for _ in range(steps):
            sim.step(200 / steps)
        return sim.surface

    counts, reference = np.array([8, 16, 32]), surface(512)
    errors = [abs(surface(count) - reference).max() for count in counts]
    assert rate(1 / counts, errors) == pytest.approx(2, abs=0.2)


def test_a_steps_mass_balance_holds_for_that_step_alone(flat_slab):
    sim = sia.Simulation(
        flat_slab(ny=2), sia.Model("SIA", scheme="paper"), mass_balance=1.0, check=False
    )
    heights = []
    for given in (None, -3.0, 0, lambda x, h, t: t, None):
        sim.step(1.0, mass_balance=given)
        heights.append(sim.surface.mean() - 1000)
    np.testing.assert_allclose(np.diff([0, *heights]), [1, -3, 0, 3.5, 1], atol=1e-9)


@pytest.mark.parametrize(("dt", "end", "steps"), [(0.1, 1, 10), (0.3, 0.9, 3), (1 / 12, 50, 600)])
def test_a_loop_to_a_round_time_takes_no_extra_step(dt, end, steps):
    sim, taken = sia.Simulation(sia.ice_cap(6, 2), sia.Model("SIA", scheme="paper")), 0
    while sim.time < end:
        sim.step(dt)
        taken += 1
    assert (taken, sim.time) == (steps, end)


def test_a_run_has_one_clock():
    sim = sia.Simulation(sia.ice_cap(6, 2), sia.Model("SIA", scheme="paper"))
    sim.step(1 / 3)
    earlier = sim.state
    sim.advance(5.0, sim.time + 5)
    sim.step(2 / 3)
    assert sim.time == 6
    sim.accept(earlier)
    sim.step(2 / 3)
    assert (sim.time, sim.state.steps) == (1, 2)


@pytest.mark.parametrize(
    ("model", "bad", "error"),
    [
        (sia.Model("W-SIAStokes", scheme="paper"), (1e8,), sia.BlowUpError),
        (sia.Model("W-Stokes-FSSA", order=2), (10, 1e5), sia.RunError),
        (sia.Model("SIA"), (10, [1, 2]), sia.InputError),
        (sia.Model("SIA", scheme="paper"), (-1,), sia.InputError),
    ],
)
def test_a_failed_step_leaves_the_simulation_as_it_was(model, bad, error):
    tried, untouched = (sia.Simulation(sia.ice_cap(12, 2), model) for _ in range(2))
    for sim in (tried, untouched):
        sim.step(10)
    with pytest.raises(error):
        tried.step(*bad)
    assert tried.time == 10
    np.testing.assert_array_equal(tried.surface, untouched.surface)
    for sim in (tried, untouched):
        sim.step(10)
    assert tried.time == 20
    # The failed step has changed the first guess of a solve, which stops at the step's tolerance.
    change = np.linalg.norm(untouched.surface - untouched.start.surface)
    assert np.linalg.norm(tried.surface - untouched.surface) < 1e-3 * change


def test_the_line_and_the_velocity_are_the_present_ones():
    sim = sia.Simulation(sia.ice_cap(12, 2), sia.Model("W-SIAStokes-FSSA", scheme="paper"))
    before = sim.velocity()
    sim.step(500.0)
    np.testing.assert_array_equal(sim.line.surface, sim.surface)
    xr.testing.assert_allclose(sim.velocity(), sia.velocity(sim.line, sim.model), atol=1e-4)
    assert abs(sim.velocity().surface_u - before.surface_u).max() > 1


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
def test_a_shallow_model_on_a_glacier_warns():
    x = np.linspace(0, 2000, 21)
    line = sia.Flowline(x, -0.3 * x, -0.3 * x + 300 * np.sin(np.pi * x / 2000), 3)
    with pytest.warns(sia.PhysicsWarning, match="badly off"):
        sia.Simulation(line, sia.Model("SIA", scheme="paper"))


def test_a_slab_from_its_run_file_moves_at_the_exact_speed(flat_slab, tmp_path):
    sia.simulate(
        flat_slab(ny=3),
        sia.Model("SIA", scheme="paper"),
        1.0,
        2.0,
        output=tmp_path / "run.nc",
        check=False,
    )
    with sia.open_run(tmp_path / "run.nc") as run:
        line = sia.Flowline.from_run(run)
    stress = 910 * 9.81e-6 * 1000 * np.sin(np.radians(0.75))
    speed = sia.velocity(line, sia.Model("SIA", scheme="paper"), check=False).surface_u
    np.testing.assert_allclose(speed, 100 / 2 * stress**3 * 1000)
    assert (line.ny, line.periodic) == (3, True)


def test_a_line_from_a_run_has_its_width_and_the_time_asked_for():
    cap = sia.ice_cap(6, 2)
    line = sia.Flowline(cap.x, cap.bed, cap.surface, 2, width=1e6 + cap.x, source="mine")
    run = sia.simulate(line, sia.Model("SIA", scheme="paper"), 0.1, 0.5, check=False)
    middle = sia.Flowline.from_run(run, time=0.3)
    np.testing.assert_array_equal(middle.surface, run.surface[3])
    np.testing.assert_array_equal(middle.width, line.width)
    np.testing.assert_array_equal(sia.Flowline.from_run(run.isel(time=3)).surface, middle.surface)
    assert middle.source == "mine"
    with pytest.raises(sia.InputError, match=r"nearest is at 0\.3\."):
        sia.Flowline.from_run(run, time=0.32)
    for other in ("run.nc", run.surface, run.drop_attrs()):
        with pytest.raises(sia.InputError, match="open_run"):
            sia.Flowline.from_run(other)
