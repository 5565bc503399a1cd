"""Ends that let the ice through: against the same glacier uncut, and against the endless slab."""

from functools import cache

import numpy as np
import pytest

import sia_core as sia

RHO_G = 910 * 9.81e-6
CUT = 5000.0
MODELS = ["SIA", "W-SIA-FSSA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"]


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def thickness(label, kind, length, order=2, way=1, dx=250.0, check=False):
    """Up to the cut, after 300 years. The glacier ends by itself before 10 km."""
    x = np.arange(0, length + 1, dx)
    bed = 3000 - 0.1 * x + 300 * (kind == "headwall") * np.exp(-x / 800)
    bed += 80 * (kind == "concave") * (x / 5000) ** 2 + 0.05 * (kind == "gentle") * x
    surface = bed + 120 * np.sqrt((1 - x / 9000).clip(0)) * (kind != "bare")
    if kind == "rough":
        bed = np.minimum(bed + 20 * np.sin(2 * np.pi * x / 1100), surface)
    width = (1500 - x / 12)[::way] if kind == "narrowing" else None
    line = sia.Flowline(x, bed[::way], surface[::way], ny=3, width=width)
    model = sia.Model(
        label,
        theta=None if label == "W-Stokes-FSSA" else 3,
        scheme="conservative",
        order=order,
        ends=("closed", "open")[::way],
        friction=3e-3 if kind == "sliding" else None,
    )
    balance = 2 * (1 - x / 4500)[::way]
    # Under sliding, W-SIAStokes needs short steps, or its divide swings by more than we test for.
    options = {"tolerance": 0.3 if label == "W-SIAStokes-FSSA" else 1, "check": check}
    run = sia.simulate(line, model, "auto", 300, mass_balance=balance, **options)
    assert abs(run.budget_residual).max() < 1e-11 * run.volume.max()
    assert run.budget_floor[-1] < 1e-11 * run.volume.max()
    return run.thickness.values[-1, ::way][x <= CUT]


@cache
def uncut(label, kind, dx):
    return thickness(label, kind, 10e3, dx=dx)


def errors(label, kind="plain", dx=250.0, **options):
    """At the cut, and the largest from ten thicknesses upstream on."""
    right = uncut(label, kind, dx)
    error = abs(thickness(label, kind, CUT, dx=dx, **options) / right - 1)
    return error[-1], error[: -round(10 * right[-1] / dx)].max()


@pytest.mark.parametrize("label", ["W-Stokes-FSSA", *slow(*MODELS[:3])])
@pytest.mark.parametrize("kind", ["sliding", *slow("rough", "narrowing", "headwall", "bare")])
def test_a_cut_glacier_is_the_uncut_one(label, kind):
    at_cut, upstream = errors(label, kind)
    assert at_cut < 0.1
    assert upstream < 0.03


@pytest.mark.parametrize("label", [*MODELS[:2], *slow(*MODELS[2:])])
@pytest.mark.parametrize(("order", "way"), [pytest.param(1, 1, marks=pytest.mark.slow), (2, -1)])
def test_in_both_orders_and_directions(label, order, way):
    at_cut, upstream = errors(label, order=order, way=way)
    assert at_cut < 0.1
    assert upstream < 0.03


@pytest.mark.slow
def test_a_finer_mesh_builds_no_dam():
    assert max(errors("W-Stokes-FSSA", dx=62.5)) < 0.03


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
@pytest.mark.parametrize("way", [1, *slow(-1)])
def test_a_cut_through_a_slab_like_glacier_is_left_in_peace(way):
    thickness("W-Stokes-FSSA", "narrowing", CUT, way=way, check=True)


@pytest.mark.parametrize(
    ("kind", "length", "way", "reason"),
    [
        ("rough", CUT, 1, "the bed has bumps"),
        ("concave", 3000, -1, "the bed flattens or steepens"),
        ("gentle", CUT, 1, "the surface falls by only"),
        ("bare", 6500, -1, "the glacier is close to its snout"),
    ],
)
def test_a_cut_that_may_be_far_off_is_warned_of(kind, length, way, reason):
    with pytest.warns(sia.PhysicsWarning, match=f"open end at x = .* m {reason}"):
        thickness("W-Stokes-FSSA", kind, length, way=way, check=True)


def slab(slope, way=1):
    x = np.linspace(0, 5000, 26)
    bed = (2000 - slope * x)[::way]
    return sia.Flowline(x, bed, bed + 100, ny=6)


@pytest.mark.parametrize("label", MODELS)
def test_an_open_end_toward_which_the_surface_does_not_fall_is_a_divide(label):
    x = np.linspace(0, 5e3, 21)
    line = sia.Flowline(x, 3000 - 0.1 * x, 3000 - 0.1 * x + 150 * (1 - (x / 4e3) ** 2).clip(0), 2)
    default, closed = (
        sia.simulate(line, model, end=3, check=False).surface
        for model in (label, sia.Model(label, ends=("closed", "open")))
    )
    assert abs(default[-1] - closed[-1]).max() < 0.01 * abs(closed[-1] - closed[0]).max()


@pytest.mark.parametrize("label", MODELS)
@pytest.mark.parametrize(("way", "outlet"), [(1, "open"), (-1, "pinned")])
def test_a_slab_that_is_fed_through_a_pinned_end_stays(label, way, outlet):
    model = sia.Model(label, 3, ends=("pinned", outlet)[::way], order=1)
    run = sia.simulate(slab(0.1, way), model, "auto", 500, check=False)
    cosine = 1 / np.hypot(1, 0.1) if label == "W-Stokes-FSSA" else 1
    flux = 0.4 * 100 * (RHO_G * 0.1 * cosine) ** 3 * (100 * cosine) ** 5
    np.testing.assert_allclose(way * run.flux[-1, 1:-1], flux, rtol=0.1)
    np.testing.assert_allclose(run.thickness[-1], 100, rtol=0.05)


def test_the_papers_scheme_keeps_its_walls():
    assert not sia.velocity(slab(0.1), sia.Model("W-Stokes", scheme="paper")).u[:, [0, -1]].any()
