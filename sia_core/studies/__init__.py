"""Experiments on top of the models: step limits, errors, sweeps and their cache."""
