"""Check a rerun's tables against reference tables."""

import filecmp
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sia_core.errors import InputError
from sia_core.io.bedmachine import ROW_AT_70_NORTH

from . import committed
from .manifest import read_manifest
from .table_files import ABOVE_LIMIT, BLEW_UP, SAWTOOTH, read_table

# Relative and absolute tolerance, by column. An energy limit may move by one bisection, 4.4 %.
DEFAULT_TOLERANCE = (0.05, 1e-9)
TOLERANCES = {
    "surface_m": (1e-5, 1e-3),
    "surface_u": (0.05, 1e-4),  # at a divide, all that is left is the solver's error
    "surface_w": (0.05, 1e-4),
    "exponent": (0.0, 0.05),
    "floor_share": (0.05, 1e-6),
    "interior_roughness_m": (0.05, 1e-4),
    "roughness_m": (0.05, 1e-4),
    "asymmetry_m": (0.0, 1e-3),
    "solver_gap_m": (0.0, 1e-2),
    "growth": (1.0, 1.0),
    "oscillation": (1.0, 0.1),
}
IGNORED = {"runtime_s", "solves", "steps", "trials"}
OPTIONAL = {"order", "trials", "quoted_dt_yr", "greenland_y_km"}  # earlier releases lack them


def compare(folder: Path, reference: Path | None = None, subset: bool = False) -> tuple[bool, str]:
    """Whether the tables agree, and a report. With `subset`, only shared rows count."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the --output of `sia reproduce`.")
    with nullcontext(reference) if reference else committed.results() as source:
        notebooks = read_manifest(source)["notebooks"]
        if not notebooks:
            raise InputError(f"{source} has no manifest. Give --reference a folder of results.")
        if folder.samefile(source):
            raise InputError(
                f"{folder} is the reference itself, so there is nothing to check. Rerun with "
                "another --output, or pass --reference with an untouched copy."
            )
        in_place = committed.WORKING_COPY.exists() and folder.samefile(committed.WORKING_COPY)
        untouched = _untouched(folder, source, notebooks) if in_place else []
        rerun = [entry for name, entry in notebooks.items() if name not in untouched]
        agrees, report = _compare_tables(folder, source, rerun, subset)
    heading = [f"Reference: {reference or 'the committed tables'}."]
    if untouched:
        heading.append(f"Not rerun, so not compared: {', '.join(untouched)}.")
    return agrees, "\n".join([*heading, report])


def _untouched(folder: Path, reference: Path, notebooks: dict[str, Any]) -> list[str]:
    """The notebooks whose entry and tables in `folder` are still the reference's own."""
    entries = read_manifest(folder)["notebooks"]

    def is_same(name: str) -> bool:
        return (folder / name).exists() and filecmp.cmp(folder / name, reference / name, False)

    return [
        name
        for name, entry in notebooks.items()
        if entries.get(name) == entry and all(is_same(f"{table}.csv") for table in entry["tables"])
    ]


def _compare_tables(
    folder: Path, reference: Path, notebooks: list[dict[str, Any]], subset: bool
) -> tuple[bool, str]:
    lines, compared, faults = [], 0, 0
    for notebook in notebooks:
        for name, keys in notebook["tables"].items():
            if subset and not (folder / f"{name}.csv").exists():
                continue
            old, path = read_table(reference / f"{name}.csv"), folder / f"{name}.csv"
            new = read_table(path) if path.exists() else old[:0]
            shared, problems = _differences(old, new, keys)
            if shared < len(old) and not subset:
                problems.append(f"{len(old) - shared} rows are missing (see --subset)")
            compared, faults = compared + shared, faults + len(problems)
            if shared or problems:
                verdict = "DIFFERS" if problems else "agrees"
                lines.append(f"{verdict:8}{name}: {shared} of {len(old)} rows compared")
                lines += [f"          {problem}" for problem in problems]
    if not compared:
        return False, "\n".join([*lines, "No row has a counterpart, so nothing was checked."])
    return not faults, "\n".join([*lines, f"{compared} rows compared, {faults} differences."])


def _differences(old: pd.DataFrame, new: pd.DataFrame, keys: list[str]) -> tuple[int, list[str]]:
    """The number of shared rows, and a line for each column that differs in them."""
    if absent := [column for column in old if column not in {*new, *OPTIONAL}]:
        return 0, [f"the columns {absent} are missing"]
    old, new = (_indexed(table, keys) for table in (old, new))
    shared = old.index.intersection(new.index)
    old, new = old.loc[shared], new.loc[shared]
    # The last surface of an unstable run depends on round-off, so it is not compared.
    unstable = np.zeros(len(shared), dtype=bool)
    if "status" in old:
        kinds = [ABOVE_LIMIT, BLEW_UP, SAWTOOTH]
        unstable = (old.status.isin(kinds) & new.status.isin(kinds)).to_numpy()
    problems = []
    for column in old.columns.intersection(new.columns).difference([*keys, *IGNORED]):
        a, b = old[column], new[column]
        if a.dtype.kind in "fi" and b.dtype.kind in "fi":
            same = np.isclose(b, a, *TOLERANCES.get(column, DEFAULT_TOLERANCE), equal_nan=True)
        else:
            same = ((a.astype(object) == b.astype(object)) | (a.isna() & b.isna())).to_numpy()
        if (wrong := np.flatnonzero(~(same | unstable))).size:
            i = wrong[0]
            problems.append(
                f"{column} in {wrong.size} rows: {b.iloc[i]} for {a.iloc[i]} at {shared[i]}"
            )
    return len(shared), problems


def _indexed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Indexed by the keys as text. Rows on another Greenland section never match."""

    def label(row: dict[str, object]) -> str:
        values = [row[key] for key in keys]
        if row.get("case") == "Greenland":
            values += [row["greenland_data"], row.get("greenland_y_km", ROW_AT_70_NORTH / 1e3)]
        return " ".join(f"{v:.7g}" if isinstance(v, int | float) else str(v) for v in values)

    labels = pd.Series([label(row) for row in table.to_dict("records")], dtype=str)
    repeats = labels.groupby(labels).cumcount()
    labels = labels.where(repeats == 0, labels + " #" + repeats.astype(str))
    table = table.drop(columns=["greenland_data", "greenland_y_km"], errors="ignore")
    return table.set_axis(pd.Index(labels))
