import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

import sia_core as sia
from sia_paper.results.table_files import read_table

ROOT = Path(__file__).parents[1]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
@pytest.mark.parametrize("page", ["docs/api.md", "docs/one-step.md"])
def test_the_manuals_examples_run_in_turn(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    (tmp_path / "data").mkdir()
    shutil.copy(ROOT / "data" / "example_valley.csv", tmp_path / "data")
    exec("\n".join(snippets(page)), names := {"sia": sia})
    assert names["sim"].time > 0


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
def test_the_sheets_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (snippet,) = snippets("docs/sheets.md")
    exec(snippet, names := {})
    assert names["run"].budget_mass_balance[-1] > 0
    assert (tmp_path / "dome.vtu").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
def test_the_maps_example_lands_in_the_oetztal(tmp_path, monkeypatch, public):
    (tmp_path / "data").symlink_to(public("hintereisferner/hef_srtm.tif").absolute().parents[1])
    monkeypatch.chdir(tmp_path)
    snippet, _ = snippets("docs/maps.md")
    exec(snippet, {})
    with rasterio.open("thinning.tif") as image:
        assert image.lnglat() == pytest.approx((10.76, 46.80), abs=0.02)


def test_a_link_to_a_section_has_an_anchor_that_jupyterlab_finds():
    """JupyterLab names a heading's anchor with its capitals, where GitHub and the book do not."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.*")]
    links = [
        (page, *link)
        for page in pages
        for link in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", page.read_text())
    ]
    assert links
    for page, target, anchor in links:
        text = (page.parent / target if target else page).read_text()
        assert f'<a id="{anchor}"></a>\n' in text, (page.name, target, anchor)


def test_the_walk_through_names_functions_that_exist():
    sources = "".join(path.read_text() for path in (ROOT / "sia_core").rglob("*.py"))
    names = re.findall(r"`(\w+)\.(?!py`)(\w+)`", (ROOT / "docs/one-step.md").read_text())
    assert names
    for owner, name in names:
        body = re.search(rf"^class {owner}\b.*?(?=^\S)", sources, re.DOTALL | re.MULTILINE)
        assert hasattr(sia.forms, name) if owner == "forms" else f"def {name}(" in body[0], name


def test_the_first_example_shows_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(snippets("README.md")[0], names := {})
    plain, stabilised = (abs(np.diff(one.get_ydata(), 2)).max() for one in names["axes"].lines)
    assert plain > 10 * stabilised
    assert (tmp_path / "first_run.png").exists()


@pytest.mark.notebooks
@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
def test_the_snippet_runs_as_printed(monkeypatch, tmp_path):
    _, snippet = snippets("README.md")
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    exec(snippet, names := {})
    run = names["run"]
    assert 5e3 < run.length[-1] < run.length[0]
    lost = float(run.ice_volume[-1] - run.ice_volume[0])
    assert lost == pytest.approx(float(run.budget_mass_balance[-1]), rel=0.05)


def test_the_errors_that_the_verdict_quotes_are_the_committed_ones():
    def drawn(name):
        return read_table(ROOT / f"figures/paper/{name}.csv").query("step_from == 'rule'")

    worth = read_table(ROOT / "figures/paper/long_steps.csv").query("dt_yr == 249")
    off = 100 * worth.set_index(["theta", "scheme"]).error_of_change
    cap, long = (
        100 * drawn(f"fig{n}_runs").error_of_change for n in ("06_ice_cap", "11_greenland")
    )
    names = ("fig03_slab", "fig05_ice_cap", "fig10_greenland")
    shortest = [drawn(f"{n}_errors").sort_values("dt_yr").groupby("model").first() for n in names]
    shares = [100 * runs.rms_error_m["W-SIAStokes"] / runs.rms_error_m["SIA"] for runs in shortest]
    page = (ROOT / "README.md").read_text()
    assert (
        f"{off[1, 'paper']:.0f} % off. θ = 2 alone brings that to {off[2, 'paper']:.1f} %" in page
    )
    assert (
        f"{off[1, 'conservative']:.0f} % off with θ = 1 and {off[2, 'conservative']:.1f} %" in page
    )
    assert f"off by {cap.min():.0f} and {cap.max():.0f} %" in page
    assert f"off, by {long.min():.0f} to {long.max():.0f} %" in page
    assert f"{min(shares):.0f} to {max(shares):.0f} % of SIA's error" in page
