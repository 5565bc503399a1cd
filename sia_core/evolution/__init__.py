"""Moving the surface in time, and the files that record it."""
