"""The shortest call on random glaciers and ice sheets, against runs that are converged in time."""

from functools import cache

import numpy as np
import pytest

import sia_core as sia

SEEDS = range(32)


def random_case(seed):
    """The four lowest bits of the seed choose the kind, and the rest is drawn at random."""
    is_sheet, is_glacier, is_bare, is_stokes = (bool(seed >> bit & 1) for bit in range(4))
    draw = np.random.default_rng(seed).uniform
    size, depth = (
        (draw(4e3, 12e3), draw(80, 200)) if is_glacier else (draw(6e5, 12e5), draw(2e3, 3e3))
    )
    cells = (6 if is_stokes else 16) if is_sheet else 40
    along = np.linspace(0, 1, cells + 1)
    across = np.linspace(-0.5, 0.5, cells + 1)[:, None] if is_sheet else 0.0
    bumps = sum(draw(0, 0.1) / k * np.sin(2 * np.pi * k * along + draw(0, 6)) for k in (1, 2, 3, 5))
    bed = depth * (bumps + 0 * across)
    if is_glacier:
        bed += 3000 - draw(0.08, 0.2) * size * along + 8 * depth * across**2
    ice = depth * np.sqrt((1 - ((along - 0.45) ** 2 + across**2) / 0.35**2).clip(0))
    surface, x = bed + (0 if is_bare else ice), size * along
    geometry = sia.Sheet(x, x, bed, surface, 1) if is_sheet else sia.Flowline(x, bed, surface, 2)

    end = draw(30, 150) if is_glacier else draw(2e3, 1e4)
    gradient, most, rise = draw(0.004, 0.009), draw(0.5, 2), draw(-100, 150)
    snowline, reach = np.quantile(surface, draw(0.5, 0.7)), draw(0.25, 0.35) * size

    def balance(*arguments):
        *places, h, t = arguments
        if is_glacier:
            return (gradient * (h - snowline - rise * t / end)).clip(max=most)
        distance = np.sqrt(sum((one - size / 2) ** 2 for one in places))
        return (1e-5 * (reach - 300 * rise * t / end - distance)).clip(max=most / 4)

    label = "W-Stokes-FSSA" if is_stokes else "SIA-FSSA"
    return (geometry, label), {"end": end, "mass_balance": balance, "check": False}


@cache
def error(seed):
    """As a share of the change of the surface."""
    arguments, options = random_case(seed)
    run = sia.simulate(*arguments, **options)
    fine = sia.simulate(*arguments, **options, tolerance=float(run.step_error.max()) / 25).surface
    return np.linalg.norm(run.surface[-1] - fine[-1]) / np.linalg.norm(fine[-1] - fine[0])


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6, 14])
def test_the_shortest_call_is_near_the_converged_run(seed):
    assert error(seed) < 0.05


@pytest.mark.slow
def test_nine_in_ten_are_within_2_per_cent_and_none_is_over_5():
    errors = np.array([error(seed) for seed in SEEDS])
    assert np.mean(errors < 0.02) >= 0.9, errors
    assert errors.max() < 0.05, errors
