"""What every notebook needs: parameters, an output folder, and ways to show results."""

from .context import NotebookRun, say, show, verbatim

__all__ = ["NotebookRun", "say", "show", "verbatim"]
