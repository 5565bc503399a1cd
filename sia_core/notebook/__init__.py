"""What every notebook needs around its story."""

from .book import Notebook, say, show, verbatim
from .start import start

__all__ = ["Notebook", "say", "show", "start", "verbatim"]
