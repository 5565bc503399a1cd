"""The spectral criterion: the linearised step amplifies no mode by overshoot.

One step multiplies each small mode of the surface by its gain g. If Re g < 1, the flow acts to
flatten that mode, which then grows only if the step overshoots, so that |g| > 1. We measure this by
|g - 1|^2 / (2 (1 - Re g)), which exceeds one exactly then, and is proportional to an explicit step.
A mode with Re g > 1 grows at any step, however small. That is physics, and does not count.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf

import numpy as np
from numpy.typing import NDArray

from ..geometry import Flowline, Geometry, Sheet
from ..model import Model
from ..momentum.base import Flow, SolverOptions, SurfaceLoad
from ..support import Floats
from ..surface import build_scheme
from ..surface.forcing import Forcing
from ..surface.mass_balance import MassBalance
from .step_limit import StepLimit

LARGEST_STEP = 1000.0  # yr
_FIRST_STEP = 1e-4  # yr
_PRECISION = 0.01
_PATCH_THICKNESSES, _PATCH_CELLS = 24, 48
_FEWEST_VECTORS, _MOST_VECTORS, _RITZ_RESIDUAL = 12, 60, 0.03

Complexes = NDArray[np.complex128]


def overshoot(gain: Complexes) -> Floats:
    push_back = 1 - gain.real
    return np.where(push_back > 0, abs(gain - 1) ** 2 / (2 * np.maximum(push_back, 1e-300)), 0)


class _Linearisation:
    """Finds a step's response to small changes of the initial surface, by finite differences.

    It keeps the flows that it solved for, since without FSSA they are the same for every dt.
    """

    _starts_afresh = False  # whether each solve goes without the factors of the earlier ones

    def __init__(
        self, geometry: Geometry, model: Model, mass_balance: MassBalance, solver: str | None
    ) -> None:
        options = SolverOptions(solver, is_tight=True)  # the response to a nudge is faint
        self.model, self.scheme = model, build_scheme(geometry, model, options)
        self._forcing = Forcing(geometry, model, mass_balance)
        self._start = self.scheme.ready_to_step(self._forcing.initial_state())
        self.surface = self._start.surface
        self.size = min(1e-5 * geometry.dx, 0.01 * model.min_thickness)
        self.solves = 0
        self._flows: dict[bytes, Flow] = {}
        self._look_ahead = 0.0

    def change(self, direction: Floats, dt: float) -> Floats:
        """The step's change of the nudged surface, per unit of the nudge's size.

        `direction` has a row for each surface that the step starts from, the newest first.
        """
        look_ahead = dt * self.model.looks_ahead
        if look_ahead != self._look_ahead:
            self._look_ahead, self._flows = look_ahead, {}
        key = direction.tobytes()

        def solve(surface: Floats, load: SurfaceLoad) -> Flow:
            if key not in self._flows:
                if self._starts_afresh:
                    self.scheme.momentum.forget()
                self._flows[key] = self.scheme.momentum.solve(surface, load)
                self.solves += 1
            return self._flows[key]

        ahead = direction[0] - direction[-1]
        nudged = replace(self._start, surface=self.surface + self.size * (direction[0] + ahead))
        a = self._forcing.balance.at(nudged.surface, 0.0)
        if self.model.order == 2:
            # BDF2 is a first-order step of 2 dt / 3 from the extrapolated surface.
            a, dt = a - self.size * ahead / dt, 2 * dt / 3
        return ahead + self.scheme.change(solve, nudged, a, dt) / self.size


class FourierGains(_Linearisation):
    """On a uniform periodic slab, the response to one nudged point holds every mode's gain."""

    method = "Fourier modes of a periodic patch"

    def __init__(
        self, geometry: Geometry, model: Model, cells: int | None = None, solver: str | None = None
    ) -> None:
        self._distinct = (slice(-1),) * geometry.bed.ndim  # the last point repeats the first
        thickness = geometry.thickness[self._distinct].mean()
        if model.pressure == "by-parts":
            cells = cells or geometry.nx  # the spurious modes depend on the exact number of cells
        patch = _patch(geometry, thickness, cells)
        friction = model.friction_at(geometry)
        if friction is not None:
            model = replace(model, friction=friction.flat[0])
        super().__init__(patch, model, None, solver)
        if model.traits.has_glens_viscosity:
            # Its shortest waves respond so weakly that a smaller nudge drowns in solver error.
            self.size = 5e-5 * thickness
        self.phases = 2 * np.pi * np.fft.rfftfreq(patch.nx)[1:]
        # At a long step FSSA leaves a response as faint as an iteration's error. With no old
        # factors to iterate with, a linear model is solved directly.
        self._starts_afresh = model.fssa_weight > 0 and not model.traits.has_glens_viscosity

    @staticmethod
    def suits(geometry: Geometry, model: Model) -> bool:
        friction = model.friction_at(geometry)
        steps = (np.diff(geometry.surface, axis=axis) for axis in range(geometry.bed.ndim))
        roughness = max(abs(step).max() for step in steps) / geometry.dx
        return bool(
            geometry.periodic
            and np.ptp(np.diff(geometry.x)) < 1e-9 * geometry.dx
            and np.ptp(geometry.bed) == 0
            and (geometry.extent.all() if isinstance(geometry, Sheet) else geometry.width is None)
            and model.has_uniform_rate_factor
            and not model.has_own_physics  # which may vary along the line
            and (friction is None or np.ptp(friction) == 0)
            and roughness < 0.05 * abs(geometry.down[0])
            and np.ptp(geometry.surface) < 0.01 * geometry.thickness.mean()
        )

    def gains(self, dt: float) -> Complexes:
        """One gain for each of `phases`, the wavenumber times dx; at second order, two.

        On a sheet there is one for each pair of wavenumbers.
        """
        if self.model.order == 1:
            return 1 + self._symbol(0, dt)
        half = (1 + self._symbol(0, dt)) / 2
        root = np.sqrt(half**2 + self._symbol(1, dt))
        return np.concatenate([half + root, half - root])

    def _symbol(self, steps_ago: int, dt: float) -> Complexes:
        point = np.zeros((self.model.order, *self.surface.shape))
        point[steps_ago][np.ix_(*[[0, -1]] * self.surface.ndim)] = 1
        response = (self.change(point, dt) - self.change(-point, dt)) / 2
        return np.fft.rfftn(response[self._distinct]).ravel()[1:]

    def worst(self, dt: float) -> float:
        gains = self.gains(dt)
        # The overshoot of a mode that hardly moves is a ratio of two round-off errors.
        moving = abs(gains - 1) > 1e-3 * abs(gains - 1).max()
        return float(overshoot(gains[moving]).max(initial=0))


def _patch(geometry: Geometry, thickness: float, cells: int | None) -> Geometry:
    """A level slab that is long enough for the modes that matter, and no longer than `geometry`."""

    def axis(spacing: float, most: int) -> Floats:
        enough = max(_PATCH_CELLS, 2 * ceil(_PATCH_THICKNESSES * thickness / spacing / 2))
        return spacing * np.arange((cells or min(most, enough)) + 1.0)

    x = axis(geometry.dx, geometry.nx)
    if isinstance(geometry, Sheet):
        y = axis(geometry.dy, geometry.ny)
        return Sheet(x, y, 0.0, thickness, geometry.nz, True, geometry.tilt_degrees)
    return Flowline(x, 0 * x, 0 * x + thickness, geometry.ny, True, geometry.tilt_degrees)


class ArnoldiGains(_Linearisation):
    """On any geometry, the fastest modes from a Krylov space of finite-difference responses."""

    method = "Arnoldi on the linearised step"

    def __init__(
        self, geometry: Geometry, model: Model, a: MassBalance = None, solver: str | None = None
    ) -> None:
        super().__init__(geometry, model, a, solver)
        self._free = ~self.scheme.pinned
        if geometry.periodic:
            self._free[-1] = self._free[..., -1] = False
        noise = np.random.default_rng(0).standard_normal(model.order * self._free.sum())
        self._noise = noise / np.linalg.norm(noise)
        self._basis = [self._noise]
        self._mode = np.zeros_like(noise)

    def _response(self, vector: Floats, dt: float) -> Floats:
        direction = np.zeros((self.model.order, *self.surface.shape))
        direction[:, self._free] = vector.reshape(len(direction), -1)
        if self.scheme.geometry.periodic:
            direction[:, -1] = direction[:, 0]
            direction[..., -1] = direction[..., 0]
        changes = np.array([self.change(direction, dt), *(direction[:-1] - direction[1:])])
        return changes[:, self._free].ravel()

    def worst(self, dt: float) -> float:
        if self.model.looks_ahead or self.model.order == 2:
            start = self._mode + self._noise / 2
            self._basis = [start / np.linalg.norm(start)]
        base = self._response(np.zeros_like(self._noise), dt)
        responses = [self._response(vector, dt) - base for vector in self._basis]
        while True:
            V, W = np.array(self._basis).T, np.array(responses).T
            shifts, vectors = np.linalg.eig(V.T @ W)  # of g - 1
            residuals = W @ vectors - V @ vectors * shifts
            settled = np.linalg.norm(residuals, axis=0) <= _RITZ_RESIDUAL * abs(shifts)
            speed = abs(shifts) * (shifts.real < 0)
            trusted = (settled & (speed > 0.1 * speed.max())) | (speed == speed.max())
            ratios = overshoot(1 + shifts.astype(complex)) * trusted
            critical = int(ratios.argmax())
            unsettled = [i for i in (critical, int(speed.argmax())) if not settled[i]]
            count = len(self._basis)
            enough = count >= _FEWEST_VECTORS and not unsettled
            if enough or count >= min(_MOST_VECTORS, self._noise.size):
                break
            vector = _real_part(residuals[:, [*unsettled, critical][0]])
            for _ in range(2):
                vector = vector - V @ (V.T @ vector)
            if np.linalg.norm(vector) < 1e-6:
                break
            self._basis.append(vector / np.linalg.norm(vector))
            responses.append(self._response(self._basis[-1], dt) - base)
        self._mode = _real_part(V @ vectors[:, critical])
        return float(ratios[critical])


def _real_part(vector: Complexes) -> Floats:
    """The larger of the real and imaginary parts, at unit length."""
    part = max(vector.real, vector.imag, key=np.linalg.norm)
    return part / max(float(np.linalg.norm(part)), 1e-300)


def _first_crossing(worst: Callable[[float], float], largest: float) -> float:
    """The first step, going up, at which `worst` reaches one.

    For a diffusive mode 1 / overshoot is linear in 1 / dt, with or without FSSA. So a secant in
    those variables lands close, and it is held to small strides once the overshoot is sizeable.
    """
    dt = min(_FIRST_STEP, largest)
    stable, unstable = 0.0, inf
    previous = None
    for _ in range(60):
        ratio = max(worst(dt), 1e-12)
        stable, unstable = (dt, unstable) if ratio <= 1 else (stable, dt)
        if stable >= largest:
            return inf
        if unstable <= stable * (1 + 2 * _PRECISION):
            break
        proposal = dt / ratio
        if previous is not None and previous[1] != ratio:
            slope = (1 / dt - 1 / previous[0]) / (1 / ratio - 1 / previous[1])
            inverse = 1 / dt + slope * (1 - 1 / ratio)
            proposal = 1 / inverse if inverse > 0 else inf
            if abs(proposal / dt - 1) < _PRECISION and abs(ratio - 1) < _PRECISION:
                return float(proposal)
        previous = dt, ratio
        if unstable == inf:
            stride = max(4.0, 0.5 / ratio)
            dt = min(proposal if proposal > dt else inf, stride * dt, largest)
            dt = min(max(dt, stable * (1 + _PRECISION)), largest)
        elif stable == 0:
            dt = min(proposal, dt / 2)
        else:
            margin = (unstable / stable) ** 0.1
            inside = stable < proposal < unstable
            middle = proposal if inside else np.sqrt(stable * unstable)
            dt = float(np.clip(middle, stable * margin, unstable / margin))
    return float(np.sqrt(stable * unstable)) if stable else np.nan


def spectral_limit(
    geometry: Geometry,
    model: Model,
    largest: float = LARGEST_STEP,
    mass_balance: MassBalance = None,
    solver: str | None = None,
) -> StepLimit:
    if mass_balance is None and FourierGains.suits(geometry, model):
        gains: FourierGains | ArnoldiGains = FourierGains(geometry, model, solver=solver)
    else:
        gains = ArnoldiGains(geometry, model, mass_balance, solver)
    dt = _first_crossing(gains.worst, largest)
    return StepLimit(dt, "spectral", gains.method, gains.solves, largest)
