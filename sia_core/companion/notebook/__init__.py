"""What every notebook needs: parameters, an output folder, and ways to show results."""

from .context import NotebookRun, say, show, verbatim
from .released import Notebook, start

__all__ = ["Notebook", "NotebookRun", "say", "show", "start", "verbatim"]
