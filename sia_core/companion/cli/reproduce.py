"""Find the notebooks and execute them."""

import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import nbformat

from ...errors import InputError
from ...io import bedmachine
from ...support import validate
from ..notebook import parameters
from ..studies.readings import DEFAULT, READINGS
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


def prepare(
    declared: dict[Path, dict[str, Any]], preset: str, output: Path | None, given: dict[str, Any]
) -> Path:
    """Refuse what these notebooks cannot run, before any work. Then make the output folder."""
    options = sorted(set().union(*declared.values()) - parameters.COMMON)
    for name in given:
        validate.choice("parameter", name, options)
    validate.choice("reading", given.get("reading", DEFAULT.name), READINGS)
    values = [own | parameters.taken(own, given) for own in declared.values()]
    if output is None:
        changes = sorted({name for own in values for name in parameters.changed(own)})
        output = parameters.default_output(preset, changes)
        if output.name != preset:
            report(parameters.diversion(changes, output))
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

    One that has a `reading` runs under each, unless that is given. With a `tag`, only the cells
    that carry it are run, and no executed copy is kept.
    """
    declared = {path: defaults(path) for path in choose(names)}
    given = {name: parameters.from_text(value) for name, value in given.items()}
    output = prepare(declared, preset, output, given)
    readings = [given["reading"]] if "reading" in given else list(READINGS)
    everything = given | {"preset": preset, "output": str(output)}
    started = time.perf_counter()
    jobs = [
        (path, reading)
        for path, own in declared.items()
        for reading in (readings if "reading" in own else [DEFAULT.name])
    ]
    with closing(Kernel()) as kernel:
        for number, (path, reading) in enumerate(jobs, start=1):
            folder = Path("" if reading == DEFAULT.name else reading)
            report(f"[{number}/{len(jobs)}] {folder / path.stem}")
            values = parameters.taken(declared[path], everything | {"reading": reading})
            executed = None if tag else output / folder / "executed" / path.name
            kernel.execute(path, values, executed, tag)
            if executed:
                tidy(executed, path, output / "executed", [one.name for one in declared])
            if path not in notebooks().values():
                kernel.close()  # a user's notebook may have left anything behind
    report(f"Wrote {output} in {(time.perf_counter() - started) / 60:.1f} minutes.")
    return output


def report(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
