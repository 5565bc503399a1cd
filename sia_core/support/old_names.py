"""What released programs rely on, and the package itself does not need. A reader may skip it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import InitVar, dataclass, field
from functools import wraps
from inspect import signature
from itertools import dropwhile
from typing import Any

from . import validate


@dataclass(frozen=True, eq=False)
class ReleasedModel:
    """The methods of a `Model` that `ends_on` sums up, and the field that lists its defaults."""

    _defaults: InitVar[tuple[str, ...]] = field(default=(), kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model from a released pickle has no name, and so gets the default one."""
        named = {"name": state["label"], "_defaults": (*state.get("_defaults", ()), "name")}
        vars(self).update(state if "name" in state else state | named)

    @property
    def pinned(self: Any) -> bool:
        """Whether both ends are pinned."""
        return self.end_kinds == ("pinned", "pinned")

    def pinned_points(self: Any, line: Any) -> Any:
        """An index of the points whose height is fixed."""
        return self.ends_on(line).pinned_points

    def ends_that_are(self: Any, kind: str, line: Any) -> list[int]:
        """The ends of this kind, as the indices 0 and -1."""
        return getattr(self.ends_on(line), kind, [])

    def ends_without_shear(self: Any, line: Any) -> list[int]:
        """The ends along which the ice may rise and sink."""
        return self.ends_on(line).without_shear

    def cut_ends(self: Any, line: Any) -> list[int]:
        """The ends that ice flows through."""
        return self.ends_on(line).cut


def replace_chooses_defaults_afresh[T: type](cls: T) -> T:
    """Keep `dataclasses.replace` from copying the fields that a model lists in `_defaults`.

    A default may not suit the new model. `replace` passes the caller's changes first, and then the
    copied fields in their order. So all that follow the first field, `_defaults`, are copies.
    """
    init = vars(cls)["__init__"]

    @wraps(init)
    def __init__(self: Any, *args: Any, **given: Any) -> None:
        for name in list(dropwhile(lambda name: name != "_defaults", given)):
            if name in given["_defaults"]:
                del given[name]
        init(self, *args, **given)

    public = [one for one in signature(init).parameters.values() if one.name != "_defaults"]
    vars(__init__)["__signature__"] = signature(init).replace(parameters=public)
    cls.__init__ = __init__  # type: ignore[misc]
    return cls


def insisting_on(method: str | None) -> AbstractContextManager[Any]:
    """Within this block, a sheet takes that solver as if `solver=method` had been passed."""
    from unittest.mock import patch  # slow to import

    if method is None:
        return nullcontext()
    chosen = validate.choice("solver", method, ("direct", "iterative"))
    return patch("sia_core.momentum.solvers.sheet_solver.cheaper_method", lambda *_: chosen)
