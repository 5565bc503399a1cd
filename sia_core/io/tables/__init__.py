"""From a table in text, xlsx or NetCDF to clean series of heights."""
