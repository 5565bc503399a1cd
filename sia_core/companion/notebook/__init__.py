"""What every notebook needs: parameters, an output folder, and ways to show results."""

from .context import Notebook, say, show, start, verbatim

__all__ = ["Notebook", "say", "show", "start", "verbatim"]
