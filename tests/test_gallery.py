"""The paper's eleven figures: the command, the notebooks' parameters, and the committed results."""

import html
import re
from pathlib import Path
from urllib.parse import unquote

import nbformat
import numpy as np
import pandas as pd
import pytest
from tiny import TINY

import sia_core as sia
from sia_core.companion.cli import gallery, main, reproduce
from sia_core.companion.notebook import Notebook, context, parameters
from sia_core.companion.plots import labels, paper, style
from sia_core.companion.results import tables
from sia_core.companion.results.committed import WORKING_COPY
from sia_core.companion.results.manifest import read_manifest
from sia_core.companion.studies import published
from sia_core.companion.studies.readings import GREENLAND_ROW, LONG_HORIZON
from sia_core.io.bedmachine import greenland_file

NAMES = [name for figures in gallery.FIGURES.values() for name in figures]


def committed(name):
    return tables.read_table(WORKING_COPY / f"{name}.csv")


def execute(name, output, **given):
    (path,) = reproduce.choose([name])
    offered = {key: value for key, value in given.items() if key in reproduce.defaults(path)}
    return path, reproduce.execute_here(path, offered | {"output": str(output)})


def test_the_command_draws_the_eleven_figures_and_names_their_page(
    quick, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("SIA_CACHE_DIR", str(quick.parents[1] / "cache"))
    monkeypatch.chdir(tmp_path)
    assert main(["gallery"]) == 0
    assert capsys.readouterr().out.split()[:2] == ["Open", "figures/quick/gallery.html"]
    folder = tmp_path / "figures" / "quick"
    page = (folder / "gallery.html").read_text()
    pictures = re.findall(r'<a href="gallery/(.*?)"><img src="gallery/\1"', page)
    assert [int(name[3:5]) for name in pictures] == list(range(1, 12))
    assert {path.stem for path in folder.iterdir()} == {*NAMES, "gallery"}
    for name in pictures:
        assert (folder / name).read_bytes() == (quick / name).read_bytes(), name
        (folder / name).write_bytes(b"from a later run")
        assert (folder / "gallery" / name).read_bytes() == (quick / name).read_bytes()
    notebooks = re.findall(r'Notebook: <a href="(.*?)"', page)
    assert [(folder / unquote(link)).is_file() for link in notebooks] == [True] * 11
    assert ("make data" in page) == (greenland_file() is None)


def test_every_quick_curve_has_three_meshes(quick):
    for name in (NAMES[2], NAMES[3], NAMES[4], NAMES[7]):
        energy = tables.read_table(quick / f"{name}.csv").query("criterion == 'energy'")
        assert energy.groupby(["model", "theta", "ny"]).nx.nunique().min() >= 3


def test_a_users_value_stays_text_on_the_page():
    assert "<script>" not in gallery._page("quick", {"source": "<script>.nc"}, Path(), False)


def test_the_page_names_a_stand_in_and_how_to_replace_it():
    assert re.search("stand-in.*make data", gallery._page("quick", {}, Path(), True))


def draw(folder, **given):
    notebook = Notebook("04_ice_cap", "quick", str(folder))
    notebook.pick("theta", given.get("theta"), paper=1.0)
    notebook.pick("meshes", None, quick=(100, 200), paper=published.MESHES["ice cap"])
    notebook.save(NAMES[4], style.panels("", 1, 1)[0], committed(NAMES[4])[:3], None)
    return notebook


def test_a_run_says_when_it_replaces_results_of_other_parameters(tmp_path, capfd):
    for theta, said in ((None, []), (None, []), (2, ["theta = 1.0 (here 2.0)"]), (2, [])):
        draw(tmp_path, theta=theta)
        assert re.findall(r"replaces .* made with (.*)\. To keep", capfd.readouterr().err) == said


def test_a_conclusion_that_differs_names_the_parameters(tmp_path, monkeypatch):
    notebook, said = draw(tmp_path, theta=2), []
    monkeypatch.setattr(context, "say", said.append)
    notebook.conclude(lambda table: f"{len(table)} rows.", NAMES[4])
    assert html.unescape(said[-1]).endswith(
        "It has theta = 1.0 (here 2.0). The quick preset has other values of meshes."
    )


def test_a_cap_on_the_steps_cuts_the_horizon_short(study):
    cases = study.setups("slab", sia.slab(20), ["SIA"])
    whole, cut = (study.capped({"SIA": n}).energy_limits(cases, 50) for n in (999, 20))
    assert (whole.shortened[0], cut.shortened[0], cut.step_budget[0]) == (False, True, 20)


def drawn_values(lines):
    return np.asarray(lines[-1].get_ydata())


# What a reader should learn from each exercise, as a test of its result and the notebook's names.
LESSONS = {
    "02_slab_surfaces": [
        lambda peak, _: peak - 1000 == pytest.approx(0.389, abs=0.03),  # an independent code's
        lambda lines, _: 0.01 < np.ptp(drawn_values(lines)) < 1,
        lambda volume, _: np.ptp(volume.values) < 1e-12 * volume[0],
    ],
    "03_slab_limits": [
        lambda limit, names: limit.dt > 1.05 * names["spectral"].dt,
        lambda limits, _: limits[0] / limits[1] > 2 > limits[2] / limits[3] > 1,
        lambda limit, _: limit.dt > 100 * 0.016,  # which is the limit for θ = 1
    ],
    "04_ice_cap": [
        lambda limit, names: names["spectral"].dt < limit.dt < names["energy"].dt,
        lambda limit, names: limit.dt / names["spectral"].dt == pytest.approx(2**7, rel=0.15),
    ],
    "05_greenland_limits": [
        lambda limits, _: limits[1] > limits[0] > 1,
        lambda limit, names: (  # the stand-in is the same on every row
            (limit.dt == sia.largest_step(names["coarse"], "W-SIA").dt)
            == (names["source"] == "synthetic")
        ),
    ],
    "06_greenland_surfaces": [
        lambda lines, names: np.array_equal(drawn_values(lines), names["miss"]),
        lambda lines, names: 0.5 < drawn_values(lines).std() / names["miss"].std() < 1,
        lambda steps, _: 5 < steps < 100,
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", gallery.FIGURES)
def test_a_notebook_takes_other_models_and_its_exercises_run(name, tmp_path):
    models = "['SIA', 'W-SIAStokes-FSSA']"
    data = {"source": None} if name == "05_greenland_limits" else {}  # an exercise moves the row
    path, variables = execute(name, tmp_path, models=models, theta=2, **TINY | data)
    last = list(gallery.FIGURES[name])[-1].replace("fig04_slab_theta", NAMES[2])
    table = tables.read_table(tmp_path / f"{last}.csv")
    assert set(table.theta[table.model == "W-SIAStokes-FSSA"]) >= {2}
    assert not table.model.str.match("W-SIA($|-)").any()

    cells = nbformat.read(path, as_version=4).cells
    (exercises,) = (cell.source for cell in cells if cell.source.startswith("## Try this"))
    snippets = re.findall(r"`([^`]+)`", exercises)
    assert len(snippets) == exercises.count("\n- ")
    for snippet, teaches in zip(snippets, LESSONS[name], strict=True):
        assert teaches(result := eval(snippet, variables), variables), (snippet, result)


@pytest.mark.parametrize(
    ("given", "like", "expected"),
    [
        ("['SIA', 'W-SIA']", ["SIA"], ["SIA", "W-SIA"]),
        ("[SIA, W-SIA]", ["SIA"], ["SIA", "W-SIA"]),
        ("W-SIA", ["SIA"], ["W-SIA"]),
        ({sia.Model("SIA"): 2}, {"SIA": [1.0], "W-SIA": [3.0]}, {"SIA": [2], "W-SIA": [3]}),
        (2, {"SIA": 1.0, "W-SIA": 3.0}, {"SIA": 2, "W-SIA": 2}),
        (-2154000, -1130e3, -2154e3),
    ],
)
def test_a_parameter_takes_the_form_of_the_presets(given, like, expected):
    assert parameters.checked("name", given, like) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["models", "['SIA', 'WSIA']"], "Did you mean 'W-SIA'"),
        (["steps", "{'Stokes': 1}"], "Unknown model 'Stokes'"),
        (["steps", "{'SIA': 0}"], "steps must be greater than zero"),
        (["thet", "2"], "Did you mean 'theta'"),
    ],
)
def test_a_bad_parameter_stops_the_gallery_at_once(tmp_path, capsys, words, message):
    assert main(["gallery", "--output", str(tmp_path), "-p", *words]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("notebook", "given", "table"),
    [
        ("03", {"theta_energy_meshes": [20, 40], "theta_layers": [12]}, NAMES[3]),
        ("04", {"meshes": [80], "ny": 12, "fssa_horizon": LONG_HORIZON}, NAMES[4]),
    ],
)
def test_a_rerun_of_the_papers_coarsest_meshes_agrees_with_the_committed_limits(
    tmp_path, capsys, notebook, given, table
):
    execute(notebook, tmp_path, **TINY | given)
    assert main(["compare", str(tmp_path), "--subset"]) == 0, capsys.readouterr().out
    assert f"agrees  {table}" in capsys.readouterr().out


# As the paper prints them: the meshes, and for the errors Δx, the end and the reference's step.
SLAB_MESHES = [
    20,
    30,
    40,
    50,
    60,
    70,
    80,
    120,
    160,
    200,
    240,
    280,
    320,
    480,
    640,
    1000,
    1280,
    1560,
    1800,
]
OTHER_MESHES = [80, 200, 400, 600, 800, 1000]


@pytest.mark.parametrize(
    ("limits", "meshes", "errors", "setting", "longest_steps"),
    [
        (NAMES[2], SLAB_MESHES, "fig03_slab_errors", (250, 20, 0.1), (0.04, 12, 1.8, 6)),
        (NAMES[4], OTHER_MESHES, "fig05_ice_cap_errors", (3750, 100, 0.1), (1, 50, 1.6, 50)),
        (NAMES[7], OTHER_MESHES, "fig10_greenland_errors", (2472, 400, 0.4), (0.76, 5, 1.37, 249)),
    ],
)
def test_the_committed_tables_have_the_papers_values(
    limits, meshes, errors, setting, longest_steps
):
    searches = committed(limits).query("criterion == 'energy'")
    for model in published.MODELS:
        assert sorted(searches.nx[searches.model == model]) == meshes
    runs = committed(errors)
    (found,) = runs[["dx_m", "end_yr", "reference_dt_yr"]].drop_duplicates().to_numpy()
    assert found == pytest.approx(setting, rel=0.004)  # our Greenland is 992 km long, not 989
    quoted = runs.query("step_from == 'paper'").groupby("model").dt_yr.max()
    assert (
        tuple(quoted[["W-SIA", "W-SIA-FSSA", "W-SIAStokes", "W-SIAStokes-FSSA"]]) == longest_steps
    )


def test_the_committed_run_has_our_own_choices():
    entries = read_manifest(WORKING_COPY)["notebooks"]
    _, cap, limits, runs = (entries[name]["parameters"] for name in list(gallery.FIGURES)[1:])
    assert limits["y"] == runs["y"] == GREENLAND_ROW
    assert cap["fssa_horizon"] == limits["fssa_horizon"] == LONG_HORIZON


@pytest.mark.parametrize(
    ("name", "models"),
    [
        *[("fig02_slab_runs", 5), ("fig03_slab_errors", 5), ("fig05_ice_cap_errors", 5)],
        *[("fig06_ice_cap_runs", 2), ("fig10_greenland_errors", 7), ("fig11_greenland_runs", 4)],
    ],
)
def test_every_committed_curve_ran_to_its_end_and_is_nearer_than_the_start(name, models):
    drawn = committed(name).query("step_from == 'rule'")
    assert drawn.model.nunique() == models
    assert set(drawn.status) <= {"stable", "above limit"}
    assert (drawn.reached_yr == drawn.end_yr).all()
    assert (drawn.steps == np.ceil(drawn.end_yr / drawn.dt_yr - 1e-6)).all()
    assert drawn.error_of_change.between(0, 1, inclusive="neither").all()


def test_limits_without_a_bound_are_one_labelled_line_and_the_caption_explains_it():
    figure = paper.limits_with_and_without_upwind("", committed(NAMES[7]))
    for axes in figure.axes:
        (label,) = (text for text in axes.texts if text.get_text() == "no limit up to 10,000 yr")
        assert 10e3 < label.xy[0] < axes.get_xlim()[1]  # above the coarsest mesh
        assert (
            sum(line.get_linestyle() == "--" and len(line.get_xdata()) > 0 for line in axes.lines)
            == 2
        )
        curves = [np.asarray(line.get_ydata(), dtype=float) for line in axes.lines]
        assert not any((y == LONG_HORIZON).any() and (y < LONG_HORIZON).any() for y in curves)
    for term in ("no limit", "horizon", "dashed"):
        assert term in figure.get_label()
    assert "shallow ice" not in figure.get_label()


@pytest.mark.parametrize(("case", "credited"), [("slab", False), ("Greenland", True)])
def test_only_a_figure_of_greenland_names_its_data(tmp_path, case, credited):
    notebook = Notebook("test", "quick", str(tmp_path))
    notebook.greenland_source("synthetic")
    figure = labels.add_caption(style.panels("", 1, 1)[0])
    notebook.save("figure", figure, pd.DataFrame({"case": [case]}), None)
    assert any("GREENLAND" in text.get_text() for text in figure.texts) == credited


@pytest.mark.parametrize("name", ["fig06_ice_cap_runs", "fig11_greenland_runs", "long_steps"])
def test_a_committed_reference_is_far_better_than_the_runs_that_it_judges(name):
    for _, runs in committed(name).groupby(["case", "scheme"]):
        (drift,) = runs.error_of_change[runs.step_from == "check"]
        assert 0 < drift < runs.query("model != 'W-Stokes-FSSA'").error_of_change.min() / 4
