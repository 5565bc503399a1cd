"""The sheets of the study in three dimensions."""

import warnings

import numpy as np

from ..errors import FlowlineWarning
from ..flowline import cases
from ..flowline.geometry import Flowline
from ..flowline.sheet import Sheet
from ..reader.sheet import read_sheet
from . import exact

DOME_RADIUS, DOME_HEIGHT = 500e3, 3000.0


def greenland_sheet(spacing: float, nz: int, source: cases.Source = None) -> Sheet:
    """From the BedMachine file that `greenland` would read, or else the stand-in."""
    if path := cases.greenland_file(source):
        # The reader warns of the few floating tongues, which it puts on the bed.
        with warnings.catch_warnings(action="ignore", category=FlowlineWarning):
            return read_sheet(path, spacing, nz, quiet=True)
    grid = cases.greenland_map("synthetic", spacing)
    return Sheet(grid.x, grid.y, grid.bed, grid.surface, nz, source=cases.STAND_IN)
