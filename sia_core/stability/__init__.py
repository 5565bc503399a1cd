"""The largest stable step, by the energy and the spectral criterion."""
