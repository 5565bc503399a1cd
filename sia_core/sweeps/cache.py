"""Tasks, and the folder that keeps their results."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ..files import write_text
from ..version import library_versions
from .fingerprint import canonical, code_digest

FORMAT_VERSION = 1

Result = dict[str, Any]
_libraries = cache(library_versions)


@dataclass(frozen=True)
class Task:
    """A call of one of this package's functions. `cost` only orders the work, dearest first."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    cost: float = 0.0

    @cached_property
    def key(self) -> str:
        module = self.function.__module__
        call = [module, self.function.__name__, canonical(self.arguments)]
        return _digest([FORMAT_VERSION, call, code_digest(module), _libraries()])


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def load(task: Task, folder: Path) -> Result | None:
    """The stored result, or None if there is none or it is damaged."""
    path = folder / f"{task.key}.json"
    try:
        entry = json.loads(path.read_bytes())
        return entry["result"] if entry["digest"] == _digest([task.key, entry["result"]]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def compute(task: Task, folder: Path) -> Result:
    """Run the task and store its result, with the processor time it took under 'seconds'."""
    started = time.process_time()
    value = task.function(**task.arguments)
    result = asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
    result = json.loads(json.dumps(result | {"seconds": time.process_time() - started}))
    entry = {"format_version": FORMAT_VERSION, "digest": _digest([task.key, result])}
    write_text(folder / f"{task.key}.json", json.dumps(entry | {"result": result}))
    return result
