"""Draw the paper's eleven figures, and one page that shows them.

The page holds its pictures and its notebooks, since JupyterLab lets it load no other file.
"""

import re
import tomllib
from base64 import b64encode
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import nbformat
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from sia_core.errors import InputError
from sia_core.support.files import write_text

from .. import parameters
from ..results.committed import WORKING_COPY
from . import reproduce

WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
FIGURES = WORDS["figures"]  # by notebook, each figure's file and its sentences


def _formula(latex: str, options: dict[str, Any]) -> str:
    plain = latex.replace(r"\big", "")  # the converter misplaces an exponent after a big bracket
    return convert(plain, display="block" if options["display_mode"] else "inline")


_markdown = MarkdownIt("js-default").use(dollarmath_plugin, renderer=_formula).render


def draw(preset: str, output: Path | None, given: dict[str, Any]) -> Path:
    """Run the cells that the figure notebooks tag as "gallery", and return the page's path."""
    folder = reproduce.reproduce(list(FIGURES), preset, output, given, tag="gallery")
    has_stand_in = parameters.greenland_file(given.get("source"), preset) is None
    return write_page(preset, given, folder, has_stand_in)


def committed_page() -> Path:
    """Write the page for the pictures of the paper preset, which only a checkout has."""
    if not WORKING_COPY.is_dir():
        raise InputError("Only a checkout has the committed figures. Draw them with `sia gallery`.")
    return write_page("paper", {}, WORKING_COPY, has_stand_in=False)


def write_page(preset: str, given: dict[str, Any], folder: Path, has_stand_in: bool) -> Path:
    """Write the page for the eleven pictures in `folder`."""
    changes = ", ".join(f"{name} = {value}" for name, value in given.items())
    setting = f"<p>This run changes the {preset} preset: {escape(changes)}.</p>"
    parts = [_markdown(WORDS["opening"]), setting if given else _markdown(WORDS["presets"][preset])]
    if has_stand_in:
        parts.append(_markdown(WORDS["stand_in"]))
    for notebook, own in FIGURES.items():
        # What a figure shows is known only for a preset as it stands.
        is_known = not (given or (has_stand_in and "greenland" in notebook))
        for name, words in own.items():
            title, finding = f"Figure {int(name[3:5])}", words.get(preset, "") if is_known else ""
            picture = _image(b64encode((folder / f"{name}.png").read_bytes()).decode(), title)
            parts.append(
                f'<figure id="{name}"><figcaption><b>{title}.</b> {words["subject"]} {finding} '
                f'Notebook: <a href="#{notebook}">{notebook}</a>.</figcaption>'
                f'<div class="picture" id="{name}_large"><a class="shrink" href="#{name}">'
                f'Fit it to the page</a><a href="#{name}_large">{picture}</a></div></figure>'
            )
    parts.append(f'<section id="terms">{_markdown(WORDS["terms"])}</section>')
    notebooks = "\n".join(map(_notebook_page, reproduce.choose(list(FIGURES))))
    layout = Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    page = folder / "gallery.html"
    write_text(page, layout.substitute(figures="\n".join(parts), notebooks=notebooks))
    return page


def _image(png: str, title: str) -> str:
    return f'<img src="data:image/png;base64,{png}" alt="{title}">'


def _notebook_page(path: Path) -> str:
    """With the outputs of the committed run, which a checkout has."""
    executed = WORKING_COPY / "executed" / path.name
    has_outputs = executed.exists()
    when = ", as it ran at the paper preset" if has_outputs else ""
    parts = [
        f'<p><a href="#{next(iter(FIGURES[path.stem]))}">Back to the figures</a>. This is '
        f"{path.name}{when}. To run it, open it in JupyterLab, which <code>make lab</code> "
        "starts.</p>"
    ]
    for cell in nbformat.read(executed if has_outputs else path, as_version=4).cells:
        is_code = cell.cell_type == "code"
        parts.append(f"<pre>{escape(cell.source)}</pre>" if is_code else _markdown(cell.source))
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            parts.append(_markdown(data.get("text/markdown", "")) + data.get("text/html", ""))
            parts += [_image(data["image/png"], "A figure")] if "image/png" in data else []
    page = re.sub(
        r'<a href="(?!#|https:)([^"]*)">(.*?)</a>', _link_within, "\n".join(parts), flags=re.S
    )
    return f'<article id="{path.stem}">{page}</article>'


def _link_within(link: re.Match[str]) -> str:
    """A link to a file that this page does not hold becomes plain text."""
    name = Path(link[1]).stem
    return f'<a href="#{name}">{link[2]}</a>' if name in FIGURES else link[2]
