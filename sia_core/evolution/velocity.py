"""The velocity and pressure under one surface."""

import numpy as np
import xarray as xr

from ..errors import RunError
from ..flowline.geometry import Flowline
from ..momentum import check_problem
from ..momentum.model import Model
from ..support import validate
from . import build_scheme, doubts, records
from .forcing import Forcing, MassBalance
from .records import describe
from .scheme import Scheme
from .state import State


def velocity(
    line: Flowline,
    model: Model | str,
    *,
    dt: float = 0.0,
    mass_balance: MassBalance = None,
    check: bool = True,
) -> xr.Dataset:
    """The velocity and pressure of the flowline as it is.

    Returns surface_u(x) and surface_w(x), and u, w, pressure and y at the mesh vertices
    (level, x). FSSA acts only if `dt`, the step that it looks ahead, is given. With `check`, a
    shallow model is compared with W-Stokes, and a PhysicsWarning says if it is badly off.
    """
    model = check_problem(line, model)
    dt = validate.positive("dt", dt, or_zero=True)
    state = Forcing(line, model, mass_balance).initial_state()
    flow = velocity_dataset(build_scheme(line, model), state, dt)
    if check:
        doubts.check_model(line, model, state.surface)
    return flow


def velocity_dataset(scheme: Scheme, state: State, dt: float = 0.0) -> xr.Dataset:
    line, surface = scheme.line, state.surface.copy()
    try:
        flow = scheme.flow_ahead(state, dt)
    except RunError as cause:
        error = type(cause)(
            f"{scheme.model.label} failed to solve at t = {state.time:g} ({cause}). Check that the "
            "geometry is in metres and the friction in MPa yr/m, and smooth any cliffs."
        )
        error.time = state.time
        raise error from cause
    fields, level = scheme.momentum.fields(), np.linspace(0, 1, line.ny + 1)
    bulk, speed = ("level", "x"), "m year-1"
    return (
        records.geometry(line)
        .assign(
            surface=("x", surface, describe("m", "surface height")),
            surface_u=("x", flow.u, describe(speed, "horizontal surface velocity")),
            surface_w=("x", flow.w, describe(speed, "vertical surface velocity")),
            u=(bulk, fields.u, describe(speed, "horizontal velocity")),
            w=(bulk, fields.w, describe(speed, "vertical velocity")),
            pressure=(bulk, fields.pressure, describe("MPa", "pressure")),
        )
        .assign_coords(
            level=("level", level, describe("1", "height above the bed over thickness")),
            y=(bulk, line.bed + np.outer(level, surface - line.bed), describe("m", "height")),
        )
        .assign_attrs(model=scheme.model.label)
    )
