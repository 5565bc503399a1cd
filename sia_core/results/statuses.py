"""How a run ended, as the `status` column of a table says it."""

FINISHED, BLEW_UP = "finished", "blew up"
STABLE, ABOVE_LIMIT = "stable", "above limit"  # finished, and judged by the spectral limit
