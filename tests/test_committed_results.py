"""The committed results are safe from a changed run, and at hand in any installation."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from sia_paper.cli import shipped
from sia_paper.results import table_files as tables
from sia_paper.results.manifest import read_manifest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PROFILE = "x,bed,surface\n0,300,330\n900,200,260\n1800,100,120\n2700,0,0\n"


def run(folder, module, *words, **variables):
    """The packages in `folder` come first on the path, ahead of the installed one."""
    environment = os.environ | {"PYTHONPATH": f"{folder}:{folder}/notebooks"} | variables
    command = [sys.executable, "-m", module, *words]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def git(folder, *words):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    return subprocess.check_output(["git", *author, *words], cwd=folder, text=True).strip()


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    for name in ("sia_core", "notebooks", "docs", "figures/paper"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (
        "pyproject.toml",
        "hatch_build.py",
        "README.md",
        "CHANGELOG.md",
        "LICENSE",
        ".gitignore",
    ):
        shutil.copy(ROOT / name, folder)
    (folder / "data").mkdir()
    shutil.copy(ROOT / shipped.EXAMPLE, folder / "data")
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "all"]):
        git(folder, *words)
    return folder


def spoil(checkout):
    path = checkout / "figures" / "paper" / "fig03_slab_errors.csv"
    table = tables.read_table(path)
    tables.write_table(path, table.assign(error=2 * table.error))


def test_papermill_with_a_changed_parameter_writes_elsewhere(checkout):
    words = ["-p", "preset", "paper", "-p", "nx", "12", "-p", "end", "2", "-p", "reference_dt", "2"]
    done = run(checkout, "papermill", "notebooks/02_slab_surfaces.ipynb", "../out.ipynb", *words)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "so it writes to figures/custom" in done.stderr
    assert (checkout / "figures" / "custom" / "fig01_slab_evolution.png").exists()
    assert not git(checkout, "status", "--porcelain")


def test_a_users_file_writes_elsewhere_and_papermill_takes_a_dictionary(checkout):
    (checkout.parent / "own.csv").write_text(PROFILE)
    words = ["-p", "preset", "paper", "-p", "file", "../own.csv", "-p", "model", "SIA"]
    words += ["-p", "columns", "{'x': 0, 'bed': 1, 'surface': 2}", "-p", "units", '{"x": "m"}']
    done = run(checkout, "papermill", "notebooks/09_your_flowline.ipynb", "../out.ipynb", *words)
    assert done.returncode == 0, done.stderr[-3000:]
    assert (checkout / "figures" / "custom" / "your_flowline.png").exists()
    assert not git(checkout, "status", "--porcelain")


def test_the_command_with_a_changed_parameter_writes_elsewhere(checkout):
    words = ["--preset", "paper", "-p", "nx", "12", "-p", "end", "2", "-p", "reference_dt", "2"]
    done = run(checkout, "sia_core", "reproduce", "2", *words)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "so it writes to figures/custom" in done.stderr
    assert not git(checkout, "status", "--porcelain")


def test_the_preset_as_it_stands_writes_the_committed_folder(checkout):
    words = ["notebooks/16_scorecard.ipynb", "../out.ipynb", "-p", "preset", "paper"]
    assert run(checkout, "papermill", *words).returncode == 0
    assert "figures/paper/manifest.json" in git(checkout, "status", "--porcelain")


def test_a_rerun_in_place_is_checked_against_the_commit(checkout):
    untouched = run(checkout, "sia_core", "compare", "figures/paper")
    assert (untouched.returncode, "nothing was checked" in untouched.stdout) == (1, True)

    manifest = checkout / "figures" / "paper" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"finished": "20', '"finished": "21'))
    assert run(checkout, "sia_core", "compare", "figures/paper").returncode == 0

    spoil(checkout)
    spoilt = run(checkout, "sia_core", "compare", "figures/paper")
    assert (spoilt.returncode, "DIFFERS fig03_slab_errors" in spoilt.stdout) == (1, True)


def test_a_folder_is_never_compared_with_itself(checkout):
    (checkout / "link").symlink_to("figures/paper")
    named = run(checkout, "sia_core", "compare", "figures/paper", "--reference", "link")
    shutil.rmtree(checkout / ".git")
    without_history = run(checkout, "sia_core", "compare", "figures/paper")
    for done in (named, without_history):
        assert (done.returncode, "is the reference itself" in done.stderr) == (1, True)


@pytest.mark.parametrize("through_source_archive", [False, True])
def test_a_wheel_has_the_commit_and_its_tables(checkout, tmp_path, through_source_archive):
    rerun = shutil.copytree(checkout / "figures" / "paper", tmp_path / "rerun")
    spoil(checkout)
    (checkout / "figures" / "paper" / "fig07_greenland_section.csv").write_text("not ours to ship")
    source, site = checkout, tmp_path / "site"
    if through_source_archive:
        assert run(source, "hatchling", "build", "-t", "sdist").returncode == 0
        with tarfile.open(next(source.glob("dist/*.tar.gz"))) as archive:
            archive.extractall(tmp_path / "source", filter="data")
        (source,) = (tmp_path / "source").iterdir()
    assert run(source, "hatchling", "build", "-t", "wheel").returncode == 0
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if "greenland_section" in name]
        wheel.extractall(site)

    assert run(site, "sia_core", "compare", rerun).returncode == 0
    assert run(site, "sia_core", "compare", checkout / "figures" / "paper").returncode == 1
    done = run(site, "sia_core", "reproduce", "scorecard")
    assert done.returncode == 0, done.stderr[-3000:]
    (entry,) = read_manifest(site / "figures" / "quick")["notebooks"].values()
    assert entry["commit"] == git(checkout, "rev-parse", "HEAD")

    assert run(site, "sia_core", "notebooks", tmp_path / "mine").returncode == 0
    assert (tmp_path / "mine" / "data" / "example_valley.csv").is_file()
    executed = site / "figures" / "quick" / "executed" / "16_scorecard.ipynb"
    links = shipped.RELATIVE_LINK.findall(executed.read_text())
    assert any(link.endswith(".py") for link in links)
    assert [link for link in links if not (executed.parent / link).is_file()] == []
