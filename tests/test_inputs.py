import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import sia_core as sia

X = np.arange(5) * 1000.0
LINE = sia.ice_cap(8, 3)


def run(model="SIA", dt=1.0, end=2.0, **options):
    return sia.simulate(LINE, model, dt, end, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run("w-siastokes"), "Did you mean 'W-SIAStokes'"),
        (lambda: sia.Model("SIA-FSSA", scheme="paper"), "scheme=.conservative"),
        (lambda: run(dt=0), "dt must be greater than zero"),
        (lambda: run(dt=np.nan), "dt must be a finite number"),
        (lambda: run(dt="fast"), "or 'auto'"),
        (lambda: run(end=-1), "end must be greater"),
        (lambda: run(max_dt=1), "dt='auto'"),
        (lambda: run(dt="auto", tolerance=np.inf), "Give dt in years"),
        (lambda: sia.simulate(LINE, "SIA", 100), "end=100"),
        (lambda: run(dt="auto", tolerance=0), "tolerance must be greater"),
        (lambda: run(end=1e9, save_every=1), "Raise save_every"),
        (lambda: run(dt=1e-8, end=100), "1e.10 steps"),
        (lambda: run(dt="auto", max_dt=1e-8, end=100), "never ends"),
        (lambda: run(resume=True), "needs output="),
        (lambda: run(mass_balance=[1, 2]), r"x is \(9,\)\. Give one value per point"),
        (lambda: run(mass_balance=lambda x, h, t: x * np.nan), "mass_balance.*nan at point 0"),
        (lambda: run(sia.Model("SIA", friction=0)), "friction=None"),
        (lambda: run(sia.Model("W-Stokes", friction=lambda x: x)), "negative nowhere"),
        (lambda: run(sia.Model("W-SIA", slope="mean")), "periodic, tilted"),
        (lambda: sia.Model("W-SIA-FSSA", theta=-1), "theta must be zero or more"),
        (lambda: sia.Model("SIA", scheme="exact"), "Unknown scheme"),
        (lambda: sia.Model("SIA", rate_factor=1e-16), "value in Pa"),
        (lambda: sia.Flowline(X[::-1], 0 * X, X), "x must increase, but point 1"),
        (lambda: sia.Flowline(X, X, 0 * X + 2500), "below the bed.*point 3"),
        (lambda: sia.Flowline(X, [0, 0, np.nan, 0, 0], X), "bed is nan at point 2"),
        (lambda: sia.Flowline(X, 0 * X, np.ma.masked_equal(X, 1000)), "surface is nan at point 1"),
        (lambda: sia.Flowline(X, 0 * X, X, periodic=True), "tilt_degrees"),
        (lambda: sia.slab(nx=2.5), "whole number"),
        (lambda: sia.slab(nx=10**12), "GB of memory"),
        (lambda: sia.velocity(sia.slab(10**5, 10**4), "W-Stokes"), "Lower nx or ny"),
        (lambda: sia.velocity("slab", "SIA"), "Expected a Flowline"),
        (lambda: sia.largest_step(LINE, "SIA", "cfl"), "Unknown criterion"),
    ],
)
def test_bad_input_fails_before_any_step(call, message, monkeypatch):
    monkeypatch.setattr(sia.Simulation, "_next_state", lambda *_: pytest.fail("took a step"))
    with pytest.raises(sia.InputError, match=message):
        call()


def test_a_flowline_keeps_its_own_copy():
    surface = X + 1
    line = sia.Flowline(X, 0 * X, surface)
    surface[0] = -5
    assert line.surface[0] == 1


SECOND_ORDER = {"scheme": "conservative", "order": 2}


@pytest.mark.parametrize(
    ("first", "changes", "theta", "floor"),
    [
        ({}, SECOND_ORDER, 3, 0.01),
        (SECOND_ORDER, {"scheme": "paper", "order": 1}, 1, 10),
        (SECOND_ORDER, {"label": "W-Stokes-FSSA"}, 1, 0.01),
        ({"theta": 1.0, "min_thickness": 10.0}, SECOND_ORDER, 1, 10),
        ({}, SECOND_ORDER | {"theta": 1.0, "min_thickness": 10.0}, 1, 10),
        ({"theta": 2}, SECOND_ORDER, 2, 0.01),
    ],
)
def test_a_replaced_model_keeps_what_was_chosen_and_no_old_default(first, changes, theta, floor):
    model = sia.Model("W-SIAStokes-FSSA", **first)
    for copy in (model, pickle.loads(pickle.dumps(model)), replace(model, damping=0)):
        changed = replace(copy, **changes)
        assert (changed.theta, changed.min_thickness) == (theta, floor)


def test_another_models_default_counts_as_a_choice_when_it_is_passed():
    plain = sia.Model("W-SIAStokes-FSSA", scheme="paper")
    passed = {"theta": plain.theta, "min_thickness": plain.min_thickness} | SECOND_ORDER
    built = sia.Model(plain.label, **passed)
    for model in (built, replace(built, label="W-Stokes-FSSA")):
        assert (model.theta, model.min_thickness, "theta" in model.left_to_us) == (1, 10, False)


def test_only_the_weak_forms_load_dolfinx():
    script = (
        "import sys, sia_core as sia, sia_paper.notebook;"
        "sia.simulate(sia.slab(8), 'SIA', 1, 1);"
        "sys.exit(bool({'dolfinx', 'petsc4py', 'mpi4py'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
