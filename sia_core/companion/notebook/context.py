"""One run of a notebook: its preset, its sweeps, and saving what it made."""

import json
import re
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from io import BytesIO
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import PIL.Image
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from ...errors import InputError
from ...families import LABELS
from ...geometry import Flowline, cases
from ...io import bedmachine
from ...runs.other_ranks import forget_launcher
from ...support import validate
from ...support.files import atomically
from ...support.progress import is_interactive
from ..plots import style
from ..results import committed, manifest, tables
from ..studies.experiments import STEP_CAPS, Experiments
from ..studies.readings import DEFAULT, READINGS
from ..studies.tasks import Sweeper
from . import parameters

PRESETS = ("quick", "paper")
QUICK_LAYERS = 4
QUICK_STEP_CAPS = {"SIA": 300, "W-SIA": 40, "W-SIAStokes": 20, "W-Stokes": 20}
_SETTINGS = "sia_core settings"  # the key of a PNG file's text


def say(text: str) -> None:
    """Show prose whose numbers this run computed."""
    display(Markdown(text))


def show(figure: Figure) -> None:
    """Show a figure without saving it."""
    figure.savefig(png := BytesIO(), format="png", dpi=110)
    _display(png, figure)


def _display(png: BytesIO, figure: Figure) -> None:
    display(Image(png.getvalue(), width=round(80 * figure.get_figwidth())))


def _tell(message: str) -> None:
    """Say it in the terminal too, where papermill and the `sia` command show no cell's output."""
    say(verbatim(message))
    if not is_interactive():
        print(message, file=sys.__stderr__, flush=True)


def verbatim(text: object) -> str:
    """A user's text, made safe to stand in Markdown."""
    return re.sub(r"[^\w\s]|_", lambda match: f"&#{ord(match[0])};", " ".join(str(text).split()))


def _for_prose(path: Path) -> pd.DataFrame:
    """A stored table, in which the names that a user gave to models are safe for Markdown."""
    table = tables.read_table(path)
    own_names = set(table.get("model", ())) - set(LABELS)
    return table.replace({"model": {name: verbatim(name) for name in own_names}})


class NotebookRun:
    """Holds the preset, the output folder and the workers of one run, and all that it has saved.

    Every parameter passes through `pick` or `file`, before anything is saved.
    """

    def __init__(
        self,
        name: str,
        preset: str,
        output: str | None,
        reading: str | None = None,
        *,
        compares_with_paper: bool = True,
    ) -> None:
        self.name, self.preset = name, validate.choice("preset", preset, PRESETS)
        self.reading = READINGS[validate.choice("reading", reading or DEFAULT.name, READINGS)]
        self._prefix = "" if self.reading == DEFAULT else f"{self.reading.name}/"
        self._is_coarser_than_paper = compares_with_paper and self.preset == "quick"
        forget_launcher()
        self._chosen_output = (
            output and parameters.project_folder() / Path(str(output)).expanduser()
        )
        self._set_output([])
        self._sweeper, self._started = Sweeper(), time.perf_counter()
        caps = QUICK_STEP_CAPS if self.preset == "quick" else STEP_CAPS
        self.experiments = Experiments(self._sweeper, self.reading, caps)
        self._record: dict[str, dict[str, Any]] = {"parameters": {}, "data": {}, "tables": {}}
        self._given: list[str] = []  # the parameters that the user set
        self._greenland: Path | str | None = None
        self.greenland_y = bedmachine.ROW_AT_70_NORTH
        self._written: dict[str, None] = {}  # an ordered set
        self._has_told_of_replacing = False
        style.apply()

    def _set_output(self, changes: list[str]) -> None:
        # JupyterLab starts a kernel beside its notebook, one level below the figures.
        root = Path("..") if Path.cwd().name == "notebooks" else Path()
        default = root / parameters.default_output(self.preset, changes)
        self._root = Path(self._chosen_output or default)
        self.output = self._root / self._prefix
        manifest.read_manifest(self._root)  # refuse an unreadable manifest before any work
        if not self._chosen_output and default.name != self.preset:
            self._chosen_output = default
            _tell(parameters.diversion(changes, default))

    def pick(
        self, name: str, given: Any, *, paper: Any = None, quick: Any = None, like: Any = None
    ) -> Any:
        """The parameter as given, or else the preset's value. `quick` defaults to the paper's.

        It must be of that value's kind, or of the kind of `like`.
        """
        value = paper if quick is None or self.preset == "paper" else quick
        if given is not None:
            value = parameters.checked(name, given, value if like is None else like)
            self._set_output(parameters.changed({name: value}))
            self._given.append(name)
        self._record["parameters"][name] = parameters.plain(value)
        return value

    def file(self, name: str, given: Any) -> Path | None:
        """The file that a parameter names, if any."""
        return self.pick(name, given, like="a path") and parameters.find_file(given)

    def mass_balance(self, given: Any, variable: str | None) -> Any:
        """The parameter of that name. Text names a NetCDF file, and that `variable` is read."""
        value = self.pick("mass_balance", given)
        variable = self.pick("mass_balance_variable", variable, like="a name")
        if isinstance(value, str | Path):
            return parameters.read_balance(parameters.find_file(value), variable)
        if variable is not None:
            raise InputError("mass_balance_variable needs a NetCDF file as the mass_balance.")
        return value

    def greenland_source(
        self, source: str | None, y: float = bedmachine.ROW_AT_70_NORTH
    ) -> Path | str:
        """Choose the BedMachine file and its row nearest `y`, or else the stand-in, for `line`."""
        path = parameters.greenland_file(source, self.preset)
        self._set_output(parameters.changed({"source": source}))
        if path is None:
            say(f"**Greenland is a {bedmachine.STAND_IN}.** {bedmachine.HOW_TO_GET_GREENLAND}")
        else:
            self._record["data"][path.name] = manifest.checksum(path)
            self.greenland_y = bedmachine.read_row(path, y)[-1]
        self._greenland = path or "synthetic"
        return self._greenland

    def line(self, case: str, nx: int, ny: int | None = None) -> Flowline:
        """One of the paper's cases, with the paper's number of layers by default.

        At the quick preset the closest reading, which is slower, has fewer by default.
        """
        if ny is None and self.reading != DEFAULT:
            ny = self.layers
        layers: dict[str, Any] = {} if ny is None else {"ny": ny}
        if case == "Greenland":
            return bedmachine.greenland(nx, source=self._greenland, y=self.greenland_y, **layers)
        return {"slab": cases.slab, "ice cap": cases.ice_cap}[case](nx, **layers)

    @property
    def layers(self) -> int | None:
        """An `ny` for meshes that the quick preset cannot afford at the paper's."""
        return QUICK_LAYERS if self.preset == "quick" else None

    @property
    def data_label(self) -> str | None:
        if self._greenland is None:
            return None
        return bedmachine.STAND_IN if self._greenland == "synthetic" else "BedMachine"

    def path(self, name: str) -> Path:
        """Where to write the file `name`, which `finish` will then list."""
        self._written[name] = None
        return self.output / name

    def keep(self, name: str, copy: str) -> None:
        """Copy every file written so far as `name` plus a suffix, so that a rerun spares it."""
        for path in [self.output / one for one in self._written if Path(one).stem == name]:
            with atomically(self.path(copy + path.suffix)) as draft:
                draft.write_bytes(path.read_bytes())

    def save_table(self, name: str, table: pd.DataFrame, keys: Sequence[str] | None) -> None:
        """`keys` are the columns that identify a row for `sia compare`; None leaves it out."""
        if self.data_label:
            table = table.assign(greenland_data=self.data_label)
        if self.greenland_y != bedmachine.ROW_AT_70_NORTH:
            table = table.assign(greenland_y_km=self.greenland_y / 1e3)
        tables.write_table(self.path(f"{name}.csv"), table)
        if keys is not None:
            self._record["tables"][self._prefix + name] = list(keys)

    def save(
        self, name: str, figure: Figure, table: pd.DataFrame, keys: Sequence[str] | None
    ) -> None:
        """Write PNG, PDF and CSV, each whole or not at all, and show the figure."""
        self.save_table(name, table, keys)
        shows_greenland = "case" not in table or table.case.str.contains("Greenland").any()
        self.save_figure(name, figure, shows_greenland)

    def save_figure(self, name: str, figure: Figure, shows_greenland: bool = True) -> None:
        """Below the figure go its label, as a caption, and the credit for Greenland's data."""
        notes = {
            "BedMachine": "Greenland geometry: BedMachine (Morlighem et al. 2017).",
            bedmachine.STAND_IN: f"GREENLAND IS A {bedmachine.STAND_IN.upper()}.",
        }
        quick = "Quick preset: coarser than the paper." * self._is_coarser_than_paper
        credit, hindsight = notes.get(self.data_label or "", "") if shows_greenland else "", ""
        if self.reading != DEFAULT:
            style.set_title(figure, f"{figure.get_suptitle()} ({self.reading.name} reading)")
            hindsight = "This reading makes three choices after seeing the paper's numbers."
        style.footnote(figure, [str(figure.get_label()), hindsight, credit, quick])
        png, pdf = BytesIO(), BytesIO()
        self._tell_of_replacing(self.path(f"{name}.png"))
        figure.savefig(png, format="png", metadata={_SETTINGS: json.dumps(self._settings())})
        figure.set_layout_engine(None)  # the layout is the slow part, and is done
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        for suffix, content in ((".png", png), (".pdf", pdf)):
            with atomically(self.path(name + suffix)) as draft:
                draft.write_bytes(content.getvalue())
        _display(png, figure)

    def _settings(self) -> dict[str, Any]:
        """What this run's results depend on. Each picture carries a copy."""
        data = {"Greenland": self.data_label} if self.data_label else {}
        return {"preset": self.preset, **self._record["parameters"], **data}

    def _tell_of_replacing(self, picture: Path) -> None:
        try:
            with PIL.Image.open(picture) as earlier:
                differences = parameters.differences(
                    self._settings(), json.loads(earlier.info[_SETTINGS])
                )
        except (OSError, KeyError, ValueError):
            return  # no such picture, or none that says how it was made
        if differences and not self._has_told_of_replacing:
            self._has_told_of_replacing = True
            _tell(
                f"{self.name} replaces its results in {self.output}, which were made with "
                f"{', '.join(differences.values())}. To keep both, give each run its own output."
            )

    def read_tables(
        self, names: Sequence[str], optional: Sequence[str] = ()
    ) -> dict[str, pd.DataFrame]:
        """Tables that other notebooks wrote here; failing that, the committed ones.

        The `optional` ones come from the same place, if it has them.
        """
        missing = [name for name in names if not (self.output / f"{name}.csv").exists()]
        if missing:
            say(f"This output folder lacks {missing[0]}.csv, so the committed tables are judged.")
        self._record["parameters"]["tables"] = "committed" if missing else "this folder's"
        with committed.results() if missing else nullcontext(self.output) as folder:
            present = [name for name in optional if (folder / f"{name}.csv").exists()]
            read = {n: tables.read_table(folder / f"{n}.csv") for n in (*names, *present)}
        labels = {t.greenland_data.iloc[0] for t in read.values() if "greenland_data" in t}
        self._greenland = "synthetic" if bedmachine.STAND_IN in labels else folder
        return read

    def conclude(self, finding: Callable[..., str], *names: str) -> None:
        """Say what `finding` makes of the tables that this run saved under `names`.

        Other parameters can tell another story. If they do, this quotes the committed tables too.
        """
        ours = finding(*(_for_prose(self.output / f"{name}.csv") for name in names))
        say(ours)
        if self.preset == "paper" and not self._given:
            return
        with committed.results() as folder:
            paths = [folder / f"{self._prefix}{name}.csv" for name in names]
            entry = manifest.read_manifest(folder)["notebooks"].get(self._prefix + self.name)
            if not entry or not all(map(Path.exists, paths)):
                return
            theirs = finding(*map(_for_prose, paths))
        if theirs != ours:
            why = verbatim(self._why_it_differs(entry["parameters"]))
            say(f"**The committed run differs.** {theirs}\n\n{why}")

    def _why_it_differs(self, committed_parameters: dict[str, Any]) -> str:
        differences = parameters.differences(self._record["parameters"], committed_parameters)
        given = [text for name, text in differences.items() if name in self._given]
        preset = [name for name in differences if name not in self._given]
        sentences = [
            f"It has {', '.join(given)}." * bool(given),
            f"The {self.preset} preset has other values of {', '.join(preset)}." * bool(preset),
            f"Here Greenland is a {bedmachine.STAND_IN}." * (self._greenland == "synthetic"),
        ]
        return " ".join(filter(None, sentences))

    def finish(self) -> None:
        """Enter this run in the manifest, and say where its files are."""
        entry = {
            "preset": self.preset,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "wall_seconds": round(time.perf_counter() - self._started, 1),
            "tasks": len(self._sweeper.seconds),
            "tasks_computed_now": self._sweeper.computed,
            "task_processor_seconds": round(sum(self._sweeper.seconds.values()), 1),
            **manifest.environment(),
            **self._record,
        }
        manifest.enter_run(self._root, self._prefix + self.name, entry)
        if self._written:
            folder = self.output.resolve() if is_interactive() else self.output
            by_stem = groupby(sorted(map(Path, self._written)), lambda path: path.with_suffix(""))
            names = ", ".join(
                f"{verbatim(stem)} ({', '.join(path.suffix[1:] for path in paths)})"
                for stem, paths in by_stem
            )
            say(f"*Written to {verbatim(folder)}: {names}.*")
