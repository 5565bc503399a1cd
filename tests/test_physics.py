"""Width, Weertman sliding, a varying rate factor, and the reader's own laws."""

import numpy as np
import pytest
import ufl

import sia_core as sia
from sia_core.families import FAMILIES
from sia_paper import exact

WEAK = FAMILIES[1:]
BED_STRESS = 910 * 9.81e-6 * 1000 * np.sin(np.radians(0.75))  # MPa, under the flat slab


def velocity(line, label, dt=0.0, **options):
    return sia.velocity(line, sia.Model(label, scheme="paper", **options), dt=dt, check=False)


@pytest.mark.parametrize(
    "m", [pytest.param(1, marks=pytest.mark.slow), 3, pytest.param(5, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("label", FAMILIES)
def test_weertmans_slab_slides_at_the_exact_speed(label, m, flat_slab):
    flow = velocity(flat_slab(), label, friction=0.05, friction_exponent=m)
    # Quadratic elements miss the quartic shear above the bed, but not that of a Newtonian fluid.
    np.testing.assert_allclose(
        flow.u[0], (BED_STRESS / 0.05) ** m, 3e-3 if "Stokes" in label else 1e-5
    )
    if "Stokes" in label:
        flow = velocity(
            flat_slab(), label, friction=0.05, friction_exponent=m, viscosity=lambda ice: 0.5
        )
        np.testing.assert_allclose(flow.u[0], (BED_STRESS / 0.05) ** m, 1e-5)


@pytest.mark.parametrize(
    "label",
    [
        "SIA",
        "W-SIA-FSSA",
        pytest.param("W-SIAStokes-FSSA", marks=pytest.mark.slow),
        "W-Stokes-FSSA",
    ],
)
def test_halfars_radial_dome_is_approached(label, rate):
    meshes, errors, end = np.array([12, 24, 48]), [], exact.RADIAL_HALFAR_TIME
    for nx in meshes:
        line = exact.radial_halfar_start(int(nx), 6 if label == "W-SIA-FSSA" else 3)
        model = sia.Model(label, order=2, min_thickness=1.0, epsilon=1e-4, ends="closed")
        run = sia.simulate(line, model, "auto", end, check=False)
        errors.append(abs(run.thickness.values[-1] - exact.radial_halfar(line.x, end)).mean())
        assert float(run.volume[-1]) == pytest.approx(float(run.volume[0]), rel=1e-10)
    assert run.volume.units == "m3"
    # The infinite slope at the margin holds every model below second order.
    assert rate(1 / meshes, errors) > 1, errors
    # A band of even width would sink to 2,818 m.
    assert float(run.thickness[-1, 0]) == pytest.approx(3000 * 2 ** (-1 / 9), abs=15)


@pytest.mark.parametrize("label", FAMILIES)
def test_an_even_width_changes_only_the_volume(label):
    plain = sia.ice_cap(12, 3)
    wide = sia.Flowline(plain.x, plain.bed, plain.surface, 3, width=np.full(13, 700))
    one, other = (
        sia.simulate(line, sia.Model(label, scheme="paper"), 5.0, 10.0, check=False)
        for line in (plain, wide)
    )
    np.testing.assert_allclose(other.surface, one.surface, atol=1e-6)
    np.testing.assert_allclose(other.ice_volume, 700 * one.ice_volume)


@pytest.mark.parametrize("label", FAMILIES)
def test_a_slowly_varying_rate_factor_sets_the_local_speed(label, flat_slab):
    def A(x):
        return 100 + 50 * np.cos(2 * np.pi * x / x[-1])

    line = flat_slab(nx=24, ny=16, dx=200e3)
    flow = velocity(line, label, rate_factor=A, epsilon=1e-6)
    np.testing.assert_allclose(flow.surface_u, A(line.x) / 2 * BED_STRESS**3 * 1000, rtol=0.02)
    # Mass conservation: the surface sinks where the flux grows.
    sinking = -np.gradient(0.4 * A(line.x) * BED_STRESS**3 * 1e6, line.x)
    np.testing.assert_allclose(flow.surface_w[1:-1], sinking[1:-1], atol=0.08 * sinking.max())
    as_array = velocity(line, label, rate_factor=A(line.x), epsilon=1e-6)
    np.testing.assert_array_equal(as_array.u, flow.u)


@pytest.mark.parametrize("label", WEAK)
def test_a_newtonian_slab_with_linear_drag(label, flat_slab):
    flow = velocity(flat_slab(), label, viscosity=lambda ice: 0.5, drag=lambda ice: 0.01)
    np.testing.assert_allclose(flow.u[0], BED_STRESS / 0.01, rtol=1e-6)
    np.testing.assert_allclose(flow.surface_u - flow.u[0], BED_STRESS * 1000, rtol=1e-6)


def test_the_built_in_laws_can_be_passed_as_ones_own():
    line, forms = sia.ice_cap(12, 3), sia.forms
    sliding = {"friction": 0.05, "friction_exponent": 3}
    for ours, own in [
        (velocity(line, "W-Stokes"), velocity(line, "W-SIAStokes", viscosity=forms.glen_viscosity)),
        (velocity(line, "W-SIA"), velocity(line, "W-SIA", viscosity=forms.sia_viscosity)),
        (
            velocity(line, "W-SIAStokes", **sliding),
            velocity(line, "W-SIAStokes", drag=forms.weertman_drag, **sliding),
        ),
        (
            velocity(line, "W-SIAStokes-FSSA", 100.0),
            velocity(line, "W-SIAStokes", 100.0, extra_term=forms.fssa),
        ),
    ]:
        np.testing.assert_allclose(own.u, ours.u, atol=1e-4 * float(ours.u.max()))


@pytest.mark.parametrize("friction", [None, 0.01])
@pytest.mark.parametrize("case", ["slab", "Greenland"])
def test_w_sia_with_fssa_gives_the_same_flow_split_as_whole(case, friction):
    line = sia.slab(13, 3) if case == "slab" else sia.greenland(15, 4, source="synthetic")
    models = (
        sia.Model("W-SIA-FSSA", friction=friction, viscosity=law, scheme="paper")
        for law in (None, sia.forms.sia_viscosity)
    )
    split, whole = (sia.velocity(line, m, dt=200, mass_balance=0.3, check=False) for m in models)
    for name in ("u", "w", "pressure"):
        scale = float(abs(whole[name]).max())
        np.testing.assert_allclose(split[name], whole[name], atol=1e-6 * scale)


def test_a_stabiliser_of_ones_own_raises_the_step_limit():
    line = sia.ice_cap(12, 3)
    own = sia.Model(
        "W-SIAStokes", extra_term=lambda ice, v: 0.25 * sia.forms.fssa(ice, v), scheme="paper"
    )
    models = (
        own,
        sia.Model("W-SIAStokes-FSSA", 0.25, scheme="paper"),
        sia.Model("W-SIAStokes", scheme="paper"),
    )
    mine, ours, none = (sia.largest_step(line, model).dt for model in models)
    assert mine == pytest.approx(ours, rel=0.03)
    assert mine > 1.1 * none


def test_the_step_limit_feels_a_mass_balance():
    x = np.linspace(0, 6000, 7)
    line = sia.Flowline(x, 0 * x, 0 * x + 100, 2)
    limit = sia.largest_step(
        line, sia.Model("SIA", scheme="paper"), mass_balance=lambda x, h, t: -0.1 * (h - 100)
    )
    assert limit.dt == pytest.approx(2 / 0.1, rel=0.03)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"viscosity": lambda ice: ice.u}, r"viscosity=.*shape \(2,\)"),
        ({"viscosity": lambda ice: 0}, "positive"),
        ({"viscosity": lambda ice: 1 - ice.x[1] / 500}, "positive"),
        ({"viscosity": lambda ice: np.nan}, "positive"),
        ({"viscosity": lambda ice: np.exp(ice.depth)}, "ufl.exp"),
        ({"viscosity": lambda ice: None}, "NoneType"),
        ({"viscosity": 0.5}, "lambda ice"),
        ({"drag": lambda ice: -1.0}, "drag="),
        ({"extra_term": lambda ice, v: ufl.inner(ice.u, v)}, "measure"),
        ({"extra_term": lambda ice, v: ufl.inner(v, v) * ice.dx}, "linear in v"),
        ({"extra_term": lambda ice: 0}, r"\(ice, v\)"),
        ({"rate_factor": np.ones(3)}, "rate_factor"),
        ({"rate_factor": lambda x: 100 - x}, "positive"),
        ({"friction_exponent": 3}, "friction too"),
    ],
)
def test_a_wrong_law_gets_a_clear_error(options, said, flat_slab):
    with pytest.raises(sia.InputError, match=said):
        sia.simulate(flat_slab(4, 2), sia.Model("W-Stokes", scheme="paper", **options), "auto", 1.0)


def test_the_closed_form_takes_no_law():
    with pytest.raises(sia.InputError, match="weak form"):
        sia.Model("SIA", viscosity=lambda ice: 0.5, scheme="paper")
