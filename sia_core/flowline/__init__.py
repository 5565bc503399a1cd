"""Geometry: the flowline and the sheet, their grids, the paper's three cases and BedMachine."""
