"""Geometry: the flowline, its grid, the paper's three cases and BedMachine."""
