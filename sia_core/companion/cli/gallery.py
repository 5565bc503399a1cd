"""Draw the paper's eleven figures, and one page that shows them."""

import io
import os
from contextlib import redirect_stdout
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...io import bedmachine
from ...support.files import atomically, write_text
from ..sweeps import pool
from . import reproduce

# By notebook, each figure's file and its sentence.
FIGURES = {
    "02_slab_surfaces": {
        "fig01_slab_evolution": "Under the full Stokes equations, a bump on a tilted slab of ice "
        "travels downhill and spreads.",
        "fig02_slab_models": "Each cheaper model moves the same bump, at the paper's step or at a "
        "shorter one that is stable; the paper finds W-SIAStokes closest to the reference.",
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
        "fig06_ice_cap_surfaces": "The ice cap after a long run, beside a reference that the paper "
        "does not have; it finds that only W-SIA-FSSA oscillates, near the margins.",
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
        "viscosity, beside a reference that the paper does not have.",
    },
}

_PRESETS = {
    "quick": "These meshes are coarser than the paper's, so the curves can tell another story. "
    "<code>make gallery PRESET=paper</code> takes the paper's own.",
    "paper": "The meshes are the paper's.",
}

GLOSSARY = {
    "SIA": "the shallow ice approximation, which gives the velocity by a formula",
    "W-SIA": "the same equations in weak form",
    "W-SIAStokes": "the Stokes equations with SIA's viscosity",
    "W-Stokes": "the full Stokes equations, which serve as the reference",
    "FSSA": "the free-surface stabilisation algorithm; θ is its weight, 1 unless given",
    "UV": "upwind viscosity, which damps the surface",
    "Δx, Δy, Δt": "the horizontal and the vertical mesh size, and the time step",
    "Δt*": "the longest step at which the energy, ∫h² dx of the surface h, never grows up to a "
    "time called the horizon",
    "spectral limit": "the step at which some ripple of the surface starts to grow",
    "RMS": "the root mean square",
}

_STAND_IN = (
    f"<b>Greenland, in figures 7 to 11, is a {bedmachine.STAND_IN}.</b> For the real one, run "
    "<code>make data</code> (or <code>sia data</code>) and then the gallery again."
)
# The page shows copies in this folder, so that a later run of a notebook does not change it.
_PICTURES = "gallery"

_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>sia_core: the paper's eleven figures</title>
<style>
body {{ font: 1.05rem/1.5 sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }}
figure {{ margin: 3rem 0; }}
th {{ text-align: left; vertical-align: top; padding-right: 1rem; white-space: nowrap; }}
img {{ max-width: 100%; }}
</style>
<h1>The paper's eleven figures</h1>
<p>Tominec &amp; Ahlkrona, <a href="https://arxiv.org/abs/2403.06811"><i>Weak form Shallow Ice
Approximation models with an improved time step restriction</i></a>, computed afresh by sia_core.
{setting}</p>
<table>
{glossary}
</table>
<p>A picture opens at full size. Its notebook runs in JupyterLab, which <code>make lab</code>
starts.</p>
{figures}
</html>
"""


def draw(preset: str, output: Path | None, given: dict[str, Any]) -> Path:
    """Run the cells that the figure notebooks tag as "gallery", and return the page's path."""
    declared = {path: reproduce.defaults(path) for path in reproduce.choose(list(FIGURES))}
    output = reproduce.prepare(declared, preset, output, given)
    offered = given | {"preset": preset, "output": str(output)}
    pool.shared, has_stand_in = pool.Pool(), False
    try:
        for number, (path, own) in enumerate(declared.items(), start=1):
            reproduce.report(f"[{number}/{len(declared)}] {path.stem}")
            values = {name: value for name, value in offered.items() if name in own}
            with redirect_stdout(io.StringIO()):  # what a cell would display
                notebook = reproduce.execute_here(path, values, tag="gallery")["notebook"]
            has_stand_in |= notebook.data_label == bedmachine.STAND_IN
    finally:
        pool.shared.close()
        pool.shared = None
    return write_page(preset, given, notebook.output, has_stand_in)


def write_page(preset: str, given: dict[str, Any], folder: Path, has_stand_in: bool) -> Path:
    """Write the page for the eleven pictures in `folder`, with its own copies of them."""
    for name in (f"{name}.png" for own in FIGURES.values() for name in own):
        with atomically(folder / _PICTURES / name) as draft:
            draft.write_bytes((folder / name).read_bytes())
    page = folder / "gallery.html"
    write_text(page, _page(preset, given, folder, has_stand_in))
    return page


def _page(preset: str, given: dict[str, Any], folder: Path, has_stand_in: bool) -> str:
    figures: list[str] = []
    for path in reproduce.choose(list(FIGURES)):
        link = quote(Path(os.path.relpath(path, folder.resolve())).as_posix())
        for name, sentence in FIGURES[path.stem].items():
            title, picture = f"Figure {len(figures) + 1}", f"{_PICTURES}/{name}.png"
            figures.append(
                f"<figure>\n<figcaption><b>{title}.</b> {escape(sentence)} Notebook: "
                f'<a href="{link}">{path.name}</a>.</figcaption>\n'
                f'<a href="{picture}"><img src="{picture}" alt="{title}"></a>\n</figure>'
            )
    changes = ", ".join(f"{name} = {value!r}" for name, value in given.items())
    setting = f"This run changes the {preset} preset: {escape(changes)}."
    terms = (f"<tr><th>{term}</th><td>{escape(text)}</td></tr>" for term, text in GLOSSARY.items())
    return _PAGE.format(
        setting=(setting if given else _PRESETS[preset]) + f" {_STAND_IN}" * has_stand_in,
        glossary="\n".join(terms),
        figures="\n".join(figures),
    )
