"""From a grid in NetCDF, GeoTIFF or text to heights that can be sampled anywhere."""
