"""A mass balance that changes in time, and records at given times, on ice that does not flow."""

import numpy as np
import pytest

import sia_core as sia

X = np.linspace(0, 6000, 7)
LEVEL = sia.Flowline(X, 0 * X, 0 * X + 100, ny=2)


def simulate(order=1, dt="auto", end=300, **options):
    model = sia.Model("SIA", scheme="conservative", order=order)
    return sia.simulate(LEVEL, model, dt, end, check=False, **options)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("first", "years"), [(150, 10), (211, 1), (297, 2)])
def test_no_year_of_melt_is_stepped_over(order, first, years):
    run = simulate(order, mass_balance=lambda x, h, t: -3 * (first <= t < first + years))
    assert run.dt.max() > 2 * years
    np.testing.assert_allclose(run.thickness[-1], 100 - 3 * years)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("season", "mean"),
    [
        (lambda t: 4 * np.cos(2 * np.pi * t) + 0.1, 0.1),
        (lambda t: -6 if 0.5 < t % 1 < 0.75 else 2.2, 0.15),
        (lambda t: -10 if 0.6 < t % 1 < 0.63 else 0.4, 0.088),
    ],
)
def test_a_seasonal_cycle_is_not_aliased(order, season, mean):
    run = simulate(order, mass_balance=lambda x, h, t: season(t), tolerance=3.0)
    assert run.dt.max() > 5
    np.testing.assert_allclose(run.thickness[-1], 100 + 300 * mean, atol=1.0)


def test_a_record_of_climate_is_not_read_past_the_end():
    yearly = np.linspace(0, 0.2, 100)
    run = simulate(end=100, mass_balance=lambda x, h, t: yearly[int(t)])
    np.testing.assert_allclose(run.thickness[-1], 100 + yearly.sum(), atol=0.1)


@pytest.mark.parametrize("dt", ["auto", 7.0])
@pytest.mark.parametrize("order", [1, 2])
def test_records_stand_at_the_times_asked_for(order, dt):
    times = [250, 100.5, 100.501, 0, 300]
    run = simulate(order, dt, times=times, save_every=1000, mass_balance=0.1)
    assert run.time.values.tolist() == sorted(times)
    np.testing.assert_allclose(run.thickness[:, 0], 100 + 0.1 * run.time)


@pytest.mark.parametrize("times", [[400], [-1], [np.nan], "soon"])
def test_times_outside_the_run_are_refused(times):
    with pytest.raises(sia.InputError, match="times"):
        simulate(times=times)
