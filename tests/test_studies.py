"""The tables that the notebooks' studies make."""

import numpy as np
import pandas as pd
import pytest

import sia_core as sia
from sia_core.companion.results import tables
from sia_core.companion.studies.experiments import Experiments
from sia_core.companion.studies.plans import Run, setups
from sia_core.companion.studies.rows import _roughness


def test_unstable_runs_are_marked_and_ours_is_added(sweeper):
    study, line = Experiments(sweeper), sia.slab(80)
    runs = study.paper_runs("slab", line, {"SIA": (0.5, 0.047, 0.02)}, end=10.0)
    table = study.against_reference(runs, Run(setups("slab", line, ["SIA"])[0], 0.01), 10.0)
    assert table.status.tolist() == ["stable", "blew up", "above limit", "stable", "stable"]
    assert table.step_from.tolist() == ["reference", "paper", "paper", "paper", "ours"]
    assert np.isnan(table.error[1])
    assert 0 == table.error[0] < table.error[3] < table.error[4]


def test_a_sawtooth_counts_and_an_ice_front_does_not():
    index = np.arange(100)
    assert _roughness(5 * index + 3.0 * (-1) ** index)["roughness_m"] == pytest.approx(3)
    assert _roughness(100 * np.sqrt((index - 40).clip(0)))["roughness_m"] == 0


def test_text_in_a_table_stays_text(tmp_path):
    table = pd.DataFrame({"name": ["=1+1", "'quoted", 'a,"b"\nc'], "value": [-1.5, 2.0, np.nan]})
    tables.write_table(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "'=1+1,-1.5,1"
    pd.testing.assert_frame_equal(tables.read_table(tmp_path / "t.csv"), table)
