"""`sia notebooks`, which copies the notebooks out for editing."""

import re

import sia_core as sia
from sia_paper.cli import main, reproduce, shipped


def test_the_copies_are_whole_and_all_their_links_lead_to_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["notebooks"]) == 0
    for original in reproduce.notebooks().values():
        assert reproduce.defaults(tmp_path / original.name) == reproduce.defaults(original)
    assert sia.read_flowline("data/example_valley.csv", quiet=True).thickness.max() > 100

    pages = [*tmp_path.glob("*.ipynb"), *tmp_path.rglob("*.md")]
    targets = [
        (page.parent / link).resolve()
        for page in pages
        for link in shipped.RELATIVE_LINK.findall(page.read_text())
    ]
    assert {path.suffix for path in targets} == {".ipynb", ".md", ".png", ".py", ".yaml"}
    assert [
        path for path in targets if not (path.is_file() and path.is_relative_to(tmp_path))
    ] == []


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "01_tour.ipynb").write_text("my notes")
    (tmp_path / "08_spin_up.ipynb").symlink_to(tmp_path / "elsewhere")
    assert main(["notebooks", str(tmp_path)]) == 0
    assert "Left 2 that were there" in capsys.readouterr().out
    assert (tmp_path / "01_tour.ipynb").read_text() == "my notes"
    assert (tmp_path / "08_spin_up.ipynb").is_symlink()
    assert (tmp_path / "07_theta.ipynb").is_file()


def test_a_folder_that_is_a_file_is_refused(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["notebooks", str(tmp_path / "file")]) == 1
    assert re.search("Cannot write .* Choose another folder", capsys.readouterr().err)
    assert (tmp_path / "file").read_text() == "mine"
