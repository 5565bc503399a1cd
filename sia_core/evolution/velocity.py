"""The velocity and pressure under one surface."""

import numpy as np
import xarray as xr

from ..errors import RunError
from ..flowline.sheet import Geometry, Sheet
from ..momentum import check_problem
from ..momentum.model import Model
from ..support import validate
from . import build_scheme, doubts, records
from .forcing import Forcing, MassBalance
from .records import describe
from .scheme import Scheme
from .state import State


def velocity(
    line: Geometry,
    model: Model | str,
    *,
    dt: float = 0.0,
    mass_balance: MassBalance = None,
    check: bool = True,
) -> xr.Dataset:
    """The velocity and pressure of a flowline or a sheet as it is.

    Returns surface_u(x) and surface_w(x), and u, w, pressure and y at the mesh vertices
    (level, x). A sheet has (y, x) in place of x, surface_v and v as well, and its heights as z.
    FSSA acts only if `dt`, the step that it looks ahead, is given. With `check`, a shallow model
    on a flowline is compared with W-Stokes, and a PhysicsWarning says if it is badly off.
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
    result = records.geometry(line)
    dims, fields, speed = records.dimensions(line), scheme.momentum.fields(), "m year-1"
    bulk, level = ("level", *dims), np.linspace(0, 1, len(fields.w))
    result["surface"] = (dims, surface, describe("m", "surface height"))
    if isinstance(line, Sheet):
        up, parts = "z", {"u": "velocity along x", "v": "velocity along y"}
        at_surface, inside = [*flow.u, flow.w], [*fields.u, fields.w]
    else:
        up, parts = "y", {"u": "horizontal velocity"}
        at_surface, inside = [flow.u, flow.w], [fields.u, fields.w]
    for i, (name, meaning) in enumerate((parts | {"w": "vertical velocity"}).items()):
        result[f"surface_{name}"] = (dims, at_surface[i], describe(speed, f"surface {meaning}"))
        result[name] = (bulk, inside[i], describe(speed, meaning))
    result["pressure"] = (bulk, fields.pressure, describe("MPa", "pressure"))
    heights = line.bed + np.multiply.outer(level, surface - line.bed)
    result["level"] = ("level", level, describe("1", "height above the bed over thickness"))
    result.coords[up] = (bulk, heights, describe("m", "height"))
    return result.assign_attrs(model=scheme.model.label)
