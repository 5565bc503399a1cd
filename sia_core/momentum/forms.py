"""The weak forms, one function a term. The last coordinate is the vertical, in any dimension.

Units: MPa, metres, years. Each function returns an integrand.
"""

import ufl
from ufl.core.expr import Expr


def strain_rate(u: Expr) -> Expr:
    """Du = (grad u + grad u^T) / 2, in 1/yr."""
    return ufl.sym(ufl.grad(u))


def sia_viscosity(depth: Expr, slope: Expr, A: Expr, rho_g: Expr, epsilon: Expr) -> Expr:
    """mu = 1/2 / (A (rho g)^2 (h - y)^2 |S|^2 + epsilon), in MPa yr."""
    return 0.5 / (A * (rho_g * depth) ** 2 * ufl.inner(slope, slope) + epsilon)


def glen_viscosity(u: Expr, A: Expr, epsilon: Expr) -> Expr:
    """mu = 1/2 A^(-1/3) (1/2 Du:Du + epsilon^2)^(-1/3), in MPa yr."""
    D = strain_rate(u)
    return 0.5 * (A * (ufl.inner(D, D) / 2 + epsilon**2)) ** (-1 / 3)


def viscous_stress(mu: Expr, u: Expr, v: Expr) -> Expr:
    """2 mu Du:Dv, every stress component."""
    return 2 * mu * ufl.inner(strain_rate(u), strain_rate(v))


def vertical_shear(mu: Expr, u: Expr, v: Expr) -> Expr:
    """mu du/dy dv/dy for the horizontal velocity: the only stress that W-SIA keeps."""
    vertical = ufl.grad(u).ufl_shape[-1] - 1
    return mu * ufl.inner(u.dx(vertical), v.dx(vertical))


def derivative_along(axis: int, f: Expr, v: Expr) -> Expr:
    """df/dx_axis v, not integrated by parts: W-SIA's pressure gradient and its divergence."""
    return f.dx(axis) * v


def incompressibility(u: Expr, p: Expr, v: Expr, q: Expr) -> Expr:
    """-p div v - q div u. Integrated by parts, which leaves the surface free of stress."""
    return -p * ufl.div(v) - q * ufl.div(u)


def gravity(weight: Expr, v: Expr) -> Expr:
    """rho g . v, with `weight` the vector rho g in MPa/m."""
    return ufl.inner(weight, v)


def fssa(theta_dt: Expr, weight: Expr, u: Expr, a: Expr, n: Expr, v: Expr) -> Expr:
    """theta dt ((u + a e_y) . n) rho g . v on the surface: the weight that the step will add."""
    return theta_dt * (ufl.dot(u, n) + a * n[len(n) - 1]) * gravity(weight, v)


def basal_drag(beta: Expr, u: Expr, v: Expr) -> Expr:
    """beta u . v on the bed, for velocities along the bed. beta is in MPa yr/m."""
    return beta * ufl.inner(u, v)
