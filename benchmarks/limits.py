"""Time the spectral limit beside the energy search, at nx = 400 and the paper's horizons."""

import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import sia_core as sia

HORIZONS = {"ice cap": 100.0, "Greenland": 400.0}  # years


def timed(search: Callable[[], sia.StepLimit]) -> tuple[sia.StepLimit, float]:
    started = time.process_time()
    return search(), time.process_time() - started


def main() -> None:
    print(
        "\n| Case | Model | Spectral (s) | solves | Energy (s) | solves | Ratio |\n"
        + "|---" * 7
        + "|"
    )
    for case, line in {"ice cap": sia.ice_cap(), "Greenland": sia.greenland()}.items():
        for model in (sia.Model(one, scheme="paper") for one in ("SIA", "W-SIA", "W-SIAStokes")):
            sia.largest_step(sia.ice_cap(8, 3), model)  # compile
            search = partial(sia.largest_step, line, model)
            spectral, quick = timed(search)
            energy, slow = timed(partial(search, "energy", horizon=HORIZONS[case], max_steps=10**9))
            cells = f"{quick:.3g} | {spectral.solves} | {slow:.3g} | {energy.solves:,}"
            print(f"| {case} | {model.label} | {cells} | {slow / quick:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
