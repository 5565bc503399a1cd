"""What was stored with a release still opens, and the paper's scheme gives the same numbers.

The files in `released/` were made by those commits. Never refresh them.
"""

import io
import json
import shutil
import subprocess
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import recorded
import xarray as xr

import sia_core as sia
from sia_paper.cli import main
from sia_paper.notebook import Notebook
from sia_paper.results.table_files import read_table, write_table
from sia_paper.scorecard import evidence, verdicts

RELEASES = ("d3d9488", "fbcae5a", "af49f68", "d459cbf", "4c27c7c")
ROOT, STORED = Path(__file__).parents[1], Path(__file__).parent / "released"
# Format 2 was written before the rule that rock does not push the ice (see test_rock.py).
BESIDE_BARE_GROUND = 0.03  # m


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """The results of a release, from the repository's history."""
    words = ["git", "-C", ROOT, "archive", request.param]
    words += ["figures/paper/*.csv", "figures/paper/manifest.json"]
    archive = subprocess.run(words, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the repository lacks the commit {request.param}")
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize(
    ("name", "arguments", "options"), [pytest.param(*r, id=r[0]) for r in recorded.paper_runs()]
)
def test_the_papers_scheme_gives_the_recorded_numbers(name, arguments, options):
    expected = pd.read_csv(STORED / "paper_scheme_4c27c7c.csv", index_col="run").loc[name]
    found = recorded.numbers_of(sia.simulate(*arguments, **options, check=False))
    assert found == pytest.approx(expected.to_dict(), rel=1e-4)


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.nc")))
def test_a_run_file_opens_whole(name):
    stored = xr.load_dataset(STORED / name)
    with sia.open_run(STORED / name) as run:
        xr.testing.assert_equal(run[list(stored)], stored)
        assert stored.attrs.items() <= run.attrs.items()


def carried_on(stored, **options):
    """The last surface of a new run from the stored one's last record.

    An unbroken run would be no reference, since earlier releases damped SIA.
    """
    kind = sia.Sheet if "y" in stored.dims else sia.Flowline
    options["start"] = float(stored.time[-1])
    return sia.simulate(kind.from_run(stored), **options).surface[-1]


def test_a_run_file_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_1.nc", tmp_path)
    stored = xr.load_dataset(path)
    line, model, whole = sia.ice_cap(6, 2), "SIA", {"tolerance": np.inf}
    resumed = sia.simulate(
        line, model, 100.0, 400.0, mass_balance=0.1, output=path, resume=True, **whole
    )
    its_model = sia.Model("SIA", order=1, ends="closed")
    expected = carried_on(stored, model=its_model, dt=100, end=400, mass_balance=0.1, **whole)
    np.testing.assert_allclose(resumed.surface[-1], expected)


def test_a_run_file_with_automatic_steps_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_1_auto.nc", tmp_path)
    stored = xr.load_dataset(path)
    model = sia.Model("W-SIAStokes-FSSA", 2, scheme="conservative", ends="pinned", friction=0.05)
    arguments = (sia.ice_cap(6, 2), model, "auto", 200.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    its_model = replace(model, order=1, theta=1)
    unbroken = sia.simulate(arguments[0], its_model, "auto", 200, tolerance=1, mass_balance=0.1)
    np.testing.assert_allclose(resumed.surface[-1], unbroken.surface[-1], atol=1.0)
    assert abs(resumed.budget_residual).max() < 1e-12 * resumed.volume[0]


def test_a_run_file_of_format_2_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2.nc", tmp_path)
    stored = xr.load_dataset(path)
    model = sia.Model(
        "W-SIAStokes-FSSA", scheme="conservative", order=2, ends=("closed", "open"), friction=0.05
    )
    arguments = (sia.ice_cap(6, 2), model, "auto", 200.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    assert json.loads(resumed.attrs["parameters"])["min_thickness"] == 10
    # The stored steps had that release's open end, so the last two points keep a trace of it.
    unbroken = sia.simulate(*arguments, mass_balance=0.1)
    np.testing.assert_allclose(resumed.surface[-1, :-2], unbroken.surface[-1, :-2], atol=1.0)
    assert abs(resumed.budget_residual).max() < 1e-12 * resumed.volume[0]


def test_a_sheets_run_file_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2_sheet.nc", tmp_path)
    stored = xr.load_dataset(path)
    x, y = stored.x.to_numpy(), stored.y.to_numpy()
    dome = 2000 * (1 - (x**2 + y[:, None] ** 2) / 300e3**2).clip(0)
    arguments = (sia.Sheet(x, y, 0.0, dome, nz=1), "W-SIAStokes-FSSA-UV", 20.0, 80.0)
    resumed = sia.simulate(*arguments, mass_balance=0.1, output=path, resume=True)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    its_model = sia.Model(arguments[1], scheme="paper")
    unbroken = sia.simulate(arguments[0], its_model, *arguments[2:], mass_balance=0.1)
    for name in ("surface", "budget_outflow"):
        np.testing.assert_allclose(resumed[name], unbroken[name], rtol=1e-5)


def test_a_run_file_on_a_map_resumes(tmp_path):
    path = shutil.copy(STORED / "run_format_2_map.nc", tmp_path)
    stored = xr.load_dataset(path)
    sheet = sia.Sheet.from_run(stored, 2000)
    model = sia.Model("W-SIAStokes-FSSA", scheme="conservative", order=2, ends="pinned")
    balance = stored.mass_balance.shift(time=-1).fillna(0.1)  # each holds until the next record
    balance = balance.reindex(time=np.arange(2000.0, 2008), method="ffill")
    options = {"start": 2000, "mass_balance": balance, "check": False}
    resumed = sia.simulate(sheet, model, 1.0, 2008, output=path, resume=True, **options)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    unbroken = sia.simulate(sheet, model, 1.0, 2008, **options)
    np.testing.assert_allclose(resumed.surface, unbroken.surface, rtol=0, atol=BESIDE_BARE_GROUND)
    assert sia.Sheet.from_run(resumed).crs.to_epsg() == 32632


@pytest.mark.parametrize(
    ("name", "geometry", "options", "its_choices", "slack"),
    [
        (
            "run_format_3.nc",
            sia.ice_cap(10, 2),
            {"end": 200, "mass_balance": recorded.snow_above_2000_m},
            {"dt": 20, "model": sia.Model("W-SIAStokes-FSSA", scheme="paper")},
            1e-4,
        ),
        (
            "run_format_3_map.nc",
            recorded.dome("EPSG:3413"),
            {"start": 2000, "end": 2040, "mass_balance": 0.1},
            {"dt": 5, "model": sia.Model("SIA-FSSA", ends="closed")},
            1.0,
        ),
        (
            "run_format_3_sea.nc",
            recorded.coast(),
            {"end": 200, "mass_balance": 0.3, "sea_level": recorded.rising_sea()},
            {"model": sia.Model("SIA-FSSA", order=1, ends=("closed", "open"))},
            5.0,
        ),
    ],
)
def test_a_run_file_of_format_3_resumes_with_its_own_choices(
    tmp_path, name, geometry, options, its_choices, slack
):
    path = shutil.copy(STORED / name, tmp_path)
    stored, file = xr.load_dataset(path), {"output": path, "resume": True}
    resumed = sia.simulate(geometry, stored.model, **options, **file)
    xr.testing.assert_equal(resumed[list(stored)].sel(time=stored.time), stored)
    assert abs(resumed.budget_residual[-1]) < 1e-12 * resumed.volume[0] or name == "run_format_3.nc"
    expected = carried_on(stored, **options, **its_choices)
    np.testing.assert_allclose(resumed.surface[-1], expected, rtol=0, atol=slack)


@pytest.mark.parametrize(
    ("name", "geometry", "options", "other"),
    [
        (
            "run_format_3.nc",
            sia.ice_cap(10, 2),
            {"mass_balance": lambda x, h, t: recorded.snow_above_2000_m(x, h, 3 * t)},
            "mass_balance",
        ),
        (
            "run_format_3_sea.nc",
            recorded.coast(),
            {"mass_balance": 0.3, "sea_level": 2 * recorded.rising_sea()},
            "sea_level",
        ),
    ],
)
def test_an_older_file_refuses_another_scenario(tmp_path, name, geometry, options, other):
    path = shutil.copy(STORED / name, tmp_path)
    label = xr.load_dataset(path).model
    with pytest.raises(sia.InputError, match=f"another {other} between"):
        sia.simulate(geometry, label, end=200, **options, output=path, resume=True)


def test_tables_open_whole_and_serve_as_a_reference(release, tmp_path, capsys):
    folder = release / "figures" / "paper"
    names = [path.stem for path in folder.glob("*.csv") if path.stem != "example_valley"]
    tables = Notebook("16_scorecard", {"preset": "paper", "output": folder}).read_tables(names)
    for name, table in tables.items():
        plain = pd.read_csv(folder / f"{name}.csv").drop(columns="format_version")
        pd.testing.assert_frame_equal(table, plain)
    errors = tables["fig03_slab_errors"]
    for factor, status in ((1.0, 0), (1.1, 1)):
        write_table(tmp_path / "fig03_slab_errors.csv", errors.assign(error=factor * errors.error))
        assert main(["compare", str(tmp_path), "--subset", "--reference", str(folder)]) == status
        assert f"{len(errors)} of {len(errors)} rows compared" in capsys.readouterr().out


# Today's verdict on each row that a release judged wrongly from its own tables.
BLIND_TEST = {"W-SIA-FSSA takes 100 times SIA's step": "not"}
MISSED_RIPPLES = {"After 10,000 years of the ice cap only W-SIA-FSSA oscillates": "partly"}
BLIND_TEST_AND_TIES = BLIND_TEST | {
    "ice cap, W-SIA-FSSA, nx = 400": "partly",
    "Slab: W-SIAStokes is closest to W-Stokes": "reproduced",
    "With FSSA and the longest steps, both weak forms still beat SIA's error": "not",
}


@pytest.mark.parametrize(
    ("release", "corrected"),
    [
        ("d3d9488", BLIND_TEST | MISSED_RIPPLES),
        pytest.param("fbcae5a", BLIND_TEST | MISSED_RIPPLES, marks=pytest.mark.slow),
        pytest.param("af49f68", BLIND_TEST_AND_TIES, marks=pytest.mark.slow),
        pytest.param("d459cbf", {}, marks=pytest.mark.slow),
        pytest.param("4c27c7c", {}, marks=pytest.mark.slow),
    ],
    indirect=["release"],
)
def test_a_releases_tables_give_its_verdicts_but_for_the_corrected_ones(release, corrected):
    folder = release / "figures" / "paper"
    card = verdicts.scorecard({n: read_table(folder / f"{n}.csv") for n in evidence.TABLES})
    changed = card[card.verdict != read_table(folder / "scorecard.csv").verdict]
    assert dict(zip(changed.claim, changed.verdict, strict=True)) == corrected


@pytest.mark.parametrize("release", RELEASES[:2], indirect=True)
def test_a_releases_tables_compare_with_todays_where_their_rows_meet(release, tmp_path, capsys):
    for name in ("fig03_slab_errors.csv", "fig08_greenland_limits.csv"):
        shutil.copy(release / "figures" / "paper" / name, tmp_path)
    assert main(["compare", str(tmp_path), "--subset"]) == 0
    report = capsys.readouterr().out
    assert "agrees  fig03_slab_errors" in report
    assert "fig08" not in report  # it has another line
