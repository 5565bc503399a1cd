"""A changed parameter changes a notebook's results, or is refused."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from tiny import cell_by_cell, execute, tiny

import sia_core as sia
from sia_paper import exact, parameters, published
from sia_paper.cli import reproduce
from sia_paper.notebook import Notebook
from sia_paper.results.table_files import read_table

NOTEBOOKS = {path.stem: path for path in reproduce.notebooks().values()}
IN_NO_TABLE = ("13_three_dimensions", "benchmark_spacing")
PARAMETERS = [
    pytest.param(path, name, id=f"{path.stem}-{name}", marks=pytest.mark.xdist_group(path.stem))
    for path in NOTEBOOKS.values()
    for name in reproduce.defaults(path)
    if name not in parameters.COMMON and (path.stem, name) != IN_NO_TABLE
]
WORDS = {"models", "model", "columns", "units", "ends", "mass_balance_variable"}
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
    "tolerance": 5,
    "mass_balance": -1,
    "equilibrium_line": 2400,
    "sea_level": 3000,
    "y": -1500e3,
    "other_rises": [6],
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
    """Run the cell that takes the parameters, and none that solves."""
    return execute(path, {"source": "synthetic"} | values, only="Notebook(")


@pytest.mark.parametrize("path", NOTEBOOKS.values(), ids=list(NOTEBOOKS))
def test_the_paper_preset_has_every_parameter_and_each_refuses_text_for_a_number(path):
    own, paper = reproduce.defaults(path), parameters.PAPER[path.stem]
    assert set(own) == set(paper) | parameters.COMMON
    for name in {name for name in paper if paper[name] is not None} - WORDS:
        with pytest.raises(sia.InputError, match=rf"^{name} must be"):
            parameters.resolved(path.stem, own | {name: "two"})


@pytest.mark.parametrize(
    ("name", "case"),
    [("03_slab_limits", "slab"), ("04_ice_cap", "ice cap"), ("06_greenland_surfaces", "Greenland")],
)
def test_both_presets_have_the_steps_that_the_scorecard_takes_for_the_papers(name, case):
    quoted = {model: list(steps) for model, steps in published.STEPS[case].items()}
    assert reproduce.defaults(NOTEBOOKS[name])["steps"] == parameters.PAPER[name]["steps"] == quoted


@pytest.mark.parametrize(
    ("preset", "passed", "nx"),
    [("quick", "", 80), ("paper", "", 200), ("paper", "nx = 80", 80), ("quick", "nx = None", 80)],
)
def test_the_paper_preset_replaces_all_values_but_those_passed(preset, passed, nx):
    cells = [
        "preset, output = 'quick', None\nnx = 80",
        f"# Parameters\npreset = {preset!r}\n{passed}",
    ]
    exec("\n".join(cells), variables := {"In": cells})
    assert parameters.resolved("01_tour", variables) == {"nx": nx}


@pytest.fixture
def results(unrendered, monkeypatch, tmp_path):
    """Yields each table that a notebook saves, without its times and its echo of the parameters."""
    saved, save = [], Notebook.save_table

    def keep(notebook, name, table, keys=()):
        save(notebook, name, table, keys)
        echoes = ["runtime_s", "theta", "ny", "nz", "step_budget", "tolerance_m", "geometry"]
        echoes += ["reference_dt_yr", "max_dt_yr", "call", "start", "surface"]
        saved.append(table.drop(columns=echoes, errors="ignore").to_csv())

    def run(path, values):
        for _ in cell_by_cell(path, {"output": tmp_path} | values):
            while saved:
                yield saved.pop(0)

    monkeypatch.setattr(Notebook, "save_table", keep)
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

    present = settings(path, output=tmp_path, **values)["notebook"].parameters[name]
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
        assert name in FILES | {"columns", "mass_balance_variable", "sea_level"}


@pytest.mark.slow
def test_a_finer_benchmark_spacing_brings_the_divide_nearer_to_eismints(unrendered, tmp_path):
    def miss(spacing):
        path, name = NOTEBOOKS[IN_NO_TABLE[0]], IN_NO_TABLE[1]
        cells = cell_by_cell(path, tiny(path, output=tmp_path, **{name: spacing}))
        profile = next(names["profile"] for names in cells if "profile" in names)
        return abs(profile.max() - exact.EISMINT_DIVIDES["moving"])

    assert miss(100e3) < miss(300e3)


def your_glacier(folder, only="", **given):
    path = NOTEBOOKS["10_your_glacier"]
    return execute(path, tiny(path, output=folder, **CHEAP | given), only)


@pytest.mark.notebooks
def test_your_glacier_records_its_equilibrium_line_and_draws_on_the_map(quick):
    with sia.open_run(quick / "your_glacier_1.nc") as run:
        np.testing.assert_allclose(run.equilibrium_line.diff("time") / run.time.diff("time"), 4)
        line = run.equilibrium_line.to_numpy()
    np.testing.assert_allclose(read_table(quick / "your_glacier.csv").equilibrium_line, line)
    volumes = read_table(quick / "your_glacier_ensemble.csv").groupby("scenario").volume_km3.last()
    assert volumes["rise of 8 m/yr"] < volumes["the run above"] < volumes["rise of 0 m/yr"]
    with rasterio.open(quick / "your_glacier_1_spread.tif") as image:
        assert image.read(1).min() == 0 < image.read(1).max()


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
    first = your_glacier(tmp_path, only="Notebook(")
    title, credit = first["title"], first["credit"]
    again = execute(NOTEBOOKS["10_your_glacier"], first, only="Notebook(")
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
        your_glacier(tmp_path, only="Notebook(", **given)
