"""A notebook's parameters, and the folder that a run with them writes to."""

import ast
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ...errors import InputError
from ...io import bedmachine, netcdf
from ...model import Model, as_model
from ...support import validate
from ...support.progress import is_interactive

COMMON = {"preset", "output"}
_FIELDS = ("friction", "rate_factor", "sea_level")  # these may also be arrays or functions


def from_text(value: Any) -> Any:
    """Text that spells a number, list, dictionary, True, False or None becomes that."""
    try:
        return ast.literal_eval(value) if isinstance(value, str) else value
    except (ValueError, SyntaxError, TypeError):
        return value


def assigned(source: str) -> dict[str, Any]:
    """The names that a cell assigns, each with its value, or its text if that is no literal."""
    return {
        node.id: from_text(ast.unparse(getattr(statement, "value", None) or statement))
        for statement in ast.parse(source).body
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def taken(declared: dict[str, Any], offered: dict[str, Any]) -> dict[str, Any]:
    """The values that a notebook has parameters for. A switch may be given as "no" or "false"."""
    return {
        name: validate.switch(name, value) if isinstance(declared[name], bool) else value
        for name, value in offered.items()
        if name in declared
    }


def changed(values: dict[str, Any]) -> list[str]:
    """In our notebooks, every parameter's default is None, or False for a switch.

    A reading is no change: each has a folder of its own.
    """
    unset = {name for name, value in values.items() if value is None or value is False}
    return sorted(set(values) - COMMON - unset - {"reading"})


def checked(name: str, given: Any, like: Any) -> Any:
    """Check `given`, and convert it to the type of `like`.

    A number must be positive if `like` is. A dictionary by model changes only the models that it
    names, and a single value in its place changes them all.
    """
    if isinstance(like, str):
        return given
    given = from_text(given)  # papermill's -p passes a list or a dictionary as text
    if isinstance(like, dict):
        given = given if isinstance(given, Mapping) else dict.fromkeys(like, given)
        sample = next(iter(like.values()))
        return like | {_key(m): checked(name, one, sample) for m, one in given.items()}
    if isinstance(like, list | tuple):
        if isinstance(given, str):  # such as [SIA, W-SIA], whose words have no quotes
            given = [word.strip() for word in given.strip("[]() ").split(",") if word.strip()]
        items = given if isinstance(given, list | tuple) else [given]
        if not items:
            raise InputError(f"{name} is empty. Give a list such as {list(like)[:2]}.")
        return [checked(name, item, like[0]) for item in items]
    if like is None or (name in _FIELDS and not isinstance(given, str | int | float)):
        return given
    if isinstance(like, bool):
        return validate.switch(name, given)
    if isinstance(like, int):
        return validate.count(name, given, 1)
    if like <= 0:
        return validate.finite(name, given)
    return validate.positive(name, given, or_zero=name in ("theta", "thetas", "friction"))


def _key(model: Model | str) -> Model | str:
    """A model's label stands for it, unless it has a name of its own."""
    model = as_model(model)
    return model.label if model.name == model.label else model


def plain(value: Any) -> Any:
    """A parameter as the manifest can hold it, with lists for tuples and text for objects."""
    if isinstance(value, dict):
        value = {getattr(key, "name", key): item for key, item in value.items()}
    return json.loads(json.dumps(value, default=str))


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, str]:
    """A phrase for each parameter that an earlier run stored with another value than ours."""
    return {
        name: f"{name} = {theirs[name]} (here {value})"
        for name, value in ours.items()
        if theirs.get(name, value) != value
    }


def project_folder() -> Path:
    """Where a relative path starts. JupyterLab starts a kernel in the checkout's notebooks/."""
    is_below = is_interactive() and Path.cwd().name == "notebooks" and Path("../sia_core").is_dir()
    return Path("..") if is_below else Path()


def find_file(given: Any) -> Path:
    """A relative path starts from the project's folder or, if only that has it, the notebook's."""
    path = Path(str(given)).expanduser()
    in_project = project_folder() / path
    return path if path.exists() and not in_project.exists() else in_project


def read_balance(path: Path, variable: str | None) -> xr.DataArray:
    """The mass balance in a NetCDF file. `simulate` converts its units, dates and projection."""
    if not path.is_file():
        raise InputError(f"mass_balance must be a number or a NetCDF file. There is no {path}.")
    fields = netcdf.open_whole(path, decode_coords="all")
    if variable is None and len(fields) == 1:
        (variable,) = map(str, fields)
    return fields[validate.choice("mass_balance_variable", variable, map(str, fields))]


def greenland_file(source: str | None, preset: str) -> Path | None:
    """The BedMachine file, or None for the stand-in, which only the quick preset may take."""
    place = source if source in (None, "synthetic") else find_file(source)
    if (path := bedmachine.greenland_file(place)) or preset != "paper":
        return path
    raise InputError(f"The paper preset needs BedMachine data. {bedmachine.HOW_TO_GET_GREENLAND}")


def default_output(preset: str, changes: Iterable[str]) -> Path:
    """figures/paper holds the committed results, so only the preset as it stands writes there."""
    return Path("figures", "custom" if preset == "paper" and any(changes) else preset)


def diversion(changes: Iterable[str], output: Path) -> str:
    return (
        f"This run changes {', '.join(changes)}, so it writes to {output} and leaves the "
        "committed results alone."
    )
