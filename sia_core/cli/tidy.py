"""Make an executed notebook fit to be read elsewhere."""

import os
import re
from collections.abc import Collection
from pathlib import Path

import nbformat

from ..files import write_text
from . import shipped

_PROGRESS = re.compile(r".*\d%\|.*")


def tidy(executed: Path, source: Path, copies: Path, coming: Collection[str] = ()) -> None:
    """Drop progress, timings and paths, and mend the links.

    A link to another notebook then leads to its executed copy in the folder `copies`, if that
    exists or its name is among those `coming`.
    """

    def relink(match: re.Match[str]) -> str:
        link = match[0]
        has_copy = "/" not in link and (link in coming or (copies / link).is_file())
        target = copies / link if has_copy else shipped.follow(source, link)
        return Path(os.path.relpath(target.resolve(), executed.parent.resolve())).as_posix()

    notebook = nbformat.read(executed, as_version=4)
    for name in ("papermill", "widgets"):
        notebook.metadata.pop(name, None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # papermill's is random, and would change with every run
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        if cell.cell_type == "markdown":
            cell.source = shipped.RELATIVE_LINK.sub(relink, cell.source)
        elif cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _without_progress(output)]
    write_text(executed, nbformat.writes(notebook) + "\n")


def _without_progress(output: nbformat.NotebookNode) -> bool:
    """Take the progress bars out of stderr, and say whether anything is left."""
    if output.get("name") != "stderr":
        return True
    lines = (line for line in output.text.splitlines() if not _PROGRESS.fullmatch(line))
    output.text = "".join(f"{line}\n" for line in lines if line.strip())
    return bool(output.text)
