"""Run files: NetCDF that grows record by record and survives a kill.

The classic format only appends, and counts a record in its header after writing it. An HDF5-based
file can be left unreadable by a kill in mid-write.
"""

import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ..errors import InputError
from ..geometry import Flowline, grid_of
from ..io.netcdf import classic_size, open_whole
from ..support.files import atomically, writing
from .records import (
    CHECKSUMS,
    FORMAT_VERSION,
    PROFILES,
    RECORDED,
    Record,
    Records,
    add_records,
    glacier,
)

_IDENTITY = "file_identity"  # an attribute that differs from file to file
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
    run = open_stored(Path(path).expanduser())
    run.attrs.pop(_IDENTITY, None)
    for name in CHECKSUMS.keys() & run.keys():
        del run[name]
    return run


def _same_file(path: Path, identity: str | None) -> Any:
    """Xarray opens a file again as needed, and by then another run may have replaced it."""
    file = netCDF4.Dataset(path)
    if getattr(file, _IDENTITY, None) != identity:
        file.close()
        raise InputError(
            f"{path} has been replaced since this result was opened. Give each run its own output, "
            "or call .load() on a result before the next run overwrites it."
        )
    return file


def open_stored(path: Path) -> xr.Dataset:
    """The run with all that its file holds for resuming it."""
    with open_whole(path, decode_timedelta=False) as found:
        manager = CachingFileManager(_same_file, path.absolute(), found.attrs.get(_IDENTITY))
    run = xr.open_dataset(NetCDF4DataStore(manager), decode_times=False, decode_timedelta=False)
    run.encoding["source"] = str(path.absolute())
    if "time" in run.dims:  # a resumed run adds records to the file, but not to this result
        run = run.isel(time=slice(0, run.sizes["time"]))
    run.set_close(manager.close)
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
        add_records(run, Records([{"budget_calving": 0, "step_error": 0}] * run.sizes["time"]))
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


class RunFile:
    """A run file open for appending, after so many `records`."""

    def __init__(self, path: Path, records: int) -> None:
        self._path, self._records = path, records
        with writing(path):
            self._size = classic_size(path)
            self._file = netCDF4.Dataset(path, "a")

    def append(self, record: Record) -> None:
        """A file of an older format keeps it, and so goes without the variables that it lacks."""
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


def create(path: Path, run: xr.Dataset, overwrite: bool) -> RunFile:
    """Write the records so far to the `reserved` file at `path`."""
    _write(path, run, overwrite)
    return RunFile(path, run.sizes["time"])


@contextmanager
def whole_records(path: Path) -> Iterator[xr.Dataset]:
    """The run to resume. A full disk can leave a last record with unwritten values, which goes."""
    with open_stored(path) as stored:
        if stored.attrs["format_version"] == 1:
            stored = _upgraded(stored)
        last = stored[[name for name in RECORDED if name in stored]].isel(time=-1).reset_coords()
        is_damaged = any((values >= _UNWRITTEN).any() for values in last.values())
        yield stored.isel(time=slice(stored.sizes["time"] - is_damaged))


def reopen(path: Path, stored: xr.Dataset) -> RunFile:
    """Append to the file of these `whole_records`. One of format 1 is first written anew."""
    if stored.encoding.get("is_upgraded"):
        _write(path, stored, overwrite=True)
    return RunFile(path, stored.sizes["time"])


def _write(path: Path, run: xr.Dataset, overwrite: bool) -> None:
    run = run.assign_attrs({_IDENTITY: uuid4().hex})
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
    add_records(run, Records(unknown | glacier(grid, h - bed, floor) for h in surfaces))
    return run


def _upgraded(run: xr.Dataset) -> xr.Dataset:
    """A run from `_completed` as a file of format 3, the last that needs no checksums."""
    parameters = _IMPLIED | json.loads(run.attrs["parameters"])
    run = run.assign_attrs(format_version=3, parameters=json.dumps(parameters))
    run.attrs.pop("Conventions", None)
    run.encoding["is_upgraded"] = True
    return run
