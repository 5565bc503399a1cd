"""The notebooks' tasks: sweeps that mix functions, and keep account of their processor time."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any, NamedTuple

from ...runs.sweep import sweep

Result = dict[str, Any]


class Task(NamedTuple):
    """A call of a function. `cost` only orders the work, the most expensive first."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    cost: float = 0.0


def timed(function: Callable[..., Any], arguments: dict[str, Any]) -> tuple[Result, int]:
    """The result as plain data, with its processor time under 'seconds', and when it was made."""
    started = time.process_time()
    value = function(**arguments)
    result = asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
    plain = json.loads(json.dumps(result | {"seconds": time.process_time() - started}))
    return plain, time.time_ns()


class Sweeper:
    """Runs the tasks of `Experiments`, and holds the seconds of each by when it was computed."""

    def __init__(self) -> None:
        self.seconds: dict[int, float] = {}
        self._started = time.time_ns()

    @property
    def computed(self) -> int:
        """How many of them were not kept from before."""
        return sum(made > self._started for made in self.seconds)

    def run(self, tasks: Sequence[Task], title: str = "tasks") -> list[Result]:
        """The result of each task, in order."""
        order = sorted(range(len(tasks)), key=lambda index: -tasks[index].cost)
        calls = [{"function": tasks[i].function, "arguments": tasks[i].arguments} for i in order]
        found = dict(zip(order, sweep(timed, calls, progress=title), strict=True))
        self.seconds |= {made: result["seconds"] for result, made in found.values()}
        return [found[index][0] for index in range(len(tasks))]
