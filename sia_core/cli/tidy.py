"""Make an executed notebook fit to be read elsewhere."""

import os
import re
from pathlib import Path

import nbformat

from ..files import write_text

_PROGRESS = re.compile(r".*\d%\|.*")
_RELATIVE_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#|/)[^)#\s]+")


def tidy(executed: Path, source: Path, neighbours: Path) -> None:
    """Drop progress, timings and paths, and mend the links.

    A link to a notebook beside `source` then leads to its executed copy in `neighbours`.
    """

    def relink(match: re.Match[str]) -> str:
        is_neighbour = match[0].endswith(".ipynb") and "/" not in match[0]
        target = (neighbours if is_neighbour else source.parent) / match[0]
        return Path(os.path.relpath(target.resolve(), executed.parent.resolve())).as_posix()

    notebook = nbformat.read(executed, as_version=4)
    for name in ("papermill", "widgets"):
        notebook.metadata.pop(name, None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # papermill's is random, and would change with every run
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        if cell.cell_type == "markdown":
            cell.source = _RELATIVE_LINK.sub(relink, cell.source)
        elif cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _without_progress(output)]
    write_text(executed, nbformat.writes(notebook) + "\n")


def _without_progress(output: nbformat.NotebookNode) -> bool:
    """Takes the bars out of stderr, and says whether anything is left."""
    if output.get("name") != "stderr":
        return True
    lines = (line for line in output.text.splitlines() if not _PROGRESS.fullmatch(line))
    output.text = "".join(f"{line}\n" for line in lines if line.strip())
    return bool(output.text)
