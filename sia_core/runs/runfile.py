"""Run files: NetCDF that grows record by record and survives a kill.

The classic format only appends, and counts a record in its header after writing it. An HDF5-based
file can be left unreadable by a kill in mid-write.
"""

import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..geometry import Flowline, Geometry, Sheet, grid_of
from ..io.netcdf import classic_size, open_whole
from ..model import OWN_PHYSICS, Model
from ..support.files import atomically, writing
from ..surface.scheme import State
from .records import (
    FORMAT_VERSION,
    PROFILES,
    RECORDED,
    Record,
    add_records,
    glacier,
    last_state,
    settings,
)

_UNWRITTEN = netCDF4.default_fillvals["f8"]
# The settings that format 1 does not store, with the only values that its release offered.
_IMPLIED = {
    "order": 1,
    "pressure": "gradient",
    "friction_exponent": 1.0,
    "viscosity": None,
    "drag": None,
    "extra_term": None,
}


def open_run(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a run file lazily, after checking that it is whole and that its format is known.

    Parameters
    ----------
    path : path
        The `output` of `simulate`. A file of an older format gets, in memory, the variables that it
        lacks.

    Returns
    -------
    xarray.Dataset
        The run, with the variables and units that `simulate` describes.

    Examples
    --------
    >>> sia.simulate(sia.ice_cap(nx=20), "SIA", dt=5, end=10, output="run.nc").close()
    >>> with sia.open_run("run.nc") as run:
    ...     print(run.attrs["model"], run.time.values)
    SIA [ 0.  5. 10.]
    """
    path = Path(path).expanduser()
    run = open_whole(path, decode_timedelta=False)
    version = run.attrs.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1) or "parameters" not in run.attrs:
        run.close()
        raise InputError(
            f"{path} has run format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade."
            if isinstance(version, int | np.integer) and version > FORMAT_VERSION
            else f"{path} was not written by sia_core.simulate. Choose another file."
        )
    if version in (1, 2):  # such a run had no sea, and kept no error of its steps
        add_records(run, [{"budget_calving": 0.0, "step_error": 0.0}] * run.sizes["time"])
    return _completed(run) if version == 1 else run


@contextmanager
def reserved(path: Path, resume: bool, overwrite: bool) -> Iterator[None]:
    """Keep other runs from this name, from before the set-up until the result has been read.

    The lock is on a hidden file beside it, since the run file is not there yet, or gets replaced.
    """
    import filelock  # slow to import

    if resume and overwrite:
        raise InputError("Choose resume=True or overwrite=True, not both.")
    if path.is_dir():
        raise InputError(f"output={str(path)!r} is a folder. Name a file, such as 'run.nc'.")
    lock = path.resolve().with_name(f".{path.resolve().name}.lock")
    with ExitStack() as stack:
        try:
            # A soft lock would outlive a job that was killed on another machine.
            stack.enter_context(filelock.FileLock(lock, blocking=False, fallback_to_soft=False))
            stack.callback(lock.unlink, missing_ok=True)
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing {path}. Wait, or choose another name."
            ) from None
        except OSError:
            pass  # some network file systems have no locks; any other fault shows when we write
        if path.exists() and not (resume or overwrite):
            raise _exists(path)
        yield


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists. Pass resume=True to continue it, overwrite=True to replace it, "
        "or choose another name."
    )


def with_stored_floor(model: Model, path: Path) -> Model:
    """The model to resume with: unless its floor was chosen, it takes the file's."""
    if not (model.has_default_floor and path.exists()):
        return model
    with open_run(path) as run:
        return replace(model, min_thickness=json.loads(run.attrs["parameters"])["min_thickness"])


def on_stored_map(geometry: Geometry, path: Path) -> Geometry:
    """The geometry to resume with. A file may have the same grids on a map of our own making."""
    if not (isinstance(geometry, Sheet) and path.exists()):
        return geometry
    on_own_map = f"{geometry.source}, on the map +proj=aeqd"
    with open_run(path) as run:
        if not run.attrs.get("geometry", "").startswith(on_own_map):
            return geometry
        stored = Sheet.from_run(run, float(run["time"][0]))
    if stored.nz != geometry.nz or not np.isclose(stored.dx, geometry.dx):
        return geometry
    warn(f"{path} was started on another map of these grids, and resumes on that: {stored.source}.")
    return stored


class RunFile:
    """A run file open for appending. `state` is its last record."""

    def __init__(self, path: Path, state: State, records: int) -> None:
        self._path, self.state, self._records = path, state, records
        with writing(path):
            self._size = classic_size(path)
            self._file = netCDF4.Dataset(path, "a")

    def append(self, record: Record) -> None:
        """A file of format 2 stays one, and so goes without the variables that it lacks."""
        record = {name: value for name, value in record.items() if name in self._file.variables}
        with _uninterrupted(), writing(self._path):
            self._size += sum(8 * np.size(value) for value in record.values())
            _make_room(self._path, self._size)
            for name, value in record.items():
                self._file[name][self._records] = value
            self._file.sync()
            self._records += 1

    def close(self) -> None:
        """Each record is already flushed. If `Dataset.close` failed, Python would crash later.

        netCDF4 1.x, to which pyproject.toml holds it, has no public way to ignore that failure.
        """
        self._file._close(False)  # type: ignore[attr-defined]


def _make_room(path: Path, size: int) -> None:
    """Pad the file to this size, or leave it. The NetCDF library does not survive a full disk."""
    with path.open("ab", buffering=0) as file:
        before = file.tell()
        try:
            while (left := size - file.tell()) > 0:
                file.write(bytes(min(left, 2**24)))
        except OSError:
            file.truncate(before)
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C, which would leave half a record, or be swallowed by the NetCDF library."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held = []
    handler = signal.signal(signal.SIGINT, lambda *_: held.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def appending(
    path: Path, start: xr.Dataset, resume: bool, overwrite: bool, end: float
) -> Iterator[RunFile]:
    """Continue the `reserved` file at `path`, or create it from `start`, a run of one record."""
    if not (resume and path.exists()):
        _write(path, start, overwrite)
    with open_run(path) as opened:
        is_old = opened.attrs["format_version"] == 1
        stored = _upgraded(opened) if is_old else opened
        _check_same_run(path, stored, start)
        # A full disk can leave a record with unwritten values. It is written over.
        last = stored[[name for name in RECORDED if name in stored]].isel(time=-1).reset_coords()
        records = stored.sizes["time"] - any((v >= _UNWRITTEN).any() for v in last.values())
        stored = stored.isel(time=slice(records))
        state = last_state(stored)
        if state.time > end:
            raise InputError(f"{path} has already reached t = {state.time:g} yr. Raise end.")
        if is_old:
            _write(path, stored, overwrite=True)
    with closing(RunFile(path, state, records)) as file:
        yield file


def _write(path: Path, run: xr.Dataset, overwrite: bool) -> None:
    no_fill = {name: {"_FillValue": None} for name in run.variables}
    layout: dict[str, Any] = {"format": "NETCDF3_64BIT", "unlimited_dims": ["time"]}
    header = len(str(run.attrs))  # bytes, at most
    header += sum(100 + 2 * len(str(one.attrs)) for one in run.variables.values())
    with writing(path):
        try:
            with atomically(path, replace=overwrite) as draft:
                _make_room(draft, header + run.nbytes)
                run.to_netcdf(draft, encoding=no_fill, **layout)
        except FileExistsError:
            if path.exists():
                raise _exists(path) from None
            raise


def _same(old: Any, new: Any) -> bool:
    if all(np.ndim(value) and np.asarray(value).dtype.kind == "f" for value in (old, new)):
        # Another machine may round the same geometry differently.
        return np.shape(old) == np.shape(new) and np.allclose(old, new, rtol=1e-12, atol=1e-12)
    return np.ndim(old) == np.ndim(new) and bool(old == new)


def _check_same_run(path: Path, stored: xr.Dataset, start: xr.Dataset) -> None:
    old, new = settings(stored), settings(start)
    changed = [
        f"{name} (it has {old[name]!r})" if np.ndim(old[name]) == 0 else name
        for name in old
        if not _same(old[name], new.get(name))
    ]
    if any(old[name] for name in OWN_PHYSICS) and not changed:
        # The file cannot store a function, so compare the velocity that it gave at the start.
        before, now = (run["surface_u"][0].to_numpy() for run in (stored, start))
        if abs(now - before).max() > 1e-4 * abs(before).max() + 1e-9:
            changed = [" or ".join(name for name in OWN_PHYSICS if old[name])]
    if changed:
        raise InputError(
            f"{path} was run with another {', '.join(changed)}. Resume with the arguments that "
            "started it (end, times and save_every may change), or write to a new file."
        )


def _completed(run: xr.Dataset) -> xr.Dataset:
    """Format 1 with the variables of format 2. What its records do not tell is NaN."""
    x, bed = run["x"].to_numpy(), run["bed"].to_numpy()
    grid = grid_of(Flowline(x, bed, bed, periodic=bool(run.attrs["periodic"])))
    floor = json.loads(run.attrs["parameters"])["min_thickness"]
    unknown = dict.fromkeys(
        set(PROFILES) - {*run.variables, "surface_v", "surface_v_rate"}, x * np.nan
    )
    unknown["flux"] = np.full(x.size + 1, np.nan)
    surfaces = run["surface"].to_numpy()
    add_records(run, [unknown | glacier(grid, h - bed, floor) for h in surfaces])
    return run


def _upgraded(run: xr.Dataset) -> xr.Dataset:
    """A run from `_completed` as a file of the present format."""
    parameters = _IMPLIED | json.loads(run.attrs["parameters"])
    run = run.assign_attrs(format_version=FORMAT_VERSION, parameters=json.dumps(parameters))
    run.attrs.pop("Conventions", None)
    return run
