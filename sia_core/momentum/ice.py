"""The symbols in which the weak forms and the physical laws are written."""

from dataclasses import dataclass

from ufl import Measure
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Ice:
    """UFL expressions, in MPa, metres and years. A vector's last component is the vertical."""

    u: Expr  # velocity
    p: Expr  # pressure
    x: Expr  # position: x[0] along the line, x[1] up
    normal: Expr  # outward, on a boundary
    depth: Expr  # below the surface
    thickness: Expr
    slope: Expr  # of the surface, against the true horizontal
    width: Expr  # of the flowband; 1 without one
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
    ds_ends: Measure

    length_beyond: Expr = 0.0  # of the slab that is attached to an open end; zero elsewhere
