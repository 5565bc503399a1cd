"""The closest reading's choices, against theory and an independent code's probe values."""

import numpy as np
import pytest

import sia_core as sia
from sia_paper.theory import SlabTheory

BY_PARTS = sia.Model("W-SIA", pressure="by-parts", scheme="paper")


def test_sia_with_the_mean_slope_has_a_third_of_the_diffusion():
    line = sia.slab()
    limit = sia.largest_step(line, sia.Model("SIA", slope="mean", scheme="paper")).dt
    assert limit == pytest.approx(3 * SlabTheory.of(line).quadratic_bound(250, "projected"), 0.02)


def test_the_mean_slope_keeps_a_plain_slabs_speed(flat_slab):
    for label in ("SIA", "W-SIA"):
        model = sia.Model(label, slope="mean", scheme="paper")
        flow = sia.velocity(flat_slab(nx=8, ny=24), model, check=False)
        np.testing.assert_allclose(flow.surface_u, 79.78, rtol=0.01)


def test_each_choice_moves_the_slabs_limit_as_theory_and_the_probe_say():
    line = sia.slab()
    models = [
        sia.Model("W-SIA", slope=slope, pressure=pressure, scheme="paper")
        for slope in ("projected", "mean")
        for pressure in ("gradient", "by-parts")
    ]
    default, by_parts, mean_slope, both = (sia.largest_step(line, model).dt for model in models)
    assert default == pytest.approx(SlabTheory.of(line).quadratic_bound(250, "W-SIA"), rel=0.04)
    # The mean slope leaves one of the three factors of the diffusion, with either pressure.
    assert [mean_slope / default, both / by_parts] == pytest.approx([3, 3], rel=0.01)
    assert (mean_slope, both) == pytest.approx((0.016, 0.027), rel=0.03)


def test_by_parts_on_the_ice_cap_meets_the_probe():
    """Both pressures give nearly SIA's speed at each point, and the gradient is much the nearer."""
    line = sia.ice_cap()
    shallow, *weak = (sia.velocity(line, m).surface_u.values for m in ("SIA", "W-SIA", BY_PARTS))
    gradient, by_parts = (np.linalg.norm(u - shallow) / np.linalg.norm(shallow) for u in weak)
    assert gradient < 0.004
    assert by_parts == pytest.approx(0.025, abs=0.0005)
    assert abs(weak[1] - shallow).max() < 0.03 * shallow.max()
    np.testing.assert_allclose(weak[1], -weak[1][::-1], atol=0.01 * shallow.max())


def test_by_parts_has_a_spurious_mode_when_three_divides_nx():
    limits = {nx: sia.largest_step(sia.slab(nx, 4), BY_PARTS).dt * nx**2 for nx in (59, 60, 61)}
    assert limits[60] < 0.8 * min(limits[59], limits[61])


@pytest.mark.parametrize(
    ("label", "options", "said"),
    [
        ("W-SIAStokes", {"pressure": "by-parts"}, "choice of W-SIA"),
        ("W-SIA", {"pressure": "by-parts", "scheme": "conservative"}, "scheme='paper'"),
        ("W-SIA", {"pressure": "by parts"}, "Did you mean 'by-parts'"),
        ("W-Stokes", {"slope": "mean"}, "does not use"),
    ],
)
def test_a_choice_that_does_not_apply_is_refused(label, options, said):
    with pytest.raises(sia.InputError, match=said):
        sia.Model(label, **options)
