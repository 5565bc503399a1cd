"""SIA in the conservative scheme: a diffusivity D in each cell, and a flux q = -D S in each face.

Each face has its own slope S, which damps the waves at the scale of the grid. The velocities come
from that same flux, so they agree with the ice that is moved.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import Geometry, layers_of, rock
from ..geometry.links import Links, convergence
from ..model import Model
from ..support import Floats, Mask
from ..support.compiled import compiled
from .base import Fields, Flow, Momentum, SurfaceLoad

_SURFACE_OVER_MEAN_SPEED = 1.25  # of the ice's shear
_FLAT = 1e-200  # stands in for a squared slope of zero


class _Ice(NamedTuple):
    """The material, in each cell or at one point."""

    k: Floats  # A (rho g)^3 / 2
    beta: Floats  # the friction; infinite without sliding
    m: float  # the exponent of the friction
    rho_g: float
    has_mean_slope: bool  # then two of the three factors of S^3 are the tilt's


class _Faces(NamedTuple):
    """Integrals across each face."""

    shear: Floats  # of the diffusivity that the ice's shear gives
    slide: Floats  # of the one that its sliding gives
    thickness: Floats
    flux: Floats
    conductance: Floats  # the flux for each metre by which the surface falls
    carrier: Floats  # of the surface velocity


@compiled
def _sliding(H: float, S2: float, bed_S2: float, beta: float, m: float, rho_g: float) -> float:
    """The diffusivity of a slide along the bed whose drag balances the driving stress."""
    if beta == np.inf:
        return 0.0
    stretch = 1 + bed_S2
    per_slope = rho_g * H / (stretch * beta)
    if m != 1:
        per_slope = per_slope**m * (S2 + _FLAT) ** ((m - 1) / 2)
    return float(H * per_slope / np.sqrt(stretch))


@compiled
def _rises(
    south_west: float, south_east: float, north_west: float, north_east: float
) -> tuple[float, float]:
    """Across a cell, along x and along y."""
    return (
        ((south_east - south_west) + (north_east - north_west)) / 2,
        ((north_west - south_west) + (north_east - south_east)) / 2,
    )


@compiled
def _in_cells(links: Links, h: Floats, b: Floats, floor: Floats, e: Floats, ice: _Ice) -> Floats:
    """By [cell], the diffusivities of shear and of sliding, and the thickness."""
    found = np.zeros((len(links.corners), 3))
    tan = links.tan_tilt
    cos2 = 1 / (1 + tan**2)
    for c in range(len(links.corners)):
        i, j = links.corners[c, 0], links.corners[c, 1]
        k, n = links.corners[c, 2], links.corners[c, 3]
        H = (h[i] - b[i] + h[j] - b[j] + h[k] - b[k] + h[n] - b[n]) / 4
        found[c, 2] = H
        if h[i] <= floor[i] and h[j] <= floor[j] and h[k] <= floor[k] and h[n] <= floor[n]:
            continue
        dx, dy = links.size[c, 0], links.size[c, 1]
        rise_x, rise_y = _rises(h[i] - e[c, 0], h[j] - e[c, 1], h[k] - e[c, 2], h[n] - e[c, 3])
        S2 = cos2 * ((rise_x / dx - tan) ** 2 + (rise_y / dy) ** 2)

        # Toward a margin, the flux goes as the cube of the slope of H^(8/3). So the cell needs its
        # mean of H^(5/3). Where H runs from (1 - r) to (1 + r) times its mean, that is a series in
        # r^2. A rough bed under a smooth surface does not count.
        gain_x, gain_y = _rises(h[i] - b[i], h[j] - b[j], h[k] - b[k], h[n] - b[n])
        r2 = min(gain_x**2 + gain_y**2, rise_x**2 + rise_y**2) / (2 * H) ** 2
        H5 = H**5 * (1 + 5 / 27 * r2 + r2**2 / 243) ** 3
        found[c, 0] = 0.8 * ice.k[c] * H5 * (cos2 * tan**2 if ice.has_mean_slope else S2)

        bed_x, bed_y = _rises(b[i], b[j], b[k], b[n])
        bed_S2 = (bed_x / dx) ** 2 + (bed_y / dy) ** 2
        found[c, 1] = _sliding(H, S2, bed_S2, ice.beta[c], ice.m, ice.rho_g)
    return found


@compiled
def _through_faces(links: Links, h: Floats, in_cells: Floats) -> _Faces:
    shear, slide, thickness, flux, conductance, carrier = np.zeros((6, links.length.size))
    cos = 1 / np.sqrt(1 + links.tan_tilt**2)
    for f in links.faces:
        one, other = links.cells[f, 0], links.cells[f, 1]
        width, others_width = links.widths[f, 0], links.widths[f, 1]
        shear[f] = width * in_cells[one, 0] + others_width * in_cells[other, 0]
        slide[f] = width * in_cells[one, 1] + others_width * in_cells[other, 1]
        thickness[f] = width * in_cells[one, 2] + others_width * in_cells[other, 2]
        conductance[f] = (shear[f] + slide[f]) / links.length[f]
        fall = h[links.around[1, f]] - h[links.around[2, f]] + links.drop[f]
        flux[f] = conductance[f] * cos * fall
        if flux[f]:
            carrier[f] = _SURFACE_OVER_MEAN_SPEED * flux[f] * (width + others_width) / thickness[f]
    return _Faces(shear, slide, thickness, flux, conductance, carrier)


@compiled
def _velocity(links: Links, faces: _Faces, flux: Floats, of_shear: float, moves: Mask) -> Floats:
    """By [axis, point]: the flux through its two faces, over their thickness.

    `of_shear` is the speed of the shear at the wanted level, over its mean up the column.
    """
    carried = np.zeros(flux.size)
    for f in links.faces:
        D = faces.shear[f] + faces.slide[f]
        if D > 0:
            carried[f] = flux[f] * (of_shear * faces.shear[f] + faces.slide[f]) / D
    u = np.zeros(links.before.shape)
    for axis in range(len(u)):
        for p in links.points:
            if moves[axis, p]:
                before, after = links.before[axis, p], links.after[axis, p]
                thickness = faces.thickness[before] + faces.thickness[after]
                u[axis, p] = (carried[before] + carried[after]) / thickness
    return u


class ShallowFlux(Momentum):
    """Holds the material of each cell, and the faces of the last solve."""

    _surface: Floats
    _faces: _Faces

    def __init__(self, geometry: Geometry, model: Model) -> None:
        super().__init__(geometry, model)
        grid, beta = self.grid, model.friction_at(geometry)
        k = model.rate_factor_at(geometry) * model.specific_weight**3 / 2
        beta = np.full(grid.shape, np.inf) if beta is None else beta
        others = model.friction_exponent, model.specific_weight, model.slope == "mean"
        self._at_points = _Ice(k, beta, *others)
        self._in_cells = _Ice(grid.cell_mean(k), grid.cell_mean(beta), *others)
        is_closed = grid.at_wall.copy()
        is_closed[..., grid.ends.open] = False
        is_closed[..., *np.index_exp[grid.ends.pinned_points]] = False
        self._is_free = ~is_closed.reshape(grid.axes, -1)

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        """The flow has no velocity yet, since that depends on the flux that the ice can supply."""
        links, h, bed, floor = self.links, surface.ravel(), *self.bed.flat
        excess = rock.excess_in_cells(links, h, floor)
        in_cells = _in_cells(links, h, bed, floor, excess, self._in_cells)
        faces = self._faces = _through_faces(links, h, in_cells)
        self._surface = surface
        for end in self.slabs:
            if h[end] > floor[end]:
                self._add_slab(end)
        return Flow(np.zeros(0), None, faces.flux, faces.conductance, faces.carrier)

    def _add_slab(self, end: int) -> None:
        """An open end has its own thickness, and the slope of the slab beyond it."""
        k, beta, m, rho_g, _ = self._at_points
        H, S = (self._surface - self.bed.height)[end], self.slabs[end].slope(self._surface)
        bed_slope = self.grid.cell_slope(self.bed.height)[end]
        faces, width = self._faces, self.grid.width[end]
        faces.shear[end] = width * 0.8 * k[end] * H**5 * S**2
        faces.slide[end] = width * _sliding(H, S**2, bed_slope**2, beta[end], m, rho_g)
        faces.thickness[end] = width * H
        faces.flux[end] = -(faces.shear[end] + faces.slide[end]) * S
        faces.carrier[end] = _SURFACE_OVER_MEAN_SPEED * faces.flux[end] / H

    def surface_velocity(self, flow: Flow, moved: Floats) -> Floats:
        return self._at_level(moved, _SURFACE_OVER_MEAN_SPEED)

    def solve_unloaded(self, surface: Floats) -> Flow:
        flow = super().solve_unloaded(surface)
        return flow._replace(u=self.surface_velocity(flow, self._possible_flux()))

    def fields(self) -> Fields:
        """w is the climb along the level, less the divergence of the flux beneath it."""
        grid, flux, (shear, slide, *_) = self.grid, self._possible_flux(), self._faces
        H, us, ws = self._surface - self.bed.height, [], []
        by_shear = flux * shear / np.maximum(shear + slide, _FLAT)
        levels = np.linspace(0, 1, layers_of(self.geometry) + 1)
        for level in levels:
            u = self._at_level(flux, _SURFACE_OVER_MEAN_SPEED * (1 - (1 - level) ** 4))
            share_below = (5 * level - 1 + (1 - level) ** 5) / 4
            below = share_below * by_shear + level * (flux - by_shear)
            climb = grid.over_axes(u * grid.centred_slope(self.bed.height + level * H))
            us.append(u)
            ws.append(climb + convergence(self.links, below).reshape(grid.shape))
        depth = np.multiply.outer(1 - levels, H * grid.meshed)
        pressure = -self._up * self.model.specific_weight * depth
        return Fields(np.stack(us, axis=grid.axes - 1), np.stack(ws), pressure)

    def _at_level(self, flux: Floats, of_shear: float) -> Floats:
        moves = self._is_free & (self._surface > self.bed.floor).ravel()
        u = _velocity(self.links, self._faces, flux, of_shear, moves)
        return u.reshape(self.grid.at_wall.shape)

    def _possible_flux(self) -> Floats:
        """The last solve's, but none from bare ground, and none up a wall."""
        h, (bed, floor), links = self._surface.ravel(), self.bed.flat, self.links
        flux = self._faces.flux
        way = (flux < 0).astype(int), np.arange(flux.size)
        is_barred = (rock.walls(links, h, bed) | links.no_entry)[way]
        return np.asarray(flux * (~is_barred & (h > floor)[links.around[1:3][way]]))
