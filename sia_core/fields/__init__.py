"""Gridded data with labels, from a file or as an xarray: its values, units, dates and map."""
