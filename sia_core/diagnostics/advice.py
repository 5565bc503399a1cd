"""The remedies that an error or a warning about the time step suggests."""

from ..model import Model


def step_advice(model: Model) -> str:
    """What would cure an unstable step. Only one that is taken exactly as given can be so."""
    if model.is_conservative:
        return "Take a smaller dt, or drop tolerance=math.inf, so that such a step is split."
    return "Take a smaller dt, or use scheme='conservative', which splits such a step."


def margin_advice(model: Model) -> str:
    advice = " Behind a steep margin any step may fail, and only scheme='conservative' helps."
    return "" if model.is_conservative else advice
