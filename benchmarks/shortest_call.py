"""The error in time of `simulate(ice, label, end=...)`, as a share of the change of the surface.

Each run is set beside one of the same model with a tolerance a hundred times as tight.
"""

from pathlib import Path

import numpy as np

import sia_core as sia
from sia_paper import sheet_cases

VALLEY = Path(__file__).parents[1] / "data" / "example_valley.csv"


def cases() -> dict[str, tuple[sia.Flowline | sia.Sheet, float]]:
    return {
        "slab": (sia.slab(80, 3), 20),
        "ice cap": (sia.ice_cap(80, 3), 2000),
        "Greenland's line": (sia.greenland(100, 3), 2000),
        "example valley": (sia.read_flowline(VALLEY, 70, 3, quiet=True), 100),
        "Halfar's dome": (sheet_cases.halfar_dome(24), 2000),
    }


def main() -> None:
    print("| Case | Years | Model | Steps tried | Error (%) |\n" + "|---" * 5 + "|")
    for name, (ice, years) in cases().items():
        other = "SIA" if isinstance(ice, sia.Sheet) else "W-Stokes-FSSA"
        for label in ("SIA-FSSA", other):
            run = sia.simulate(ice, label, end=years, check=False, progress=False)
            tight = float(run.step_error.max()) / 100
            fine = sia.simulate(ice, label, end=years, tolerance=tight, check=False, progress=False)
            change = np.linalg.norm(fine.surface[-1] - fine.surface[0])
            error = 100 * np.linalg.norm(run.surface[-1] - fine.surface[-1]) / change
            print(
                f"| {name} | {years:,} | {label} | {run.solves[-1]:.0f} | {error:.2g} |", flush=True
            )


if __name__ == "__main__":
    main()
