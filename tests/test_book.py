"""What a reader gets without running anything: the manual, the executed notebooks, their links."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from sia_paper.cli import reproduce
from sia_paper.cli.kernel import tidy

ROOT = Path(__file__).parents[1]
NOTEBOOKS = list(reproduce.notebooks().values())
EXECUTED = [ROOT / "figures/paper/executed" / path.name for path in NOTEBOOKS]


def cells(path, kind):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == kind]


@pytest.mark.parametrize("path", NOTEBOOKS + EXECUTED, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_notebooks_links_lead_to_files(path):
    text = "\n".join(cell.source for cell in cells(path, "markdown"))
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert links
    assert [link for link in links if not (path.parent / link).is_file()] == []


@pytest.mark.parametrize("path", EXECUTED, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_committed_notebook_ran_to_its_end_and_holds_nothing_of_the_machine(path):
    code = cells(path, "code")
    outputs = [output for cell in code for output in cell.outputs]
    assert all(cell.execution_count for cell in code)
    assert 'preset = "paper"' in code[1].source
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    prose = re.sub(r'"image/\w+": ".*"', "", path.read_text()).replace("&#47;", "/")
    assert not re.search(r"(?<![\w.<])/(home|root|tmp|work|Users|usr)/|papermill\":|%\|", prose)


def test_the_index_lists_every_notebook_once():
    index = (ROOT / "notebooks" / "README.md").read_text()
    assert sorted(re.findall(r"\((\w+\.ipynb)\)", index)) == [path.name for path in NOTEBOOKS]


def test_tidying_keeps_a_warning_and_mends_the_links(tmp_path):
    noise = "\rruns:  50%|##  | 1/2 [00:01]\r     \rPhysicsWarning: mind\nruns: 100%|####| 2/2\n"
    outputs = [new_output("stream", name="stderr", text=t) for t in (noise, "runs:  9%| | 1/9\n")]
    links = "[a](a.ipynb) [f](f.ipynb) [b](../docs/b.md#c) [d](https://example.org/d) [e](#e)"
    executed = tmp_path / "out" / "executed" / "n.ipynb"
    executed.parent.mkdir(parents=True)
    content = [new_markdown_cell(links), new_code_cell("", outputs=outputs)]
    nbformat.write(new_notebook(cells=content, metadata={"papermill": {}}), executed)

    tidy(executed, tmp_path / "notebooks" / "n.ipynb", ["a.ipynb"])
    assert cells(executed, "markdown")[0].source == (
        "[a](a.ipynb) [f](../../notebooks/f.ipynb) "
        "[b](../../docs/b.md#c) [d](https://example.org/d) [e](#e)"
    )
    assert [o.text for o in cells(executed, "code")[0].outputs] == ["PhysicsWarning: mind\n"]
    assert "papermill" not in executed.read_text()


def test_the_link_check_finds_a_missing_file_and_a_missing_anchor(tmp_path):
    broken_links = runpy.run_path(ROOT / "docs/book/check_links.py")["broken_links"]
    links = ["b.html#here", "b.html#gone", "c.html", "https://example.org/c.html", "#"]
    (tmp_path / "a.html").write_text("".join(f'<a href="{link}"></a>' for link in links))
    (tmp_path / "b.html").write_text('<p id="here"><img src="lost.png"></p>')
    found = sorted(message.split()[-1] for message in broken_links(tmp_path))
    assert found == ["b.html#gone", "c.html", "lost.png"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_committed_notebook_has_the_code_of_its_source(path):
    executed = cells(ROOT / "figures/paper/executed" / path.name, "code")
    own = [cell for cell in executed if "injected-parameters" not in cell.metadata.get("tags", [])]
    assert [cell.source for cell in own] == [cell.source for cell in cells(path, "code")]
