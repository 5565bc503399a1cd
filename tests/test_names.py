"""`Model(name=)`: two models of one label stand side by side, in runs, tables and figures."""

import json
from dataclasses import replace
from io import BytesIO

import pandas as pd
import pytest

import sia_core as sia
from sia_paper import notebook, parameters, prose, rules
from sia_paper.plots import curves, style
from sia_paper.results.table_files import read_table, write_table

STOCK, SOFT = (
    sia.Model("SIA", scheme="paper"),
    sia.Model("SIA", name="_soft $A$ <b>", rate_factor=200, scheme="paper"),
)


def test_the_name_is_the_label_unless_it_was_chosen():
    assert [replace(one, label="W-SIA").name for one in (STOCK, SOFT)] == ["W-SIA", SOFT.name]


@pytest.mark.parametrize("name", ["", " ", "two\nlines", 2, "W-Stokes"])
def test_a_name_that_would_mislead_is_refused(name):
    with pytest.raises(sia.InputError, match="name"):
        sia.Model("SIA", name=name, scheme="paper")


def test_runs_their_files_and_their_errors_have_the_name(tmp_path):
    line, path = sia.ice_cap(12, 2), tmp_path / "run.nc"
    options = {"output": path, "resume": True, "check": False}
    with sia.simulate(line, SOFT, 1, 2, **options) as run:
        flow = sia.velocity(line, SOFT, check=False)
        assert run.model == flow.model == SOFT.name
        assert json.loads(run.parameters)["label"] == "SIA"
    with pytest.raises(sia.InputError, match="another name"):
        sia.simulate(line, replace(SOFT, name="other"), 1, 3, **options)
    with pytest.raises(sia.BlowUpError, match=r"^_soft \$A\$ <b> blew up"):
        sia.simulate(sia.slab(80), SOFT, 1, 100, check=False)


def test_each_has_its_own_rows_curve_and_legend(one_worker):
    reference = {"line": sia.ice_cap(12, 2), "model": STOCK, "dt": 0.5, "end": 4.0, "check": False}
    table = rules.at_papers_steps(reference, [STOCK, SOFT], {"SIA": [2.0]})[:2]
    assert table.model.tolist() == ["SIA", SOFT.name]
    stock, soft = (abs(change).max() for change in table.surface - table.start)
    assert soft == pytest.approx(2 * stock, rel=0.02)

    figure, axes = style.panels("")
    curves.errors(axes, table)
    style.legend(figure)
    figure.savefig(BytesIO())
    assert len({curve.get_color() for curve in axes.lines}) == 2
    shown = [text.get_text().strip() for text in figure.legends[0].texts]
    assert shown == ["SIA", r"_soft \$A\$ <b>"]


def test_a_parameter_may_list_the_named_model_itself():
    horizons = parameters.checked("horizons", {SOFT: 2}, like={"SIA": 1.0})
    assert parameters.plain(horizons) == {"SIA": 1, SOFT.name: 2}
    assert [rules.for_model(horizons, model) for model in (STOCK, SOFT)] == [1, 2]


def test_a_name_does_not_hide_a_theta_that_was_raised(one_worker):
    model = sia.Model("W-SIA-FSSA", 0.5, name="half", scheme="paper")
    reference = {"line": sia.slab(20, 2), "model": STOCK, "dt": 0.25, "end": 50, "check": False}
    ours = rules.at_papers_steps(reference, [model], {}, budget=2).iloc[0]
    assert (ours.theta, ours.model, ours.steps) == (3, "half, but θ = 3", 2)


@pytest.mark.parametrize("name", ["2", "NA", "=1+1", "*a*"])
def test_a_name_stays_text_in_a_table_and_in_prose(name, tmp_path, monkeypatch):
    write_table(tmp_path / "t.csv", pd.DataFrame({"model": [name]}))
    assert read_table(tmp_path / "t.csv").model.tolist() == [name]
    monkeypatch.setattr(notebook, "say", (said := []).append)
    run = notebook.Notebook("16_scorecard", {"preset": "paper", "output": tmp_path})
    run.conclude(lambda table: table.model[0], "t")
    assert said == [prose.verbatim(name)]
