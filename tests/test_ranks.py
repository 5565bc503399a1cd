"""One script, alone and under mpiexec."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import pyvista

import sia_core as sia

START = """
import numpy as np, sia_core as sia
from mpi4py import MPI
from sia_paper import sheet_cases
rank, size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
paper = lambda label: sia.Model(label, scheme="paper")
dome, model = sheet_cases.dome(6, 2), paper("W-SIAStokes-FSSA-UV")
"""


@pytest.fixture
def launch(mpiexec, tmp_path):
    def start(ranks, code, *options):
        launcher = [mpiexec, *options, "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, "-c", START + code]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)

    return start


def finish(process):
    """The exit status and the error output."""
    try:
        errors = process.communicate(timeout=180)[1]
    finally:
        process.terminate()
    return process.returncode, errors


def test_every_rank_gets_what_one_process_does(launch, tmp_path):
    code = """
def balance(x, y, h, t):
    return 1e-4 * (h - 1500) + rank  # that of rank 0 counts

options = {"mass_balance": balance}
run = sia.simulate(dome, model, 50, 150, **options, output=f"run{size}.nc", check=False)
flow = sia.velocity(sheet_cases.ismip_hom_a(20, 4, 1), paper("W-Stokes"))
sia.write_vtk(flow, f"flow{size}.vtu")
sliding = sia.Model("W-SIAStokes-FSSA", order=2, friction=0.02)
hilly = sia.Sheet(dome.x, dome.y, 2e-4 * dome.x + 0 * dome.bed, 2e-4 * dome.x + dome.surface, 2)
options = {"mass_balance": -0.2, "sea_level": 0, "check": False}
kept = sia.simulate(hilly, sliding, "auto", 8, tolerance=5, **options)
assert kept.budget_calving[-1] < 0
np.savez(
    f"{size}_{rank}",
    surface=run.surface,
    outflow=run.budget_outflow / run.volume,
    kept=kept.thickness / 3000,
    calving=1e3 * kept.budget_calving / kept.volume,
    residual=1e6 * kept.budget_residual / kept.volume,
    flow=[flow.u, flow.v, flow.w, flow.pressure],
    shallow=sia.simulate(dome, paper("SIA"), "auto", 20).surface[-1],
    limit=sia.largest_step(sheet_cases.slab_patch(3, 2e3, 1), paper("W-SIAStokes-FSSA")).dt,
    line=sia.velocity(sia.ice_cap(8 + rank, 2), paper("W-SIAStokes")).surface_u,
)
"""
    assert [finish(launch(ranks, code)) for ranks in (1, 2)] == [(0, "")] * 2
    alone, first, second = (dict(np.load(tmp_path / f"{n}.npz")) for n in ("1_0", "2_0", "2_1"))
    own_line = sia.velocity(sia.ice_cap(9, 2), sia.Model("W-SIAStokes", scheme="paper")).surface_u
    np.testing.assert_allclose(second.pop("line"), own_line, atol=1e-9)
    for name, values in alone.items():
        np.testing.assert_allclose(first[name], values, rtol=0, atol=1e-6, err_msg=name)
        np.testing.assert_array_equal(second.get(name, first[name]), first[name], name)
    assert pyvista.read(tmp_path / "flow2.vtu").n_cells == 16
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_the_ranks_divide_the_unknowns_of_gmres(launch, tmp_path):
    code = """
from sia_core.momentum import bare_ground
bare_ground._LEAST_SAVING = 10
bed = np.tile(np.linspace(0, 300, 18), (7, 1))
ice = np.pad(dome.thickness, [(0, 0), (0, 11)])
sheet = sia.Sheet(dome.dx * np.arange(18), dome.y, bed, bed + ice, 2, extent=True)
model = sia.Model("W-SIAStokes-FSSA", friction=0.02, order=1, ends="closed")
sim = sia.Simulation(sheet, model, check=False, solver="iterative")
for _ in range(3):
    sim.step(20)
elements = sim.scheme.momentum.elements
assert elements.solver.linear.failures == 0 and not elements.mesh.cells.all()
np.savez(f"{size}_{rank}", surface=sim.surface, held=elements.unknowns.z.size)
"""
    assert [finish(launch(ranks, code)) for ranks in (1, 2)] == [(0, "")] * 2
    alone, first, second = (np.load(tmp_path / f"{n}.npz") for n in ("1_0", "2_0", "2_1"))
    np.testing.assert_allclose(first["surface"], alone["surface"], rtol=0, atol=1e-3)
    assert (
        first["held"] + second["held"] == alone["held"] > 1.7 * max(first["held"], second["held"])
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_more_ranks_than_cells(launch, method):
    code = f"""
flow = sia.velocity(sheet_cases.slab_patch(2, 1e3, 4), paper("W-SIAStokes"), solver={method!r})
np.testing.assert_allclose(flow.surface_u, 79.8, rtol=0.02)  # A (rho g sin(0.75 degrees))^3 H^4 / 2
"""
    assert finish(launch(5, code)) == (0, "")


@pytest.mark.slow
def test_a_killed_run_resumes_on_another_number_of_ranks(launch, tmp_path):
    code = """
import os, time

def balance(x, y, h, t):
    if size == 2 and t > 150:
        open("waiting", "w").close()
        time.sleep(180)
    return 0.1

model = sia.Model("W-SIAStokes-FSSA", order=2, ends="closed")
exact = {"tolerance": float("inf")}  # since looser solves depend on those before them
sia.simulate(dome, model, 50, 300, mass_balance=balance, output="run.nc", resume=True, **exact)
"""
    job = launch(2, code)
    while not (tmp_path / "waiting").exists():
        assert job.poll() is None, finish(job)
        time.sleep(0.05)
    for process in psutil.Process(job.pid).children(recursive=True):
        if process.name().startswith("python"):
            os.kill(process.pid, signal.SIGKILL)
    finish(job)
    with sia.open_run(tmp_path / "run.nc") as killed:
        assert killed.time[-1] == 150
    assert finish(launch(3, code)) == (0, "")
    with sia.open_run(tmp_path / "run.nc") as resumed:
        model = sia.Model(resumed.model, order=2, ends="closed")
        whole = sia.simulate(
            sia.Sheet.from_run(resumed, 0), model, 50, 300, mass_balance=0.1, tolerance=np.inf
        )
        np.testing.assert_allclose(resumed.surface, whole.surface, rtol=0, atol=1e-4)


def test_all_ranks_can_catch_an_error_and_go_on(launch):
    code = """
import pytest

def fails_on_one(x, y, h, t):
    return 1 / (rank - 1) if t > 2 else 0.0

with pytest.raises(ZeroDivisionError):
    sia.simulate(dome, paper("SIA"), 1, 5, mass_balance=fails_on_one, output="run.nc")
with pytest.raises(sia.InputError, match="exists"):
    sia.simulate(dome, paper("SIA"), 1, 5, output="run.nc")
with pytest.raises(sia.BlowUpError) as caught:
    sia.simulate(sheet_cases.dome(8, 2), paper("SIA"), 1e3, 1e5, output="run.nc", overwrite=True)
assert caught.value.run.time[-1] == caught.value.time
with pytest.raises(sia.InputError, match="different sheets"):
    sia.velocity(sheet_cases.dome(6 + rank, 2), paper("SIA"))
for call in (
    lambda: sia.simulate(dome, paper("SIA"), 1 + rank, 4),
    lambda: sia.simulate(dome, paper("SIA"), 1, 4 + rank),
    lambda: sia.Simulation(dome, paper("SIA")).step(1 + rank),
    lambda: sia.velocity(dome, model, dt=rank),
    lambda: sia.largest_step(dome, paper("SIA"), horizon=1 + rank),
    lambda: sia.velocity(dome, sia.Model("SIA", rate_factor=lambda x, y: 100 + rank + 0 * x)),
    lambda: sia.velocity(dome, sia.Model(model.label, viscosity=lambda ice: 1.0 + rank)),
    lambda: sia.velocity(dome, sia.Model("W-Stokes", viscosity=lambda i: 1 + (1 + rank) * i.x[0])),
):
    with pytest.raises(sia.InputError, match="were given different"):
        call()
sia.velocity(dome, model)
"""
    assert finish(launch(2, code)) == (0, "")


@pytest.mark.parametrize(
    "code",
    [
        "sia.simulate(dome, 'SIA', 1, 5, mass_balance=lambda x, y, h, t: 1 / (rank - 1))",
        pytest.param("1 / (rank - 1); sia.velocity(dome, 'SIA')", marks=pytest.mark.slow),
    ],
    ids=["in a step", "in the script"],
)
def test_an_error_on_one_rank_ends_all_with_one_message(launch, code):
    status, errors = finish(launch(2, code))
    assert status
    assert errors.count("Traceback") == errors.count("ZeroDivisionError") == 1


@pytest.mark.slow
@pytest.mark.parametrize("attempt", range(4))  # its exit status must not depend on a race
def test_a_rank_that_exits_ends_the_job(launch, attempt):
    status, errors = finish(launch(2, "if rank: raise SystemExit\nsia.velocity(dome, 'SIA')"))
    assert status
    assert "Rank 1 has ended" in errors


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["sys.exit()", "MPI.Finalize()"])
def test_a_rank_may_leave_once_the_shared_work_is_done(launch, ending):
    code = f"import sys, time; sia.velocity(dome, 'SIA'); rank and {ending}; time.sleep(0.5)"
    assert finish(launch(2, code)) == (0, "")


WORLD = """
import sia_core as sia
sia.Sheet([0, 1, 2], [0, 1, 2], 0, 1)
print(sia.support.mpi.world().size)
"""


@pytest.mark.slow
def test_mpi_itself_tells_how_many_ranks_there_are(mpiexec):
    if "HYDRA" not in subprocess.check_output([mpiexec, "--version"], text=True):
        pytest.skip("only MPICH's launcher has -pmi-port")
    command = [mpiexec, "-pmi-port", "-n", "2", sys.executable, "-c", WORLD]
    assert subprocess.check_output(command, text=True, timeout=60).count("2") == 2


@pytest.mark.slow
def test_a_launcher_that_mpi_does_not_see_is_named():
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "4"}
    command = [sys.executable, "-c", WORLD]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert "(SLURM_STEP_NUM_TASKS=4), but MPI finds this one alone" in done.stderr
