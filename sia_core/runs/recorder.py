"""Which states of a run are stored, and where."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from math import floor
from pathlib import Path
from types import TracebackType
from typing import Any

import xarray as xr

from ..errors import RunError
from ..geometry import ranks_of
from ..simulation import Simulation
from ..surface.scheme import State
from . import records, runfile


class Recorder:
    """Stores the states of `simulate` that are due, in memory or in a run file.

    Use it in a `with` block, at whose end it stores the last state however the run ended. If the
    run failed, it gives the error all that was stored. Of the ranks that share a sheet, only the
    first writes the file.
    """

    def __init__(
        self, sim: Simulation, parameters: dict[str, Any], interval: float, times: Sequence[float]
    ) -> None:
        self._sim, self._parameters, self._ranks = sim, parameters, ranks_of(sim.scheme.geometry)
        self._interval, self._times = interval, set(times)
        self._records, self._stored_time = [self._record()], sim.time
        self._append = self._records.append
        self._path: Path | None = None
        self._open_file = ExitStack()

    def write_to(self, path: Path, resume: bool, overwrite: bool, end: float) -> None:
        """Store in this file from now on. If it is resumed, the simulation goes on from its end."""

        def open_file() -> State:
            appending = runfile.appending(path, self.dataset(), resume, overwrite, end)
            file = self._open_file.enter_context(appending)
            self._append = file.append
            return file.state

        self._append = lambda record: None
        self._sim.accept(self._ranks.first(open_file))
        self._path, self._stored_time = path, self._sim.time

    def store_if_due(self) -> None:
        time = self._sim.time
        if time in self._times or self._intervals(time) > self._intervals(self._stored_time):
            self._ranks.each(self._store)

    def dataset(self) -> xr.Dataset:
        if self._path:
            return runfile.open_run(self._path)
        sim, converted = self._sim, self._sim.forcing.conversions()
        if sim.scheme.sea and sim.scheme.sea.conversion:
            converted["sea_level"] = sim.scheme.sea.conversion
        run = records.to_dataset(sim.scheme, sim.start, self._records, self._parameters)
        return run.assign_attrs(converted_units=json.dumps(converted)) if converted else run

    def _intervals(self, time: float) -> int:
        return floor(time / self._interval + 1e-9)

    def _record(self) -> records.Record:
        return records.to_record(self._sim.scheme, self._sim.start, self._sim.state)

    def _store(self) -> None:
        self._stored_time = self._sim.time
        self._append(self._record())

    def _close(self) -> None:
        with self._open_file:
            if self._sim.time != self._stored_time:
                self._store()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(
        self, _: type | None, error: BaseException | None, __: TracebackType | None
    ) -> None:
        if error is None or isinstance(error, RunError):
            self._ranks.each(self._close)
        else:
            self._close()  # any other error may be this rank's alone, so it must wait for none
        if isinstance(error, RunError):
            error.run = self._ranks.each(self.dataset)
