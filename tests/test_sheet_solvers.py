"""The two linear solvers of a sheet, the choice between them, and the mesh on bare ground."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
import ufl

import sia_core as sia
from sia_core.momentum import bare_ground, build_momentum
from sia_core.momentum.assembly import Assembled
from sia_core.momentum.base import DIRECT, ITERATIVE, SolverOptions
from sia_core.momentum.memory import Needs
from sia_core.momentum.solvers import iterative, sheet_solver
from sia_core.momentum.solvers.cell_matrices import CellMatrices
from sia_core.support import machine
from sia_paper import sheet_cases

FSSA = "W-SIAStokes-FSSA"
KEPT = sia.Model(FSSA, order=1, ends="closed")


def hilly_dome(n=6, nz=2):
    dome = sheet_cases.dome(n, nz)
    bed = 300 * np.sin(dome.x / 2e5) * np.cos(dome.y[:, None] / 3e5)
    return sia.Sheet(dome.x, dome.y, bed, bed + dome.thickness, nz)


def stepped(method, sheet, model, dt, steps=2, mass_balance=None):
    sim = sia.Simulation(sheet, model, mass_balance, tolerance=np.inf, check=False, solver=method)
    for _ in range(steps):
        sim.step(dt)
    return sim


def linear(sim):
    return sim.scheme.momentum.elements.solver.linear


def assert_same_run(one, other):
    """To a small multiple of the solver's tolerance of 1e-7."""
    change = abs(other.surface - other.start.surface).max()
    assert abs(one.surface - other.surface).max() < 1e-5 * change
    on_ice = other.line.thickness > 100
    u, expected = one.state.u[:, on_ice], other.state.u[:, on_ice]
    assert np.linalg.norm(u - expected) < 1e-6 * np.linalg.norm(expected)


CASES = {
    "the paper's scheme": (hilly_dome(), FSSA, 20),
    "conservative": (hilly_dome(), replace(KEPT, order=2), 20),
    "sliding": (hilly_dome(), replace(KEPT, friction=0.02), 20),
    "Newton, in narrow periodic cells": (sheet_cases.ismip_hom_a(5, 6, 2), "W-Stokes", 0.2),
    "Newton, sliding": (*sheet_cases.ismip_hom_c(20, 6, 2), 1),
}


@pytest.mark.parametrize("case", CASES)
def test_gmres_gives_what_mumps_does(case):
    by_gmres, by_mumps = (stepped(method, *CASES[case]) for method in (ITERATIVE, DIRECT))
    assert linear(by_gmres).gmres.iterations > 0 == linear(by_gmres).failures
    assert_same_run(by_gmres, by_mumps)


def test_the_iterations_do_not_grow_with_the_mesh():
    def iterations(n):
        momentum = build_momentum(
            sheet := hilly_dome(n), sia.Model(FSSA, scheme="paper"), SolverOptions(ITERATIVE)
        )
        momentum.solve_unloaded(momentum.bed.floor.clip(sheet.surface))
        return momentum.elements.solver.linear.gmres.iterations

    assert iterations(24) <= 1.3 * iterations(6) < 40


def test_one_preconditioner_serves_many_steps():
    assert linear(stepped(ITERATIVE, hilly_dome(), FSSA, 2, steps=20)).gmres.preconditioners <= 4


@pytest.mark.parametrize(
    ("sheet", "model"),
    [
        (sheet_cases.slab_patch(6, 4e3, 2), sia.Model(FSSA, scheme="paper")),
        (hilly_dome(6, 1), replace(KEPT, label="W-SIAStokes")),
    ],
    ids=["Fourier", "Arnoldi"],
)
def test_the_spectral_limit_is_the_same_with_both(sheet, model, monkeypatch):
    expected = sia.largest_step(sheet, model, solver=DIRECT)
    monkeypatch.setattr(sheet_solver, "SheetLU", None)
    found = sia.largest_step(sheet, model, solver=ITERATIVE)
    assert expected.status == "bounded"
    assert found.dt == pytest.approx(expected.dt, rel=1e-3)


def test_the_cheaper_solver_is_taken_if_it_fits(monkeypatch):
    def method(sheet):
        return linear(sia.Simulation(sheet, sia.Model(FSSA, scheme="paper"), check=False)).method

    narrow = sheet_cases.slab_patch(28, 500.0, 1)
    assert [method(one) for one in (hilly_dome(8, 1), narrow)] == [DIRECT] * 2
    assert method(hilly_dome(28, 1)) == ITERATIVE
    needs = Needs.of(narrow, sia.Model(FSSA, scheme="paper"), narrow.cells)
    room = needs.without_solver() + (needs.iterative() + needs.direct()) / 2
    monkeypatch.setattr(machine, "available_memory", lambda: room)
    assert method(narrow) == ITERATIVE


@pytest.mark.parametrize(
    "case",
    ["conservative", pytest.param("Newton, in narrow periodic cells", marks=pytest.mark.slow)],
)
def test_mumps_takes_over_when_gmres_fails(case, monkeypatch):
    monkeypatch.setattr(iterative, "MOST_ITERATIONS", 2)
    rescued = stepped(ITERATIVE, *CASES[case])
    assert linear(rescued).failures > 0
    assert_same_run(rescued, stepped(DIRECT, *CASES[case]))


def test_a_failure_is_told_if_mumps_does_not_fit(monkeypatch):
    sim = sia.Simulation(
        hilly_dome(), sia.Model(FSSA, scheme="paper"), check=False, solver=ITERATIVE
    )
    monkeypatch.setattr(iterative, "MOST_ITERATIONS", 2)
    monkeypatch.setattr(machine, "available_memory", lambda: 1e5)
    with pytest.raises(sia.SolveError, match=r"not converge in 2 iterations; the direct .* GB"):
        sim.step(10)
    assert sim.time == 0


@pytest.mark.parametrize("method", [DIRECT, ITERATIVE])
def test_a_surface_that_is_not_finite_fails_and_spoils_nothing(method):
    sim, expected = (stepped(method, hilly_dome(), FSSA, 20, steps) for steps in (1, 2))
    broken = sim.surface
    broken[3, 3] = np.nan
    with pytest.raises(sia.SolveError, match="not finite"):
        sim.scheme.momentum.solve_unloaded(broken)
    sim.step(20)
    assert_same_run(sim, expected)


def test_a_solver_is_freed_as_soon_as_its_simulation_is():
    gc.disable()
    try:
        gmres = weakref.ref(linear(stepped(ITERATIVE, hilly_dome(), KEPT, 20, steps=1)).gmres)
        assert gmres() is None
    finally:
        gc.enable()


def test_greenland_at_8_km_is_admitted_in_14_gb(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 14e9)
    needs = Needs(points=211 * 361, cells=32_000, layers=2)
    needs.require(8e3)
    assert needs.direct() > 14e9
    with pytest.raises(sia.InputError, match="It would fit with spacing="):
        replace(needs, layers=3).require(8e3)


def stiffening(ice, v):
    """It has a rule of quadrature of its own, and so goes to DOLFINx's kernel."""
    return ufl.inner(ice.u, v) * ice.dx(degree=1) + ice.u[0] * v[2] * ice.ds_bed


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"friction": 0.02, "extra_term": stiffening}])
def test_the_cells_matrices_add_up_to_that_of_dolfinx(options):
    sim = stepped(
        DIRECT, hilly_dome(4), sia.Model("W-Stokes-FSSA", scheme="paper", **options), 20, steps=1
    )
    equations = sim.scheme.momentum.elements.solver.equations
    expected = Assembled(equations.jacobian_form)().toarray()
    found = np.zeros_like(expected)
    for some in CellMatrices(equations.jacobian_form, equations.mesh):
        for dofs, matrix in zip(*some, strict=True):
            found[np.ix_(dofs, dofs)] += matrix
    scale = np.sqrt(abs(expected).max(axis=1))
    assert abs((found - expected) / np.outer(scale, scale)).max() < 1e-11


def cap_on_a_plain(periodic=False):
    """If the plain is periodic, the cap lies across its seam."""
    x = 10e3 * np.arange(21)
    r = np.hypot(x - 100e3, (x[:, None] + 100e3 * periodic) % 200e3 - 100e3)
    bed = 50 * np.sin(2 * np.pi * x / x[-1]) + 0 * r
    ice = 900 * np.sqrt((1 - (r / 22e3) ** 2).clip(0))
    return sia.Sheet(x, x, bed, bed + ice, 1, periodic, extent=True)


def snow_far_away(x, y, h, t):
    return 2.0 * (np.hypot(x - 30e3, y - 170e3) < 15e3) * (t > 100)


@pytest.mark.parametrize(
    ("periodic", "options"),
    [(False, {"ends": "pinned"}), pytest.param(True, {"friction": 0.02}, marks=pytest.mark.slow)],
)
def test_bare_ground_is_left_out_and_changes_nothing(periodic, options, monkeypatch):
    sheet, model = cap_on_a_plain(periodic), replace(KEPT, **options)
    whole = stepped(None, sheet, model, 50, 4, snow_far_away)
    assert whole.scheme.momentum.elements.mesh.cells.all()
    monkeypatch.setattr(bare_ground, "_LEAST_SAVING", 10)
    sim = stepped(None, sheet, model, 50, 1, snow_far_away)
    first_mesh = sim.scheme.momentum.elements.mesh.cells
    for _ in range(3):
        sim.step(50)
    assert first_mesh.sum() < 0.4 * sheet.cells.sum()
    assert not first_mesh[16, 3]
    assert sim.scheme.momentum.elements.mesh.cells[16, 3]  # under the new ice
    assert_same_run(sim, whole)


def test_a_matrix_too_large_for_32_bit_indices_is_refused_at_once(monkeypatch):
    small, model = sheet_cases.slab_patch(4, 1e3, nz=2), sia.Model("W-SIAStokes", scheme="paper")
    sim = sia.Simulation(small, model, check=False, solver="iterative")
    sim.step(0.1)
    velocities = sim.scheme.momentum.elements.solver.linear.gmres._matrix.blocks[0][0]
    assert Needs.of(small, model, small.cells).entries() == velocities.getInfo()["nz_used"]

    monkeypatch.setattr(machine, "available_memory", lambda: 1e13)
    large = sheet_cases.slab_patch(500, 1e3, nz=2)
    with pytest.raises(sia.InputError, match=r"32-bit.*mpiexec -n 2 .*spacing=1200"):
        sia.Simulation(large, model)
    sia.Simulation(large, sia.Model("SIA", scheme="paper"), check=False)
