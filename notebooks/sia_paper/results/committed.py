"""The commit of this code and the results committed with it, in a checkout or an installed copy.

The build reads this file too, before any dependency is installed: at the top it imports none.
"""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

RESULTS, MANIFEST = "figures/paper", "manifest.json"
ROOT = Path(__file__).parents[3]
WORKING_COPY = ROOT / RESULTS
_BUILT_IN = Path(__file__).parents[1] / "_committed"  # written by hatch_build.py


def commit() -> str | None:
    stamp = _BUILT_IN / "commit"
    return (stamp.read_text() or None) if stamp.exists() else checkout_commit(ROOT)


@contextmanager
def results() -> Iterator[Path]:
    """A folder with the committed tables, whatever a rerun has since done to figures/paper."""
    from sia_core.errors import InputError

    if _BUILT_IN.is_dir():
        yield _BUILT_IN
    elif checkout_commit(ROOT) is None:
        yield WORKING_COPY  # a download without history has nothing else
    else:
        with TemporaryDirectory() as folder:
            try:
                copy_results(ROOT, Path(folder))
            except OSError as error:
                raise InputError(f"The committed tables cannot be read: {error}") from error
            yield Path(folder)


def _git(root: Path, *words: str) -> bytes | None:
    if not (root / ".git").exists():
        return None  # or git would answer for some repository above
    try:
        return subprocess.check_output(["git", "-C", root, *words], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return None


def checkout_commit(root: Path) -> str | None:
    """The commit, marked if the code has uncommitted changes. None without git."""
    head = _git(root, "rev-parse", "HEAD")
    changed = _git(root, "status", "--porcelain", "sia_core", "notebooks")
    return head.decode().strip() + ("-modified" if changed else "") if head else None


def copy_results(root: Path, target: Path) -> None:
    """The committed manifest and the tables that it lists. Without git, those in the folder."""
    in_git = _git(root, "cat-file", "-e", f"HEAD:./{RESULTS}/{MANIFEST}") is not None

    def copy(name: str) -> None:
        path = f"{RESULTS}/{name}"
        content = _git(root, "show", f"HEAD:./{path}") if in_git else (root / path).read_bytes()
        if content is None:
            raise FileNotFoundError(f"{path} is in the manifest, but was not committed.")
        (target / name).parent.mkdir(exist_ok=True)
        (target / name).write_bytes(content)

    copy(MANIFEST)
    for notebook in json.loads((target / MANIFEST).read_bytes())["notebooks"].values():
        for name in notebook["tables"]:
            copy(f"{name}.csv")
