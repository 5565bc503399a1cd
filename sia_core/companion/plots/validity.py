"""Each shallow model's error against W-Stokes."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...diagnostics.validity import BADLY_OFF
from . import style

_LABEL = "error of the surface velocity"
_WARNS = {"color": "#D55E00", "ls": ":", "label": "beyond this, a PhysicsWarning"}


def _percent() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{100 * value:,g} %")


def lenses(table: pd.DataFrame) -> Figure:
    slips, slopes = table.groupby("slip"), sorted(set(table.slope))
    title = "Error against W-Stokes, on a plane bed"
    figure, axes = style.panels(title, len(slips), 3, (3.1, 2.2), sharex=True, sharey=True)
    for row, (slip, own) in zip(axes, slips, strict=True):
        for panel, (model, rows) in zip(row, own.groupby("model", sort=False), strict=True):
            for slope, shade in zip(slopes, style.shades(len(slopes)), strict=True):
                curve = rows[rows.slope == slope]
                panel.loglog(curve.aspect, curve.error, "o-", c=shade, label=f"bed slope {slope:g}")
            panel.axhline(BADLY_OFF, **_WARNS)
            panel.set_title(f"{model}, {f'slip ratio {slip:g}' if slip else 'no slip'}")
        row[0].yaxis.set_major_formatter(_percent())
    axes[len(axes) // 2, 0].set_ylabel(_LABEL)
    for panel in axes[-1]:
        panel.set_xlabel("thickness over length (–)")
        style.plain_log_ticks(panel.xaxis)
    style.legend(figure)
    return figure


def named(table: pd.DataFrame) -> Figure:
    size = (7.5, 0.3 * table.case.nunique())
    figure, ((axes,),) = style.panels("Error against W-Stokes, case by case", 1, 1, size)
    for model, rows in table.groupby("model", sort=False):
        axes.semilogx(rows.error, rows.case, ls="", label=model, **style.look(str(model)))
    axes.axvline(BADLY_OFF, **_WARNS)
    axes.xaxis.set_major_formatter(_percent())
    axes.set_xlabel(_LABEL)
    axes.invert_yaxis()
    style.legend(figure, 4)
    return figure
