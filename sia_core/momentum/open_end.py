"""What lies beyond an open end.

The ice upstream cannot tell how thick the ice at a cut should be, since that is decided downstream.
So we assume that the glacier goes on as a slab. The end then lets out the flux that this slab
carries, which grows with the thickness, and no ice backs up.
"""

import numpy as np
from numpy.polynomial import Polynomial

from ..geometry import Flowline, grid_of
from ..support import Floats

_THICKNESSES, _CELLS = 3.0, 5.0  # these add up to the slab's length
_LEVEL = 1e-9  # a smaller slope is round-off
_ENDLESS = 1e3  # a factor on that length
# In ice thicknesses upstream: where a point counts most for the slope, and for the bed's shape.
_SLOPE_REACH, _BED_REACH = 4.0, 10.0
# The share of the present slope that counts. All of it would let a thinning end drain itself.
_STEEPENING = 0.8


class SlabBeyond:
    """Gives a momentum solver the slope and the length of the slab beyond one open end.

    It holds the thickness as it began, the present `bed`, and each point's distance from that end.
    """

    def __init__(self, line: Flowline, end: int) -> None:
        self._first_thickness, self._end, self._outward = line.thickness, end, 1 if end else -1
        self.bed = line.bed
        self._distance, self._lengths = abs(line.x - line.x[end]), grid_of(line).weights
        self._last_cell = float(np.diff(line.x)[end])
        self._least_reach = np.sort(self._distance)[3] / 3  # so that three points count
        self._tilt = self._outward * line.down[0] / -line.down[1]

    def length(self, surface: Floats) -> float:
        """Long enough that the slab, and not the last cell, decides how fast the end moves.

        A level slab is so long that it holds the end still, which makes that a divide.
        """
        length = _THICKNESSES * self._thickness(surface) + _CELLS * self._last_cell
        return length if self.slope(surface) else _ENDLESS * length

    def slope(self, surface: Floats) -> float:
        """The slope that the surface had near the end at the start, unless it has since steepened.

        It is that of a straight line fitted by least squares, and never falls toward the glacier.
        Where neither the bed nor the present surface falls toward the end, it is zero.
        """
        weights = self._weights(_SLOPE_REACH * self._thickness(surface))
        offset = self._distance - weights @ self._distance
        least_squares = weights * offset / (weights @ offset**2)
        at_start, at_present = (
            least_squares @ (self.bed + self._first_thickness),
            least_squares @ surface,
        )
        if max(at_present, least_squares @ self.bed) + self._tilt <= _LEVEL:
            return 0.0
        fall = max(at_start, _STEEPENING * at_present) + self._tilt
        return float(-self._outward * fall) if fall > _LEVEL else 0.0

    def bed_shape(self, surface: Floats) -> tuple[float, float]:
        """The roughness and the bend of the bed near the end, from a parabola through it.

        The roughness is the bed's RMS distance from that parabola, as a share of the thickness.
        The bend is the change of the parabola's slope within ten thicknesses.
        """
        reach = _BED_REACH * self._thickness(surface)
        weights = self._weights(reach)
        trend = Polynomial.fit(self._distance, self.bed, 2, w=np.sqrt(weights))
        misfit = self.bed - trend(self._distance)
        roughness = float(np.sqrt(weights @ misfit**2)) / self._thickness(surface)
        return roughness, reach * abs(float(trend.deriv(2)(0)))

    def _weights(self, reach: float) -> Floats:
        """They fade out toward the end too, so that the slab does not follow the last cell."""
        scaled = self._distance / max(reach, self._least_reach)
        weights = self._lengths * scaled * np.exp(-(scaled**2) / 2)
        return np.asarray(weights / weights.sum())

    def _thickness(self, surface: Floats) -> float:
        return float(surface[self._end] - self.bed[self._end])
