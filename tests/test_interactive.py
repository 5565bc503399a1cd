"""What a person at a notebook or a terminal sees. `make test-lab` checks the same in a browser."""

import os
import pty
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel

import sia_core as sia
from sia_paper.cli import main
from sia_paper.plots import views
from sia_paper.plots.explorer import Explorer, trial
from sia_paper.theory import SlabTheory

WORK = """
import time
from sia_core.support import progress
progress._SECONDS_BETWEEN_LINES = 0.6
with progress.progress_bar("work", 150) as bar:
    for _ in range(150):
        time.sleep(0.01)
        bar.update()
"""


@pytest.fixture
def lab(tmp_path):
    """Runs a cell as JupyterLab does: in notebooks/ of a checkout, and offering input."""
    for name in ("notebooks", "sia_core"):
        (tmp_path / name).mkdir()
    manager, client = start_new_kernel(cwd=str(tmp_path / "notebooks"), startup_timeout=180)

    def run(code, allow_stdin=True):
        messages = []
        reply = client.execute_interactive(
            code, allow_stdin=allow_stdin, output_hook=messages.append, timeout=180
        )
        assert reply["content"]["status"] == "ok", reply["content"]["evalue"]
        return [
            m["content"]
            for m in messages
            if m["msg_type"] in ("stream", "display_data", "update_display_data")
        ]

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_progress_is_one_output_that_empties_itself_in_lab_and_text_under_papermill(lab):
    shown = lab(WORK)
    assert len({output["transient"]["display_id"] for output in shown}) == 1
    assert shown[0]["data"]["text/plain"].startswith("work: ")
    assert shown[-1]["data"] == {"text/plain": ""}
    assert {output["name"] for output in lab(WORK, allow_stdin=False)} == {"stderr"}


def test_progress_is_a_few_whole_lines_in_a_log():
    log = subprocess.run([sys.executable, "-c", WORK], capture_output=True).stderr
    assert b"\r" not in log
    assert 1 <= log.count(b"work: ") == log.count(b"\n") < 30


@pytest.mark.slow
def test_progress_is_a_bar_in_a_terminal():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([sys.executable, "-c", WORK], stderr=terminal, check=True)
    os.set_blocking(screen, False)
    shown = os.read(screen, 10_000)
    os.close(screen), os.close(terminal)
    assert b"\rwork: " in shown
    assert b"\n" not in shown


FIRST_CELL = """
from sia_paper.notebook import Notebook
from sia_paper.parameters import find_file
notebook = Notebook("16_scorecard", globals())
paths = find_file(file), find_file(surface_file)
"""


@pytest.mark.slow
def test_a_relative_path_starts_from_the_checkout_in_lab_too(lab, tmp_path):
    for name in ("above.csv", "notebooks/above.csv", "notebooks/beside.csv"):
        (tmp_path / name).write_text(name)
    for _ in range(2):  # a second run of the cells must not climb again
        lab('preset, output, file, surface_file = "quick", "mine", "above.csv", "beside.csv"')
        lab(FIRST_CELL)
        (printed,) = lab("print(*(open(path).read() for path in paths), end='')")
        assert printed["text"] == "above.csv notebooks/beside.csv"
    lab("import pandas\nnotebook.save_table('t', pandas.DataFrame({'a': [1]}))")
    (told,) = lab("notebook.finish()")
    assert (tmp_path / "mine" / "t.csv").exists()
    assert "mine: t (csv)" in told["data"]["text/markdown"]


@pytest.mark.parametrize(
    "read",
    [
        sia.read_flowline,
        sia.open_run,
        lambda path: sia.read_section(path, [(0, 0), (1, 1)]),
        lambda path: sia.greenland(source=path),
    ],
)
def test_a_missing_file_names_the_folder_searched(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sia.InputError) as caught:
        read("data/absent.nc")
    assert f"sought in {Path.cwd() / 'data'}." in str(caught.value)


@pytest.mark.slow
def test_a_rerun_keeps_the_earlier_figure_with_its_data(tmp_path):
    def run(end):
        words = ["-p", "model", "SIA", "-p", "nx", "20", "-p", "end", str(end)]
        assert main(["reproduce", "your_flowline", "--output", str(tmp_path), *words]) == 0
        return {path.name: path.read_bytes() for path in tmp_path.glob("your_flowline*")}

    first, both = run(1), run(2)
    for suffix in ("nc", "vtu", "png", "pdf", "csv", "gif"):
        earlier, later = (both[f"your_flowline_{number}.{suffix}"] for number in (1, 2))
        assert first[f"your_flowline_1.{suffix}"] == earlier != later
    assert both["your_flowline.png"] == both["your_flowline_2.png"]


def test_the_explorer_answers_its_controls():
    explorer = Explorer("W-SIA", dt=0.02)
    calm = explorer.picture.value
    assert "none of 40 modes" in explorer.verdict.value
    explorer.dt.value = 10
    assert "blew up" in explorer.verdict.value
    assert explorer.picture.value != calm
    explorer.model.value = "W-SIA-FSSA"
    assert "none" not in explorer.verdict.value
    explorer.theta.value = 3
    assert "none of 40 modes" in explorer.verdict.value


@pytest.mark.parametrize(("share", "overshoots"), [(0.9, False), (1.3, True)])
def test_the_explorers_modes_overshoot_where_von_neumann_says(share, overshoots):
    line = sia.slab(80)
    limit = SlabTheory.of(line).quadratic_bound(1e3, "projected")
    figure, verdict = trial(sia.Model("SIA", scheme="paper"), share * limit)
    first, last = (np.diff(curve.get_ydata(), 4).std() for curve in figure.axes[0].lines)
    assert ("none of" not in verdict) == (last > first) == overshoots


def test_pyvista_shows_the_cap_upright():
    if not views.can_render():
        pytest.skip(views.NO_GRAPHICS)
    grid = sia.to_pyvista(sia.velocity(sia.ice_cap(20, 3), sia.Model("SIA", scheme="paper")), 200)
    picture = grid.plot(
        off_screen=True, color="k", show_axes=False, return_img=True, screenshot=True
    )
    widths = (picture.max(axis=2) < 100).sum(axis=1)  # of each row of pixels, from the top
    widths = widths[widths > 0][:-2]
    assert (np.diff(widths) >= 0).all()
    assert widths[-1] > 3 * widths[0]
