"""The bed at one time, with the thickness floor on top of it."""

from typing import NamedTuple

from ..support import Floats


class Bed(NamedTuple):
    """Heights in metres, at the points. A run makes a new one whenever its bed moves."""

    height: Floats
    floor: Floats  # the surface of bare ground. Outside a sheet's mesh it is the bed itself.

    @property
    def flat(self) -> tuple[Floats, Floats]:
        return self.height.ravel(), self.floor.ravel()
