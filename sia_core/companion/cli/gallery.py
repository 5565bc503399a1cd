"""Draw the paper's eleven figures, and one page that shows them."""

import io
from contextlib import redirect_stdout
from html import escape
from pathlib import Path
from typing import Any

from ...support.files import write_text
from ..studies.readings import DEFAULT
from ..sweeps import pool
from . import reproduce

# By notebook, each figure's file and its sentence.
FIGURES = {
    "02_slab_surfaces": {
        "fig01_slab_evolution": "Under the full Stokes equations, a bump on a tilted slab of ice "
        "travels downhill and spreads.",
        "fig02_slab_models": "Each cheaper model moves the same bump at its longest stable step; "
        "the paper finds W-SIAStokes closest to the reference.",
    },
    "03_slab_limits": {
        "fig03_slab_limits_and_errors": "On the slab, the longest stable step against the mesh "
        "size, and the error against the runtime; the paper finds that W-SIAStokes escapes the "
        "quadratic limit of SIA and W-SIA.",
        "fig04_slab_theta": "The same limit as the weight θ of FSSA varies; the paper finds that "
        "any θ above 0.2 does as well as 1.",
    },
    "04_ice_cap": {
        "fig05_ice_cap_limits_and_errors": "Limits and errors on an ice cap, which has a summit "
        "and margins; the paper finds that FSSA lengthens the step about a hundredfold.",
        "fig06_ice_cap_surfaces": "The ice cap after a long run; the paper finds that only "
        "W-SIA-FSSA oscillates, near the margins.",
    },
    "05_greenland_limits": {
        "fig07_greenland_map": "The paper does not locate its line through Greenland, and ours "
        "was chosen after seeing that the paper's steps run there.",
        "fig08_greenland_limits": "Limits on that line; the paper finds that with both FSSA and "
        "upwind viscosity they no longer depend on the mesh.",
    },
    "06_greenland_surfaces": {
        "fig09_greenland_surfaces": "Each model beside the full Stokes equations; the paper finds "
        "oscillations in the west, which upwind viscosity removes.",
        "fig10_greenland_errors": "Error against runtime on Greenland; the paper finds FSSA with "
        "upwind viscosity best by far.",
        "fig11_greenland_long": "Greenland after a long run with FSSA, without and with upwind "
        "viscosity.",
    },
}

_PRESETS = {
    "quick": "These meshes are coarser than the paper's, so the curves can tell another story. "
    "<code>make gallery PRESET=paper</code> takes the paper's own.",
    "paper": "The meshes are the paper's.",
}

_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>sia_core: the paper's eleven figures</title>
<style>
body {{ font: 1.05rem/1.5 sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }}
figure {{ margin: 3rem 0; }}
img {{ max-width: 100%; }}
</style>
<h1>The paper's eleven figures</h1>
<p>Tominec &amp; Ahlkrona, <a href="https://arxiv.org/abs/2403.06811"><i>Weak form Shallow Ice
Approximation models with an improved time step restriction</i></a>, computed afresh by sia_core.
{setting}</p>
{figures}
</html>
"""


def draw(preset: str, output: Path | None, given: dict[str, Any]) -> Path:
    """Run the cells that the figure notebooks tag as "gallery", and return the page's path."""
    declared = {path: reproduce.defaults(path) for path in reproduce.choose(list(FIGURES))}
    output = reproduce.prepare(declared, preset, output, given)
    offered = given | {"preset": preset, "output": str(output)}
    pool.shared = pool.Pool()
    try:
        for number, (path, own) in enumerate(declared.items(), start=1):
            reproduce.report(f"[{number}/{len(declared)}] {path.stem}")
            values = {name: value for name, value in offered.items() if name in own}
            with redirect_stdout(io.StringIO()):  # what a cell would display
                reproduce.execute_here(path, values, tag="gallery")
    finally:
        pool.shared.close()
        pool.shared = None
    reading = given.get("reading", DEFAULT.name)
    page = output / ("" if reading == DEFAULT.name else reading) / "gallery.html"
    write_text(page, _page(preset, given))
    return page


def _page(preset: str, given: dict[str, Any]) -> str:
    sentences = [pair for own in FIGURES.values() for pair in own.items()]
    figures = (
        f"<figure>\n<figcaption><b>Figure {number}.</b> {escape(sentence)}</figcaption>\n"
        f'<img src="{name}.png" alt="Figure {number}">\n</figure>'
        for number, (name, sentence) in enumerate(sentences, start=1)
    )
    changes = ", ".join(f"{name} = {value!r}" for name, value in given.items())
    setting = f"This run changes the {preset} preset: {escape(changes)}."
    return _PAGE.format(setting=setting if given else _PRESETS[preset], figures="\n".join(figures))
