"""The conservative scheme: second order, steady states, the limiter and the ends."""

from dataclasses import replace

import numpy as np
import pytest

import sia_core as sia
from sia_core.families import FAMILIES
from sia_paper import exact
from sia_paper.checks import steady_bedrock_step

STABILISED = [f"{family}-FSSA" for family in FAMILIES[1:]]


def conservative(label, theta=None, **options):
    return sia.Model(label, theta, **{"order": 1, "ends": "closed"} | options)


def simulate(*arguments, **options):
    return sia.simulate(*arguments, check=False, progress=False, **options)


def valley(nx=30, length=2000.0, slope=0.25):
    x = np.linspace(0, length, nx + 1)
    bed = 500 - slope * x
    return sia.Flowline(x, bed, bed + 50 * (x < length / 2), ny=3)


@pytest.mark.parametrize("label", ["SIA", "W-SIA", *STABILISED])
def test_second_order_in_time(label, rate):
    line, model = sia.slab(20, 4), conservative(label, order=2)
    steps = np.array([0.2, 0.1, 0.05])

    def balance(x, h, t):
        return 0.1 * np.sin(2 * t) * (h - 999)

    options = {"mass_balance": balance, "tolerance": np.inf}
    ends = [simulate(line, model, dt, 2.0, **options).surface[-1] for dt in steps]
    assert 1.8 < rate(steps[:-1], abs(np.diff(ends, axis=0)).max(1)) < 2.4


def test_an_unset_theta_is_stable_for_the_viscosity():
    thetas = [conservative(m, order=order).theta for order in (1, 2) for m in STABILISED]
    assert thetas == [2, 2, 1, 3, 3, 1]
    for theta, status in ((None, "not bounded"), (2, "bounded")):
        model = conservative("W-SIAStokes-FSSA", theta, order=2)
        assert sia.largest_step(sia.slab(40, 4), model).status == status


@pytest.mark.parametrize("line", [sia.slab(40, 4), sia.ice_cap(20, 4)], ids=["Fourier", "Arnoldi"])
def test_explicit_bdf2_has_two_thirds_of_eulers_limit(line):
    first, second = (sia.largest_step(line, conservative("SIA", order=o)).dt for o in (1, 2))
    assert second / first == pytest.approx(2 / 3, rel=0.07)


def test_second_order_automatic_steps_are_fewer_and_closer():
    line, label = sia.ice_cap(40, 3), "W-SIAStokes-FSSA"
    truth = simulate(line, conservative(label, order=2), 20.0, 2000.0).surface[-1]
    first = simulate(line, conservative(label), "auto", 2000.0, tolerance=0.25)
    second = simulate(line, conservative(label, order=2), "auto", 2000.0, tolerance=1.0)
    assert second.solves[-1] < first.solves[-1]
    assert abs(second.surface[-1] - truth).mean() < abs(first.surface[-1] - truth).mean() / 2


@pytest.mark.parametrize("order", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_steady_state_does_not_depend_on_the_step(order):
    line, model = valley(), conservative("W-Stokes-FSSA", order=order)
    balance = 1 - line.x / 600
    short, long = (simulate(line, model, dt, 1600, mass_balance=balance) for dt in (10, 80))
    assert 1000 < short.length[-1] < 1500
    assert abs(short.surface[-1] - long.surface[-1]).max() < 0.1
    # What falls upstream of each cell must flow through it.
    covered = short.thickness.values[-1, 1:] > 0
    fallen = np.cumsum(balance * line.dx * np.where(line.x == 0, 0.5, 1))[:-1]
    np.testing.assert_allclose(short.flux[-1, 1:-1][covered], fallen[covered], rtol=1e-3)


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_long_step_piles_no_tower_on_bare_ground(order):
    line, model = valley(47), conservative("W-Stokes-FSSA", order=order)
    short, long = (simulate(line, model, dt, 240, mass_balance=1 - line.x / 600) for dt in (8, 80))
    assert long.time.values.tolist() == [0, 80, 160, 240]
    assert long.thickness.max() < 1.2 * short.thickness.max()
    assert abs(long.surface[-1] - short.surface[-1]).mean() < 1
    assert abs(long.budget_residual).max() < 1e-10 * long.volume[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("label", ["SIA", "W-SIA", "W-SIAStokes", *STABILISED])
def test_a_rock_step_makes_no_ice(label, order):
    end = 3 if label.startswith("W-SIA-") or label in ("SIA", "W-SIA") else 60
    run = simulate(exact.cliff(24, 3), conservative(label, order=order), "auto", end)
    assert abs(run.surface[-1] - run.surface[0]).max() > 3
    assert abs(run.volume / run.volume[0] - 1).max() < 1e-10
    assert run.budget_floor[-1] < 1e-10 * run.volume[0]


def test_the_bedrock_step_of_jarosch_et_al():
    x = np.linspace(0, exact.STEP_MARGIN, 200_001)
    assert np.trapezoid(exact.bedrock_step(x), x) == pytest.approx(exact.STEP_AREA, rel=1e-4)
    line, model = steady_bedrock_step(125)
    run = simulate(line, model, 0.005, 5, mass_balance=exact.bedrock_step_balance(line.x))
    assert line.dx == 200
    assert abs(run.surface[-1] - line.surface).max() < 1e-4
    assert float(run.ice_volume[-1]) == pytest.approx(exact.STEP_AREA, rel=0.01)


@pytest.mark.slow
def test_bare_rock_grows_that_glacier():
    steady, model = steady_bedrock_step(25)
    balance = exact.bedrock_step_balance(steady.x)
    run = simulate(exact.bedrock_step_start(25), model, "auto", 70e3, mass_balance=balance)
    # Automatic steps ride SIA's stability limit, so a ripple stays at the foot of the cliff.
    gap = run.surface[-1] - steady.surface
    assert abs(gap).mean() < 1
    assert abs(gap.mean()) < 0.1


@pytest.mark.slow
def test_long_steps_on_a_steady_glacier_let_no_instability_through():
    line, model = steady_bedrock_step(250)
    undamped, balance = replace(model, damping=0), exact.bedrock_step_balance(line.x)
    run = simulate(line, undamped, "auto", 50, mass_balance=balance)
    assert (run.surface - line.surface).std("x").max() < 10 * 0.53  # ten tolerances


def test_a_divide_grows_no_tower():
    run = simulate(
        valley(40),
        conservative("W-Stokes-FSSA", order=2),
        "auto",
        300,
        mass_balance=lambda x, h, t: 0.01 * (h - 420),
    )
    assert (np.diff(run.thickness[-1, :3]) > 0).all()


@pytest.mark.parametrize("label", FAMILIES)
def test_a_closed_end_mirrors_a_dome(label):
    whole = sia.ice_cap(24, 4)
    half = sia.Flowline(whole.x[12:], whole.bed[12:], whole.surface[12:], 4)
    both, one = (simulate(line, conservative(label), 5.0, 200.0) for line in (whole, half))
    sunk = [float(run.surface[0, i] - run.surface[-1, i]) for run, i in ((both, 14), (one, 2))]
    assert sunk[1] == pytest.approx(sunk[0], rel=0.02)


def test_sliding_ice_grows_no_waves():
    x = np.linspace(0, 3000, 61)
    line = sia.Flowline(x, 1000 - 0.1 * x, 1000 - 0.1 * x + 50 * (x < 2000), ny=3)
    model = conservative("W-SIAStokes-FSSA", 2, friction=0.01)
    tongue = simulate(line, model, "auto", 300, mass_balance=1 - x / 1250).thickness[-1, 30:].values
    assert (tongue - np.minimum.accumulate(tongue)).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("mirrored", [False, True])
def test_an_open_cut_hardly_changes_the_ice_upstream(mirrored):
    line, way = valley(40, 4000.0, 0.1), -1 if mirrored else 1
    balance = 1 - line.x / 1700
    model = conservative("W-Stokes-FSSA", order=2)
    steady = simulate(line, model, "auto", 2500, mass_balance=balance).surface.values[-1]
    kept = line.x <= 2600
    bed, surface, balance = (values[kept][::way] for values in (line.bed, steady, balance))
    cut = sia.Flowline(line.x[kept], bed, surface, line.ny)
    model = conservative("W-Stokes-FSSA", order=2, ends=("closed", "open")[::way])
    run = simulate(cut, model, "auto", 1500, mass_balance=balance)
    before, after = run.thickness.values[[0, -1], ::way]
    far = cut.x < 2600 - 10 * before[-1]
    assert far.sum() > 10
    assert abs(after / before - 1)[far].max() < 0.05
    left, fallen = (np.diff(run[f"budget_{n}"])[-1] for n in ("outflow", "mass_balance"))
    assert left == pytest.approx(-fallen, rel=0.01)
    assert abs(run.budget_residual).max() < 1e-10 * run.volume[0]


def test_each_end_has_its_own_kind():
    line = sia.Flowline(np.linspace(0, 2e4, 11), np.zeros(11), np.linspace(500, 300, 11), 3)
    run = simulate(line, conservative("SIA", ends=("closed", "pinned")), "auto", 50)
    assert run.surface[-1, 0] < 499
    assert run.surface[-1, -1] == 300
    assert run.budget_outflow[-1] < 0


def test_bare_ground_counts_for_nothing():
    line = valley(20)
    run = simulate(line, conservative("W-Stokes-FSSA"), 2, 30, mass_balance=-3)
    start, last = run.isel(time=0), run.isel(time=-1)
    assert (start.ice_volume, start.length) == pytest.approx((50 * 950, 950))
    assert start.surface_speed[5] > 0 == start.surface_speed[15] == start.thickness[15]
    assert (last.ice_volume, last.length, last.volume) == pytest.approx((0, 0, 0.01 * 2000))
    assert (last.mass_balance == -3).all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"order": 2, "scheme": "paper"}, "scheme='conservative'"),
        ({"ends": ("closed", "open"), "scheme": "paper"}, "scheme='conservative'"),
        ({"order": 3, "scheme": "conservative"}, "1 or 2"),
        ({"ends": ("open",), "scheme": "conservative"}, "pair"),
        ({"ends": ("closed", "wall")}, "wall"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused(options, said):
    with pytest.raises(sia.InputError, match=said):
        sia.Model("W-SIA", **options)
