"""Tasks, and the folder that keeps their results."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...errors import SiaError
from ...support.files import write_text
from ...support.provenance import library_versions, runs_its_snapshot
from .fingerprint import ForeignCodeError, canonical

FORMAT_VERSION = 1
_UNCACHED = "uncached-"

Result = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """A call of a function. `cost` only orders the work, the most expensive first."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    cost: float = 0.0

    @cached_property
    def key(self) -> str:
        try:
            call = canonical([self.function, self.arguments])
        except ForeignCodeError:
            return f"{_UNCACHED}{uuid.uuid4()}"
        return _digest([FORMAT_VERSION, call, library_versions()])

    @property
    def is_cached(self) -> bool:
        """A user's function may read any file or global, so its results are never kept."""
        return not self.key.startswith(_UNCACHED)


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


def _require_same_code(task: Task) -> None:
    """The task's key comes from the process that sent it, which may hold other code than this."""
    if task.is_cached and not (replace(task).key == task.key and runs_its_snapshot()):
        raise SiaError(
            "sia_core was edited after this notebook or program imported it, so its workers would "
            "run other code. Restart the kernel or the program. Finished tasks are kept."
        )


def compute(task: Task, folder: Path) -> Result:
    """Run the task and store its result, with the processor time it took under 'seconds'."""
    _require_same_code(task)
    started = time.process_time()
    value = task.function(**task.arguments)
    result = asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
    result = json.loads(json.dumps(result | {"seconds": time.process_time() - started}))
    _require_same_code(task)
    if task.is_cached:
        entry = {"format_version": FORMAT_VERSION, "digest": _digest([task.key, result])}
        write_text(folder / f"{task.key}.json", json.dumps(entry | {"result": result}))
    return result
