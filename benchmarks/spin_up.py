"""What a long run of Greenland costs: in plain NumPy, and with SIA, SIA-FSSA and a Stokes form.

Each side's error is that in time: its distance from its own run with short steps, as a share of the
change of the surface. It prints the tables, and draws docs/spin_up_cost.png.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from plain_sia import STEP_SHARE, plain_run
from scipy import ndimage
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.support import Floats
from sia_paper import sheet_cases
from sia_paper.plots import style
from sia_paper.results.manifest import hardware

PLAIN, STOKES_FORM = "plain NumPy", "W-SIAStokes-FSSA"
YEARS = {64: 3000, 32: 3000, 16: 3000, 8: 1500}  # by the spacing in km
TOLERANCES = (0.25, 0.5, 1, 2, 4)  # m, of SIA-FSSA
SHORT_STEP = 0.4  # years for each km of the spacing, in the run that the others are judged against
STOKES_SPACING = 64  # km; on finer meshes it takes far longer than all the rest
WANTED_ERROR = 0.02
PICTURE = Path(__file__).parents[1] / "docs" / "spin_up_cost.png"

Run = Callable[[], tuple[Floats, int, int]]  # gives the last surface, the steps and the tries


def warming(x: Floats, y: Floats, h: Floats, t: float) -> Floats:
    return np.clip(0.002 * (h - 900 - 0.1 * t), -4, 0.3)


def main_body(greenland: sia.Sheet) -> sia.Sheet:
    """The largest body of ice alone. With its holes filled, it is the whole extent.

    It has no sea, since the codes that we race have none.
    """
    bodies, _ = ndimage.label(greenland.thickness > 0)
    main = ndimage.binary_fill_holes(bodies == np.bincount(bodies[bodies > 0]).argmax())
    surface = greenland.bed + main * greenland.thickness
    return sia.Sheet(greenland.x, greenland.y, greenland.bed, surface, 2, extent=main)


def plain(sheet: sia.Sheet, years: float, share: float) -> tuple[Floats, int, int]:
    surface, steps = plain_run(sheet, warming, years, share)
    return surface, steps, steps


def ours(
    sheet: sia.Sheet, years: float, label: str, order: int, dt: Any, **options: Any
) -> tuple[Floats, int, int]:
    model = sia.Model(label, 3, order=order, ends="pinned")
    options = {"tolerance": 1.0, "save_every": years, "check": False, "progress": False} | options
    last = sia.simulate(sheet, model, dt, years, mass_balance=warming, **options).isel(time=-1)
    return last.surface.to_numpy(), int(last.steps), int(last.solves)


def sides(sheet: sia.Sheet, km: int) -> dict[str, tuple[Run, dict[str, Run]]]:
    """For each side, its run with short steps, and the runs to be timed by their names."""
    run, numpy = partial(ours, sheet, YEARS[km]), partial(plain, sheet, YEARS[km])
    fast = partial(run, "SIA-FSSA")
    short = partial(fast, 2, SHORT_STEP * km, tolerance=0.1)  # which is SIA at short steps too
    automatic: dict[str, Run] = {
        f"auto, {metres} m": partial(fast, 2, "auto", tolerance=metres) for metres in TOLERANCES
    }
    found: dict[str, tuple[Run, dict[str, Run]]] = {
        PLAIN: (partial(numpy, STEP_SHARE / 2), {"0.12 Δx² / D": partial(numpy, STEP_SHARE)}),
        "SIA": (short, {"order 1, auto, 1 m": partial(run, "SIA", 1, "auto")}),
        "SIA-FSSA": (short, automatic),
    }
    if km == STOKES_SPACING:
        stokes = partial(run, STOKES_FORM, 2, "auto")
        timed: dict[str, Run] = {f"auto, {m} m": partial(stokes, tolerance=m) for m in (2, 4)}
        found[STOKES_FORM] = partial(stokes, tolerance=0.5), timed
    return found


def measure(km: int) -> pd.DataFrame:
    sheet = main_body(sheet_cases.greenland_sheet(1e3 * km, 2))
    rows, references = [], {}
    for side, (short, runs) in sides(sheet, km).items():
        if short not in references:
            references[short] = short()[0]
        reference = references[short]
        change = np.linalg.norm((reference - sheet.surface)[sheet.extent])
        for name, run in runs.items():
            seconds: list[float] = []
            while len(seconds) < 3 and sum(seconds) < 8:  # the best of a few, for a noisy machine
                started = time.process_time()
                surface, steps, tries = run()
                seconds.append(time.process_time() - started)
            error = np.linalg.norm((surface - reference)[sheet.extent]) / change
            rows.append((km, side, name, steps, tries, min(seconds), error))
            print(*rows[-1], flush=True)
    return pd.DataFrame(rows, columns=["km", "side", "step", "steps", "tries", "seconds", "error"])


def cheapest(table: pd.DataFrame) -> pd.DataFrame:
    """Each side's fastest run within the wanted error, or else its closest."""
    ranked = table.assign(miss=table.error.clip(WANTED_ERROR)).sort_values(["miss", "seconds"])
    return ranked.drop_duplicates(["km", "side"]).sort_index()


def draw(table: pd.DataFrame) -> None:
    style.apply()
    figure, axes = style.panels("What a long run of Greenland costs", 1, 3)
    for panel, km in zip(axes, (64, 16), strict=False):
        for side, rows in table[table.km == km].groupby("side", sort=False):
            panel.loglog(
                rows.seconds, 100 * rows.error, ls="", ms=7, label=side, **style.look(side)
            )
        panel.axhline(100 * WANTED_ERROR, color=style.GUIDE, ls=":")
        panel.set(title=f"{YEARS[km]:,} years at {km} km", xlabel="processor time (s)")
        panel.set_ylabel("error in time (% of the change)")
    for side, rows in cheapest(table).groupby("side", sort=False):
        axes[2].loglog(rows.km, 1000 * rows.seconds / rows.km.map(YEARS), **style.look(side))
    axes[2].set(title="The cheapest run within 2 %", xlabel="spacing (km)")
    axes[2].set_ylabel("processor time for 1,000 years (s)")
    for panel in axes:
        style.log_axes(panel)
    axes[2].set_xticks(list(YEARS))
    style.legend(figure)
    credit = "Geometry: BedMachine (Morlighem et al. 2017)."
    style.footnote(figure, [f"{STOKES_FORM} was run only at {STOKES_SPACING} km.", credit])
    figure.savefig(PICTURE)


def main() -> None:
    table = pd.concat(map(measure, YEARS), ignore_index=True)
    best = cheapest(table)
    baseline = best[best.side == PLAIN].set_index("km").seconds
    print(f"{hardware()}\n")
    print("| km | Model | Step | Steps | Tried | Error (%) | Seconds | Speed over plain NumPy's |")
    print("|---" * 8 + "|")
    for row in best.itertuples():
        print(
            f"| {row.km} | {row.side} | {row.step} | {row.steps:,} | {row.tries:,} | "
            f"{100 * row.error:.2f} | {row.seconds:.3g} | {baseline[row.km] / row.seconds:.2g} |"
        )
    draw(table)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
