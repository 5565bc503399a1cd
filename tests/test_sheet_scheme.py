"""The conservative scheme and sliding on a sheet: benchmarks, the flowline, and the budget."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sia_core as sia
from sia_paper import exact, sheet_cases
from sia_paper.sheet_cases import TEST_B, radius

pytestmark = pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
slow = pytest.mark.slow

FSSA, RHO_G = "W-SIAStokes-FSSA", 910 * 9.81e-6


def conservative(label, **options):
    return sia.Model(label, **{"order": 1, "ends": "closed"} | options)


def assert_keeps_its_ice(run):
    """From the surfaces themselves, with the trapezoidal rule. The budget must say the same."""
    sheet = sia.Sheet.from_run(run)
    cells, H = sheet.cells, (run.surface - run.bed).values * sheet.ground_per_map_area
    corners = H[:, :-1, :-1] + H[:, :-1, 1:] + H[:, 1:, :-1] + H[:, 1:, 1:]
    volume = (corners * cells).sum(axis=(1, 2)) / 4 * np.diff(run.x)[0] * np.diff(run.y)[0]
    explained = run.budget_mass_balance + run.budget_outflow + run.budget_calving
    for missing in (volume - volume[0] - explained, run.budget_residual, run.budget_floor):
        assert abs(missing).max() < 1e-12 * volume.max()
    assert H.min() >= 0


@pytest.mark.parametrize(
    ("margin", "label", "cells"),
    [
        ("moving", FSSA, 10),
        ("fixed", "SIA", 14),
        *(
            pytest.param(m, label, 30, marks=slow)
            for m in ("moving", "fixed")
            for label in ("SIA", FSSA)
        ),
    ],
)
def test_eismint(margin, label, cells):
    sheet = sheet_cases.eismint(cells, 2)
    ends, a = ("closed", exact.eismint_balance(radius(sheet.x)))
    if margin == "fixed":
        ends, a = "pinned", 0.3
    model = conservative(label, theta=3, ends=ends)
    dt = sheet.dx / 100 if model.fssa_weight else min(10 * (sheet.dx / 50e3) ** 2, 100)
    run = sia.simulate(sheet, model, dt, 24_000, mass_balance=a, save_every=6000, tolerance=np.inf)
    H = run.thickness.values[-1]
    assert H.max() == pytest.approx(exact.EISMINT_DIVIDES[margin], rel=0.015)
    assert (np.diff(H[cells // 2, cells // 2 :]) <= 0).all()
    for image in (H.T, H[::-1], H[:, ::-1]):
        np.testing.assert_allclose(image, H, atol=1e-3)
    if margin == "moving":
        assert abs(radius(sheet.x)[H > 0].max() - 580e3) < sheet.dx
    assert_keeps_its_ice(run)


def test_the_exact_solutions_have_their_published_numbers():
    divide, inside, outside = exact.eismint_moving_margin(np.array([0, 579e3, 581e3]))
    assert (round(divide), inside > 0, outside) == (2987, True, 0)
    assert round(float(exact.radial_halfar(np.zeros(()), 25_000, *TEST_B))) == 2283


def halfars_errors(model, cells, **options):
    """That of the summit as a share, and the mean error in metres."""
    sheet = sheet_cases.halfar_test_b(cells, 2)
    run = sia.simulate(sheet, model, "auto", 25_000, save_every=5000, **options)
    assert_keeps_its_ice(run)
    H, expected = run.thickness.values[-1], exact.radial_halfar(radius(sheet.x), 25_000, *TEST_B)
    return abs(H.max() / expected.max() - 1), abs(H - expected).mean()


def test_sia_converges_to_halfars_dome():
    (_, coarse), (summit, fine) = (halfars_errors(conservative("SIA"), n) for n in (24, 48))
    assert summit < 0.01
    assert fine < 0.6 * coarse


@slow
def test_long_steps_of_second_order_give_halfars_dome():
    assert halfars_errors(conservative(FSSA, order=2), 48, tolerance=5)[0] < 0.01


@pytest.mark.parametrize(("km", "cells"), [(20, 12), pytest.param(80, 32, marks=slow)])
def test_ismip_hom_c(km, cells):
    flow = sia.velocity(*sheet_cases.ismip_hom_c(km, cells, 2))
    peak = flow.surface_u[cells // 4].max()
    assert peak == pytest.approx(exact.OGA1_PEAKS_IN_C[km], rel=0.03)


@pytest.mark.parametrize("slips", [pytest.param(False, marks=slow), True])
def test_ismip_hom_f(slips, public):
    public("ismip-hom/oga1f*.txt")
    sheet, model = sheet_cases.ismip_hom_f(slips, 14, 2)
    run = sia.simulate(sheet, model, 200, 2400)
    theirs = exact.oga1_map("F", slips, sheet.x, sheet.y)
    assert np.sqrt(np.mean((run.surface.values[-1] - theirs) ** 2)) < 2.5 < theirs.std() / 2
    assert_keeps_its_ice(run)


@pytest.mark.parametrize(
    ("label", "options", "slide"),
    [
        ("SIA", {"friction": 0.02, "friction_exponent": 3}, lambda stress: (stress / 0.02) ** 3),
        ("W-Stokes", {"friction": lambda x, y: 0.01 + 0 * x}, lambda stress: stress / 0.01),
        pytest.param("W-Stokes", {"drag": lambda ice: 0.005}, lambda tau: tau / 0.005, marks=slow),
    ],
)
def test_a_slab_slides_at_the_exact_speed(label, options, slide):
    slab = sheet_cases.slab_patch(2, 1e3, nz=4)
    flow = sia.velocity(slab, sia.Model(label, scheme="paper", **options), check=False)
    np.testing.assert_allclose(flow.u[0], slide(RHO_G * 1000 * slab.down[0]), rtol=1e-4)
    assert max(abs(flow.v).max(), abs(flow.w).max()) < 1e-5


@pytest.mark.parametrize("label", ["SIA", "W-Stokes"])
def test_ice_slides_along_a_bed_that_falls_both_ways(label):
    x, y = 2e3 * np.arange(6), 3e3 * np.arange(5)
    bed = -0.02 * x - 0.03 * y[:, None]
    sheet = sia.Sheet(x, y, bed, bed + 200, 1)
    base = sia.velocity(sheet, sia.Model(label, friction=0.01, scheme="paper"), check=False).isel(
        level=0
    )
    assert min(base.u[2, 2], base.v[2, 2]) > 1
    np.testing.assert_allclose(base.w, -0.02 * base.u - 0.03 * base.v, atol=1e-9)


X = np.linspace(0, 100e3, 21)
WAVE, BED = np.sin(2 * np.pi * X / X[-1]), 50 * np.cos(2 * np.pi * X / X[-1])
VARYING = {"friction": 0.05 + 0.02 * WAVE, "rate_factor": 100 - 50 * WAVE}


@pytest.mark.parametrize(
    ("label", "options", "periodic", "dt", "tolerance"),
    [
        ("SIA", {}, False, 0.01, 1e-9),
        ("SIA-UV", VARYING | {"friction_exponent": 3, "order": 2}, True, 0.01, 1e-9),
        (FSSA, {"theta": 3}, False, 20, 0.01),
        ("W-Stokes-FSSA", {"friction": VARYING["friction"]}, True, 5, 0.02),
        pytest.param("W-Stokes", VARYING, True, 0.2, 0.02, marks=slow),
    ],
)
@pytest.mark.parametrize("turned", [False, pytest.param(True, marks=slow)])
def test_a_ridge_moves_as_its_flowline_does(label, options, periodic, dt, tolerance, turned):
    """A closed margin is a line of symmetry, so it does not hold back ice that flows along it."""
    surface = 1000 + 150 * WAVE if periodic else BED + 1200 * (1 - (X / 70e3) ** 2).clip(0)

    def on_map(values):
        rows = np.tile(values, (3, 1))
        return values if np.ndim(values) == 0 else rows.T if turned else rows

    axes = ([0, 3e3, 6e3], X) if turned else (X, [0, 3e3, 6e3])
    line = sia.Flowline(X, BED, surface, 4, periodic)
    sheet = sia.Sheet(*axes, on_map(BED), on_map(surface), 4, periodic, extent=True)
    maps = {name: on_map(value) for name, value in options.items()}
    expected, found = (
        sia.simulate(one, conservative(label, **own), dt, 4 * dt, mass_balance=0.1, check=False)
        for one, own in ((line, options), (sheet, maps))
    )
    gap = abs(found.surface.values[-1] - on_map(expected.surface.values[-1])).max()
    assert gap < tolerance * abs(expected.surface[-1] - surface).max()


@pytest.mark.parametrize(("label", "end"), [("SIA", 8), pytest.param(FSSA, 40, marks=slow)])
def test_the_second_order_converges_at_its_rate(label, end, rate):
    x = np.linspace(0, 200e3, 7)
    wave = np.cos(np.pi * x / x[-1])
    sheet = sia.Sheet(x, x, 0, 1500 + 300 * wave + 200 * wave[:, None] ** 2, 1, extent=True)

    def surface(order, steps):
        model = conservative(label, theta=3, order=order)
        return sia.simulate(
            sheet, model, end / steps, end, tolerance=np.inf, check=False
        ).surface.values[-1]

    truth, steps = surface(2, 128), np.array([8, 16, 32])
    for order in (1, 2):
        errors = [np.linalg.norm(surface(order, n) - truth) for n in steps]
        assert rate(1 / steps, errors) == pytest.approx(order, abs=0.2)


def nunatak_and_cliff():
    """Ice flows round a peak and falls down a step of 300 m onto bare rock."""
    x, y = np.linspace(0, 4500, 10), np.linspace(-1500, 1500, 7)
    peak = 400 * np.exp(-((x - 1500) ** 2 + y[:, None] ** 2) / 400**2)
    bed = 300.0 * (x < 3000) - 0.03 * x + peak
    ice = (480 - 0.03 * x - 150 * (x / 3000) ** 2 - bed).clip(0) * (x < 3000)
    return sia.Sheet(x, y, bed, bed + ice, 2, extent=True)


@pytest.mark.parametrize("friction", [pytest.param(None, marks=slow), 0.02])
@pytest.mark.parametrize(
    ("label", "dt", "order"),
    [
        ("SIA", "auto", 2),
        ("W-Stokes-FSSA", 5, 1),
        pytest.param("W-Stokes-FSSA", "auto", 2, marks=slow),
        pytest.param("W-SIAStokes", "auto", 1, marks=slow),
    ],
)
def test_no_ice_is_made_at_a_nunatak_or_a_cliff(label, dt, order, friction):
    sheet, model = nunatak_and_cliff(), conservative(label, order=order, friction=friction)
    melt = -0.2 * (sheet.bed > 500)
    run = sia.simulate(sheet, model, dt, 20, mass_balance=melt, check=False)
    assert_keeps_its_ice(run)
    assert run.thickness[-1, 3, 3] == 0  # the peak
    assert run.thickness[-1, :, 6].min() > 1  # the foot of the cliff


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["closed", "pinned"]))
def test_any_patchy_sheet_keeps_its_ice(seed, periodic, ends):
    random = np.random.default_rng(seed)

    def field(low, high):
        return np.pad(random.uniform(low, high, (7, 8)), (0, 1), "wrap")

    bed, ice, extent = field(0, 200), field(-100, 200).clip(0), field(0, 1) > 0.5
    sheet = sia.Sheet(1e3 * np.arange(9), 2e3 * np.arange(8), bed, bed + ice, 1, periodic, 1.0)
    model = conservative("SIA", ends=ends, order=2, friction=field(0.01, 0.1))
    sheet, a = replace(sheet, extent=extent), field(-30, 10)
    run = sia.simulate(sheet, model, "auto", 3, mass_balance=a, check=False)
    assert_keeps_its_ice(run)
    assert ends == "pinned" or not run.budget_outflow.any()
    np.testing.assert_array_equal(
        run.surface.values[-1][~sheet.meshed], sheet.surface[~sheet.meshed]
    )


@slow
@pytest.mark.parametrize(("friction", "dt"), [(None, 5), (None, "auto"), (0.02, 5), (0.02, "auto")])
def test_hintereisferner_keeps_its_ice(friction, dt, public):
    model = conservative("W-Stokes-FSSA", friction=friction)
    for name in sheet_cases.HINTEREISFERNER:
        public(name)
    run = sia.simulate(sheet_cases.hintereisferner(200), model, dt, 10, check=False)
    assert_keeps_its_ice(run)
    assert float(run.ice_volume[-1]) == pytest.approx(0.578e9, rel=0.01)  # Farinotti et al. 2019


@pytest.mark.parametrize(
    ("label", "friction", "dt"),
    [
        ("SIA", None, "auto"),
        pytest.param("SIA", 0.005, 1, marks=slow),
        *(pytest.param(FSSA, b, dt, marks=slow) for b in (None, 0.005) for dt in (100, "auto")),
    ],
)
def test_greenland_loses_ice_only_at_its_coast(label, friction, dt, public):
    source = public("GRL-16KM_TOPO-M17.nc")
    sheet = sheet_cases.main_island(sheet_cases.greenland_sheet(80e3, 2, source))
    assert not sheet.extent[sheet.y > -900e3][:, sheet.x < -400e3].any()  # Ellesmere Island
    model = conservative(label, theta=3, ends="pinned", friction=friction)
    run = sia.simulate(sheet, model, dt, 500, save_every=100, check=False)
    assert_keeps_its_ice(run)
    assert (run.budget_outflow + run.budget_calving)[-1] < -1e-3 * run.volume[0]


@pytest.mark.parametrize("dt", [20, "auto"])
def test_a_run_of_second_order_resumes_from_its_file(dt, tmp_path):
    sheet, path = sheet_cases.halfar_test_b(16, 1), tmp_path / "run.nc"
    sheet = replace(sheet, y=0.9 * sheet.y[1:], bed=0, surface=sheet.surface[1:], extent=True)
    model = conservative("SIA", order=2, friction=lambda x, y: 0.05 + 1e-8 * y)
    whole = sia.simulate(sheet, model, dt, 200, times=[100], check=False)
    sia.simulate(sheet, model, dt, 100, save_every=0.2, output=path, check=False).close()
    with sia.simulate(sheet, model, dt, 200, output=path, resume=True, check=False) as resumed:
        xr.testing.assert_allclose(resumed.isel(time=-1), whole.isel(time=-1), rtol=1e-9, atol=1e-2)
        np.testing.assert_allclose(resumed.surface[-1], whole.surface[-1], rtol=0, atol=1e-8)
    with pytest.raises(sia.InputError, match="another friction"):
        sia.simulate(sheet, replace(model, friction=0.05), dt, 300, output=path, resume=True)


def test_the_spectral_limit_of_the_conservative_scheme_is_von_neumanns():
    """The chequered ripple sees each edge's own slope, but not the cells', which soften the ice."""
    slab = sheet_cases.slab_patch(12, 1e3, 1)
    model = conservative("SIA", damping=0)
    limit = sia.largest_step(slab, model).dt
    diffusivity = exact.GAMMA * 1000**5 * slab.down[0] ** 2
    assert limit == pytest.approx(1e3**2 / (2 * 3 * diffusivity), rel=0.03)
