"""Read tables and grids as a Flowline or a Sheet, and lay those out as xarray datasets."""
