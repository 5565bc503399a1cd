"""Geometry: the flowline, the paper's three cases and the readers of users' files."""
