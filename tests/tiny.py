"""Parameters with which a notebook runs in seconds. Its numbers then mean nothing."""

from sia_core.companion.cli import reproduce

TINY = {
    **dict.fromkeys(["nx", "slab_nx", "long_nx"], 12),
    **{f"{kind}meshes": [12, 16] for kind in ("", "slab_", "cap_", "greenland_")},
    "spectral_meshes": [20],
    "theta_energy_meshes": [12],
    "ny": 2,
    "theta_layers": [2],
    "thetas": [1],
    "end": 4,
    "long_end": 200,
    "slab_end": 4,
    "long_reference_dt": 50,
    "long_budget": 20,
    "fssa_horizon": 200,
    "reference_dt": 2,
    "reference_steps": 5,
    "noise_steps": 5,
    "refinements": 1,
    "tolerances": [8],
    "epsilons": [1e-3],
    "aspects": [0.01],
    "nz": 1,
    "cycle_spacing": 200e3,
    "cycle_dt": 1250,
    "trough_cells": [4, 5],
    "check_cells": [4, 8],
    "patch_cells": 4,
    "cost_cells": [4, 6],
    "benchmark_spacing": 300e3,
    "century_spacings": [300e3, 200e3],
    "greenland_spacing": 200e3,
    "source": "synthetic",
}


def on_tiny_meshes(notebooks, **others):
    """The arguments of `sia reproduce` for these notebooks."""
    declared = set().union(*map(reproduce.defaults, notebooks))
    values = {name: value for name, value in (TINY | others).items() if name in declared}
    return [*map(str, notebooks), *(w for name in values for w in ("-p", name, str(values[name])))]
