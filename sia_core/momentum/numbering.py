"""Number the values of a flow column by column, with no table that is larger than a map."""

from typing import NamedTuple

import numpy as np

from ..support import Indices, Mask

W, P = -2, -1  # the last two components; those before them are horizontal


class Places(NamedTuple):
    """Where some values stand. The components are u, v (on a sheet), w and p, counted from zero."""

    column: Indices
    level: Indices
    component: Indices


class Numbering:
    """Numbers the values that both `across[column, component]` and `up[level, component]` allow.

    Within a column they go from the bed upward. The columns from `strips[r]` to `strips[r + 1]`
    belong to the rank r, and so do the numbers from `bounds[r]` to `bounds[r + 1]`.
    """

    def __init__(self, across: Mask, up: Mask, strips: Indices, rank: int) -> None:
        self.across, self.up, self.strips, self._rank = across, up, strips, rank
        self._first = np.append(0, np.cumsum(across @ up.sum(axis=0)))
        self.bounds: Indices = self._first[strips]

    def of(self, places: Places) -> Indices:
        """The number of the value at each place, or -1 if it has none."""
        column, level, component = places
        numbers, below = self._first[column], np.cumsum(self.up, axis=0) - self.up
        for other, allowed in enumerate(self.across.T):
            earlier = below[level, other] + (self.up[level, other] & (other < component))
            numbers += allowed[column] * earlier
        return np.where(self.across[column, component] & self.up[level, component], numbers, -1)

    def own_places(self) -> Places:
        """The places of this rank's numbers, in their order."""
        start, stop = self.strips[self._rank : self._rank + 2]
        column, level, component = np.nonzero(self.across[start:stop, None] & self.up)
        return Places(start + column, level, component)
