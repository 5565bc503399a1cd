"""Find the notebooks and execute them."""

import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import nbformat

from sia_core.errors import InputError
from sia_core.io import bedmachine
from sia_core.support import validate

from .. import parameters
from . import shipped
from .kernel import Kernel, tidy


def notebooks() -> dict[str, Path]:
    """The project's notebooks, by name without the number."""
    folder = shipped.ROOT / "notebooks"
    return {path.stem.partition("_")[2]: path for path in sorted(folder.glob("[0-9]*.ipynb"))}


def choose(names: Sequence[str]) -> list[Path]:
    """The notebooks named, as 'ice_cap', '4', '04', '04_ice_cap' or a path; all if none is."""
    known = notebooks()
    aliases = {
        a: p for p in known.values() for a in (p.stem[:2], p.stem[:2].lstrip("0"), p.stem, p.name)
    }

    def find(name: str) -> Path:
        if name.endswith(".ipynb") and Path(name).is_file():
            return Path(name)
        return aliases.get(name) or known[validate.choice("notebook", name, known)]

    return [find(name) for name in names] or list(known.values())


def defaults(path: Path) -> dict[str, Any]:
    """What the notebook's parameters cell assigns."""
    try:
        cells = nbformat.read(path, as_version=4).cells
        sources = (cell.source for cell in cells if "parameters" in cell.metadata.get("tags", []))
        return parameters.assigned("\n".join(sources))
    except (ValueError, SyntaxError) as error:
        raise InputError(f"{path} is not a notebook with a readable parameters cell.") from error


def _values(path: Path, own: dict[str, Any], preset: str, given: dict[str, Any]) -> dict[str, Any]:
    """What papermill passes to this notebook: the paper preset's values, and those given."""
    paper = parameters.PAPER.get(path.stem, {}) if preset == "paper" else {}
    values = {name: value for name, value in paper.items() if value not in (None, own.get(name))}
    for name, value in given.items():
        is_switch = isinstance(own.get(name), bool)  # which may be given as "no" or "false"
        values[name] = validate.switch(name, value) if is_switch else value
    return {name: value for name, value in values.items() if name in own}


def prepare(
    declared: dict[Path, dict[str, Any]], preset: str, output: Path | None, given: dict[str, Any]
) -> Path:
    """Refuse what these notebooks cannot run, before any work. Then make the output folder."""
    options = sorted(set().union(*declared.values()) - parameters.COMMON)
    for name in given:
        validate.choice("parameter", name, options)
    if output is None:
        output, remark = parameters.default_output(preset, sorted(given))
        if remark:
            report(remark)
    if "source" in options and parameters.greenland_file(given.get("source"), preset) is None:
        report(f"Greenland will be a {bedmachine.STAND_IN}. {bedmachine.HOW_TO_GET_GREENLAND}")
    try:
        output.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=output).close()
    except OSError as error:
        raise InputError(f"Cannot write to {output} ({error}). Choose another --output.") from error
    return output


def reproduce(
    names: Sequence[str], preset: str, output: Path | None, given: dict[str, Any], tag: str = ""
) -> Path:
    """Run the notebooks in turn, each with the parameters that it declares. Returns the folder.

    With a `tag`, only the cells that carry it are run, and no executed copy is kept.
    """
    declared = {path: defaults(path) for path in choose(names)}
    given = {name: parameters.from_text(value) for name, value in given.items()}
    values = {path: _values(path, own, preset, given) for path, own in declared.items()}
    output = prepare(declared, preset, output, given)
    started = time.perf_counter()
    with closing(Kernel()) as kernel:
        for number, (path, own) in enumerate(declared.items(), start=1):
            report(f"[{number}/{len(declared)}] {path.stem}")
            common = {"preset": preset, "output": str(output)}
            passed = {name: value for name, value in common.items() if name in own} | values[path]
            executed = None if tag else output / "executed" / path.name
            kernel.execute(path, passed, executed, tag)
            if executed:
                tidy(executed, path, [one.name for one in declared])
            if path not in notebooks().values():
                kernel.close()  # a user's notebook may have left anything behind
    report(f"Wrote {output} in {(time.perf_counter() - started) / 60:.1f} minutes.")
    return output


def report(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
