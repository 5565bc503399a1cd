"""The commit of this code and the results committed with it, in a checkout or an installed copy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError
from . import checkout

ROOT = Path(__file__).parents[2]
WORKING_COPY = ROOT / checkout.RESULTS
_BUILT_IN = ROOT / "sia_core" / "_committed"  # written by hatch_build.py


def commit() -> str | None:
    stamp = _BUILT_IN / "commit"
    return (stamp.read_text() or None) if stamp.exists() else checkout.commit(ROOT)


@contextmanager
def results() -> Iterator[Path]:
    """A folder with the committed tables, whatever a rerun has since done to figures/paper."""
    if _BUILT_IN.is_dir():
        yield _BUILT_IN
    elif checkout.commit(ROOT) is None:
        yield WORKING_COPY  # a download without history has nothing else
    else:
        with TemporaryDirectory() as folder:
            try:
                checkout.copy_results(ROOT, Path(folder))
            except OSError as error:
                raise InputError(f"The committed tables cannot be read: {error}") from error
            yield Path(folder)
