"""A changed parameter changes a notebook's results, or is refused."""

import ast
import re
from itertools import takewhile

import nbformat
import numpy as np
import pytest
import xarray as xr
from tiny import cell_by_cell, execute, tiny

import sia_core as sia
from sia_core.companion.cli import gallery, reproduce
from sia_core.companion.notebook import NotebookRun, parameters
from sia_core.companion.results.tables import read_table

NOTEBOOKS = {path.stem: path for path in reproduce.notebooks().values()}
PARAMETERS = [
    pytest.param(path, name, id=f"{path.stem}-{name}", marks=pytest.mark.xdist_group(path.stem))
    for path in NOTEBOOKS.values()
    for name in reproduce.defaults(path)
    if name not in parameters.COMMON
]
WORDS = {"reading", "models", "model", "columns", "units", "ends", "mass_balance_variable"}
FILES = {"source", "file", "surface_file", "dem", "thickness"}
# The paper's steps and the quick preset's searches would take long even on tiny meshes.
CHEAP = {"models": ["W-SIA-FSSA"], "step_caps": 6, "spacing": 500, "years": 10}
CHEAP |= {"patch_spacings": [4e3, 2e3], "greenland_years": 1000}
# Some parameters count only beside certain values of others: a limit, say, only if it is reached.
AT_THE_LIMIT = {"steps": 50, "comparison_end": 50, "end": 50, "nx": 40}
CONDITIONS = {
    "horizons": AT_THE_LIMIT,
    "step_caps": AT_THE_LIMIT,
    "horizon": AT_THE_LIMIT | {"models": ["W-SIA"], "step_caps": 50},
    "fssa_horizon": AT_THE_LIMIT | {"steps": 5000, "long_end": 5000},
    "long_budget": {"nx": 40, "long_nx": 40, "steps": 1000, "long_steps": 1000, "long_end": 1000},
    "y": {"source": None},  # the stand-in has one row
    "friction_exponent": {"friction": 0.01},
}
OTHER_VALUES = {
    "reading": "closest",
    "models": ["W-SIA"],
    "model": "W-Stokes",
    "columns": {"x": 0, "bed": 1, "surface": 2},
    "units": {"x": "ft"},
    "ends": "pinned",
    "mass_balance_variable": "smb",
    **dict.fromkeys(FILES, "absent.nc"),
    "overwrite": True,
    "order": 1,
    "theta": 2,
    "friction": 0.01,
    "mass_balance": -1,
    "equilibrium_line": 2400,
    "sea_level": 3000,
    "y": -2154e3,
    "check_cells": [4, 12],
    **dict.fromkeys(["steps", "long_steps"], 0.5),
    "long_budget": 1,
    **dict.fromkeys(["horizon", "horizons"], 3),
    "step_caps": 2,
    "century_error": 0.05,
    "greenland_dt": 500,
    "spacing": 400,
}


def settings(path, **values):
    """Run the cells that take the parameters, and none that solves."""
    return execute(path, {"source": "synthetic"} | values, only="pick")


@pytest.mark.parametrize(
    ("path", "name"), [p for p in PARAMETERS if p.values[1] not in WORDS | FILES]
)
def test_text_in_place_of_a_number_is_refused_by_name(path, name, tmp_path):
    with pytest.raises(sia.InputError, match=rf"^{name} must be"):
        settings(path, output=tmp_path, **{name: "two"})


@pytest.mark.parametrize("path", NOTEBOOKS.values(), ids=list(NOTEBOOKS))
def test_every_parameter_is_handed_over_before_anything_is_saved(path):
    """Otherwise a changed run would overwrite the committed results before it turned away."""
    cells = nbformat.read(path, as_version=4).cells
    code = (cell.source for cell in cells if cell.cell_type == "code")
    tree = ast.parse("\n".join(takewhile(lambda source: "notebook.save" not in source, code)))
    takers = r"pick|notebook\.(pick|file|mass_balance|greenland_source)|NotebookRun"
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    given = [call.args for call in calls if re.fullmatch(takers, ast.unparse(call.func))]
    handed = {ast.unparse(word).strip("'") for words in given for word in words[:4]}
    assert set(reproduce.defaults(path)) <= handed


@pytest.fixture
def results(unrendered, monkeypatch, tmp_path):
    """Yields each table that a notebook saves, without its times and its echo of the parameters."""
    saved, save = [], NotebookRun.save_table

    def keep(notebook, name, table, keys):
        save(notebook, name, table, keys)
        echoes = "^(runtime_s|theta|ny|nz|step_budget|tolerance_m|reference_dt_yr|geometry)$"
        saved.append(table.drop(columns=table.filter(regex=echoes).columns).to_csv())

    def run(path, values):
        for _ in cell_by_cell(path, {"output": tmp_path} | values):
            while saved:
                yield saved.pop(0)

    monkeypatch.setattr(NotebookRun, "save_table", keep)
    return run


@pytest.fixture(scope="module")
def unchanged():
    """The tables of each notebook, by the values that it ran with."""
    return {}


@pytest.mark.slow
@pytest.mark.parametrize(("path", "name"), PARAMETERS)
def test_a_changed_value_changes_a_result_or_is_refused(path, name, results, unchanged, tmp_path):
    values = tiny(path, **CHEAP | CONDITIONS.get(name, {}))
    if name == "overwrite":
        pytest.skip("it chooses a file's name, which test_command.py checks")
    if path.stem == "14_spin_up":
        values |= {"end": 800, "reference_dt": 100}

    present = settings(path, output=tmp_path, **values)["notebook"]._record["parameters"].get(name)
    if isinstance(present, dict):
        present = min(np.ravel(next(iter(present.values()))).tolist())
    other = OTHER_VALUES[name] if name in OTHER_VALUES else np.multiply(present, 2).tolist()
    key = repr((path, values))
    if key not in unchanged:
        unchanged[key] = list(results(path, values))
    try:
        pairs = zip(unchanged[key], results(path, values | {name: other}), strict=True)
        assert any(before != after for before, after in pairs)
    except sia.InputError:
        assert name in FILES | {"columns", "mass_balance_variable"}


@pytest.mark.slow
@pytest.mark.parametrize("name", gallery.FIGURES)
def test_the_cells_by_hand_take_the_chosen_models_and_theta(
    name, unrendered, monkeypatch, tmp_path
):
    seen = set()

    def watched(function):
        def call(line, model, *others, **options):
            chosen = sia.Model(model) if isinstance(model, str) else model
            seen.add((chosen.label.removesuffix("-UV"), chosen.theta))
            return function(line, model, *others, **options)

        return call

    for function in (sia.simulate, sia.largest_step):
        monkeypatch.setattr(sia, function.__name__, watched(function))
    given = {"models": "['W-SIA-FSSA']", "theta": 2, "thetas": [2], "output": tmp_path}
    execute(NOTEBOOKS[name], tiny(NOTEBOOKS[name], **CHEAP | given))
    references = {("W-Stokes", 1), ("W-Stokes-FSSA", 1), ("W-SIAStokes-FSSA", 2)}  # and figure 4
    assert seen - references == {("W-SIA-FSSA", 2)}
    runs = read_table(
        tmp_path
        / f"{next(n for n in gallery.FIGURES[name] if n[:5] not in ('fig01', 'fig07'))}.csv"
    )
    assert set(runs.theta[runs.model == "W-SIA-FSSA"]) >= {2}


def your_glacier(folder, only="", **given):
    path = NOTEBOOKS["20_your_glacier"]
    return execute(path, tiny(path, output=folder, **CHEAP | given), only)


@pytest.mark.notebooks
def test_your_glacier_records_its_equilibrium_line_and_draws_on_the_map(quick):
    with sia.open_run(quick / "your_glacier_1.nc") as run:
        np.testing.assert_allclose(run.equilibrium_line.diff("time") / run.time.diff("time"), 4)
        line = run.equilibrium_line.to_numpy()
    np.testing.assert_allclose(read_table(quick / "your_glacier.csv").equilibrium_line, line)


@pytest.mark.slow
def test_your_glacier_takes_a_climate_models_file_and_automatic_steps(unrendered, tmp_path):
    years = xr.date_range("2000", periods=10, freq="YS")
    fields = {
        "smb": ("time", np.full(10, -910.0), {"units": "mm w.e. a-1"}),
        "melt": ("time", years.year),
    }
    xr.Dataset(fields, {"time": years}).to_netcdf(file := tmp_path / "climate.nc")
    with pytest.raises(sia.InputError, match=r"mass_balance_variable.*smb, melt"):
        your_glacier(tmp_path, mass_balance=str(file))
    names = your_glacier(tmp_path, mass_balance=str(file), mass_balance_variable="smb", dt="auto")
    run = names["run"]
    assert float(run.mass_balance[-1].min()) == pytest.approx(-1, rel=1e-3)
    assert run.dt[1] != run.dt[2]
    assert "coarser" not in " ".join(text.get_text() for text in names["figure"].texts)


def test_a_second_run_of_your_glaciers_first_cell_keeps_the_title_and_the_credit(tmp_path):
    first = your_glacier(tmp_path, only="pick")
    title, credit = first["title"], first["credit"]
    again = execute(NOTEBOOKS["20_your_glacier"], first, only="pick")
    assert credit and (again["title"], again["credit"]) == (title, credit)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dem": "dem.tif"}, "both dem and thickness"),
        ({"mass_balance": -1, "snowline_rise": 0}, "either mass_balance, or"),
        ({"mass_balance": "absent.nc"}, "There is no absent.nc"),
    ],
)
def test_your_glacier_refuses_parameters_that_do_not_fit(tmp_path, given, message):
    with pytest.raises(sia.InputError, match=message):
        your_glacier(tmp_path, only="pick", **given)
