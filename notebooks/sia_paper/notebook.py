"""One run of a notebook: its parameters, its output folder, and saving what it made."""

import itertools
import json
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import PIL.Image
from matplotlib.figure import Figure

from sia_core.families import LABELS
from sia_core.io import bedmachine
from sia_core.runs.other_ranks import forget_launcher
from sia_core.support.files import atomically
from sia_core.support.progress import is_interactive

from . import parameters
from .plots import labels, style
from .prose import say, tell, verbatim
from .results import committed, manifest
from .results.table_files import read_table, write_table
from .tables import OBJECTS

_SETTINGS = "sia_core settings"  # the key of a PNG file's text
_CREDITS = {
    "BedMachine": "Greenland geometry: BedMachine (Morlighem et al. 2017).",
    bedmachine.STAND_IN: f"GREENLAND IS A {bedmachine.STAND_IN.upper()}.",
}


class Notebook:
    """Checks the parameters among a notebook's `variables`, and then saves its results.

    It writes the parameters back, as numbers and lists where papermill passed text, and with the
    paper's values at that preset. `source` becomes a BedMachine file, or "synthetic".
    """

    def __init__(self, name: str, variables: dict[str, Any], *, is_the_papers: bool = True) -> None:
        forget_launcher()
        values = parameters.resolved(name, variables)
        self.name, self.preset = name, variables["preset"]
        self.parameters = {key: parameters.plain(value) for key, value in values.items()}
        paper = parameters.PAPER[name]
        self.changed = [key for key, value in self.parameters.items() if value != paper[key]]
        self.output = self._folder(variables["output"])
        manifest.read_manifest(self.output)  # refuse an unreadable manifest before any work
        self.data_label: str | None = None
        self._checksums: dict[str, str] = {}
        self._row = bedmachine.ROW_AT_70_NORTH
        if "source" in values:
            values["source"] = self._find_greenland(values["source"], values.get("y", self._row))
        variables.update(values)
        self._is_coarse = is_the_papers and self.preset == "quick"
        self._keys: dict[str, list[str]] = {}
        self._written: dict[str, None] = {}  # an ordered set
        self._has_told_of_replacing, self._started = False, time.perf_counter()
        style.apply()

    def _folder(self, output: Any) -> Path:
        if output:
            return parameters.project_folder() / Path(str(output)).expanduser()
        folder, remark = parameters.default_output(self.preset, self.changed)
        if remark:
            tell(remark)
        # JupyterLab starts a kernel beside its notebook, one level below the figures.
        return Path("..", folder) if Path.cwd().name == "notebooks" else folder

    def _find_greenland(self, source: Any, y: float) -> Path | str:
        path = parameters.greenland_file(source, self.preset)
        if path is None:
            self.data_label = bedmachine.STAND_IN
            say(f"**Greenland is a {bedmachine.STAND_IN}.** {bedmachine.HOW_TO_GET_GREENLAND}")
            return "synthetic"
        self.data_label, self._checksums = "BedMachine", {path.name: manifest.checksum(path)}
        self._row = bedmachine.read_row(path, y)[-1]
        return path

    def path(self, name: str) -> Path:
        """Where to write the file `name`, which `finish` will then list."""
        self._written[name] = None
        return self.output / name

    def numbered(self, name: str, overwrite: bool = False) -> str:
        """That name with the first number that no file has yet, or with 1 to `overwrite` those."""
        names = (f"{name}_{number}" for number in itertools.count(1))
        return next(one for one in names if overwrite or not any(self.output.glob(f"{one}.*")))

    def keep(self, name: str, copy: str) -> None:
        """Copy every file written so far as `name` plus a suffix, so that a rerun spares it."""
        for path in [self.output / one for one in self._written if Path(one).stem == name]:
            self._write(copy + path.suffix, path.read_bytes())

    def _write(self, name: str, content: bytes) -> None:
        with atomically(self.path(name)) as draft:
            draft.write_bytes(content)

    def save_table(self, name: str, table: pd.DataFrame, keys: Sequence[str] = ()) -> None:
        """`keys` are the columns that identify a row. Without them, `sia compare` leaves it out."""
        table = table.drop(columns=OBJECTS, errors="ignore")
        if self.data_label:
            table = table.assign(greenland_data=self.data_label)
        if self._row != bedmachine.ROW_AT_70_NORTH:
            table = table.assign(greenland_y_km=self._row / 1e3)
        write_table(self.path(f"{name}.csv"), table)
        if keys:
            self._keys[name] = list(keys)

    def save_figure(self, name: str, figure: Figure, caption: str = "") -> None:
        """Write it as PNG and PDF with the caption and the small print below, and show it."""
        words = labels.words_in(figure)
        notes = [caption, *labels.explanations(words)]
        if self.data_label and "Greenland" in words:
            notes.append(_CREDITS[self.data_label])
        if self._is_coarse:
            notes.append("Quick preset: coarser than the paper.")
        style.footnote(figure, notes)
        data = {"Greenland": self.data_label} if self.data_label else {}
        settings = {"preset": self.preset, **self.parameters, **data}
        self._tell_of_replacing(self.output / f"{name}.png", settings)
        figure.savefig(png := BytesIO(), format="png", metadata={_SETTINGS: json.dumps(settings)})
        figure.set_layout_engine("none")  # the layout is the slow part, and is done
        figure.savefig(pdf := BytesIO(), format="pdf", metadata={"CreationDate": None})
        self._write(f"{name}.png", png.getvalue())
        self._write(f"{name}.pdf", pdf.getvalue())
        style.show(figure, png)

    def _tell_of_replacing(self, picture: Path, settings: dict[str, Any]) -> None:
        try:
            with PIL.Image.open(picture) as earlier:
                before = json.loads(earlier.info[_SETTINGS])
        except (OSError, KeyError, ValueError):
            return  # no such picture, or none that says how it was made
        differences = [
            f"{name} = {before[name]} (here {value})"
            for name, value in settings.items()
            if before.get(name, value) != value
        ]
        if differences and not self._has_told_of_replacing:
            self._has_told_of_replacing = True
            tell(
                f"{self.name} replaces its results in {self.output}, which were made with "
                f"{', '.join(differences)}. To keep both, give each run its own output."
            )

    def read_tables(self, names: Sequence[str], *optional: str) -> dict[str, pd.DataFrame]:
        """Tables that other notebooks wrote here; failing that, the committed ones."""
        missing = [name for name in names if not (self.output / f"{name}.csv").exists()]
        if missing:
            say(f"This output folder lacks {missing[0]}.csv, so the committed tables are judged.")
        self.parameters["tables"] = "committed" if missing else "this folder's"
        with committed.results() if missing else nullcontext(self.output) as folder:
            present = [name for name in optional if (folder / f"{name}.csv").exists()]
            read = {name: read_table(folder / f"{name}.csv") for name in (*names, *present)}
        data = {t.greenland_data.iloc[0] for t in read.values() if "greenland_data" in t}
        self.data_label = bedmachine.STAND_IN if bedmachine.STAND_IN in data else "BedMachine"
        return read

    def conclude(self, finding: Callable[..., str], *names: str) -> None:
        """Say what `finding` makes of the tables that this run saved under `names`.

        Other parameters can tell another story. If they do, this quotes the committed tables too.
        """
        ours = finding(*(_for_prose(self.output / f"{name}.csv") for name in names))
        say(ours)
        if self.changed:
            with committed.results() as folder:
                theirs = finding(*(_for_prose(folder / f"{name}.csv") for name in names))
            if theirs != ours:
                say(f"**The committed run, at the paper preset, differs.** {theirs}")

    def finish(self) -> None:
        """Enter this run in the manifest, and say where its files are."""
        entry = {
            "preset": self.preset,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "wall_seconds": round(time.perf_counter() - self._started, 1),
            **manifest.environment(),
            "parameters": self.parameters,
            "data": self._checksums,
            "tables": self._keys,
        }
        manifest.enter_run(self.output, self.name, entry)
        folder = self.output.resolve() if is_interactive() else self.output
        by_stem = itertools.groupby(sorted(map(Path, self._written)), lambda path: path.stem)
        names = ", ".join(
            f"{verbatim(stem)} ({', '.join(path.suffix[1:] for path in paths)})"
            for stem, paths in by_stem
        )
        say(f"*Written to {verbatim(folder)}: {names}.*")


def _for_prose(path: Path) -> pd.DataFrame:
    """A stored table, in which the names that a user gave to models are safe for Markdown."""
    table = read_table(path)
    own_names = set(table.get("model", ())) - set(LABELS)
    return table.replace({"model": {name: verbatim(name) for name in own_names}})
