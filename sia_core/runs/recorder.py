"""Which states of a run are stored, and where."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from math import floor, nan
from pathlib import Path
from types import TracebackType
from typing import Any

import xarray as xr

from ..errors import InputError, RunError
from ..geometry import ranks_of
from ..simulation import Simulation
from ..support.mpi import ALONE
from . import records, resume, runfile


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
        self._records, self._stored_time = records.Records([self._record()]), sim.time
        self._append = self._records.append
        self._path: Path | None = None
        self._to_overwrite: Path | None = None
        self._open_file = ExitStack()
        self.step_seconds = 0.0

    def write_to(self, path: Path, overwrite: bool) -> None:
        """Store in a new file. An old one is replaced only once this run has taken a step."""
        if overwrite and self._ranks.first(path.exists):
            self._to_overwrite = path
        else:
            self._create(path, overwrite)

    def resume(self, path: Path, end: float) -> None:
        """Store in this file, and let the simulation go on from its last record."""
        with runfile.whole_records(path) as stored:
            self._ranks.each(lambda: resume.check_same_run(path, stored, self.dataset()))
            resume.check_same_forcing(path, stored, self._sim)
            state = records.last_state(stored, self._sim.scheme.geometry, self._sim.model)
            if state.time > end:
                raise InputError(f"{path} has already reached t = {state.time:g} yr. Raise end.")
            self._ranks.gathered(None)  # all must have read the file before it is written to
            self._append_to(path, lambda: runfile.reopen(path, stored))
        self._sim.accept(state)
        self._stored_time = state.time

    def _create(self, path: Path, overwrite: bool) -> None:
        first = self.dataset()
        records.add_records(first, records.Records([dict.fromkeys(records.CHECKSUMS, 0.0)]))
        self._append_to(path, lambda: runfile.create(path, first, overwrite))

    def _append_to(self, path: Path, open_file: Callable[[], runfile.RunFile]) -> None:
        def on_first_rank() -> None:
            self._append = self._open_file.enter_context(closing(open_file())).append

        self._append = lambda record: None
        self._ranks.first(on_first_rank)
        self._path = path

    def store_if_due(self) -> None:
        """Call it after each step."""
        if path := self._to_overwrite:
            self._to_overwrite = None
            self._create(path, overwrite=True)
        time = self._sim.time
        if time in self._times or self._intervals(time) > self._intervals(self._stored_time):
            self._store()

    def dataset(self) -> xr.Dataset:
        run = runfile.open_run(self._path) if self._path else self._in_memory()
        run.encoding["step_seconds"] = self.step_seconds
        return run

    def _in_memory(self) -> xr.Dataset:
        sim, converted = self._sim, self._sim.forcing.conversions()
        if sim.scheme.sea and sim.scheme.sea.conversion:
            converted["sea_level"] = sim.scheme.sea.conversion
        run = records.to_dataset(sim.scheme, sim.start, self._records, self._parameters)
        return run.assign_attrs(converted_units=json.dumps(converted)) if converted else run

    def _intervals(self, time: float) -> int:
        return floor(time / self._interval + 1e-9)

    def _record(self) -> records.Record:
        sim = self._sim
        return records.to_record(sim.scheme, sim.start, sim.state, with_bed=bool(sim.moving_bed))

    def _store(self, is_alone: bool = False) -> None:
        """`is_alone` says that the other ranks may not come, so that this must wait for none."""
        sim, record = self._sim, self._record()
        if self._path and is_alone:
            record |= dict.fromkeys(records.CHECKSUMS, nan)
        elif self._path:
            record |= resume.checksums(
                sim, sim.state.bed, sim.state.surface, self._stored_time, sim.time
            )
        self._stored_time = sim.time
        (ALONE if is_alone else self._ranks).each(lambda: self._append(record))

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(
        self, _: type | None, error: BaseException | None, __: TracebackType | None
    ) -> None:
        with self._open_file:
            if self._sim.time != self._stored_time:
                # Any other error may be this rank's alone, or that of the user's own function.
                self._store(is_alone=not (error is None or isinstance(error, RunError)))
        if isinstance(error, RunError):
            error.run = self._ranks.each(self.dataset)
        elif isinstance(error, InputError) and not self._path:  # as when ice reaches a gap
            error.run = self.dataset()
