"""The mass balance that a user gives. All its checks are here, and each is made once."""

import re
from collections.abc import Callable

from numpy.typing import ArrayLike

from ..errors import warn_of_physics
from ..geometry import Ends, Geometry, ranks_of
from ..geometry.points import at_points
from ..support import Floats
from .series import TimeSeries

MassBalance = ArrayLike | Callable[..., ArrayLike] | None

_OTHER_UNITS = re.compile(r"kg|w\.? ?e\b|water|[cm]m|\b(s|sec|second|d|day|month)\b")


class CheckedBalance:
    """Holds a number, an array, a series in time or a function, and gives its values at the points.

    Attributes:
        series: what was given, with its years if it has any.
        is_function: whether the values may depend on the surface, and at any instant on the time.
    """

    def __init__(self, given: MassBalance, geometry: Geometry, ends: Ends) -> None:
        self._geometry, self._ends, self.is_function = geometry, ends, callable(given)
        self.series = TimeSeries("mass_balance", 0.0 if given is None else given)
        self._held: tuple[int, Floats] | None = None  # the last record that was asked for
        unit = str(getattr(given, "attrs", {}).get("units", ""))
        if _OTHER_UNITS.search(unit):
            warn_of_physics(
                f"mass_balance is in {unit!r}, and was taken as metres of ice a year. Convert it, "
                "and change its attribute 'units'."
            )

    def at(self, surface: Floats, time: float) -> Floats:
        """A finite value at each point, the same on all ranks. It is zero at a pinned point."""
        record = self.series.index_at(time)
        if self._held and self._held[0] == record:
            return self._held[1]
        given, ranks = self.series.records[record], ranks_of(self._geometry)
        name = f"mass_balance (t = {time:g} yr)"
        own = ranks.each(lambda: at_points(name, given, self._geometry, h=surface.copy(), t=time))
        a = ranks.first(lambda: own)  # a function with random weather differs from rank to rank
        a[self._ends.pinned_points] = 0
        if self._geometry.periodic:
            for rows in (a, a.T)[: a.ndim]:
                rows[0] = rows[-1] = (rows[0] + rows[-1]) / 2
        self._held = None if self.is_function else (record, a)
        return a
