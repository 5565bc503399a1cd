"""`Model(name=)`: two models of one label stand side by side, in runs, tables and figures."""

import json
from dataclasses import replace
from io import BytesIO

import pandas as pd
import pytest

import sia_core as sia
from sia_core.companion.notebook import NotebookRun, context, parameters
from sia_core.companion.plots import paper, runs, style
from sia_core.companion.results.tables import read_table, write_table
from sia_core.companion.studies.plans import Run, affordable, with_theta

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
        assert runs.overview("", run, flow).axes[3].lines[0].get_color() == style.colour(SOFT.name)
    with pytest.raises(sia.InputError, match="another name"):
        sia.simulate(line, replace(SOFT, name="other"), 1, 3, **options)
    with pytest.raises(sia.BlowUpError, match=r"^_soft \$A\$ <b> blew up"):
        sia.simulate(sia.slab(80), SOFT, 1, 100, check=False)


def test_each_has_its_own_rows_curve_and_legend(study):
    line, models = sia.ice_cap(12, 2), with_theta([STOCK, SOFT], 1.0)
    planned = study.paper_runs("ice cap", line, {"SIA": [2.0]}, 4.0, models)
    table = study.against_reference(planned, Run(planned[0].setup, 0.5), 4.0)
    assert table.model.tolist() == ["SIA", "SIA", SOFT.name]
    stock, soft = (abs(frames[-1] - frames[0]).max() for frames in table.surfaces[1:])
    assert soft == pytest.approx(2 * stock, rel=0.02)

    figure = paper.errors("", table)
    figure.savefig(BytesIO())
    assert len({curve.get_color() for curve in figure.axes[0].lines}) == 2
    shown = [text.get_text().partition(":")[0].strip() for text in figure.legends[0].texts]
    assert shown == ["SIA", r"_soft \$A\$ <b>"]


def test_a_parameter_may_list_the_named_model_itself(study):
    horizons = parameters.checked("horizons", {SOFT: 2}, like={"SIA": 1.0})
    assert parameters.plain(horizons) == {"SIA": 1, SOFT.name: 2}
    cases = study.setups("ice cap", sia.ice_cap(12, 2), [STOCK, SOFT])
    assert study.energy_limits(cases, horizons).horizon_yr.tolist() == [1, 2]


def test_a_name_does_not_hide_a_theta_that_was_raised(study):
    (setup,) = study.setups(
        "slab", sia.slab(8), [sia.Model("W-SIA-FSSA", 2, name="θ = 2", scheme="paper")]
    )
    (run,) = affordable([Run(setup, 1.0)], end=100, budget=10)
    assert (run.setup.model.theta, run.setup.model.name) == (3, "θ = 2, but θ = 3")


@pytest.mark.parametrize("name", ["2", "NA", "=1+1", "*a*"])
def test_a_name_stays_text_in_a_table_and_in_prose(name, tmp_path, monkeypatch):
    write_table(tmp_path / "t.csv", pd.DataFrame({"model": [name]}))
    assert read_table(tmp_path / "t.csv").model.tolist() == [name]
    monkeypatch.setattr(context, "say", (said := []).append)
    NotebookRun("test", "paper", str(tmp_path)).conclude(lambda table: table.model[0], "t")
    assert said == [context.verbatim(name)]
