"""The `sia` command, run as users run it."""

import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from sia_core.io import public_data
from sia_core.io.bedmachine import STAND_IN
from sia_paper.cli import main, reproduce
from sia_paper.cli.kernel import Kernel
from sia_paper.prose import verbatim
from sia_paper.results import committed
from sia_paper.results import table_files as tables
from sia_paper.results.manifest import read_manifest

SIA = [sys.executable, "-m", "sia_core"]
SMALL = ["reproduce", "slab_surfaces", "-p", "nx", "20", "-p", "end", "10"]


def sia(*words, launcher=SIA, **options):
    return subprocess.run([*launcher, *words], capture_output=True, text=True, **options)


def results(folder):
    paths = sorted(Path(folder).glob("*.csv"))
    return {
        p.name: pd.read_csv(p).drop(columns="runtime_s", errors="ignore").to_csv() for p in paths
    }


def assert_eleven_figures(folder):
    for number in range(1, 12):
        (picture,) = folder.glob(f"fig{number:02d}_*.png")
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(tables.read_table(picture.with_suffix(".csv")))


def test_every_notebook_runs_and_writes_the_eleven_figures(quick):
    executed = read_manifest(quick)["notebooks"]
    stems = [path.stem for path in reproduce.notebooks().values()]
    assert list(executed) == stems
    assert_eleven_figures(quick)
    section = tables.read_table(quick / "fig10_greenland_errors.csv").greenland_data
    assert set(section) == {"BedMachine" if public_data.find("*.nc") else STAND_IN}


def test_a_rerun_agrees_with_the_committed_tables_where_their_meshes_meet(quick, capsys):
    assert main(["compare", str(quick), "--subset"]) == 0, capsys.readouterr().out
    assert "agrees  fig03_slab_limits_and_errors" in capsys.readouterr().out
    assert set(tables.read_table(quick / "sheet_limits.csv").case) == {"slab"}
    assert main(["compare", str(quick)]) == 1


def test_on_the_quick_slab_the_error_of_the_papers_scheme_is_the_drift_as_07_says(quick):
    table = tables.read_table(quick / "long_steps.csv").query(
        "case == 'slab' and scheme == 'paper'"
    )
    drift = 1000 * table.residual_share  # m, on a slab 1 km thick
    assert list(table.rms_error_m) == pytest.approx(list(abs(drift - drift.iloc[0])), rel=0.02)
    assert (table.dt_yr < table.spectral_limit_yr).all()


def test_compare_catches_a_changed_result_but_not_a_runtime(tmp_path, capsys):
    assert main(["compare", str(tmp_path), "--subset"]) == 1
    path = tmp_path / "fig03_slab_errors.csv"
    table = tables.read_table(committed.WORKING_COPY / path.name)
    tables.write_table(path, table.assign(runtime_s=9 * table.runtime_s)[::-1])
    assert main(["compare", str(tmp_path), "--subset"]) == 0
    tables.write_table(path, table.assign(error=1.1 * table.error))
    assert main(["compare", str(tmp_path), "--subset"]) == 1
    assert "DIFFERS fig03_slab_errors" in capsys.readouterr().out


@pytest.mark.parametrize(("shift", "status"), [(1e-5, 0), (1e-3, 1)])
def test_compare_allows_for_the_solvers_error_at_a_divide(tmp_path, shift, status):
    table = tables.read_table(committed.WORKING_COPY / "tour_models.csv")
    table[["surface_u", "surface_w"]] += shift
    tables.write_table(tmp_path / "tour_models.csv", table)
    assert main(["compare", str(tmp_path), "--subset"]) == status


@pytest.mark.parametrize("path", reproduce.notebooks().values(), ids=lambda path: path.stem)
def test_notebooks_are_stored_clean_with_one_parameters_cell(path):
    cells = nbformat.read(path, as_version=4).cells
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in cells) == 1
    assert not any(cell.get("outputs") for cell in cells)
    assert {"preset", "output"} <= set(reproduce.defaults(path))


@pytest.mark.slow
def test_overwrite_false_spares_the_first_run(tmp_path):
    (path,) = reproduce.choose(["your_flowline"])
    (first := tmp_path / "your_flowline_1.nc").write_bytes(b"the first run")
    words = ["-p", "output", tmp_path, "-p", "nx", "12", "-p", "end", "1", "-p", "overwrite"]
    launcher = [sys.executable, "-m", "papermill"]
    done = sia(path, tmp_path / "out.ipynb", *words, "false", launcher=launcher)
    assert done.returncode == 0, done.stderr[-3000:]
    assert first.read_bytes() == b"the first run"
    assert (tmp_path / "your_flowline_2.nc").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["icecap"], "Did you mean 'ice_cap'"),
        (["ice_cap", "-p", "mesh", "40"], "Did you mean 'meshes'"),
        (["--preset", "paper", "-p", "source", "synthetic"], "needs BedMachine data"),
        (["9", "-p", "overwrite", "flase"], "overwrite must be True or False"),
        (["-p", "source", "typo.nc"], "no BedMachine file at typo.nc"),
    ],
)
def test_bad_arguments_stop_before_any_notebook(tmp_path, capsys, words, message):
    assert main(["reproduce", *words, "--output", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_failed_notebook_names_its_cell_and_spares_the_figures(tmp_path):
    figure = tmp_path / "fig01_slab_evolution.png"
    figure.write_bytes(b"earlier")
    done = sia("reproduce", "02", "--output", tmp_path, "-p", "reference_dt", "-1")
    assert done.returncode == 1
    assert "02_slab_surfaces.ipynb failed in cell 3" in done.stderr
    assert "reference_dt must be greater than zero" in done.stderr
    assert figure.read_bytes() == b"earlier"


def test_a_dead_kernel_is_reported_with_its_cell(tmp_path, capsys):
    cells = [new_code_cell("preset = output = None", metadata={"tags": ["parameters"]})]
    cells += [new_code_cell("import os; os._exit(1)"), new_code_cell("never = True")]
    metadata = nbformat.read(reproduce.notebooks()["tour"], as_version=4).metadata
    nbformat.write(new_notebook(cells=cells, metadata=metadata), tmp_path / "own.ipynb")
    assert main(["reproduce", str(tmp_path / "own.ipynb"), "--output", str(tmp_path)]) == 1
    assert "('import os; os._exit(1)'):\nThe kernel died" in capsys.readouterr().err


@pytest.mark.slow
def test_a_notice_reaches_the_terminal_once(tmp_path):
    """A kernel takes over the terminal's streams only outside pytest."""
    cells = [new_code_cell("preset = output = None", metadata={"tags": ["parameters"]})]
    cells += [new_code_cell("from sia_paper.prose import tell; tell('Mind the gap')")]
    cells += [new_code_cell("import time; time.sleep(1)")]
    metadata = nbformat.read(reproduce.notebooks()["tour"], as_version=4).metadata
    nbformat.write(new_notebook(cells=cells, metadata=metadata), tmp_path / "own.ipynb")
    outside = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    done = sia("reproduce", tmp_path / "own.ipynb", "--output", tmp_path, env=outside)
    assert done.stderr.count("Mind the gap") == 1


@pytest.mark.slow
def test_plain_papermill_and_the_stand_in(tmp_path):
    words = ["-p", "source", "synthetic", "-p", "meshes", "[12,16]", "-p", "horizon", "5"]
    notebook = reproduce.notebooks()["greenland_limits"]
    launcher = [sys.executable, "-m", "papermill"]
    done = sia(notebook, "out.ipynb", *words, launcher=launcher, cwd=tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]
    written = [pd.read_csv(path) for path in tmp_path.glob("figures/quick/*.csv")]
    assert [set(table.greenland_data) for table in written] == [{STAND_IN}] * 3


@pytest.mark.slow
def test_a_misspelt_parameter_stops_plain_papermill(tmp_path):
    words = [reproduce.notebooks()["ice_cap"], "out.ipynb", "-p", "mesh", "40"]
    done = sia(*words, launcher=[sys.executable, "-m", "papermill"], cwd=tmp_path)
    assert (done.returncode, "Did you mean 'meshes'" in done.stderr) == (1, True)
    assert not (tmp_path / "figures").exists()


@pytest.mark.slow
def test_a_number_needs_no_zero_and_braces_stay_text(tmp_path):
    assert reproduce.choose(["4"]) == reproduce.choose(["ice_cap"])
    assert main(["reproduce", "16", "--output", str(tmp_path / "run{a}")]) == 0
    assert (tmp_path / "run{a}" / "executed" / "16_scorecard.ipynb").exists()
    assert (tmp_path / "run{a}" / "scorecard.md").exists()


@pytest.mark.slow
def test_the_kernel_is_ours_whatever_the_user_has_installed(tmp_path, monkeypatch):
    foreign = tmp_path / "kernels" / "python3"
    foreign.mkdir(parents=True)
    (foreign / "kernel.json").write_text('{"argv": ["false"], "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    assert main(["reproduce", "16", "--output", str(tmp_path / "out")]) == 0


@pytest.mark.slow
def test_notebooks_share_their_workers_which_end_with_the_kernel(tmp_path, capfd):
    sweep = """
import multiprocessing, sia_core as sia

sia.sweep(sia.velocity, [{"line": sia.slab(nx), "model": "SIA", "check": False}], workers=2)
print(*(child.pid for child in multiprocessing.active_children()))
"""
    cells = [new_code_cell("nx = 0", metadata={"tags": ["parameters"]}), new_code_cell(sweep)]
    metadata = nbformat.read(reproduce.notebooks()["tour"], as_version=4).metadata
    nbformat.write(new_notebook(cells=cells, metadata=metadata), tmp_path / "in.ipynb")
    workers = []
    with closing(Kernel()) as kernel:
        for nx in (8, 9):
            kernel.execute(tmp_path / "in.ipynb", {"nx": nx}, tmp_path / "out.ipynb")
            printed = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells[-1].outputs[-1]
            workers.append(set(map(int, printed.text.split())))
    assert workers[0] and workers[0] <= workers[1]
    assert not any(map(psutil.pid_exists, workers[1]))
    assert "leaked" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_killed_sweep_and_an_mpi_sweep_give_the_same_tables(tmp_path, empty_cache, mpiexec):
    for name in "ab":
        (tmp_path / name).symlink_to(empty_cache())

    def setting(name):
        return {"cwd": tmp_path, "env": os.environ | {"SIA_CACHE_DIR": str(tmp_path / name)}}

    with subprocess.Popen([*SIA, *SMALL, "--output", "killed"], **setting("a")) as first:
        while len(list((tmp_path / "a").rglob("output.pkl"))) < 3 and first.poll() is None:
            time.sleep(0.01)
        for process in [psutil.Process(first.pid), *psutil.Process(first.pid).children(True)]:
            process.kill()
    assert not (tmp_path / "killed" / "manifest.json").exists()
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "a").rglob("output.pkl")}
    assert sia(*SMALL, "--output", "killed", **setting("a")).returncode == 0
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert len(list((tmp_path / "a").rglob("output.pkl"))) > len(kept) >= 3

    ranks = [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", "-m", "sia_core"]
    done = sia(*SMALL, "--mpi", "--output", "mpi", launcher=ranks, timeout=240, **setting("b"))
    assert done.returncode == 0, done.stderr[-3000:]
    assert len(results(tmp_path / "mpi")) == 3
    assert results(tmp_path / "mpi") == results(tmp_path / "killed")
    assert (tmp_path / "mpi" / "executed" / "02_slab_surfaces.ipynb").exists()


def test_a_users_text_stays_text_in_markdown():
    assert not set(verbatim("<b>*a_b*</b> $x$ [y](z) `|")) & set("<>*_$[]`|")
