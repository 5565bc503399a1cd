import re
from pathlib import Path

import pytest

from sia_core.flowline.cases import write_example

ROOT = Path(__file__).parents[1]


def test_the_example_that_ships_is_the_notebooks(tmp_path):
    written = write_example(tmp_path / "example.csv")
    assert (ROOT / "data" / "example_valley.csv").read_text() == written.read_text()


@pytest.mark.filterwarnings("error::sia_core.PhysicsWarning")
def test_the_snippet_runs_as_printed(monkeypatch):
    (snippet,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    monkeypatch.chdir(ROOT)
    exec(snippet, names := {})
    run = names["run"]
    assert 5e3 < run.length[-1] < run.length[0]
    lost = float(run.ice_volume[-1] - run.ice_volume[0])
    assert lost == pytest.approx(float(run.budget_mass_balance[-1]), rel=0.05)
