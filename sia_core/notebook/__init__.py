"""What every notebook needs: parameters, an output folder, and ways to show results."""

from .context import Notebook, say, show, verbatim
from .start import start

__all__ = ["Notebook", "say", "show", "start", "verbatim"]
