"""What every notebook needs around its story."""

from .book import Notebook, say, verbatim

__all__ = ["Notebook", "say", "verbatim"]
