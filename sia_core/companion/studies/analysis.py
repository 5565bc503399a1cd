"""Tables that set the theory, and the choices the paper leaves open, beside our measurements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ...geometry import Flowline
from ...model import Model
from ...stability.spectral import FourierGains
from .experiments import HORIZONS, Experiments
from .plans import Setup, setups
from .published import MODELS, SLAB_HORIZONS
from .readings import LONG_HORIZON
from .theory import SlabTheory

DEFAULT = "default, spectral"

_STENCILS = {
    "projected": Model("SIA", scheme="paper"),
    "centred": Model("SIA", slope="centred", scheme="paper"),
    "three-point": Model("SIA", damping=0, order=1, ends="closed"),
}


def gain_table(line: Flowline) -> pd.DataFrame:
    """Real parts of the gains: SIA at its predicted limit, W-SIA-FSSA at three times W-SIA's."""
    theory = SlabTheory.of(line)
    dt = theory.quadratic_bound(line.dx, "projected")
    fssa_dt = 3 * theory.quadratic_bound(line.dx, "W-SIA")
    curves = [(f"SIA, {name}", _STENCILS[name], name, dt) for name in ("projected", "centred")]
    for theta in (1, 3):
        curves.append(
            (
                f"W-SIA-FSSA, θ = {theta}",
                Model("W-SIA-FSSA", theta, scheme="paper"),
                "W-SIA",
                fssa_dt,
            )
        )
    frames = []
    for curve, model, stencil, step in curves:
        gains = FourierGains(line, model, cells=48)
        predicted = theory.gain(gains.phases, line.dx, step, stencil, model.fssa_weight / 3)
        values = {
            "phase": gains.phases,
            "measured": gains.gains(step).real,
            "theory": predicted.real,
        }
        frames.append(pd.DataFrame(values).assign(curve=curve, model=model.label, dt_yr=step))
    return pd.concat(frames).assign(nx=line.nx, dx_m=line.dx)


def bound_table(study: Experiments, lines: Sequence[Flowline]) -> pd.DataFrame:
    """Each slab's spectral limits beside the bounds of the appendix."""
    rows, cases = [], []
    for line in lines:
        theory = SlabTheory.of(line)
        curves = {
            f"SIA, {name}": (model, theory.quadratic_bound(line.dx, name))
            for name, model in _STENCILS.items()
        } | {
            "W-SIA-FSSA, θ = 1": (Model("W-SIA-FSSA", scheme="paper"), theory.linear_bound(line.dx))
        }
        for theta in (1, 3):
            model = Model("SIA-FSSA", theta, damping=0, order=1, ends="closed")
            curves[f"SIA-FSSA, θ = {theta}"] = model, theory.linear_bound(line.dx)
        for curve, (model, bound) in curves.items():
            cases.append(Setup("slab", line, model))
            rows.append({"nx": line.nx, "dx_m": line.dx, "curve": curve, "theory_yr": bound})
    return pd.DataFrame(rows).assign(measured_yr=study.spectral_limits(cases).limit_yr)


def _variants(model: Model, periodic: bool) -> Iterator[tuple[str, Model]]:
    yield DEFAULT, model
    yield "centred slope", replace(model, slope="centred")
    if model.traits.is_weak:
        if periodic:
            yield "mean slope", replace(model, slope="mean")
        for epsilon in (1e-4, 1e-2):
            yield f"ε = {epsilon:g}", replace(model, epsilon=epsilon)
    if model.fssa_weight:
        yield "θ = 3", replace(model, theta=3.0)


def variant_limits(study: Experiments, lines: Mapping[str, Sequence[Flowline]]) -> pd.DataFrame:
    """Limits with one choice changed at a time. Energy variants use each case's first mesh."""
    named = [
        (variant, replace(setup, model=model))
        for case in lines
        for setup in setups(case, lines[case], MODELS)
        for variant, model in _variants(setup.model, setup.line.periodic)
    ]
    spectral = study.spectral_limits([setup for _, setup in named])
    tables = [spectral.assign(variant=[variant for variant, _ in named])]
    for case, (line, *_) in lines.items():
        cases = setups(case, line, MODELS)
        full = SLAB_HORIZONS if case == "slab" else dict.fromkeys(MODELS, HORIZONS[case])
        short = {model: years / 10 for model, years in full.items()}
        energy = study.energy_limits(cases, full, fssa_horizon=LONG_HORIZON)
        brief = study.energy_limits(cases, short, fssa_horizon=LONG_HORIZON / 10)
        tables += [energy.assign(variant="energy"), brief.assign(variant="energy, short horizon")]
        if line.periodic:
            literal = study.energy_limits(cases, full, about_mean=False)
            tables.append(literal.assign(variant="energy from zero"))
    return pd.concat(tables, ignore_index=True)
