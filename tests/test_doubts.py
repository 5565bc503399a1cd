"""A PhysicsWarning comes where an answer deserves doubt, and nowhere else."""

import gc
import re
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import sia_core as sia
from sia_core.diagnostics.ripples import Oscillation
from sia_core.families import FAMILIES
from sia_paper import sheet_cases

pytestmark = pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")

SHALLOW = FAMILIES[:3]
X = np.linspace(0, 4000, 31)
BED, ICE = 2000 - 0.14 * X, 180 * np.sin(np.pi * X / 4000).clip(0)
VALLEY = sia.Flowline(X, BED, BED + ICE, ny=4)


@pytest.fixture(autouse=True, scope="module")
def collect_garbage():
    """An earlier test's kernel warns when it is collected, and these tests count warnings."""
    gc.collect()


def conservative(label, **options):
    return sia.Model(label, **{"order": 1, "ends": "closed"} | options)


@pytest.mark.parametrize("label", SHALLOW)
def test_a_shallow_model_on_a_valley_glacier(label):
    with pytest.warns(sia.PhysicsWarning, match="Use 'W-Stokes-FSSA'") as said:
        sia.velocity(VALLEY, sia.Model(label, scheme="paper"))
    assert said[0].filename == __file__
    quoted = float(re.search(r"against (\S+) m/yr", str(said[0].message))[1])
    assert quoted == pytest.approx(
        float(sia.velocity(VALLEY, sia.Model("W-Stokes", scheme="paper")).surface_u.max()), 0.02
    )
    with pytest.warns(sia.PhysicsWarning, match="t = 0 yr") as said:
        sia.simulate(VALLEY, conservative(label), "auto", 0.1)
    assert len(said) == 1
    sia.simulate(VALLEY, conservative(label), "auto", 0.1, check=False)


SLAB, CAP = sia.slab(80, 4), sia.ice_cap(40, 4)


@pytest.mark.parametrize(
    ("line", "model"),
    [
        (SLAB.with_surface(1000 + 300 * np.sin(2 * np.pi * SLAB.x / 8e3)), "SIA"),
        (replace(SLAB, bed=500 * np.sin(2 * np.pi * SLAB.x / 8e3)), "SIA"),
        (replace(CAP, x=CAP.x / 100), "W-SIA"),
        (replace(VALLEY, source="BedMachine (a file)"), "SIA"),
        (CAP, sia.Model("W-SIAStokes", epsilon=0.5, scheme="paper")),
    ],
)
def test_the_name_of_a_papers_case_spares_nothing_else(line, model):
    with pytest.warns(sia.PhysicsWarning, match="badly off"):
        sia.velocity(line, model)


def test_a_papers_case_is_checked_once_a_run_has_changed_it():
    drifts = 40 + 30 * np.sin(2 * np.pi * SLAB.x / 8e3)
    with pytest.warns(sia.PhysicsWarning, match="badly off on this flowline at t = 5 yr"):
        sia.simulate(SLAB, sia.Model("SIA", scheme="paper"), 5.0, 5.0, mass_balance=drifts)


def test_a_glacier_that_grows_out_of_its_model():
    bare = sia.Flowline(X, BED, BED, ny=3)
    with pytest.warns(sia.PhysicsWarning, match="t = 150 yr"):
        sia.simulate(bare, conservative("W-SIAStokes-FSSA"), "auto", 150, mass_balance=ICE / 90 - 1)


@pytest.mark.parametrize("label", SHALLOW)
def test_shallow_ice_is_left_in_peace(label):
    for line in (sia.slab(10), sia.ice_cap(20), sia.greenland(40, source="synthetic")):
        sia.simulate(line, sia.Model(label, scheme="paper"), 0.01, 0.02)
        copy = sia.Flowline(line.x, line.bed, line.surface, 8, line.periodic, line.tilt_degrees)
        sia.velocity(copy, sia.Model(label, scheme="paper"))


@pytest.mark.parametrize("label", ["SIA", "W-Stokes-FSSA"])
def test_snow_on_rock_is_the_ice_that_fell_or_is_warned_of(label):
    shelf = sia.Flowline(X, 0 * X, 0 * X, ny=3)
    run = sia.simulate(shelf, conservative(label), 0.5, 1, mass_balance=0.5)
    assert float(run.ice_volume[-1]) == pytest.approx(0.5 * 4000, rel=0.03)
    with pytest.warns(sia.PhysicsWarning, match="83% of the ice .* floor of 10 m"):
        sia.simulate(shelf, sia.Model(label, scheme="paper"), 1.0, 1, mass_balance=2.0)


def test_a_step_that_is_too_long_is_not_hidden_by_the_limiter():
    line, model = sia.ice_cap(40, 3), conservative("SIA", ends="pinned")
    limit = sia.largest_step(line, model).dt
    sia.simulate(line, model, limit / 2, 60 * limit)
    with pytest.warns(sia.PhysicsWarning, match="too long"):
        sia.simulate(line, model, 2 * limit, 74 * limit, tolerance=np.inf)


FSSA = "W-SIAStokes-FSSA"


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (sia.Model(FSSA, scheme="paper"), "use scheme='conservative'"),
        pytest.param(
            conservative(FSSA, theta=1, ends="pinned"), "drop tolerance", marks=pytest.mark.slow
        ),
    ],
)
def test_a_run_that_oscillates_although_its_energy_falls(model, remedy):
    line = sia.ice_cap(200, 2)
    warnings.filterwarnings("ignore", ".* does not keep the ice")  # true of both runs
    with pytest.warns(sia.PhysicsWarning) as said:
        run = sia.simulate(line, model, 200, 10_000, tolerance=np.inf)
    assert sum(bool(re.search(f"oscillates .* {remedy}", str(one.message))) for one in said) == 1
    assert (run.energy.diff("time") < 0).all()
    smooth = sia.simulate(line, replace(model, theta=2), 200, 10_000, tolerance=np.inf)
    assert run.surface[-1].max() > smooth.surface[-1].max() + 20  # the summit has stalled


def test_a_sheet_that_oscillates():
    x = np.linspace(0, 8e3, 9)
    bumps = np.random.default_rng(0).normal(0, 1e-3, (8, 8))
    sheet = sia.Sheet(x, x, 0, 1000 + np.pad(bumps, (0, 1), "wrap"), 1, True, 0.75)
    limit = sia.largest_step(sheet, sia.Model("SIA", scheme="paper")).dt
    sia.simulate(sheet, sia.Model("SIA", scheme="paper"), 0.9 * limit, 27 * limit)
    with pytest.warns(sia.PhysicsWarning, match="oscillates .*conservative"):
        sia.simulate(sheet, sia.Model("SIA", scheme="paper"), 1.1 * limit, 33 * limit)


@pytest.mark.parametrize("scheme", ["paper", "conservative"])
def test_seasons_are_no_oscillation(scheme):
    def seasons(x, h, t):
        return 3 * np.sin(2 * np.pi * t) + 0 * x

    run = sia.simulate(CAP, sia.Model("SIA", scheme=scheme), 0.5, 20, mass_balance=seasons)
    assert (np.diff(np.sign(run.volume.diff("time"))) != 0).all()


@pytest.mark.parametrize(
    ("height", "gain", "steps", "warns"),
    [
        (1.0, -1.1, 5, True),
        (1.0, -1.1, 4, False),  # too few to tell
        (1.0, -0.5, 12, False),  # dying out
        (1.0, 1.1, 12, False),  # growing, but not oscillating
        (1e-4, -1.0, 12, False),  # noise
    ],
)
def test_which_ripples_count_as_oscillation_when_a_run_ends(height, gain, steps, warns):
    sim = sia.Simulation(CAP, sia.Model("SIA", scheme="paper"))
    watch, ripple = Oscillation(sim.scheme, sim.start), height * np.sin(CAP.x / 5e4)
    with pytest.warns(sia.PhysicsWarning, match="oscillates") if warns else nullcontext():
        for step in range(1, steps + 1):
            surface = sim.surface + ripple * (gain**step - 1)
            watch.after_step(replace(sim.start, time=float(step), surface=surface))
        assert watch.after_run() == warns


def said_by(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        run = sia.simulate(*arguments, **options)
    return run, "\n".join(str(one.message) for one in said)


def trough(**options):
    """VALLEY between walls of rock, and with a kilometre of bare ground below its snout."""
    x, y = np.linspace(0, 5000, 11), np.linspace(-1000, 1000, 5)
    bed = 2000 - 0.14 * x + 300 * (y[:, None] / 1000) ** 2
    surface = 2000 - 0.14 * x + 180 * np.sin(np.pi * x.clip(max=4000) / 4000)
    return sia.Sheet(x, y, bed, np.maximum(surface, bed), 2, **options)


def test_ice_that_the_papers_scheme_loses():
    geometry, model = sheet_cases.dome(8, 1), sia.Model(FSSA, theta=3, scheme="paper")
    run, said = said_by(geometry, model, 200, 10_000)
    quoted = float(re.search(r"residual of (\S+)%.*scheme='conservative'", said)[1])
    assert quoted == pytest.approx(100 * float(run.budget_residual[-1] / run.volume[0]), rel=0.03)
    sia.simulate(geometry, model, 5, 20)  # too little to matter yet
    sia.simulate(geometry, replace(model, scheme="conservative", ends="pinned"), 500, 10_000)


def test_a_checkerboard_and_its_cure():
    square, options = sheet_cases.eismint(14, 1), {"mass_balance": 0.3, "max_dt": 50}
    run, said = said_by(square, sia.Model("SIA", scheme="paper"), "auto", 15_000, **options)
    assert re.search("checkerboard.*scheme='conservative'", said)
    assert np.diff(run.thickness[-1, 7, 7:]).max() > 0
    sia.simulate(square, conservative("SIA", ends="pinned"), 50, 15_000, mass_balance=0.3)


def test_a_chequered_bed_is_no_checkerboard():
    square = sheet_cases.eismint(14, 1)
    bed = 150 * (-1.0) ** np.add.outer(np.arange(15), np.arange(15))
    rough = replace(square, bed=bed, surface=bed)
    sia.simulate(rough, conservative("SIA", ends="pinned"), "auto", 12_000, mass_balance=0.3)


def test_ice_outside_the_extent():
    dome, model = sheet_cases.dome(10, 1), sia.Model("SIA", scheme="paper")
    inner = replace(dome, extent=sheet_cases.radius(dome.x) < 250e3)
    share = dome.thickness[~inner.extent].sum() / dome.thickness.sum()
    for call in (sia.velocity, sia.Simulation, lambda *given: sia.simulate(*given, 0.1, 0.1)):
        with pytest.warns(sia.PhysicsWarning, match=f"{share:.1%} of the ice lies outside"):
            call(inner, model)
        call(dome.with_surface(dome.surface + 10 * dome.meshed), model)  # the floor is no ice


@pytest.mark.parametrize("turned", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_shallow_model_on_a_valley_glacier_in_three_dimensions(turned):
    sheet = trough()
    if turned:
        sheet = sia.Sheet(sheet.y, sheet.x, sheet.bed.T, sheet.surface.T, 2)
    with pytest.warns(sia.PhysicsWarning, match="cut from this sheet.*'W-Stokes-FSSA'"):
        shallow = sia.velocity(sheet, sia.Model("SIA", scheme="paper"))
    stokes = sia.velocity(sheet, sia.Model("W-Stokes", scheme="paper"))
    peaks = [np.hypot(flow.surface_u, flow.surface_v).max() for flow in (shallow, stokes)]
    assert peaks[0] > 1.25 * peaks[1]


@pytest.mark.slow
def test_shallow_sheets_are_left_in_peace(public):
    greenland = sheet_cases.greenland_sheet(16e3, 1, public("GRL-16KM_TOPO-M17.nc"))
    for sheet in (sheet_cases.slab_patch(8, 1e3, 1), sheet_cases.halfar_dome(96), greenland):
        sia.Simulation(sheet, sia.Model("SIA", scheme="paper"))


def test_a_coarse_mesh_is_not_blamed_on_the_model():
    x = np.linspace(-700e3, 700e3, 15)
    dome = sia.Sheet(x, x, 0, 3000 * (1 - (x**2 + x[:, None] ** 2) / 500e3**2).clip(0))
    sia.velocity(dome, sia.Model("SIA-FSSA", friction=1000.0))


def test_a_margin_through_thick_ice_is_warned_of_unless_it_is_a_divide():
    x = np.linspace(-700e3, 700e3, 15)
    dome = 3000 * (1 - (x**2 + x[:, None] ** 2) / 500e3**2).clip(0)
    whole = sia.simulate(sia.Sheet(x, x, 0, dome), "SIA-FSSA", end=500).surface[-1]
    quarter = sia.simulate(sia.Sheet(x[7:], x[7:], 0, dome[7:, 7:]), "SIA-FSSA", end=500).surface
    np.testing.assert_allclose(quarter[-1], whole[7:, 7:], atol=3)
    cut = sia.Sheet(x[:11], x, 0, dome[:, :11])
    with pytest.warns(sia.PhysicsWarning, match="margin cuts through 1,920 m of ice"):
        sia.simulate(cut, "SIA-FSSA", end=500)
    sia.simulate(cut, sia.Model("SIA-FSSA", ends="pinned"), end=500)


def test_the_advice_on_a_blow_up_works():
    with pytest.raises(sia.BlowUpError, match="use scheme='conservative'") as caught:
        sia.simulate(SLAB, sia.Model("SIA", scheme="paper"), 1, 100)
    run = sia.simulate(SLAB, sia.Model("SIA", scheme="conservative"), 1, caught.value.time + 1)
    assert np.ptp(run.surface[-1].values) < 1
