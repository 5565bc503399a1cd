"""The remedies that an error or a warning about the time step suggests."""

from ..model import Model


def step_advice(model: Model) -> str:
    """What would cure an unstable step, of the things that this model does not have yet."""
    wanted = []
    if not (model.fssa_weight or model.traits.is_weak):
        wanted.append("'SIA-FSSA'")
    elif not model.fssa_weight:
        wanted.append(f"'{model.family if model.traits.has_all_stresses else 'W-SIAStokes'}-FSSA'")
    enough = 2 if model.order == 1 else 3
    if model.theta < enough and (model.traits.is_weak or model.fssa_weight):
        wanted.append(f"theta={enough}")
    if not model.is_conservative:
        wanted.append("scheme='conservative'")
    other = f"use {' and '.join(wanted)}" if wanted else "raise theta"
    return f"Take a smaller dt or dt='auto'. To keep long steps, {other}."


def margin_advice(model: Model) -> str:
    advice = " Behind a steep margin any step may fail, and only scheme='conservative' helps."
    return "" if model.is_conservative else advice
