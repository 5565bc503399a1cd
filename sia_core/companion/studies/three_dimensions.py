"""The study in three dimensions: its checks, step limits and costs, as tables."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...geometry import Sheet, grid_of
from ...model import Model
from ...momentum.base import DIRECT, ITERATIVE
from ...simulation import velocity
from ...stability.step_limit import scaling_exponent
from ...support.constants import MIN_THICKNESS, WATER_DENSITY
from . import exact, published, sheet_cases, theory
from .experiments import Experiments
from .plans import Models, Setup, setups
from .rows import speed_error
from .runs import accurate_run, timed_run

KEYS = ["case", "model", "nx", "nz", "dx_m"]
INNER_SHARE = 0.8  # of a dome's radius, within which it is compared
HALFAR_YEARS = 5.0
FITTED_MESHES = 3  # the finest, since a small problem's time is mostly overhead
_OCEAN_AREA = 3.618e14  # m^2

# The peak surface vx of oga1 in experiment A, in m/yr, by the length in km (Pattyn et al. 2008).
OGA1_PEAKS = {5: 14.71, 20: 40.25, 80: 88.48}


def mesh_columns(case: str, sheet: Sheet, model: str) -> dict[str, Any]:
    return dict(zip(KEYS, (case, model, sheet.nx, sheet.nz, sheet.dx), strict=True))


def ismip_hom(study: Experiments, cells: Sequence[int], nz: int) -> pd.DataFrame:
    """The peak surface speed of W-Stokes in experiment A, against oga1's."""
    made = [(km, sheet_cases.ismip_hom_a(km, n, nz)) for km, n in product(OGA1_PEAKS, cells)]
    speeds = study.speeds(setups("ISMIP-HOM A", [sheet for _, sheet in made], ["W-Stokes"]))
    return pd.DataFrame(
        mesh_columns("ISMIP-HOM A", sheet, "W-Stokes")
        | {"curve": f"{km} km", "peak": u.max(), "error": abs(u.max() / OGA1_PEAKS[km] - 1)}
        for (km, sheet), u in zip(made, speeds, strict=True)
    )


def dome(study: Experiments, cells: Sequence[int]) -> pd.DataFrame:
    """The surface velocity of W-SIAStokes along x, against a fine flowband's."""
    model = Model("W-SIAStokes", scheme="paper")
    # The conservative scheme's closed end is a divide, where the paper's is a wall.
    radial = replace(model, scheme="conservative", ends="closed", min_thickness=MIN_THICKNESS)
    band = velocity(sheet_cases.dome_flowband(400, 12), radial, check=False)
    domes, rows = [sheet_cases.dome(n, nz=max(n // 8, 1)) for n in cells], []
    for sheet, u in zip(domes, study.speeds(setups("dome", domes, [model])), strict=True):
        r = sheet_cases.radius(sheet.x)
        expected = np.interp(r, band.x, band.surface_u) * sheet.x / np.maximum(r, 1)
        inner = r < INNER_SHARE * sheet_cases.DOME_RADIUS
        error = speed_error(u[inner], expected[inner])
        rows.append(
            mesh_columns("dome", sheet, model.label) | {"curve": model.label, "error": error}
        )
    return pd.DataFrame(rows)


def halfar(study: Experiments, cells: Sequence[int]) -> pd.DataFrame:
    """SIA's change of the surface in a few years, against that of Halfar's radial solution."""
    models = [Model("SIA", slope=slope, scheme="paper") for slope in ("projected", "centred")]
    made = [(sheet_cases.halfar_dome(n), model) for model, n in product(models, cells)]
    tasks = [
        Setup("Halfar", sheet, model).task(timed_run, 1, end=HALFAR_YEARS, dt=200 / sheet.nx**2)
        for sheet, model in made
    ]
    rows = []
    for (sheet, model), run in zip(made, study.compute(tasks, "Halfar"), strict=True):
        r, (first, last) = sheet_cases.radius(sheet.x), np.array(run["surfaces"])
        inner = r < INNER_SHARE * exact.HALFAR_RADIUS
        expected = exact.radial_halfar(r, HALFAR_YEARS) - first
        # The mean absolute error, since at the summit itself the closed form has no flow.
        error = abs(last - first - expected)[inner].mean() / abs(expected[inner]).mean()
        curve = f"SIA, {model.slope} slope"
        rows.append(mesh_columns("Halfar", sheet, model.label) | {"curve": curve, "error": error})
    return pd.DataFrame(rows)


def limits(study: Experiments, patches: Sequence[Sheet], models: Models) -> pd.DataFrame:
    """The spectral limit on each sheet, and on the flowline that is its first row."""
    table = study.spectral_limits(
        setups("slab", [*patches, *(sheet_cases.row(one, 0) for one in patches)], models)
    )
    return table.drop(columns="ny").assign(
        nz=patches[0].nz, dimensions=np.repeat([3, 2], len(table) // 2)
    )


def costs(
    study: Experiments,
    slabs: Sequence[Sheet],
    models: Models,
    years: float = 100.0,
    solver: str | None = None,
) -> pd.DataFrame:
    """The processor time of a run at 0.9 of each model's spectral limit, with this `solver`."""
    runs = study.stable_runs(setups("slab", slabs, models), years)
    tasks = [
        run.setup.task(timed_run, years / (run.dt or 1), solver=solver, end=years, dt=run.dt)
        for run in runs
    ]
    return pd.DataFrame(
        _cost_row(run.setup, solver, result) | {"relief_m": np.ptp(result["surfaces"][-1])}
        for run, result in zip(runs, study.compute(tasks, "centuries"), strict=True)
    )


def costs_at_equal_error(
    study: Experiments, sheets: Sequence[Sheet], model: Model, error: float, years: float = 100.0
) -> pd.DataFrame:
    """The same on Greenland, for SIA and for a `model` with FSSA, which takes both solvers.

    Each has steps that keep its error in time within `error` metres RMS. SIA's are stable too.
    """
    shallow = study.stable_runs(setups("Greenland", sheets, [replace(model, label="SIA")]), years)
    cases = [*(run.setup for run in shallow), *(full := setups("Greenland", sheets, [model]))]
    fewest = [*(ceil(years / (run.dt or years)) for run in shallow), *[2] * len(full)]
    tasks = [
        case.task(accurate_run, 10 * steps, solver=ITERATIVE, end=years, error=error, fewest=steps)
        for case, steps in zip(cases, fewest, strict=True)
    ]
    found = study.compute(tasks, "accurate centuries")
    iterated = found[len(shallow) :]
    tasks = [
        case.task(timed_run, result["steps"], solver=DIRECT, end=years, dt=result["dt"])
        for case, result in zip(full, iterated, strict=True)
    ]
    repeated = study.compute(tasks, "the same by MUMPS")
    rows = [
        _cost_row(case, ITERATIVE, result) | {"error_m": result["error"]}
        for case, result in zip(cases, found, strict=True)
    ]
    for case, first, second in zip(full, iterated, repeated, strict=True):
        gap = abs(np.subtract(first["surfaces"][-1], second["surfaces"][-1])).max()
        rows.append(_cost_row(case, DIRECT, second) | {"solver_gap_m": gap})
    return pd.DataFrame(rows)


def _cost_row(setup: Setup, solver: str | None, result: dict[str, Any]) -> dict[str, Any]:
    sheet = setup.line
    assert isinstance(sheet, Sheet)
    return mesh_columns(setup.case, sheet, setup.model.name) | {
        "solver": (solver or "the cheaper") if setup.model.traits.is_weak else "none",
        "nodes": grid_of(sheet).distinct.size,
        "dt_yr": result["dt"],
        "status": result["status"],
        "steps": result["steps"],
        "runtime_s": result["runtime"],
    }


def cost_curves(table: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The name and the rows of each case, model and solver, from the coarsest mesh on."""
    keys = [key for key in ("case", "model", "solver") if key in table]
    curves = table.groupby(keys, sort=False)
    return [
        (dict(zip(keys, name, strict=True)), rows.sort_values("nodes")) for name, rows in curves
    ]


def cost_exponents(table: pd.DataFrame) -> pd.DataFrame:
    """The exponents of the paper's cost model, measured on the finest meshes and quoted."""
    rows = []
    for name, own in cost_curves(table):
        fine, gamma = own.tail(FITTED_MESHES), published.COST_GAMMAS[name["model"]]
        alpha = published.MULTIGRID_ALPHA if name.get("solver") == ITERATIVE else 1.0
        rows.append(
            name
            | {
                "gamma": scaling_exponent(fine.dx_m, fine.dt_yr),
                "alpha": scaling_exponent(fine.nodes, fine.runtime_s / fine.steps) - 1,
                "cost": scaling_exponent(fine.nodes, fine.runtime_s),
                "papers_gamma": gamma,
                "papers_cost": theory.cost_exponent(name["model"], gamma, alpha),
            }
        )
    return pd.DataFrame(rows)


def budget(run: xr.Dataset) -> pd.DataFrame:
    """The change of the volume and its parts through time, as shares of the first volume.

    `sea_level_m` is that first volume, melted and spread over the oceans.
    """
    sheet, first, model = Sheet.from_run(run), float(run.volume[0]), json.loads(run.parameters)
    names = ("mass_balance", "outflow", "calving", "floor", "residual")
    parts = {name: run[f"budget_{name}"] for name in names} | {"change": run.volume - first}
    return pd.DataFrame(
        mesh_columns("Greenland", sheet, run.model)
        | {"scheme": model["scheme"], "time_yr": run.time}
        | {name: part / first for name, part in parts.items()}
        | {"sea_level_m": first * model["density"] / WATER_DENSITY / _OCEAN_AREA}
    )
