"""How we read what the paper leaves open or prints in a form that we do not follow.

The default reading makes the soundest choice each time, and is the gallery. docs/method.md says how
the closest reading and the Greenland row were chosen.
"""

from dataclasses import dataclass, replace

from ...geometry import Geometry
from ...model import Model

LONG_HORIZON = 10_000.0  # yr, for FSSA off the slab: the length of the paper's long runs


@dataclass(frozen=True)
class Reading:
    """A set of choices on the points that the paper leaves open. `Experiments` applies them."""

    name: str
    by_parts: bool = False  # W-SIA's pressure
    mean_slope: bool = False  # in the slab's viscosity
    literal_energy: bool = False  # from zero, on the slab too
    long_horizon: bool = False  # for FSSA off the slab, even where a search does not ask for it

    def model(self, geometry: Geometry, model: Model) -> Model:
        if self.by_parts and model.family == "W-SIA":
            model = replace(model, pressure="by-parts")
        if self.mean_slope and geometry.periodic and not model.traits.has_glens_viscosity:
            model = replace(model, slope="mean")
        return model

    def about_mean(self, geometry: Geometry) -> bool:
        return geometry.periodic and not self.literal_energy


DEFAULT = Reading("default")
CLOSEST = Reading("closest", True, True, True, True)
READINGS = {reading.name: reading for reading in (DEFAULT, CLOSEST)}

ONE_AT_A_TIME = (
    Reading("pressure by parts", by_parts=True),
    Reading("mean slope", mean_slope=True),
    Reading("energy from zero", literal_energy=True),
)
