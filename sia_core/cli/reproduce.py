"""Find the notebooks and execute them."""

import ast
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat
import papermill
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

from ..errors import InputError, SiaError
from ..flowline import cases
from ..momentum.ranks import work_alone
from ..support import validate


def notebooks() -> dict[str, Path]:
    """By name without the number, in reading order. A wheel carries them inside the package."""
    package = Path(__file__).parents[1]
    folder = (
        package / "_notebooks"
        if (package / "_notebooks").is_dir()
        else package.parent / "notebooks"
    )
    return {path.stem.partition("_")[2]: path for path in sorted(folder.glob("[0-9]*.ipynb"))}


def choose(names: Sequence[str]) -> list[Path]:
    """The notebooks named, as 'ice_cap', '04', '04_ice_cap' or a path; all if none is."""
    known = notebooks()
    aliases = {a: p for p in known.values() for a in (p.stem[:2], p.stem, p.name)}

    def find(name: str) -> Path:
        if name.endswith(".ipynb") and Path(name).is_file():
            return Path(name)
        return aliases.get(name) or known[validate.choice("notebook", name, known)]

    return [find(name) for name in names] or list(known.values())


def parameter_names(path: Path) -> set[str]:
    try:
        cells = nbformat.read(path, as_version=4).cells
        source = "\n".join(c.source for c in cells if "parameters" in c.metadata.get("tags", []))
        nodes = ast.walk(ast.parse(source))
    except (ValueError, SyntaxError) as error:
        raise InputError(f"{path} is not a notebook with a readable parameters cell.") from error
    return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


def reproduce(
    names: Sequence[str], preset: str, output: Path, parameters: dict[str, Any], mpi: bool = False
) -> None:
    """Run the notebooks in turn. Each gets those of the parameters that it declares."""
    declared = {path: parameter_names(path) for path in choose(names)}
    options = sorted(set().union(*declared.values()) - {"preset", "output"})
    for name in parameters:
        validate.choice("parameter", name, options)
    uses_greenland = "source" in options
    if uses_greenland and cases.greenland_file(parameters.get("source")) is None:
        if preset == "paper":
            raise InputError(
                f"The paper preset needs BedMachine data. {cases.HOW_TO_GET_GREENLAND}"
            )
        _report(f"Greenland will be a {cases.STAND_IN}. {cases.HOW_TO_GET_GREENLAND}")
    try:
        (output / "executed").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {output} ({error}). Choose another --output.") from error

    everything = parameters | {"preset": preset, "output": str(output)}
    started = time.perf_counter()
    for number, (path, own) in enumerate(declared.items(), start=1):
        _report(f"[{number}/{len(declared)}] {path.stem}")
        values = {name: value for name, value in everything.items() if name in own}
        if mpi:
            _execute_here(path, values)
        else:
            _execute_in_kernel(path, values, output / "executed" / path.name)
    _report(f"Wrote {output} in {(time.perf_counter() - started) / 60:.1f} minutes.")


def _report(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _failure(path: Path, cell: int, source: str, error: str) -> SiaError:
    return SiaError(f"{path.name} failed in cell {cell} ({source.splitlines()[0]!r}):\n{error}")


def _execute_in_kernel(path: Path, values: dict[str, Any], executed: Path) -> None:
    from ipykernel.kernelspec import get_kernel_dict
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager
    from nbclient.exceptions import DeadKernelError

    # Whatever "python3" kernel the user has installed, ours must be this very interpreter.
    manager = AsyncKernelManager(kernel_name="python3")
    manager._kernel_spec = KernelSpec(**get_kernel_dict(extra_arguments=["--log-level=ERROR"]))
    try:
        papermill.execute_notebook(
            path, executed, values, progress_bar=False, stderr_file=sys.stderr, km=manager,
            start_timeout=180, request_save_on_cell_execute=False,
        )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        cause = f"{error.ename}: {error.evalue}\nThe traceback is in {executed}."
        raise _failure(path, error.cell_index, error.source, cause) from error
    except DeadKernelError as error:
        cells = enumerate(nbformat.read(executed, as_version=4).cells)
        index, cell = [(i, c) for i, c in cells if c.metadata.papermill.start_time][-1]
        raise _failure(path, index, cell.source, "The kernel died. Check the memory.") from error
    finally:
        if manager.has_kernel:
            from jupyter_core.utils import run_sync

            run_sync(manager.shutdown_kernel)(now=True)


def _execute_here(path: Path, values: dict[str, Any]) -> None:
    """Without a kernel, because only this process, MPI's rank 0, can reach the other ranks."""
    os.environ["SIA_EXECUTOR"] = "mpi"
    work_alone()
    namespace = {"__name__": "notebook"}
    for index, cell in enumerate(
        parameterize_notebook(load_notebook_node(str(path)), values).cells
    ):
        if cell.cell_type == "code":
            try:
                exec(cell.source, namespace)
            except Exception as error:
                raise _failure(path, index, cell.source, repr(error)) from error
