import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import pyvista
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

import sia_core as sia

LINE = sia.ice_cap(20, 3)


def balance(x, h, t):
    return (h - 1500) / 3000 + np.sin(t / 50)


def test_the_file_is_the_run_and_opens_in_plain_xarray(tmp_path):
    in_memory = sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 50.0)
    sia.simulate(
        LINE, sia.Model("SIA", scheme="paper"), 5.0, 50.0, output=tmp_path / "new" / "run.nc"
    ).close()
    stored = xr.load_dataset(tmp_path / "new" / "run.nc")
    xr.testing.assert_equal(stored[list(in_memory)], in_memory)
    with sia.open_run(tmp_path / "new" / "run.nc") as opened:
        xr.testing.assert_identical(opened, in_memory)
    assert stored.attrs["format_version"] == 4
    assert all(variable.attrs["units"] for variable in stored.variables.values())


@pytest.mark.filterwarnings("ignore:The ioos_sos checker")
def test_the_file_declares_only_what_passes(tmp_path):
    """CF has no time without a calendar. That must be its one objection, and so we claim no CF."""
    path, report = tmp_path / "run.nc", tmp_path / "report.json"
    with sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 10.0, output=path) as run:
        assert "Conventions" not in run.attrs
    CheckSuite.load_all_available_checkers()
    ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "strict", output_filename=str(report), output_format="json"
    )
    checks = json.loads(report.read_text())["cf:1.11"]["all_priorities"]
    objections = {message for check in checks for message in check["msgs"]}
    assert len(checks) > 10
    assert objections == {
        "Coordinate variable 'time' should have standard_name='time', found: 'None'",
        "§2.6.1 Conventions field is not present",
    }


def test_an_existing_file_is_never_replaced_unasked(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("my thesis")
    for options, message in (
        ({}, "overwrite=True"),
        ({"resume": True}, "cannot be read as NetCDF"),
    ):
        with pytest.raises(sia.InputError, match=message):
            sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 10.0, output=path, **options)
    with pytest.raises(sia.InputError):
        sia.simulate(
            LINE, sia.Model("SIA", scheme="paper"), -5.0, 10.0, output=path, overwrite=True
        )
    assert path.read_text() == "my thesis"
    assert (
        sia.simulate(
            LINE, sia.Model("SIA", scheme="paper"), 5.0, 10.0, output=path, overwrite=True
        ).time[-1]
        == 10
    )


@pytest.mark.parametrize(
    ("label", "order", "dt", "tolerance", "share"),
    [
        ("SIA-FSSA", 2, "auto", None, 1e-5),
        ("W-SIAStokes-FSSA", 2, 20.0, np.inf, 1e-5),
        ("W-Stokes", 1, 20.0, np.inf, 1e-5),
        # These solves stop at the step's tolerance, so they depend on their first guesses.
        ("W-SIAStokes-FSSA", 2, "auto", None, 2e-3),
        ("W-Stokes", 1, 20.0, None, 2e-3),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, label, order, dt, tolerance, share):
    def interrupted(x, h, t):
        if t > 150:
            raise KeyboardInterrupt
        return balance(x, h, t)

    model = sia.Model(label, order=order, ends="closed")
    run = partial(sia.simulate, LINE, model, dt, 300.0, tolerance=tolerance)
    with pytest.raises(KeyboardInterrupt):
        run(mass_balance=interrupted, output=tmp_path / "r.nc")
    resumed = run(mass_balance=balance, output=tmp_path / "r.nc", resume=True)
    unbroken = run(mass_balance=balance)
    for name in ("time", "surface", "solves", "volume", "budget_mass_balance"):
        change = np.linalg.norm(unbroken[name].values - unbroken[name].values[0])
        assert np.linalg.norm(resumed[name].values - unbroken[name].values) < share * change


def test_resume_refuses_another_run(tmp_path):
    path = tmp_path / "run.nc"
    sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 10.0, output=path).close()
    before, same = path.read_bytes(), {"line": LINE, "model": "SIA", "dt": 5.0, "end": 20.0}
    changes = {
        "dt": {"dt": 2.0},
        "friction": {"model": sia.Model("SIA", friction=1.0, scheme="paper")},
        "mass_balance": {"mass_balance": 0.1},
        "bed": {"line": sia.ice_cap(22, 3)},
        "Raise end": {"end": 5.0},
    }
    for message, change in changes.items():
        with pytest.raises(sia.InputError, match=message):
            sia.simulate(**same | change, output=path, resume=True)
    assert path.read_bytes() == before
    assert sia.simulate(**same, output=path, resume=True).time.values.tolist() == [0, 5, 10, 15, 20]


def test_resume_notices_another_law(tmp_path):
    def run(mu, end):
        model = sia.Model("W-Stokes", viscosity=lambda ice: mu, scheme="paper")
        return sia.simulate(LINE, model, 1.0, end, output=tmp_path / "run.nc", resume=True)

    run(0.5, 1.0).close()
    with pytest.raises(sia.InputError, match="another viscosity"):
        run(0.6, 2.0)
    assert run(0.5, 2.0).time.values.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "size",
    [
        pytest.param(3_000, marks=pytest.mark.slow),
        pytest.param(40_000, marks=pytest.mark.slow),
        200_000,
    ],
)
def test_a_killed_run_opens_and_resumes(tmp_path, size):
    path = tmp_path / "run.nc"
    script = (
        "import sys, sia_core as sia;"
        "model = sia.Model('SIA', scheme='paper');"
        "sia.simulate(sia.ice_cap(20, 3), model, 0.25, 1e8, save_every=0.25, output=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, path]) as writer:
        while not (path.exists() and path.stat().st_size > size) and writer.poll() is None:
            time.sleep(0.002)
        try:
            if size > 100_000:
                with pytest.raises(sia.InputError, match="Another run is writing"):
                    sia.simulate(
                        LINE,
                        sia.Model("SIA", scheme="paper"),
                        0.25,
                        1.0,
                        output=path,
                        overwrite=True,
                    )
        finally:
            writer.kill()
    end = float(xr.load_dataset(path).time[-1]) + 5
    resumed = sia.simulate(
        LINE, sia.Model("SIA", scheme="paper"), 0.25, end, save_every=0.25, output=path, resume=True
    )
    unbroken = sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 0.25, end, save_every=0.25)
    xr.testing.assert_equal(resumed, unbroken)


def test_half_a_record_is_written_over(tmp_path):
    path = tmp_path / "run.nc"
    sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 10.0, output=path).close()
    with netCDF4.Dataset(path, "a") as file:
        file["time"][3] = 15.0
    resumed = sia.simulate(
        LINE, sia.Model("SIA", scheme="paper"), 5.0, 20.0, output=path, resume=True
    )
    xr.testing.assert_equal(
        resumed, sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 20.0)
    )


def test_a_truncated_copy_is_not_resumed(tmp_path):
    path = tmp_path / "run.nc"
    sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 100.0, output=path).close()
    os.truncate(path, path.stat().st_size - 200)
    with pytest.raises(sia.InputError, match="cut short"):
        sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 5.0, 200.0, output=path, resume=True)


@pytest.mark.parametrize("dt", [7.0, "auto"])
def test_results_do_not_depend_on_the_output_interval(dt):
    often, seldom = (
        sia.simulate(
            LINE,
            sia.Model("W-SIA-FSSA", scheme="paper"),
            dt,
            400.0,
            mass_balance=balance,
            save_every=interval,
        )
        for interval in (0.01, 150)
    )
    assert seldom.sizes["time"] == 4 < often.sizes["time"]
    xr.testing.assert_equal(often.sel(time=seldom.time), seldom)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps(tmp_path):
    line, peaks = sia.ice_cap(200), []
    for steps in (50, 100, 1000):
        tracemalloc.start()
        sia.simulate(
            line,
            sia.Model("SIA", scheme="paper"),
            0.1,
            0.1 * steps,
            output=tmp_path / f"{steps}.nc",
        ).close()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 900 * line.x.nbytes / 4


def test_a_blow_up_leaves_its_steps_in_the_file(tmp_path):
    with pytest.raises(sia.BlowUpError) as caught:
        sia.simulate(
            sia.slab(80), sia.Model("SIA", scheme="paper"), 1.0, 5000.0, output=tmp_path / "run.nc"
        )
    assert sia.open_run(tmp_path / "run.nc").time[-1] == caught.value.time


def test_a_later_format_is_refused(tmp_path):
    path = shutil.copy(Path(__file__).parent / "released" / "run_format_1.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 5
    with pytest.raises(sia.InputError, match="Upgrade"):
        sia.open_run(path)


def test_vtk_export(tmp_path):
    flow = sia.velocity(LINE, sia.Model("SIA", scheme="paper"))
    grid = pyvista.read(sia.write_vtk(flow, tmp_path / "flow.vtu"))
    assert grid.area == pytest.approx(np.trapezoid(LINE.thickness, LINE.x))
    top = np.isin(grid.points[:, 1], flow.y[-1])
    np.testing.assert_array_equal(grid["velocity"][top, 0], flow.surface_u)
    with pytest.raises(sia.InputError, match="overwrite=True"):
        sia.write_vtk(flow, tmp_path / "flow.vtu")


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
def test_a_second_run_on_one_name_is_refused_from_the_first_ones_start(tmp_path, options):
    path = tmp_path / "run.nc"

    def meanwhile(x, h, t):
        with pytest.raises(sia.InputError, match="Another run is writing"):
            sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 1.0, 1.0, output=path, **options)
        return 0.5

    run = sia.simulate(
        LINE,
        sia.Model("SIA", scheme="paper"),
        1.0,
        2.0,
        mass_balance=meanwhile,
        output=path,
        **options,
    )
    assert run.time.values.tolist() == [0, 1, 2]
    assert list(tmp_path.iterdir()) == [path]


def test_without_file_locks_the_later_of_two_runs_is_refused(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def meanwhile(x, h, t):
        if not path.exists():
            sia.simulate(LINE, sia.Model("SIA", scheme="paper"), 1.0, 3.0, output=path).close()
        return 0.5

    path = tmp_path / "run.nc"
    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(sia.InputError, match="exists"):
        sia.simulate(
            LINE, sia.Model("SIA", scheme="paper"), 1.0, 2.0, mass_balance=meanwhile, output=path
        )
    assert xr.load_dataset(path).time[-1] == 3


def test_a_run_resumes_with_its_own_floor_unless_another_is_asked_for(tmp_path):
    def run(end, **floor):
        model = sia.Model("SIA", order=1, ends="closed", **floor)
        with sia.simulate(LINE, model, 1.0, end, mass_balance=-2, output=path, resume=True) as run:
            return float((run.surface - run.bed).min())

    path = tmp_path / "run.nc"
    assert [run(2.0, min_thickness=7), run(4.0)] == [7, 7]
    with pytest.raises(sia.InputError, match="another min_thickness"):
        run(6.0, min_thickness=0.01)


@pytest.mark.parametrize("switch", ["overwrite", "resume"])
def test_a_switch_given_as_the_text_false_is_off(tmp_path, switch):
    (path := tmp_path / "run.nc").write_bytes(b"earlier")
    with pytest.raises(sia.InputError, match="exists"):
        sia.simulate(
            sia.slab(8),
            sia.Model("SIA", scheme="paper"),
            1.0,
            1.0,
            output=path,
            **{switch: "false"},
        )
    assert path.read_bytes() == b"earlier"
