"""One look for every figure: a colour and a marker for each model, and shared marks."""

from collections.abc import Iterable, Mapping
from functools import cache
from io import BytesIO
from itertools import cycle
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from IPython.display import Image, display
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's colour-blind-safe palette, extended with Paul Tol's for the UV variants.
MODELS = {
    "SIA": ("#7F7F7F", "v"),
    "W-SIA": ("#E69F00", "s"),
    "W-SIA-FSSA": ("#D55E00", "D"),
    "W-SIAStokes": ("#56B4E9", "^"),
    "W-SIAStokes-FSSA": ("#0072B2", "o"),
    "W-Stokes": ("#000000", "d"),
    "W-Stokes-FSSA": ("#009E73", "P"),
    "SIA-FSSA": ("#AA3377", "X"),
    "SIA-FSSA-UV": ("#AA4499", "*"),
    "SIA-UV": ("#661100", "1"),
    "W-SIA-UV": ("#999933", "<"),
    "W-SIA-FSSA-UV": ("#CC79A7", "p"),
    "W-SIAStokes-UV": ("#44AA99", ">"),
    "W-SIAStokes-FSSA-UV": ("#332288", "h"),
    "W-Stokes-UV": ("#117733", "2"),
    "W-Stokes-FSSA-UV": ("#882255", "8"),
}
_SPARE_COLOURS = ("#EE3377", "#8C510A", "#7B3294", "#66A61E", "#B2182B", "#01665E")
_SPARE_LOOKS = zip(cycle(_SPARE_COLOURS), cycle("H34+|"))
ROCK, ICE, GUIDE = "#B8A88F", "#DCEBF5", "#555555"
_BUDGET: dict[str, dict[str, Any]] = {
    "change": {"label": "change of the volume", "color": "0.75", "lw": 5},
    "mass_balance": {"label": "mass balance", "color": "C0"},
    "outflow": {"label": "outflow", "color": "C2"},
    "calving": {"label": "calving", "color": "C4"},
    "floor": {"label": "floor", "color": "C1", "ls": "--"},
    "residual": {"label": "residual", "color": "C3"},
}


def apply() -> None:
    settings = {"savefig.dpi": 130, "grid.color": "0.92", "image.cmap": "viridis"}
    settings |= {"lines.markersize": 5, "legend.frameon": False, "axes.formatter.useoffset": False}
    sns.set_theme("paper", "whitegrid", font="DejaVu Sans", font_scale=1.05, rc=settings)


def panels(
    title: str,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (4.0, 3.5),
    **options: Any,
) -> tuple[Figure, Any]:
    """As `pyplot.subplots`, with a title. `size` is that of one panel in inches."""
    figure = Figure((size[0] * columns + 0.4, size[1] * rows + 0.9), layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    return figure, figure.subplots(rows, columns, **options)


def show(figure: Figure, png: BytesIO | None = None) -> None:
    """Show it in the notebook, as the `png` if it has been drawn already."""
    if png is None:
        figure.savefig(png := BytesIO(), format="png", dpi=110)
    pyplot.close(figure)
    display(Image(png.getvalue(), width=round(80 * figure.get_figwidth())))


@cache
def _colour_and_marker(model: str) -> tuple[str, str]:
    """A model with a name of its own takes the next spare look, and keeps it in every figure."""
    return MODELS.get(model) or next(_SPARE_LOOKS)


def look(model: str) -> dict[str, Any]:
    return dict(zip(("color", "marker"), _colour_and_marker(model), strict=True))


def colour(model: str) -> str:
    return _colour_and_marker(model)[0]


def shades(count: int) -> list[Any]:
    """Colours for a quantity that has an order, such as time or theta."""
    return list(sns.color_palette("viridis", count + 1)[:count])


def by_model(table: pd.DataFrame) -> dict[str, Any]:
    """The arguments with which `sns.lineplot` gives each model of the table its look."""
    names = table.model.unique()
    return {
        "hue": "model",
        "style": "model",
        "palette": {name: colour(name) for name in names},
        "markers": {name: look(name)["marker"] for name in names},
        "markeredgecolor": "auto",
        "dashes": False,
        "estimator": None,
    }


def mark(axes: Axes, label: str, marker: str, ls: str = "", **options: Any) -> None:
    """Explain a kind of marker in the legend."""
    axes.add_line(Line2D([], [], ls=ls, marker=marker, color=GUIDE, label=label, **options))


def crosses(axes: Axes, places: pd.Series, color: str, height: float = 1.0) -> None:
    """Mark the runs that blew up, on the upper edge."""
    if len(places):
        edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(places, [height] * len(places), "X", ms=7, color=color, **edge)
        mark(axes, "blew up", "X", ms=7)


def budget(axes: Axes, run: Any, unit: float, time_unit: float = 1.0) -> None:
    """The change of a run's volume, and the parts that add up to it."""
    for name, line in _BUDGET.items():
        gained = run.volume - run.volume[0] if name == "change" else run[f"budget_{name}"]
        axes.plot(run.time / time_unit, gained / unit, **line)


def legend(figure: Figure, columns: int = 5, rename: Mapping[str, str] | None = None) -> None:
    """One legend below all panels, with the models first."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if own := axes.get_legend():  # seaborn's
            own.remove()
    labels = sorted(entries, key=lambda label: entries[label].get_color() == GUIDE)
    names = [(rename or {}).get(label, label) for label in labels]
    figure.legend([entries[n] for n in labels], names, loc="outside lower center", ncols=columns)


def footnote(figure: Figure, sentences: Iterable[str]) -> None:
    """The caption and the small print, in a strip that is added below everything else."""
    lines = wrap(" ".join(filter(None, sentences)), round(16.5 * figure.get_figwidth()))
    text, inches = "\n".join(lines), 0.06 + 0.14 * max(len(lines), 1)
    figure.set_figheight(figure.get_figheight() + inches - 0.2)  # `panels` allows for one line
    strip = inches / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    for entry in figure.legends:
        entry.borderaxespad = 72 * inches / entry.prop.get_size_in_points()  # to clear the strip
    figure.text(0.008, strip / 2, text, va="center", size=8, color=GUIDE, parse_math=False)


def log_axes(axes: Axes, which: str = "xy") -> None:
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axes.autoscale_view()
        _plain_ticks(getattr(axes, f"{name}axis"))


def _plain_ticks(axis: Any) -> None:
    """Plain numbers where the range is too short for powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 300:
        few = MaxNLocator(4) if high / low < 4 else LogLocator(subs=(1, 2, 5))
        axis.set_major_locator(few)
        axis.set_major_formatter(
            FuncFormatter(
                lambda value, _: f"{value:g}" if low > 1e-4 else f"{value:.1e}".replace(".0e", "e")
            )
        )
    else:
        axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_minor_locator(NullLocator())  # they are not shown, yet take most of a layout's time


def _power_of_ten(value: float, _: int) -> str:
    """In plain text, which is drawn many times as fast as Matplotlib's formulas."""
    exponent = str(round(np.log10(value)))
    return "10" + exponent.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def slope_guides(axes: Axes, slopes: Iterable[float]) -> None:
    """A fan of reference slopes in the lower right corner of a log-log plot."""
    (left, right), (bottom, top) = np.log(axes.get_xlim()), np.log(axes.get_ylim())
    slopes = list(slopes)
    run = min(0.2 * (right - left), 0.25 * (top - bottom) / max(map(abs, slopes)))
    x = right - 0.08 * (right - left) - np.array([run, 0])
    start = bottom + 0.05 * (top - bottom) - min(0, *slopes) * run
    for slope in slopes:
        y = start + slope * (x - x[0])
        axes.plot(np.exp(x), np.exp(y), ":", color=GUIDE, scalex=False, scaley=False)
        axes.text(np.exp(x[1]), np.exp(y[1]), f" {slope:g}", size=8, color=GUIDE, va="center")
