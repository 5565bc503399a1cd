"""What few layers cost a sheet in accuracy: its surface velocity beside that with many layers."""

from dataclasses import replace

import numpy as np

import sia_core as sia
from sia_paper import sheet_cases
from sia_paper.tables import speed_error

LAYERS, MANY = (1, 2, 3, 4, 6), 12


def valley() -> sia.Sheet:
    """A glacier of 5 km by 1.4 km, 300 m thick, on a slope of 5 %."""
    x, y = np.linspace(0, 6000, 13), np.linspace(-1500, 1500, 7)
    bed = 2000 - 0.05 * x + 600 * (y[:, None] / 1000) ** 2
    surface = 2300 - 0.05 * x - 300 * ((x - 3000) / 2600) ** 4
    return sia.Sheet(x, y, bed, np.maximum(surface, bed))


def main() -> None:
    cases = {
        "slab": sheet_cases.slab_patch(2, 1e3, 1),
        "dome": sheet_cases.dome(8, 1),
        "ISMIP-HOM A, 80 km": sheet_cases.ismip_hom_a(80, 8, 1),
        "valley glacier": valley(),
    }
    print(f"\n| Case | Model | nz = {' | '.join(map(str, LAYERS))} |")
    print("|---" * (2 + len(LAYERS)) + "|")
    for label in ("W-SIAStokes", "W-Stokes"):
        for case, sheet in cases.items():
            *few, many = (
                sia.velocity(replace(sheet, nz=nz), sia.Model(label, scheme="paper"), check=False)
                for nz in (*LAYERS, MANY)
            )
            errors = " | ".join(f"{100 * speed_error(u, many):.1f}" for u in few)
            print(f"| {case} | {label} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
