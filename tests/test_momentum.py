import numpy as np
import pytest
import ufl
from scipy import sparse
from scipy.sparse.linalg import splu

import sia_core as sia
from sia_core import forms
from sia_core.families import FAMILIES
from sia_core.momentum import stokes
from sia_core.momentum.assembly import Assembled
from sia_core.momentum.backend import MPI, PETSc, compile_form, dolfinx
from sia_core.momentum.base import SolverOptions
from sia_core.momentum.solvers.direct import AMD, Mumps
from sia_core.momentum.solvers.solver import Solver
from sia_paper import exact

RHO_G = 910 * 9.81e-6
STRESS = RHO_G * 1000 * np.sin(np.radians(0.75))
SLAB_SPEED = 100 * STRESS**3 * 1000 / 2


@pytest.mark.parametrize("label", FAMILIES)
def test_slab_velocity_and_pressure_are_exact(label, flat_slab):
    flow = sia.velocity(flat_slab(ny=40), sia.Model(label, epsilon=1e-8, scheme="paper"))
    depth = 1 - flow.level.values[:, None] + 0 * flow.x.values
    assert pytest.approx(79.78, abs=0.005) == SLAB_SPEED
    np.testing.assert_allclose(flow.u, SLAB_SPEED * (1 - depth**4), atol=1e-3 * SLAB_SPEED)
    np.testing.assert_allclose(flow.w, 0, atol=1e-3)
    hydrostatic = RHO_G * np.cos(np.radians(0.75)) * 1000 * depth
    np.testing.assert_allclose(flow.pressure, hydrostatic, atol=1e-3)


@pytest.mark.parametrize("label", FAMILIES)
def test_slab_with_sliding_and_other_ice(label, flat_slab):
    model = sia.Model(
        label, epsilon=1e-8, friction=2e-3, rate_factor=40, density=800, scheme="paper"
    )
    stress = STRESS * 800 / 910
    flow = sia.velocity(flat_slab(ny=30), model)
    np.testing.assert_allclose(flow.u[0], stress / 2e-3, rtol=1e-4)
    np.testing.assert_allclose(flow.surface_u, stress / 2e-3 + 20 * stress**3 * 1000, rtol=1e-3)


@pytest.mark.parametrize("label", FAMILIES)
def test_ice_slides_along_a_steep_bed(label):
    x, angle = np.linspace(0, 20e3, 201), np.radians(15)
    line = sia.Flowline(x, -x * np.tan(angle), 50 - x * np.tan(angle), ny=4)
    base = sia.velocity(line, sia.Model(label, friction=0.01, scheme="paper")).isel(level=0, x=100)
    along = RHO_G * 50 * np.cos(angle) * np.sin(angle) / 0.01
    assert float(base.u) == pytest.approx(along * np.cos(angle), rel=5e-3)
    assert float(base.w) == pytest.approx(-along * np.sin(angle), rel=5e-3)


class Manufactured(stokes.Stokes):
    """The product's forms, mesh and constraints, loaded so that a chosen flow solves them."""

    def exact(self, domain):
        x, y = ufl.SpatialCoordinate(domain)
        stream = y**2 * (1 + 0.3 * ufl.sin(2 * np.pi * x) * ufl.cos(y))
        return ufl.as_vector([stream.dx(1), -stream.dx(0)]), ufl.cos(2 * np.pi * x) * ufl.exp(y)

    def weak_form(self, ice, mu, beta, v, q):
        u_exact, p_exact = self.exact(ice.dx.ufl_domain())
        stress = 2 * forms.sia_viscosity(ice) * ufl.sym(ufl.grad(u_exact))
        stress -= p_exact * ufl.Identity(2)
        force = -ufl.div(stress) + ufl.as_vector([0, RHO_G])
        traction = stress * ice.normal
        load = ufl.dot(force, v) * ice.dx + ufl.dot(traction, v) * ice.ds_surface
        return super().weak_form(ice, mu, beta, v, q) - load


def test_taylor_hood_converges_at_its_rate(rate):
    sizes, errors = np.array([8, 16, 32]), []
    for n in sizes:
        x = np.linspace(0, 1, n + 1)
        line = sia.Flowline(x, 0 * x, 1 + 0.1 * np.sin(2 * np.pi * x), int(n), periodic=True)
        solver = Manufactured(
            line,
            sia.Model("W-SIAStokes", epsilon=0.5, rate_factor=1e-6, scheme="paper"),
            SolverOptions(),
        )
        solver.solve_unloaded(line.surface)
        elements = solver.elements
        u, p = ufl.split(elements.unknowns.function)
        u_exact, p_exact = solver.exact(elements.mesh.domain)
        gaps = u - u_exact, forms.strain_rate(u - u_exact), p - p_exact
        squares = (compile_form(ufl.inner(e, e) * ufl.dx(degree=8)) for e in gaps)
        errors.append([np.sqrt(dolfinx.fem.assemble_scalar(square)) for square in squares])
    velocity, strain_rate, pressure = rate(1 / sizes, errors)
    assert velocity == pytest.approx(3, abs=0.15)
    assert strain_rate == pytest.approx(2, abs=0.1)
    assert pressure > 1.9


@pytest.mark.parametrize(("experiment", "length"), exact.OGA1_PEAKS)
def test_ismip_hom_peak_speed(experiment, length, public):
    if experiment == "E":
        public("flowlines/arolla100.dat")
    speed = sia.velocity(*exact.ismip_hom(experiment, length, nx=80, ny=10)).surface_u
    tolerance = 0.02 if experiment == "E" else 0.01
    assert float(speed.max()) == pytest.approx(exact.OGA1_PEAKS[experiment, length], rel=tolerance)


@pytest.mark.parametrize(("experiment", "length"), [("B", 20), ("D", 20), ("E", 5)])
def test_ismip_hom_whole_profile(experiment, length, public):
    public("ismip-hom/oga1*.txt")
    theirs = exact.oga1_profile(experiment, length)
    flow = sia.velocity(*exact.ismip_hom(experiment, length, nx=80, ny=10))
    ours = np.interp(theirs.position, flow.x / flow.x[-1], flow.surface_u)
    tolerance = 0.02 if experiment == "E" else 0.01
    assert np.linalg.norm(ours - theirs.speed) < tolerance * np.linalg.norm(theirs.speed)


def test_closed_form_is_free_of_divergence():
    x = np.linspace(0, 50e3, 401)
    line = sia.Flowline(x, 100 * np.sin(x / 6e3), 1200 - 0.01 * x - 1e-7 * x**2, 200, False, 0.2)
    flow = sia.velocity(line, sia.Model("SIA", friction=0.003, scheme="paper"))
    u, w, y = flow.u.values, flow.w.values, flow.y.values
    d_dy = lambda f: np.gradient(f, axis=0) / np.gradient(y, axis=0)  # noqa: E731
    u_x = np.gradient(u, x, axis=1) - d_dy(u) * np.gradient(y, x, axis=1)
    inner = np.s_[2:-2, 10:-10]
    assert abs(u_x + d_dy(w))[inner].max() < 2e-3 * abs(u_x).max()


def test_models_agree_on_the_shallow_ice_cap():
    line = sia.ice_cap(200, 12)
    speeds = {
        label: sia.velocity(line, sia.Model(label, scheme="paper")).surface_u for label in FAMILIES
    }
    for speed in speeds.values():
        assert np.linalg.norm(speed - speeds["SIA"]) < 0.02 * np.linalg.norm(speeds["SIA"])


@pytest.mark.parametrize("label", ["W-SIA-FSSA", "W-SIAStokes-FSSA", "W-Stokes-FSSA"])
def test_fssa_feels_the_weight_of_the_mass_balance(label, flat_slab):
    flow = sia.velocity(flat_slab(), sia.Model(label, scheme="paper"), dt=10.0, mass_balance=2.0)
    assert float(flow.pressure[-1].mean()) == pytest.approx(RHO_G * 20, rel=0.01)


@pytest.mark.parametrize("label", ["W-SIAStokes-FSSA", "W-Stokes"])
def test_old_factors_give_the_answer_of_new_ones(label):
    line = sia.ice_cap(40, 5)
    run = sia.simulate(line, sia.Model(label, scheme="paper"), dt=2.0, end=24.0)
    before = sia.Flowline.from_run(run, 22.0)
    afresh = sia.simulate(before, sia.Model(label, scheme="paper"), dt=2.0, end=2.0)
    change = abs(run.surface[-1] - run.surface[-2]).max()
    assert abs(afresh.surface[-1] - run.surface[-1]).max() < 1e-4 * change


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_singular_matrix_does_not_spoil_the_next_factorisation(symmetric):
    matrix = PETSc.Mat().createAIJ(3, nnz=1, comm=MPI.COMM_SELF)
    mumps = Mumps(matrix, symmetric, AMD)

    def factorise(diagonal):
        for index, value in enumerate(diagonal):
            matrix[index, index] = value
        matrix.assemble()
        mumps.factorise()

    with pytest.raises(sia.SolveError, match="could not factorise"):
        factorise([1.0, 0.0, 4.0])
    factorise([1.0, 2.0, 4.0])
    np.testing.assert_allclose(mumps.solve(np.ones(3)), [1, 0.5, 0.25])


class SuperLU:
    """A second kind of linear solver, which has only what `LinearSolver` asks for."""

    cost, keeps_cells, renewals = 6, False, 0

    def __init__(self, equations):
        self.jacobian, self.expand = Assembled(equations.jacobian_form), equations.unknowns.expand

    def renew(self):
        self.renewals += 1
        return splu(sparse.csc_array(self.expand.T @ self.jacobian() @ self.expand)).solve


@pytest.mark.parametrize("label", ["W-SIAStokes-FSSA", "W-Stokes"])
def test_another_linear_solver_plugs_in(label):
    ours, other = (
        sia.Simulation(sia.ice_cap(20, 3), sia.Model(label, scheme="paper")) for _ in range(2)
    )
    equations = other.scheme.momentum.elements.solver.equations
    other.scheme.momentum.elements.solver = Solver(equations, linear := SuperLU(equations))
    first = ours.surface
    for _ in range(20):
        ours.step(1.0)
        other.step(1.0)
    assert 0 < linear.renewals < 20  # its factors are reused too
    assert abs(other.surface - ours.surface).max() < 1e-5 * abs(ours.surface - first).max()
