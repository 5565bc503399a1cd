"""Parameters with which a notebook runs in seconds. Its numbers then mean nothing."""

import nbformat

from sia_paper.cli import reproduce

TINY = {
    **dict.fromkeys(["nx", "slab_nx", "long_nx"], 12),
    **{f"{kind}meshes": [12, 16] for kind in ("", "slab_")},
    "spectral_meshes": [20],
    "theta_energy_meshes": [12],
    **dict.fromkeys(["ny", "slab_ny"], 2),
    "theta_layers": [2],
    "thetas": [1],
    "end": 4,
    "long_end": 200,
    "slab_end": 4,
    "long_reference_dt": 50,
    "long_budget": 20,
    "fssa_horizon": 200,
    "reference_dt": 2,
    **dict.fromkeys(["reference_steps", "long_reference_steps"], (2, 25, 50)),
    "noise_steps": 5,
    "refinements": 1,
    "other_rises": [0],
    "softenings": [2],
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


def tiny(path, **others):
    """Those of the values that this notebook declares."""
    declared, values = reproduce.defaults(path), TINY | others
    if path.stem == "08_spin_up":
        values |= {"end": 800, "reference_dt": 100} | others
    return {name: value for name, value in values.items() if name in declared}


def on_tiny_meshes(notebooks, **others):
    """The arguments of `sia reproduce` for these notebooks."""
    values = {name: value for path in notebooks for name, value in tiny(path, **others).items()}
    return [*map(str, notebooks), *(w for name in values for w in ("-p", name, str(values[name])))]


def cell_by_cell(path, values, only=""):
    """Run the cells that have the text `only` in this process, where a test can watch them.

    It yields the notebook's variables after each.
    """
    variables = {"__name__": "notebook"} | reproduce.defaults(path) | values
    for cell in nbformat.read(path, as_version=4).cells:
        is_wanted = only in cell.source and "parameters" not in cell.metadata.get("tags", [])
        if cell.cell_type == "code" and is_wanted:
            exec(cell.source, variables)
            yield variables


def execute(path, values, only=""):
    *_, variables = cell_by_cell(path, values, only)
    return variables
