"""Three dimensions: against benchmarks, exact solutions and the flowline."""

import numpy as np
import pytest
import pyvista
import xarray as xr

import sia_core as sia
from sia_paper import exact, sheet_cases, theory

RHO_G = 910 * 9.81e-6


def radius(sheet):
    return np.hypot(*np.meshgrid(sheet.x, sheet.y))


def archipelago(nz=1):
    """An island with a hole, a lone point, one that touches it by a corner, and ice on the edge."""
    x, y = 20e3 * np.arange(14), 15e3 * np.arange(10)
    ice = np.zeros((10, 14))
    ice[1:8, 1:8] = 600 + 40 * np.arange(7)
    ice[3:6, 3:6], ice[2, 10], ice[4, 12], ice[9, 9:12] = 0, 300, 200, 150
    bed = 100 * np.sin(x / 5e4) + y[:, None] / 1e3
    return sia.Sheet(x, y, bed, bed + ice, nz, extent=ice > 0)


def peak_errors(km, meshes):
    peaks = [
        sia.velocity(
            sheet_cases.ismip_hom_a(km, n, 2), sia.Model("W-Stokes", scheme="paper")
        ).surface_u.max()
        for n in meshes
    ]
    return abs(np.array(peaks) / exact.OGA1_PEAKS_IN_A[km] - 1)


def test_ismip_hom_a_converges(rate):
    errors = peak_errors(20, [8, 12])
    assert errors[-1] < 0.025
    assert rate([12, 8], errors) > 1.7


@pytest.mark.slow
@pytest.mark.parametrize("km", exact.OGA1_PEAKS_IN_A)
def test_ismip_hom_a_is_within_two_percent(km):
    coarse, fine = peak_errors(km, [12, 20])
    assert fine < min(0.02, coarse / 2)


def test_a_dome_converges_to_the_flowband(rate):
    radial = sia.Model(
        "W-SIAStokes", scheme="conservative", min_thickness=10, order=1, ends="closed"
    )
    band, errors = sia.velocity(sheet_cases.dome_flowband(200, 8), radial, check=False), []
    for n in (8, 16):
        flow = sia.velocity(
            sheet_cases.dome(n, n // 8 + 1), sia.Model("W-SIAStokes", scheme="paper")
        )
        np.testing.assert_allclose(flow.surface_v, flow.surface_u.values.T, atol=1e-6)
        inner = radius(flow) < 0.8 * sheet_cases.DOME_RADIUS
        expected = np.interp(radius(flow), band.x, band.surface_u)[inner]
        found = np.hypot(flow.surface_u, flow.surface_v).values[inner]
        errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    assert errors[-1] < 0.025
    assert rate([2, 1], errors) > 1.8


@pytest.mark.parametrize(("slope", "order"), [("centred", 1.7), ("projected", 1.4)])
def test_sia_converges_to_halfars_radial_solution(slope, order, rate):
    meshes, errors = np.array([24, 48]), []
    for n in meshes:
        dome = sheet_cases.halfar_dome(n)
        run = sia.simulate(
            dome, sia.Model("SIA", slope=slope, scheme="paper"), 400 / n**2, 5, save_every=5
        )
        error = abs(run.surface.values[-1] - exact.radial_halfar(radius(dome), 5))
        errors.append(error[radius(dome) < 0.8 * exact.HALFAR_RADIUS].mean())
    assert rate(1 / meshes, errors) > order


@pytest.mark.parametrize("label", ["SIA", "W-SIAStokes", "W-Stokes"])
def test_a_slab_has_the_exact_velocity_and_pressure(label):
    flow = sia.velocity(sheet_cases.slab_patch(2, 1e3, nz=8), sia.Model(label, scheme="paper"))
    depth, (along, _, up) = 1000 - flow.z, sheet_cases.slab_patch(2, 1e3, 1).down
    expected = 50 * (RHO_G * along) ** 3 * (1000**4 - depth**4)
    np.testing.assert_allclose(flow.u, expected, atol=0.005 * float(expected.max()))
    np.testing.assert_allclose(flow.pressure, -up * RHO_G * depth, atol=1e-6)
    assert max(abs(flow.v).max(), abs(flow.w).max()) < 1e-6


@pytest.mark.parametrize(("slope", "dy"), [("projected", 1e3), ("centred", 1e3), ("centred", 500)])
def test_sias_limit_on_the_slab_is_von_neumanns(slope, dy):
    slab = sia.Sheet(1e3 * np.arange(13), dy * np.arange(13), 0, 1000, 1, True, 0.75)
    along = theory.SlabTheory.of(sheet_cases.row(slab, 0)).quadratic_bound(1e3, slope)
    expected = along / (1 + (1e3 / dy) ** 2 / 3)
    limit = sia.largest_step(slab, sia.Model("SIA", slope=slope, scheme="paper"))
    assert limit.dt == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    "label", ["SIA", pytest.param("W-SIAStokes", marks=pytest.mark.slow), "W-SIAStokes-FSSA"]
)
def test_noise_grows_above_the_limit_and_not_below(label):
    slab = sheet_cases.slab_patch(4, 1e3, nz=2)
    limit = sia.largest_step(slab, sia.Model(label, scheme="paper")).dt
    noise = np.pad(1e-3 * np.random.default_rng(0).standard_normal((4, 4)), (0, 1), "wrap")
    noisy = slab.with_surface(slab.surface + noise)
    below, above = (
        sia.simulate(noisy, sia.Model(label, scheme="paper"), f * limit, 16 * f * limit)
        for f in (0.8, 1.25)
    )
    assert below.energy[-1] < below.energy[-5]
    assert above.energy[-1] > above.energy[-5]


def test_both_criteria_work_on_a_dome():
    dome = sheet_cases.dome(10, 1)
    spectral = sia.largest_step(dome, sia.Model("SIA", scheme="paper"))
    assert "Arnoldi" in spectral.method
    energy = sia.largest_step(dome, sia.Model("SIA", scheme="paper"), "energy", horizon=2000)
    assert [passed for _, passed, _ in energy.trials].count(False)
    centred = sia.Model("SIA", slope="centred", scheme="paper")
    assert sia.largest_step(dome, centred).dt > spectral.dt > 0


@pytest.mark.parametrize(
    ("label", "dt", "tolerance"),
    [("SIA", 0.2, 1e-9), ("SIA-UV", 0.2, 1e-9), ("W-SIAStokes-FSSA-UV", 20.0, 0.03)],
)
@pytest.mark.parametrize("turned", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_ridge_moves_as_its_flowline_does(label, dt, tolerance, turned):
    """The flowline has triangles, so only the closed form agrees to round-off."""
    x, across = np.linspace(0, 100e3, 25), [0, 3e3, 6e3]
    wave = np.sin(2 * np.pi * x / x[-1])
    line = sia.Flowline(x, 50 * np.cos(2 * np.pi * x / x[-1]), 1000 + 150 * wave, 4, True)
    bed, surface = (np.tile(heights, (3, 1)) for heights in (line.bed, line.surface))
    if turned:
        sheet = sia.Sheet(across, x, bed.T, surface.T, 4, periodic=True)
    else:
        sheet = sia.Sheet(x, across, bed, surface, 4, periodic=True)
    expected = sia.simulate(
        line, sia.Model(label, scheme="paper"), dt, 3 * dt, mass_balance=0.1
    ).surface.values[-1]
    found = sia.simulate(
        sheet, sia.Model(label, scheme="paper"), dt, 3 * dt, mass_balance=0.1
    ).surface.values[-1]
    gap = abs((found.T if turned else found) - expected).max()
    assert gap < tolerance * abs(expected - line.surface).max()


@pytest.mark.parametrize("label", ["SIA", "W-SIAStokes-FSSA-UV", "W-Stokes"])
def test_islands_and_holes_keep_their_margins_and_their_budget(label):
    sheet = archipelago()
    run = sia.simulate(
        sheet,
        sia.Model(label, scheme="paper"),
        1.0,
        3,
        mass_balance=lambda x, y, h, t: 1e-6 * (x + 2 * y),
    )
    assert run.surface.dims == ("time", "y", "x")
    moved = (run.surface[-1] != run.surface[0]).values
    np.testing.assert_array_equal(moved[:-1], sheet.thickness[:-1] > 0)
    assert run.surface[-1, 4, 4] == sheet.bed[4, 4]
    assert run.surface[-1, 3, 3] == sheet.bed[3, 3] + 10
    snow = 1e-6 * (sheet.x + 2 * sheet.y[:, None])
    fallen = 3 * 20e3 * 15e3 * snow[moved].sum()
    assert float(run.budget_mass_balance[-1]) == pytest.approx(fallen)
    assert float(run.area[0]) == moved.sum() * 20e3 * 15e3
    assert run.budget_outflow[-1] < 0
    assert (run.volume.units, run.area.units) == ("m3", "m2")


def test_sias_outflow_explains_the_loss_of_a_smooth_sheet():
    x = np.linspace(0, 400e3, 17)
    hill = np.sin(np.pi * x / x[-1])
    run = sia.simulate(
        sia.Sheet(x, x, 0, 1500 + 700 * np.outer(hill, hill), 1),
        sia.Model("SIA", scheme="paper"),
        0.1,
        0.1,
    )
    assert abs(run.budget_residual[-1]) < 0.15 * abs(run.budget_outflow[-1])


@pytest.mark.slow
def test_each_further_metre_of_a_ridge_adds_its_flowlines_outflow():
    """Triangles and hexahedra differ a little at a wall."""
    x, model = (
        np.linspace(0, 5e3, 17),
        sia.Model("W-Stokes", viscosity=lambda ice: 0.5, scheme="paper"),
    )
    line = sia.Flowline(x, 0 * x, 1000 + 50 * np.sin(np.pi * x / x[-1]), 4)
    ridges = (sia.Sheet(x, 1e5 * np.arange(n), 0, [line.surface] * n, 4) for n in (7, 8))
    short, long = (float(sia.simulate(one, model, 0.01, 0.01).budget_outflow[-1]) for one in ridges)
    # A line's budget also counts the error beside its pinned ends as outflow, so take its flux.
    flux = sia.simulate(line, model, 0.01, 0.01).flux[-1]
    per_metre = 0.01 * float(flux[1] - flux[-2])
    assert long - short == pytest.approx(1e5 * per_metre, rel=0.1)


def test_melt_ends_on_the_floor_and_an_extent_lets_ice_grow():
    sheet = archipelago()
    melted = sia.simulate(sheet, sia.Model("SIA", scheme="paper"), 0.5, 10, mass_balance=-200.0)
    assert float(melted.ice_volume[-1]) == 0
    np.testing.assert_allclose((melted.surface[-1] - sheet.bed).values[sheet.extent], 10)
    bare = sia.Sheet(sheet.x, sheet.y, 0, 0, extent=True)
    grown = sia.simulate(bare, sia.Model("SIA", scheme="paper"), "auto", 100, mass_balance=1.0)
    assert float(grown.thickness[-1, 5, 7]) == pytest.approx(110, rel=1e-3)


def test_a_viscosity_of_ones_own():
    slab = sheet_cases.slab_patch(2, 1e3, nz=2)
    newtonian = sia.Model("W-Stokes", viscosity=lambda ice: 0.5, scheme="paper")
    speed = RHO_G * slab.down[0] * 1000**2 / (2 * 0.5)
    np.testing.assert_allclose(sia.velocity(slab, newtonian).surface_u, speed, rtol=1e-9)
    with pytest.raises(sia.InputError, match="positive"):
        sia.velocity(slab, sia.Model("W-Stokes", viscosity=lambda ice: -0.5, scheme="paper"))


def test_a_loop_a_run_and_a_resumed_file_agree(tmp_path):
    sheet, model, path = (
        archipelago(),
        sia.Model("W-SIAStokes-FSSA", scheme="paper"),
        tmp_path / "run.nc",
    )
    whole, sim = sia.simulate(sheet, model, 20, 80), sia.Simulation(sheet, model)
    for _ in range(4):
        sim.step(20)
    for later in (sim.line, sia.Sheet.from_run(whole)):
        np.testing.assert_allclose(later.surface, sim.surface, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(later.cells, sheet.cells)
    assert sim.velocity().surface_v.shape == sheet.bed.shape

    sia.simulate(sheet, model, 20, 40, output=path).close()
    with sia.simulate(sheet, model, 20, 80, output=path, resume=True) as resumed:
        xr.testing.assert_allclose(resumed, whole, rtol=1e-5, atol=1e-5)
    for other, name in ((archipelago(2), "nz"), (sia.ice_cap(13, 2), "bed")):
        with pytest.raises(sia.InputError, match=f"another .*{name}"):
            sia.simulate(other, model, 20, 100, output=path, resume=True)
    with pytest.raises(sia.InputError, match="a sheet's for Sheet"):
        sia.Flowline.from_run(whole)


def test_vtk_has_the_hexahedra_of_the_mesh(tmp_path):
    sheet = archipelago(nz=2)
    flow = sia.velocity(sheet, sia.Model("SIA", scheme="paper"))
    grid = pyvista.read(sia.write_vtk(flow, tmp_path / "flow.vtu"))
    volumes = grid.compute_cell_sizes()["Volume"]
    assert volumes.size == 2 * sheet.cells.sum()
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(
        float(sia.simulate(sheet, sia.Model("SIA", scheme="paper"), 1, 1).volume[0])
    )
    x, y, z = grid.points[fastest := grid["speed"].argmax()]
    there = flow.sel(x=x, y=y, level=1)
    assert (z, *grid["velocity"][fastest]) == (there.z, there.u, there.v, there.w)
    assert sia.to_pyvista(flow, 10).bounds[5] == pytest.approx(10 * grid.bounds[5])
    with pytest.raises(sia.InputError, match="exists"):
        sia.write_vtk(flow, tmp_path / "flow.vtu")
