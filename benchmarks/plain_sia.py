"""The plain way to run SIA on a map: explicit steps in NumPy, with no damping."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from sia_core import Sheet
from sia_core.support import Floats
from sia_paper.exact import GAMMA

STEP_SHARE = 0.12  # of dx^2 / D, as in PISM


def plain_run(
    sheet: Sheet, balance: Callable[..., Floats], end: float, share: float = STEP_SHARE
) -> tuple[Floats, int]:
    """The last surface and the number of steps. Ice that leaves the extent is lost.

    It has Mahaffy's differences, and scales each point's outflow to the ice at hand.
    """
    (box,) = ndimage.find_objects(sheet.meshed.astype(int))
    x, y = (axis[box] for axis in np.meshgrid(sheet.x, sheet.y))
    bed, extent, dx = sheet.bed[box], sheet.extent[box], sheet.dx
    H, time, steps = sheet.thickness[box] * extent, 0.0, 0
    while time < end:
        h = bed + H
        slope_x, slope_y = np.diff(h) / dx, np.diff(h, axis=0) / dx
        slope_squared = (slope_x[1:] + slope_x[:-1]) ** 2 + (slope_y[:, 1:] + slope_y[:, :-1]) ** 2
        mean_H = (H[:-1, :-1] + H[1:, :-1] + H[:-1, 1:] + H[1:, 1:]) / 4
        D = GAMMA / 4 * slope_squared * (mean_H * mean_H) ** 2 * mean_H
        dt = min(share * dx**2 / D.max(), end - time)
        east = -dt / dx / 2 * (D[1:] + D[:-1]) * slope_x[1:-1]
        north = -dt / dx / 2 * (D[:, 1:] + D[:, :-1]) * slope_y[:, 1:-1]

        H = np.maximum(H + dt * balance(x, y, h, time + dt / 2), 0) * extent
        outflow = np.zeros_like(H)
        outflow[1:-1, :-1] += np.maximum(east, 0)
        outflow[1:-1, 1:] -= np.minimum(east, 0)
        outflow[:-1, 1:-1] += np.maximum(north, 0)
        outflow[1:, 1:-1] -= np.minimum(north, 0)
        scale = np.minimum(H / (outflow + 1e-30), 1)
        east *= np.where(east > 0, scale[1:-1, :-1], scale[1:-1, 1:])
        north *= np.where(north > 0, scale[:-1, 1:-1], scale[1:, 1:-1])
        H[1:-1, 1:-1] -= np.diff(east) + np.diff(north, axis=0)
        time, steps = time + dt, steps + 1
    surface = sheet.bed.copy()
    surface[box] += H * extent
    return surface, steps
