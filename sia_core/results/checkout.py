"""What a git checkout of this project has committed.

The build reads this file too, before any dependency is installed: it imports none.
"""

import json
import subprocess
from pathlib import Path

RESULTS = "figures/paper"
MANIFEST = "manifest.json"


def _git(root: Path, *words: str) -> bytes | None:
    if not (root / ".git").exists():
        return None  # or git would answer for some repository above
    try:
        return subprocess.check_output(["git", "-C", root, *words], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return None


def commit(root: Path) -> str | None:
    """The commit, marked if the code has uncommitted changes. None without git."""
    head = _git(root, "rev-parse", "HEAD")
    changed = _git(root, "status", "--porcelain", "sia_core", "notebooks")
    return head.decode().strip() + "-modified" * bool(changed) if head else None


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
