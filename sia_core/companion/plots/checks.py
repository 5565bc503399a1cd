"""Figures of the verification, the automatic steps and the spin-up."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ...geometry import Flowline
from . import style
from .scaling import draw_errors
from .surfaces import draw_bed, ice_outline


def ismip_hom(speeds: pd.DataFrame) -> Figure:
    experiments = speeds.groupby("experiment")
    figure, (axes,) = style.panels("ISMIP-HOM", 1, len(experiments), (4.0, 3.3))
    for panel, (name, own) in zip(axes, experiments, strict=True):
        for (km, whose), rows in own.groupby(["km", "whose"]):
            if whose == "ours":
                panel.plot(rows.position, rows.speed, "k", label="W-Stokes")
                top = rows.loc[rows.speed.idxmax()]
                panel.text(top.position, top.speed, f"{km} km", ha="center", va="bottom", size=8)
            else:
                rows = rows[:: max(len(rows) // 25, 1)]
                panel.plot(rows.position, rows.speed, "o", mfc="none", mec="#D55E00", label=whose)
        panel.set(title=f"Experiment {name}", xlabel="x / L (–)", ylabel="surface speed (m/yr)")
    style.legend(figure)
    return figure


def convergence(table: pd.DataFrame) -> Figure:
    figure, (axes,) = style.panels("Convergence to exact solutions", 1, table.case.nunique())
    for panel, (case, own) in zip(axes, table.groupby("case"), strict=True):
        for model, rows in own.groupby("model"):
            panel.loglog(rows.dx_m, rows.mean_error_m, label=model, **style.look(str(model)))
        panel.set(title=case, xlabel="mesh size Δx (m)", ylabel="mean error (m)")
        style.plain_log_ticks(panel.xaxis)
        style.plain_log_ticks(panel.yaxis)
        style.slope_guides(panel, (1,))
    style.legend(figure)
    return figure


def rock(basin: Flowline, runs: Sequence[xr.Dataset], trough: pd.DataFrame) -> Figure:
    """The basin at the end of each run, and the flux down the trough on each mesh."""
    figure, ((section, fluxes),) = style.panels("Ice beside rock", 1, 2, (4.6, 3.5))
    draw_bed(section, basin.x, basin.bed, basin.surface.max())
    for rank, run in enumerate(runs):
        outline = run.surface[-1].where(run.thickness[-1] > 0)
        look = style.look(run.model) | {"markevery": (rank, len(runs))}
        section.plot(basin.x / 1e3, outline, label=run.model, **look)
    section.set_title(f"Level ice in a basin after {float(runs[0].time[-1]):g} years")
    for model, rows in trough.groupby("model", sort=False):
        fluxes.loglog(rows.cells, rows.flux / 1e6, label=model, **style.look(str(model)))
        fluxes.plot(rows.cells, rows.exact / 1e6, ":", color=style.colour(str(model)))
    fluxes.set(title="A trough; the exact fluxes are dotted", xlabel="cells across (–)")
    fluxes.set_ylabel("flux (10⁶ m³/yr)")
    style.plain_log_ticks(fluxes.xaxis)
    fluxes.set_xticks(trough.cells.unique())
    style.plain_log_ticks(fluxes.yaxis)
    style.legend(figure)
    return figure


def noise(table: pd.DataFrame) -> Figure:
    cases = table.groupby("case", sort=False)
    title = f"Growth of noise in up to {table.most_steps.iloc[0]} steps"
    figure, axes = style.panels(title, 2, len(cases), (3.6, 2.8), sharey="row", sharex=True)
    parts = {"growth": "all of it", "oscillation": "its oscillating part"}
    for row, (column, part) in zip(axes, parts.items(), strict=True):
        for panel, (case, own) in zip(row, cases, strict=True):
            for model, rows in own.groupby("model", sort=False):
                panel.semilogy(rows.share, rows[column], label=model, **style.look(str(model)))
            panel.axhline(1, color=style.GUIDE, ls=":")
            panel.set(title=f"{case}: {part}", xticks=[0.8, 1, 1.25])
        row[0].set_ylabel("final over initial RMS (–)")
    for panel in axes[-1]:
        panel.set_xlabel("step over the spectral limit (–)")
    style.legend(figure, 4)
    return figure


def automatic_steps(table: pd.DataFrame) -> Figure:
    figure, (axes,) = style.panels("Automatic steps as the tolerance falls", 1, 2, (4.6, 3.5))
    for panel, (case, own) in zip(axes, table.groupby("case", sort=False), strict=True):
        for (model, order), rows in own.dropna(subset="tolerance_m").groupby(["model", "order"]):
            look = style.look(model) | ({"ls": "--", "mfc": "white"} if order == 1 else {})
            panel.loglog(rows.solves, rows.rms_error_m, label=f"{model}, order {order}", **look)
        explicit = own.explicit_solves.iloc[0]
        panel.axvline(explicit, color=style.colour("W-SIAStokes"), label="W-SIAStokes at its limit")
        panel.set(xlabel="steps tried (–)", ylabel="RMS error against W-Stokes (m)")
        panel.set_title(f"{case}, {own.end_yr.iloc[0]:,g} yr")
        style.plain_log_ticks(panel.xaxis)
        style.plain_log_ticks(panel.yaxis)
    style.legend(figure, 3)
    return figure


def _closest(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.dropna(subset="rms_error_m").sort_values("rms_error_m").drop_duplicates("model")


def spin_up_volumes(runs: pd.DataFrame) -> pd.DataFrame:
    """The volume history of each model's closest run."""
    return pd.concat(
        pd.DataFrame({"model": run.model, "time_yr": run.times, "volume_m2": run.volumes})
        for run in _closest(runs).itertuples()
    )


def spin_up(line: Flowline, runs: pd.DataFrame) -> Figure:
    figure, ((volume, section, cost),) = style.panels("Spin-up of the Greenland section", 1, 3)
    draw_bed(section, line.x, line.bed, 1.2 * line.surface.max())
    section.plot(line.x / 1e3, ice_outline(line.bed, line.surface), ":", color="0.5", label="t = 0")
    for run in _closest(runs).itertuples():
        look = {"color": style.colour(run.model), "label": run.model}
        volume.plot(run.times / 1e3, run.volumes / 1e6, **look)
        section.plot(line.x / 1e3, ice_outline(line.bed, run.surfaces[-1]), **look)
    volume.set(xlabel="time (kyr)", ylabel="area of the section (km²)")
    volume.set_title("Each model's closest run")
    section.set_title("At the end")
    draw_errors(cost, runs, "rms_error_m")
    style.legend(figure, 4)
    return figure
