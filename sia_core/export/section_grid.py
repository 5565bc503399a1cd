"""A PyVista grid of a vertical section."""

from typing import Any

import pyvista


class SectionGrid(pyvista.UnstructuredGrid):
    """What `to_pyvista` returns: a grid whose own `plot` shows it upright."""

    def plot(self, **options: Any) -> Any:
        """From the side, since our heights are y and PyVista's own camera takes z to be up."""
        return super().plot(**{"cpos": "xy"} | options)
