"""What was written against a release, or stored with it, still works.

The files in `released/` were made by those commits. Never refresh them.
"""

import ast
import inspect
import io
import json
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tiny import execute, on_tiny_meshes, tiny

import sia_core as sia
from sia_core.companion.cli import main, reproduce
from sia_core.companion.notebook import Notebook
from sia_core.companion.results.tables import read_table, write_table
from sia_core.companion.studies import evidence, scorecard

RELEASES = ("d3d9488", "fbcae5a", "af49f68", "d459cbf")
NEWEST = RELEASES[-1]
ROOT, STORED = Path(__file__).parents[1], Path(__file__).parent / "released"
# The dome of d459cbf's program lies on a bare slope, which that release let drive the ice. The
# exact states of test_rock.py show that it must not. The surface moves by up to 2.4 cm for it, on a
# mesh whose own error is 0.6 to 1.6 m RMS. On one eight times finer, the two agree to 0.01 mm.
BESIDE_BARE_GROUND = 0.03  # m


@pytest.fixture(params=RELEASES)
def interface(request):
    return json.loads((STORED / f"interface_{request.param}.json").read_text())


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """The notebooks and results of a release, from the repository's history."""
    words = ["git", "-C", ROOT, "archive", request.param, "notebooks"]
    words += ["figures/paper/*.csv", "figures/paper/manifest.json"]
    archive = subprocess.run(words, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the repository lacks the commit {request.param}")
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("program", sorted(STORED.glob("program_*.py")), ids=lambda path: path.stem)
def test_a_program_prints_what_it_did(program, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(program), str(tmp_path)])
    runpy.run_path(str(program))
    printed = json.loads(capsys.readouterr().out)
    for name, values in json.loads(program.with_suffix(".json").read_text()).items():
        slack = 1e-5 * np.abs(values).max() + 1e-6
        if program.stem == "program_d459cbf" and name in ("weak change", "SIA change"):
            slack = BESIDE_BARE_GROUND
        np.testing.assert_allclose(printed[name], values, atol=slack, err_msg=name)


def test_names_and_arguments_stay(interface):
    for name, arguments in interface["names"].items():
        found = pkgutil.resolve_name(name)
        if arguments is not None:
            positional = [word for word in arguments if not word.startswith("*")]
            keywords = {word[1:]: None for word in arguments if word.startswith("*")}
            bound = inspect.signature(found).bind(*positional, **keywords).arguments
            assert [bound.get(word) for word in positional] == positional, name


def test_notebooks_keep_their_names_and_parameters(interface, capsys):
    assert main(["reproduce", "--list"]) == 0
    listed = {
        name: set(rest) for name, *rest in map(str.split, capsys.readouterr()[0].splitlines())
    }
    for name, parameters in interface["notebooks"].items():
        assert set(parameters) - {"preset", "output"} <= listed[name]


def test_make_targets_and_flags_stay(capsys):
    released = json.loads((STORED / f"interface_{NEWEST}.json").read_text())
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(released["make"]) <= set(targets)
    for command, flags in released["commands"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(capsys.readouterr().out.split())


def test_what_the_released_notebooks_import_is_there(release):
    paths = (release / "notebooks").glob("*.ipynb")
    cells = [cell for path in paths for cell in nbformat.read(path, as_version=4).cells]
    tree = ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    ours = {ast.unparse(node) for node in imports if node.module.startswith("sia_core")}
    assert len(ours) > 15
    exec("\n".join(sorted(ours)), {})


@pytest.mark.notebooks
@pytest.mark.xdist_group("released")
@pytest.mark.parametrize(
    ("release", "which"),
    [*(pytest.param(name, "*", marks=pytest.mark.slow) for name in RELEASES), ("af49f68", "02_*")],
    indirect=["release"],
)
def test_copies_of_the_released_notebooks_run(release, which, unrendered, tmp_path):
    """Every cell runs and every figure is built. The slow test below renders them too."""
    for path in sorted((release / "notebooks").glob(f"{which}.ipynb")):
        execute(path, tiny(path, output=str(tmp_path)))
    drawn = {path.name[:5] for path in tmp_path.glob("fig??_*.csv")}
    assert len(drawn) == (11 if which == "*" else 2)


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_the_command_draws_those_copies_figures(release, notebook_cache, tmp_path, monkeypatch):
    monkeypatch.setenv("SIA_CACHE_DIR", str(notebook_cache))
    copies = sorted((release / "notebooks").glob("*.ipynb"))
    words = on_tiny_meshes(copies, reading="default")
    assert main(["reproduce", *words, "--output", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob("fig??_*.png"))) == 11


@pytest.mark.parametrize(
    ("text", "meaning"),
    [("false", False), ("FALSE", False), ("no", False), ("off", False), ("true", True)],
)
def test_a_switch_that_papermill_passes_to_a_copy_as_text_means_what_it_says(text, meaning):
    cells = ["preset = output = None\noverwrite = plot = False", "# Parameters\nplot = 'x'", ""]
    variables = {"_ih": cells, "overwrite": text, "plot": text}
    notebook = Notebook("copy", "paper", None, namespace=variables)
    assert variables["overwrite"] is variables["plot"] is meaning
    assert notebook.output.name == ("custom" if meaning else "paper")


def test_a_copy_gets_a_dictionary_from_papermills_text_and_refuses_a_misspelt_name():
    cells = ["preset = output = units = None", "# Parameters\nunits = \"{'x': 'km'}\"", ""]
    Notebook("copy", "quick", None, namespace=(variables := {"_ih": cells, "units": "{'x': 'km'}"}))
    assert variables["units"] == {"x": "km"}
    cells[1] = "# Parameters\nunit = 'km'"
    with pytest.raises(sia.InputError, match="Did you mean 'units'"):
        Notebook("copy", "quick", None, namespace=variables)


@pytest.mark.slow
def test_the_parameters_that_left_notebook_19_still_give_its_tables(tmp_path):
    words = on_tiny_meshes(reproduce.choose(["19"]))
    assert main(["reproduce", *words, "--output", str(tmp_path)]) == 0
    assert set(read_table(tmp_path / "sheet_checks.csv").query("case == 'dome'").nx) == {4, 8}
    assert set(read_table(tmp_path / "sheet_costs_greenland.csv").dx_m) == {300e3, 200e3}


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.nc")))
def test_a_run_file_opens_whole(name):
    stored = xr.load_dataset(STORED / name)
    with sia.open_run(STORED / name) as run:
        xr.testing.assert_equal(run[list(stored)], stored)
        assert stored.attrs.items() <= run.attrs.items()


def test_a_run_file_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_1.nc", tmp_path)
    line, model = sia.ice_cap(6, 2), sia.Model("SIA", scheme="conservative")
    resumed = sia.simulate(line, model, 100.0, 400.0, mass_balance=0.1, output=path, resume=True)
    unbroken = sia.simulate(line, model, 100.0, 400.0, mass_balance=0.1)
    np.testing.assert_allclose(resumed.surface, unbroken.surface)


def test_a_run_file_with_automatic_steps_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_1_auto.nc", tmp_path)
    stored = xr.load_dataset(path)
    model = sia.Model("W-SIAStokes-FSSA", 2, scheme="conservative", ends="pinned", friction=0.05)
    arguments = (sia.ice_cap(6, 2), model, "auto", 200.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    unbroken = sia.simulate(*arguments, mass_balance=0.1)
    np.testing.assert_allclose(resumed.surface[-1], unbroken.surface[-1], atol=1.0)
    assert abs(resumed.budget_residual).max() < 1e-12 * resumed.volume[0]


def test_a_run_file_of_format_2_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2.nc", tmp_path)
    stored = xr.load_dataset(path)
    model = sia.Model(
        "W-SIAStokes-FSSA", scheme="conservative", order=2, ends=("closed", "open"), friction=0.05
    )
    arguments = (sia.ice_cap(6, 2), model, "auto", 200.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    assert json.loads(resumed.attrs["parameters"])["min_thickness"] == 10
    # The stored steps had that release's open end, so the last two points keep a trace of it.
    unbroken = sia.simulate(*arguments, mass_balance=0.1)
    np.testing.assert_allclose(resumed.surface[-1, :-2], unbroken.surface[-1, :-2], atol=1.0)
    assert abs(resumed.budget_residual).max() < 1e-12 * resumed.volume[0]


def test_a_sheets_run_file_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2_sheet.nc", tmp_path)
    stored = xr.load_dataset(path)
    x, y = stored.x.to_numpy(), stored.y.to_numpy()
    dome = 2000 * (1 - (x**2 + y[:, None] ** 2) / 300e3**2).clip(0)
    arguments = (sia.Sheet(x, y, 0.0, dome, nz=1), "W-SIAStokes-FSSA-UV", 20.0, 80.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    unbroken = sia.simulate(*arguments, mass_balance=0.1)
    for name in ("surface", "budget_outflow"):
        np.testing.assert_allclose(resumed[name], unbroken[name], rtol=1e-5)


def test_a_run_file_on_a_map_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2_map.nc", tmp_path)
    stored = xr.load_dataset(path)
    sheet = sia.Sheet.from_run(stored, 2000)
    model = sia.Model("W-SIAStokes-FSSA", scheme="conservative", order=2, ends="pinned")
    balance = stored.mass_balance.shift(time=-1).fillna(0.1)  # each holds until the next record
    options = {"start": 2000, "mass_balance": balance, "check": False}
    resumed = sia.simulate(sheet, model, 1.0, 2008, output=path, resume=True, **options)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    unbroken = sia.simulate(sheet, model, 1.0, 2008, **options)
    np.testing.assert_allclose(resumed.surface, unbroken.surface, rtol=0, atol=BESIDE_BARE_GROUND)
    assert sia.Sheet.from_run(resumed).crs.to_epsg() == 32632


def test_tables_open_whole_and_serve_as_a_reference(release, tmp_path, capsys):
    folder = release / "figures" / "paper"
    names = [path.stem for path in folder.glob("*.csv") if path.stem != "example_valley"]
    tables = Notebook("10_scorecard", "paper", str(folder)).read_tables(names)
    for name, table in tables.items():
        plain = pd.read_csv(folder / f"{name}.csv").drop(columns="format_version")
        pd.testing.assert_frame_equal(table, plain)
    errors = tables["fig03_slab_errors"]
    for factor, status in ((1.0, 0), (1.1, 1)):
        write_table(tmp_path / "fig03_slab_errors.csv", errors.assign(error=factor * errors.error))
        assert main(["compare", str(tmp_path), "--subset", "--reference", str(folder)]) == status
        assert f"{len(errors)} of {len(errors)} rows compared" in capsys.readouterr().out


# Today's verdict on each row that a release judged wrongly from its own tables.
BLIND_TEST = {"W-SIA-FSSA takes 100 times SIA's step": "not"}
MISSED_RIPPLES = {"After 10,000 years of the ice cap only W-SIA-FSSA oscillates": "partly"}
BLIND_TEST_AND_TIES = BLIND_TEST | {
    "ice cap, W-SIA-FSSA, nx = 400": "partly",
    "Slab: W-SIAStokes is closest to W-Stokes": "reproduced",
    "With FSSA and the longest steps, both weak forms still beat SIA's error": "not",
}


@pytest.mark.parametrize(
    ("release", "corrected"),
    [
        ("d3d9488", BLIND_TEST | MISSED_RIPPLES),
        pytest.param("fbcae5a", BLIND_TEST | MISSED_RIPPLES, marks=pytest.mark.slow),
        pytest.param("af49f68", BLIND_TEST_AND_TIES, marks=pytest.mark.slow),
        pytest.param("d459cbf", {}, marks=pytest.mark.slow),
    ],
    indirect=["release"],
)
def test_a_releases_tables_give_its_verdicts_but_for_the_corrected_ones(release, corrected):
    folder = release / "figures" / "paper"
    card = scorecard.scorecard({n: read_table(folder / f"{n}.csv") for n in evidence.TABLES})
    changed = card[card.verdict != read_table(folder / "scorecard.csv").verdict]
    assert dict(zip(changed.claim, changed.verdict, strict=True)) == corrected


@pytest.mark.parametrize("release", RELEASES[:2], indirect=True)
def test_a_releases_tables_compare_with_todays_where_their_rows_meet(release, tmp_path, capsys):
    for name in ("fig03_slab_errors.csv", "fig08_greenland_limits.csv"):
        shutil.copy(release / "figures" / "paper" / name, tmp_path)
    assert main(["compare", str(tmp_path), "--subset"]) == 0
    report = capsys.readouterr().out
    assert "agrees  fig03_slab_errors" in report
    assert "fig08" not in report  # it has another line
