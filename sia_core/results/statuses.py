"""How a run ended, as the `status` column of a table says it."""

FINISHED, BLEW_UP = "finished", "blew up"
STABLE, ABOVE_LIMIT = "stable", "above limit"  # finished, and judged by the spectral limit
SAWTOOTH = "sawtooth"  # within that limit, yet it ended with a visible sawtooth
GAINED_ENERGY = "gained energy"  # neither its step nor any half of it passed the energy test

VISIBLE_SAWTOOTH = 1.0  # m RMS
