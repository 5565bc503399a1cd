"""Which of its two linear solvers a sheet takes: MUMPS, which is direct, or GMRES."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...errors import InputError
from ...geometry import Sheet
from ..memory import Needs

DIRECT, ITERATIVE = "direct", "iterative"
_FEWEST_CELLS = 400  # on which GMRES is the cheaper, if they are far wider than the ice is thick

_insisted: ContextVar[str | None] = ContextVar("insisted", default=None)


def method_for(sheet: Sheet, needs: Needs) -> str:
    """The cheaper one, if it fits in memory.

    The cost of MUMPS for each cell grows as the root of their number, and that of GMRES does not.
    But GMRES takes more iterations where the cells are narrower than the ice is thick, since the
    columns are then strongly coupled.
    """
    H = sheet.thickness[sheet.meshed]
    typical_thickness = (H**2).sum() / max(H.sum(), 1e-300)  # the mean over the ice's volume
    iterations = 1 + 2 * typical_thickness / min(sheet.dx, sheet.dy)  # relative to thin ice
    is_cheaper = needs.cells < _FEWEST_CELLS * iterations**2
    fits = needs.without_solver() + needs.direct() <= needs.free()
    return _insisted.get() or (DIRECT if is_cheaper and fits else ITERATIVE)


@contextmanager
def insisting_on(method: str | None) -> Iterator[None]:
    """Within this block, new solvers take that method. It serves to compare the two."""
    if method not in (DIRECT, ITERATIVE, None):
        raise InputError(f"The solver must be {DIRECT!r} or {ITERATIVE!r}, not {method!r}.")
    token = _insisted.set(method)
    try:
        yield
    finally:
        _insisted.reset(token)
