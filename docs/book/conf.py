"""The book: the manual, the executed notebooks and the docstrings, as the repository holds them.

Its source folder is the repository itself, so that one relative link serves in both.
"""

import re
from pathlib import Path
from typing import Any

project = html_title = "sia_core"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
html_static_path, html_css_files = ["book.css"], ["book.css"]

root_doc = "README"
source_suffix = {
    ".md": "myst-nb",
    ".ipynb": "myst-nb",
    ".py": "myst-nb",
    ".rst": "restructuredtext",
}
include_patterns = [
    *("README.md", "CHANGELOG.md", "docs", "docs/*.md", "docs/book", "docs/book/reference.rst"),
    *("notebooks", "notebooks/README.md", "notebooks/sia_paper", "notebooks/sia_paper/**"),
    *("figures", "figures/paper", "figures/paper/**", "sia_core", "sia_core/**"),
]
smartquotes = False  # a literal in a docstring must stay Python

nb_execution_mode, nb_render_markdown_format = "off", "myst"
myst_enable_extensions, myst_heading_anchors = ["attrs_inline", "dollarmath"], 3
autodoc_member_order, autodoc_typehints = "bysource", "none"

_UNLISTED = "---\norphan: true\nnosearch: true\n---"
_CONTENTS = Path(__file__).with_name("contents.md").read_text(encoding="utf-8")


def _adapt(app: Any, name: str, source: list[str]) -> None:
    """Fit the README, the notebooks' index, the scorecard and the modules into the book."""
    if name == root_doc:
        # Sphinx links a picture to its file only if the picture is given a size.
        source[0] = re.sub(r"!\[.*?\]\(.*?\)", r'\g<0>{width="100%"}', source[0])
        source[0] += f"\n{_CONTENTS}"
    elif name == "notebooks/README":
        source[0] = re.sub(r"\]\((?=\d\d_)", "](../figures/paper/executed/", source[0])
    elif name == "figures/paper/scorecard":  # its notebook, which has the same verdicts, is listed
        source[0] = f"{_UNLISTED}\n{source[0]}"
    elif name.startswith(("sia_core/", "notebooks/sia_paper/")):
        source[0] = f"{_UNLISTED}\n# `{name}.py`\n\n````python\n{source[0]}````\n"


def _escape(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Our docstrings are plain text, in which |u| is a size."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.connect("source-read", _adapt)
    app.connect("autodoc-process-docstring", _escape)
    app.connect("build-finished", _add_index)
