"""The paper's eleven figures: the command, the notebooks' parameters, and the committed results."""

import re
import shutil
from base64 import b64decode

import numpy as np
import pytest
from tiny import execute, tiny

import sia_core as sia
from sia_core.io.bedmachine import greenland_file
from sia_paper import notebook, parameters, published
from sia_paper.cli import gallery, main, reproduce
from sia_paper.plots import curves, labels, style
from sia_paper.results import table_files as tables
from sia_paper.results.committed import WORKING_COPY

NAMES = [name for figures in gallery.FIGURES.values() for name in figures]


def committed(name):
    return tables.read_table(WORKING_COPY / f"{name}.csv")


def test_the_command_draws_the_eleven_figures_and_names_their_page(
    quick, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("SIA_CACHE_DIR", str(quick.parents[1] / "cache"))
    monkeypatch.chdir(tmp_path)
    assert main(["gallery"]) == 0
    assert capsys.readouterr().out.split()[:2] == ["Open", "figures/quick/gallery.html"]
    folder = tmp_path / "figures" / "quick"
    page = (folder / "gallery.html").read_text()
    assert {path.stem for path in folder.iterdir()} == {*NAMES, "gallery"}
    pictures = re.findall(r'base64,([^"]*)" alt="Figure', page)
    assert list(map(b64decode, pictures)) == [(quick / f"{n}.png").read_bytes() for n in NAMES]
    assert ("is a synthetic stand-in" in page) == (greenland_file() is None)


def test_every_quick_curve_has_three_meshes(quick):
    for name in (NAMES[2], NAMES[3], NAMES[4], NAMES[7]):
        energy = tables.read_table(quick / f"{name}.csv").query("criterion == 'energy'")
        assert energy.groupby(["model", "theta", "ny"]).nx.nunique().min() >= 3


@pytest.fixture
def page(tmp_path):
    for name in NAMES:
        shutil.copy(WORKING_COPY / f"{name}.png", tmp_path)

    def write(preset="paper", has_stand_in=False, **given):
        return gallery.write_page(preset, given, tmp_path, has_stand_in).read_text()

    return write


def test_the_page_opens_with_the_verdict_and_holds_all_that_it_links_to(page):
    text = page()
    assert re.search(r"<main>\s*<h1>.*</h1>\s*<p><strong>The verdict", text)
    links = {link for link in re.findall(r'(?:href|src)="([^"]*)', text) if link[:5] != "data:"}
    anchors = {f"#{name}" for name in re.findall(r' id="([^"]*)', text)}
    assert links - anchors == {"https://arxiv.org/abs/2403.06811"}
    assert {f"#{name}" for name in gallery.FIGURES} <= links
    assert "<mfrac>" in text and "$$" not in text


def test_the_committed_figures_get_their_page_with_no_solve(page, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "WORKING_COPY", tmp_path)
    assert main(["page"]) == 0
    pictures = re.findall(r'base64,([^"]*)" alt="Figure', (tmp_path / "gallery.html").read_text())
    assert list(map(b64decode, pictures)) == [
        (WORKING_COPY / f"{n}.png").read_bytes() for n in NAMES
    ]


def test_a_users_value_stays_text_on_the_page(page):
    assert "<script>" not in page(source="<script>.nc")


def test_the_page_states_no_finding_for_a_run_that_we_have_not_seen(page):
    slab, greenland = "levels off", "SIA is hard to beat"
    assert slab in page() and greenland in page()
    assert slab not in page(theta=2).partition("<main>")[2]
    with_stand_in = page(has_stand_in=True)
    assert slab in with_stand_in and greenland not in with_stand_in
    assert re.search("stand-in.*make data", with_stand_in)


def draw(folder, title="", **given):
    (path,) = reproduce.choose(["greenland_limits"])
    values = reproduce.defaults(path) | {"output": folder, "source": "synthetic"} | given
    run, (figure, _) = notebook.Notebook(path.stem, values), style.panels(title)
    run.save_figure(NAMES[7], figure)
    run.save_table(NAMES[7], committed(NAMES[7])[:3])
    return run, figure


def test_a_run_says_when_it_replaces_results_of_other_parameters(tmp_path, capfd):
    for theta, said in ((1, []), (1, []), (2, ["theta = 1.0 (here 2.0)"]), (2, [])):
        draw(tmp_path, theta=theta)
        assert re.findall(r"replaces .* made with (.*)\. To keep", capfd.readouterr().err) == said


def test_a_conclusion_that_differs_quotes_the_committed_one(tmp_path, monkeypatch):
    (run, _), said = draw(tmp_path), []
    monkeypatch.setattr(notebook, "say", said.append)
    run.conclude(lambda table: f"{len(table)} rows.", NAMES[7])
    assert said[0] == "3 rows."
    assert re.fullmatch(rf".*committed run.* {len(committed(NAMES[7]))} rows\.", said[1])


@pytest.mark.parametrize(("title", "credited"), [("Slab", False), ("Greenland", True)])
def test_only_a_figure_of_greenland_names_its_data(tmp_path, title, credited):
    _, figure = draw(tmp_path, title)
    assert any("GREENLAND" in text.get_text() for text in figure.texts) == credited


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
    assert parameters.checked("name", parameters.from_text(given), like) == expected


def test_a_rate_factor_may_be_a_function():
    assert parameters.checked("rate_factor", np.exp, 100.0) is np.exp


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
    ("number", "given", "table"),
    [
        ("03", {"theta_energy_meshes": [20, 40], "theta_layers": [12]}, NAMES[3]),
        (
            "04",
            {
                "meshes": [80],
                "ny": 12,
                "fssa_horizon": 1e4,
                "step_caps": parameters.PAPER["04_ice_cap"]["step_caps"],
            },
            NAMES[4],
        ),
    ],
)
def test_a_rerun_of_the_papers_coarsest_meshes_agrees_with_the_committed_limits(
    tmp_path, capsys, number, given, table
):
    (path,) = reproduce.choose([number])
    execute(path, tiny(path, output=tmp_path, **given))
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
    figure, axes = style.panels("")
    curves.limits(axes, committed(NAMES[7]).query("criterion == 'energy'"), "")
    (label,) = (text for text in axes.texts if text.get_text() == "no limit up to 10,000 yr")
    assert 10e3 < label.xy[0] < axes.get_xlim()[1]  # above the coarsest mesh
    drawn = [np.asarray(line.get_ydata(), dtype=float) for line in axes.lines]
    assert not any((y == 1e4).any() and (y < 1e4).any() for y in drawn)
    assert "every step up to the line passed" in " ".join(
        labels.explanations(labels.words_in(figure))
    )


@pytest.mark.parametrize("name", ["fig06_ice_cap_runs", "fig11_greenland_runs", "long_steps"])
def test_a_committed_reference_is_far_better_than_the_runs_that_it_judges(name):
    for _, runs in committed(name).groupby(["case", "scheme"]):
        (drift,) = runs.error_of_change[runs.step_from == "check"]
        assert 0 < drift < runs.query("model != 'W-Stokes-FSSA'").error_of_change.min() / 4
