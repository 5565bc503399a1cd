"""The conservative step as compiled loops: its speeds, its odd grids, and its cache."""

import os
import subprocess
import sys

import numpy as np
import pytest

import sia_core as sia
from sia_core.surface import conservative_scheme
from sia_paper.exact import GAMMA


def test_the_speed_near_a_margin_is_halfars():
    H0, R0, x = 3000, 500e3, np.linspace(-800e3, 800e3, 81)
    t0 = (7 / 4) ** 3 * R0**4 / (11 * GAMMA * H0**7)
    line = sia.Flowline(x, 0 * x, H0 * (1 - (abs(x) / R0) ** (4 / 3)).clip(0) ** (3 / 7))
    near = (x > 380e3) & (x < 480e3)
    speed = sia.velocity(line, "SIA").surface_u[near]
    np.testing.assert_allclose(speed, 1.25 * x[near] / (11 * t0), rtol=0.1)


def test_a_bare_point_beside_thick_ice_fills_at_long_steps_too():
    rough = np.random.default_rng(1).uniform(-400, 1200, (12, 12))
    x = 32e3 * np.arange(12)
    dome = 2600 * (1 - (np.hypot(x - x.mean(), x[:, None] - x.mean()) / 150e3) ** 2).clip(0) ** 0.5
    sheet = sia.Sheet(x, x, rough, np.maximum(rough, dome))

    def change(label, **options):
        def balance(x, y, h, t):
            return np.clip(0.002 * (h - 1300), -4, 0.3)

        run = sia.simulate(sheet, label, end=3000, mass_balance=balance, check=False, **options)
        return run.surface[-1] - run.surface[0]

    explicit, implicit = change("SIA", max_dt=2), change("SIA-FSSA", dt=10, tolerance=np.inf)
    assert np.linalg.norm(implicit - explicit) < 0.005 * np.linalg.norm(explicit)


def test_an_interpolated_record_is_averaged_well_with_few_calls():
    years, calls = np.arange(0, 4001, 20.0), []
    record = np.random.default_rng(0).uniform(0.2, 0.3, years.size)

    def balance(x, h, t):
        calls.append(t)
        return np.interp(t, years, record) + 0 * h

    level = sia.Flowline(1e3 * np.arange(4), np.zeros(4), np.full(4, 100.0))
    run = sia.simulate(level, "SIA", 50, 4000, mass_balance=balance, check=False)
    gained = run.thickness[-1] - run.thickness[0]
    np.testing.assert_allclose(gained, np.trapezoid(record, years), rtol=1e-4)
    assert len(calls) < 4 * years[-1]


def test_a_dome_far_from_the_seam_does_not_feel_it():
    x = np.linspace(-700e3, 700e3, 21)
    dome = 3000 * (1 - (x**2 + x[:, None] ** 2) / 400e3**2).clip(0)

    def last(periodic):
        sheet = sia.Sheet(x, x, 0, dome, periodic=periodic, extent=np.hypot(x, x[:, None]) < 560e3)
        return sia.simulate(sheet, "SIA-FSSA", 1, 2, check=False).thickness[-1]

    np.testing.assert_allclose(last(True), last(False), atol=0.01)


def test_an_active_set_that_has_not_converged_fails_the_step(monkeypatch):
    monkeypatch.setattr(conservative_scheme, "_MOST_PASSES_IF_EXACT", 1)
    x = np.linspace(0, 5e3, 26)
    cliff = sia.Flowline(x, -0.3 * x, -0.3 * x + np.where(x < 2e3, 200, 0))
    sim = sia.Simulation(cliff, "SIA-FSSA", -5, tolerance=np.inf, check=False)
    with pytest.raises(sia.RunError, match="did not converge"):
        sim.step(50)
    assert sim.time == 0


COUNT_COMPILATIONS = """
import sys, sia_core as sia
assert "numba" not in sys.modules
sia.simulate(sia.ice_cap(10, 2), "SIA-FSSA", end=10, check=False)
from sia_core.surface.limiter import limit
print(sum(limit.stats.cache_misses.values()))
"""


def compilations(**settings):
    command = [sys.executable, "-c", COUNT_COMPILATIONS]
    return int(subprocess.check_output(command, env=os.environ | settings))


def test_a_second_process_does_not_compile():
    compilations()
    assert compilations() == 0


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (blocked := tmp_path / "a file").touch()
    assert compilations(SIA_CACHE_DIR=str(blocked)) <= 1
