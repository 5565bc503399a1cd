"""The closest reading's three choices and the horizon, one at a time: what each does."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ...geometry import Flowline
from ...io import bedmachine
from . import published
from .experiments import HORIZONS, SAFETY, Experiments
from .greenland_maps import section_lengths
from .plans import Run, setups
from .readings import CLOSEST, DEFAULT, LONG_HORIZON, ONE_AT_A_TIME, Reading
from .rows import scalars

SHORT_HORIZON = Reading("short horizon")
READINGS = {reading.name: reading for reading in (DEFAULT, *ONE_AT_A_TIME, SHORT_HORIZON, CLOSEST)}
BY_PARTS, MEAN_SLOPE, *_ = ONE_AT_A_TIME
LENGTH_SLACK = 30e3  # m

Lines = Mapping[str, Flowline]


def _horizon(case: str) -> float | Mapping[str, float]:
    return published.SLAB_HORIZONS if case == "slab" else HORIZONS[case]


def _touches(reading: Reading, case: str, line: Flowline, label: str) -> bool:
    (setup,) = setups(case, line, [label])
    changes_model = reading.model(line, setup.model) is not setup.model
    changes_energy = reading.about_mean(line) != DEFAULT.about_mean(line)
    changes_horizon = reading is SHORT_HORIZON and "FSSA" in label and not line.periodic
    return changes_model or changes_energy or changes_horizon


def limits(study: Experiments, lines: Lines) -> pd.DataFrame:
    """The energy limit of each model that the paper quotes a step for, under each reading."""
    tables = []
    for case, line in lines.items():
        for reading in READINGS.values():
            always = reading in (DEFAULT, CLOSEST)
            labels = [
                m for m in published.STEPS[case] if always or _touches(reading, case, line, m)
            ]
            if labels:
                own = study.under(reading)
                chosen = own.setups(case, line, labels)
                far = None if reading is SHORT_HORIZON else LONG_HORIZON
                table = own.energy_limits(chosen, _horizon(case), fssa_horizon=far)
                quoted = [published.stated_limit(case, m, line.nx) or np.nan for m in labels]
                tables.append(table.assign(reading=reading.name, quoted_yr=quoted))
    return pd.concat(tables, ignore_index=True)


def velocity_errors(study: Experiments, lines: Lines) -> pd.DataFrame:
    """The error of W-SIA's velocity against W-Stokes, with either pressure term."""
    return pd.concat(
        study.under(reading).velocity_errors(case, line, ["W-SIA"]).assign(reading=reading.name)
        for case, line in lines.items()
        for reading in (DEFAULT, BY_PARTS)
    )


def bumps(study: Experiments, slab: Flowline, end: float = 6.0) -> pd.DataFrame:
    """The height of the bump with either slope, at steps that are stable and at most 0.1 yr."""
    tables = []
    for reading in (DEFAULT, MEAN_SLOPE):
        own = study.under(reading)
        stable = own.stable_runs(own.setups("slab", slab, ["SIA", "W-SIA", "W-SIAStokes"]), 0.1)
        table = own.run([*stable, Run(setups("slab", slab, ["W-Stokes"])[0], 0.1)], end)
        heights = [frames[-1].max() - slab.surface.min() for frames in table.surfaces]
        tables.append(scalars(table).assign(reading=reading.name, bump_m=heights))
    return pd.concat(tables)


def between_the_limits(study: Experiments, lines: Lines) -> pd.DataFrame:
    """Runs of the closest reading from its spectral limit up to its energy limit."""
    own, tables = study.under(CLOSEST), []
    for case, label in (("slab", "W-SIA"), ("ice cap", "W-SIA-FSSA")):
        (setup,) = own.setups(case, lines[case], [label])
        both = own.limits([setup], _horizon(case))
        passed, stable = both.limit_yr.fillna(both.horizon_yr)
        end = both.covered_yr[0]
        # The run at the stable step may not cost more than the search did.
        shortest = max(SAFETY * stable, end / (4 * both.step_budget[0]))
        steps = [*(float(f"{dt:.3g}") for dt in (shortest, (shortest * passed) ** 0.5)), passed]
        tables.append(own.run([Run(setup, dt) for dt in steps], end))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(volume_change=[volumes[-1] / volumes[0] - 1 for volumes in table.volumes])


def greenland_rows(study: Experiments, source: Path, nx: int) -> pd.DataFrame:
    """Spectral limits on each row, 16 km apart, whose section is about as long as the paper's."""
    wanted = published.DOMAIN_LENGTHS["Greenland"]
    lengths = section_lengths(source, spacing=16e3)
    rows = [y for y, length in lengths.items() if abs(length - wanted) <= LENGTH_SLACK]
    lines = [bedmachine.greenland(nx, source=source, y=y) for y in rows]
    models = ["W-SIA", "W-SIAStokes"]
    table = study.spectral_limits(setups("Greenland", lines, models))
    return table.assign(y_km=np.repeat(rows, len(models)) / 1e3)
