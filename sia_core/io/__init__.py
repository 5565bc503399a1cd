"""Tables and grids read as a Flowline or a Sheet, and those laid out as datasets."""
