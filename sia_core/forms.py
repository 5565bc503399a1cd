"""The weak forms, one function a term. The last coordinate is the vertical, in any dimension.

Units: MPa, metres, years. The laws take an `Ice` and fit `Model(viscosity=, drag=)`. The terms
return forms of the residual, and those with the arguments (ice, v) fit `Model(extra_term=)`.
Throughout, `ice` is an `Ice`, and v and q are the test functions of the velocity and the pressure.
"""

from dataclasses import dataclass, replace

import ufl
from ufl import Form, Measure
from ufl.core.expr import Expr

__all__ = [
    "Ice",
    "basal_drag",
    "fssa",
    "glen_viscosity",
    "gravity",
    "sia_viscosity",
    "strain_product",
    "strain_rate",
    "vertical_shear",
    "viscous_stress",
    "weertman_drag",
]


@dataclass(frozen=True)
class Ice:
    """The symbols in which the terms are written, as UFL expressions in MPa, metres and years.

    A vector has two components on a flowline and three on a sheet. The last is the vertical. The
    solver makes this value, and passes it to each law of a `Model`.

    Examples
    --------
    A bed that holds thick ice back the more.

    >>> model = sia.Model("W-SIAStokes", drag=lambda ice: 1e-6 * ice.thickness)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    197 m/yr
    """

    u: Expr  # velocity
    p: Expr  # pressure
    x: Expr  # position: (along the line, up) on a flowline, and (x, y, up) on a sheet
    normal: Expr  # outward, on a boundary
    depth: Expr  # below the surface
    thickness: Expr
    slope: Expr  # of the surface, against the true horizontal; on a sheet, a vector on the map
    width: Expr  # W, of the flowband; 1 without one, and on a sheet
    widening: Expr  # W'/W, so that the strain rate across the band is u[0] * widening
    mass_balance: Expr
    dt: Expr  # the step that is being taken
    theta: Expr  # the weight of FSSA; zero without it

    rate_factor: Expr  # Glen's A
    rho_g: Expr  # MPa/m
    weight: Expr  # rho g as a vector
    friction: Expr  # the model's beta; zero without one
    friction_exponent: float
    epsilon: Expr  # regularises the SIA viscosity
    least_strain_rate: Expr  # regularises Glen's viscosity
    least_speed: Expr  # regularises Weertman's drag

    # The solver weights every integral by the width.
    dx: Measure
    ds_surface: Measure
    ds_bed: Measure
    ds_ends: Measure  # the two ends of a flowline, or the margin of a sheet

    length_beyond: Expr = 0.0  # of the slab that is attached to an open end; zero elsewhere
    slope_beyond: Expr = 0.0  # of that slab
    rock_excess: Expr = 0.0  # the height of rock above the ice in its cell; see geometry/rock.py


def strain_rate(u: Expr) -> Expr:
    """Du = (grad u + grad u^T) / 2, in 1/yr. It leaves out the rate across a flowband.

    Examples
    --------
    A viscosity of 1 MPa yr, which falls as the ice shears.

    >>> def soft(ice): return 1 / (1 + sia.forms.strain_rate(ice.u)[0, 1] ** 2)
    >>> model = sia.Model("W-SIAStokes", viscosity=soft)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    59 m/yr
    """
    return ufl.sym(ufl.grad(u))


def strain_product(ice: Ice, u: Expr, v: Expr) -> Expr:
    """Du:Dv in 1/yr², with the strain rate u W'/W across a flowband.

    Examples
    --------
    A viscosity of 0.5 MPa yr on top of SIA's slows the slab from 80 m/yr.

    >>> def stiffer(ice, v): return sia.forms.strain_product(ice, ice.u, v) * ice.dx
    >>> model = sia.Model("W-SIAStokes", extra_term=stiffer)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    43 m/yr
    """
    return ufl.inner(strain_rate(u), strain_rate(v)) + ice.widening**2 * u[0] * v[0]


def divergence(ice: Ice, u: Expr) -> Expr:
    """div(W u) / W."""
    return ufl.div(u) + ice.widening * u[0]


def sia_viscosity(ice: Ice) -> Expr:
    """mu = 1/2 / (A (rho g)^2 (h - y)^2 |S|^2 + epsilon), in MPa yr.

    Examples
    --------
    Half this viscosity doubles the slab's 80 m/yr.

    >>> model = sia.Model("W-SIAStokes", viscosity=lambda ice: sia.forms.sia_viscosity(ice) / 2)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    160 m/yr
    """
    stress_squared = (ice.rho_g * ice.depth) ** 2 * ufl.inner(ice.slope, ice.slope)
    return 0.5 / (ice.rate_factor * stress_squared + ice.epsilon)


def glen_viscosity(ice: Ice) -> Expr:
    """mu = 1/2 A^(-1/3) (1/2 Du:Du + epsilon_0^2)^(-1/3), in MPa yr.

    Examples
    --------
    With it, W-SIAStokes is W-Stokes.

    >>> model = sia.Model("W-SIAStokes", viscosity=sia.forms.glen_viscosity)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    80 m/yr
    """
    rate_squared = strain_product(ice, ice.u, ice.u) / 2 + ice.least_strain_rate**2
    return 0.5 * (ice.rate_factor * rate_squared) ** (-1 / 3)


def weertman_drag(ice: Ice) -> Expr:
    """beta |u|^(1/m - 1), the basal stress over the sliding velocity, in MPa yr/m.

    Examples
    --------
    The slab's stress of 0.117 MPa adds a slide of 117 m/yr.

    >>> model = sia.Model("W-SIAStokes", friction=0.001, drag=sia.forms.weertman_drag)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    197 m/yr
    """
    if ice.friction_exponent == 1:
        return ice.friction
    speed_squared = ufl.inner(ice.u, ice.u) + ice.least_speed**2
    return ice.friction * speed_squared ** ((1 / ice.friction_exponent - 1) / 2)


def viscous_stress(ice: Ice, mu: Expr, v: Expr) -> Form:
    """2 mu Du:Dv, every stress component, for a viscosity mu in MPa yr.

    Examples
    --------
    A viscosity of 0.5 MPa yr on top of SIA's slows the slab from 80 m/yr.

    >>> def stiffer(ice, v): return sia.forms.viscous_stress(ice, 0.5, v)
    >>> model = sia.Model("W-SIAStokes", extra_term=stiffer)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    43 m/yr
    """
    return 2 * mu * strain_product(ice, ice.u, v) * ice.dx


def vertical_shear(ice: Ice, mu: Expr, v: Expr) -> Form:
    """mu du/dy dv/dy for the horizontal velocity, with mu in MPa yr. W-SIA keeps no other stress.

    Examples
    --------
    On a slab, it does what `viscous_stress` does.

    >>> def stiffer(ice, v): return sia.forms.vertical_shear(ice, 0.5, v)
    >>> model = sia.Model("W-SIAStokes", extra_term=stiffer)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    43 m/yr
    """
    up = len(v) - 1
    return mu * sum(ice.u[i].dx(up) * v[i].dx(up) for i in range(up)) * ice.dx


def basal_drag(ice: Ice, beta: Expr, v: Expr) -> Form:
    """beta u . v on the bed, for velocities along the bed and beta in MPa yr/m.

    Examples
    --------
    A second drag as large as the first halves the slide of 117 m/yr.

    >>> def rougher(ice, v): return sia.forms.basal_drag(ice, 0.001, v)
    >>> model = sia.Model("W-SIAStokes", friction=0.001, extra_term=rougher)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    138 m/yr
    """
    return beta * ufl.inner(ice.u, v) * ice.ds_bed


def pressure_by_parts(ice: Ice, v: Expr, q: Expr) -> Form:
    """-p div v - q div u, which leaves the surface free of stress."""
    return -(ice.p * divergence(ice, v) + q * divergence(ice, ice.u)) * ice.dx


def pressure_gradient(ice: Ice, v: Expr, q: Expr) -> Form:
    """grad p . v + q div u, as W-SIA has them."""
    return (ufl.inner(ufl.grad(ice.p), v) + q * divergence(ice, ice.u)) * ice.dx


def gravity(ice: Ice, v: Expr) -> Form:
    """-rho g . v, with rho g in MPa/m.

    Examples
    --------
    Twice the weight, at the same viscosity, doubles the slab's 80 m/yr.

    >>> model = sia.Model("W-SIAStokes", extra_term=sia.forms.gravity)
    >>> print(f"{sia.velocity(sia.slab(8, 6), model, check=False).surface_u.mean():.0f} m/yr")
    160 m/yr
    """
    return -ufl.inner(ice.weight, v) * ice.dx


def fssa(ice: Ice, v: Expr) -> Form:
    """-dt ((u + a e_y) . n) rho g . v on the surface: the weight that the step will add, in MPa.

    The paper's term is theta times this.

    Examples
    --------
    >>> by_hand = sia.Model("W-SIAStokes", extra_term=sia.forms.fssa, scheme="paper")
    >>> models = by_hand, sia.Model("W-SIAStokes-FSSA", scheme="paper")
    >>> own, ours = (sia.velocity(sia.ice_cap(8, 2), one, dt=50, check=False) for one in models)
    >>> bool(abs(own.u - ours.u).max() < 1e-6)
    True
    """
    added = ice.dt * (ufl.dot(ice.u, ice.normal) + ice.mass_balance * ice.normal[len(v) - 1])
    return -added * ufl.inner(ice.weight, v) * ice.ds_surface


def surface_load(ice: Ice, change: Expr, v: Expr) -> Form:
    """The weight of a layer of the thickness `change` on the surface."""
    return -change * ice.normal[len(v) - 1] * ufl.inner(ice.weight, v) * ice.ds_surface


def hydrostatic_load(ice: Ice, change: Expr, v: Expr) -> Form:
    """The weight of that layer in W-SIA: a pressure that is the same all down each column."""
    up = len(v) - 1
    return -ice.weight[up] * sum(change.dx(i) * v[i] for i in range(up)) * ice.dx


def rock_support(ice: Ice, v: Expr) -> Form:
    """-rho g grad e . v, in the horizontal: the push that rock of the excess e does not give.

    With it, the ice is driven by the slope of h - e. The conservative scheme has this term.
    """
    return hydrostatic_load(ice, -ice.rock_excess, v)


def overburden(ice: Ice, v: Expr) -> Form:
    """rho g (h - y) n . v on a cut end: the pressure of the ice beyond it."""
    return -ice.weight[len(v) - 1] * ice.depth * ufl.dot(ice.normal, v) * ice.ds_ends


def bed_support(ice: Ice, v: Expr) -> Form:
    """rho g H n . v on the bed, which would be zero if v lay along the bed everywhere.

    On a sheet's twisted cells it does so only at the nodes. Without this term, the weight of the
    ice would drive it over them.
    """
    return overburden(replace(ice, ds_ends=ice.ds_bed), v)


def slab_shear(ice: Ice, mu: Expr, v: Expr) -> Form:
    """The vertical shear in the slab beyond an open end, which moves as that end does."""
    return vertical_shear(replace(ice, dx=ice.ds_ends), ice.length_beyond * mu, v)


def slab_drag(ice: Ice, beta: Expr, v: Expr) -> Form:
    """The drag under that slab. The trapezoidal rule puts all of it on the end's vertex."""
    cell_length = ufl.FacetArea(ice.ds_bed.ufl_domain())
    return basal_drag(drag_at_vertices(ice), 2 * ice.length_beyond / cell_length * beta, v)


def slab_gravity(ice: Ice, slope: Expr, v: Expr) -> Form:
    """rho g S v, the force that drives that slab down its surface slope S."""
    return ice.length_beyond * ice.rho_g * slope * v[0] * ice.ds_ends


def drag_at_vertices(ice: Ice) -> Ice:
    """The same ice, with the trapezoidal rule on its bed."""
    vertices = {"quadrature_rule": "GLL", "quadrature_degree": 1}  # Gauss-Lobatto, on two points
    return replace(ice, ds_bed=ice.ds_bed(metadata=vertices))


def shear_beyond(ice: Ice, mu: Expr, v: Expr) -> Form:
    """The vertical shear stress of the ice beyond a cut end. Without it, that end would sag."""
    up = len(v) - 1
    return -mu * ufl.dot(ice.u.dx(up), ice.normal) * v[up] * ice.ds_ends
