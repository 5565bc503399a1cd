"""No run is lost, and none is taken for another."""

import numpy as np
import pytest
import xarray as xr

import sia_core as sia

X = np.linspace(0, 10e3, 11)
LEVEL, YEARS = sia.Flowline(X, 0 * X, 0 * X + 400), np.arange(200)


def run(path, end=100, **options):
    return sia.simulate(LEVEL, "SIA-FSSA", 5, end, output=path, check=False, **options)


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("mass_balance", lambda year: lambda x, h, t: -1.0 * (year <= t < year + 1) + 0 * x),
        ("mass_balance", lambda year: xr.DataArray(-1.0 * (year == YEARS), {"time": YEARS})),
        ("sea_level", lambda year: xr.DataArray(-1.0 * (year == YEARS), {"time": YEARS})),
    ],
)
def test_a_resumed_run_may_differ_only_in_the_years_to_come(name, scenario, tmp_path):
    options = {"path": tmp_path / "run.nc", "resume": True, "save_every": 100}
    run(**options, **{name: scenario(150)}).close()
    with pytest.raises(sia.InputError, match=f"another {name} between t = 0 and 100"):
        run(**options, **{name: scenario(42)})
    with run(**options, end=200, **{name: scenario(160)}) as resumed:
        assert float(resumed.thickness[-1, 5]) == pytest.approx(399 + (name == "sea_level"))


def test_a_resumed_run_takes_from_its_file_what_the_call_leaves_out(tmp_path):
    cap, path = sia.ice_cap(10, 2), tmp_path / "run.nc"
    model = sia.Model("SIA", scheme="paper", min_thickness=5, ends="closed")
    sia.simulate(cap, model, 5, 10, output=path).close()
    with sia.simulate(cap, "SIA", end=20, output=path, resume=True) as resumed:
        xr.testing.assert_equal(resumed, sia.simulate(cap, model, 5, 20))
    with pytest.raises(sia.InputError, match="another scheme"):
        sia.simulate(cap, sia.Model("SIA", scheme="conservative"), end=30, output=path, resume=True)


def test_overwrite_keeps_the_old_file_until_a_step_is_taken(tmp_path):
    run(path := tmp_path / "run.nc").close()
    old = path.read_bytes()
    with pytest.raises(KeyError):
        run(path, overwrite=True, mass_balance=lambda x, h, t: {0: 0.1}[t])
    assert path.read_bytes() == old
    assert run(path, end=10, overwrite=True).time.values.tolist() == [0, 5, 10]


def test_an_output_that_is_a_link_is_written_through(tmp_path):
    (link := tmp_path / "run.nc").symlink_to(target := tmp_path / "scratch.nc")
    for end, options in ((10, {"resume": True}), (20, {"overwrite": True})):
        run(link, end, **options).close()
        assert link.is_symlink()
        assert xr.load_dataset(target).time[-1] == end


def test_a_closed_result_never_shows_a_later_run(tmp_path):
    with run(path := tmp_path / "run.nc", end=10, mass_balance=1) as first:
        pass
    run(path, end=20, mass_balance=1, resume=True).close()
    assert first.thickness[:, 5].values == pytest.approx([400, 405, 410])
    with sia.open_run(path) as second:
        pass
    run(path, end=10, mass_balance=-1, overwrite=True).close()
    with pytest.raises(sia.InputError, match="has been replaced"):
        second.volume.load()


@pytest.mark.parametrize("name", ["sea_level", "bed", "mass_balance", "model", "surface", "time"])
def test_an_assignment_to_a_simulation_raises(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be set"):
        setattr(sia.Simulation(LEVEL, "SIA", check=False), name, 1.0)


def test_an_absurd_sheet_is_refused_before_it_is_made():
    with pytest.raises(sia.InputError, match="GB of memory"):
        sia.Sheet(np.arange(1e6), np.arange(1e6), bed=0, surface=100)
