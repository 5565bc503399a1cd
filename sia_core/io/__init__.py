"""Files: tables and grids in, as a Flowline or a Sheet; datasets and VTK out."""
