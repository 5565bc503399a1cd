"""A notebook's parameters: those that papermill passed, the paper's, and the checks of both."""

import ast
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

from sia_core import InputError
from sia_core.io import bedmachine, netcdf
from sia_core.model import as_model
from sia_core.support import validate
from sia_core.support.progress import is_interactive

COMMON = {"preset", "output"}
PRESETS = ("quick", "paper")
# By notebook, every other parameter with its value at the paper preset.
PAPER = yaml.safe_load(Path(__file__).with_name("paper_preset.yaml").read_bytes())
_FIELDS = ("rate_factor", "sea_level")  # these may also be arrays or functions
_ENSEMBLE = ("other_rises", "softenings")  # these may be empty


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


def resolved(notebook: str, variables: Mapping[str, Any]) -> dict[str, Any]:
    """The checked value of each parameter, from the variables that the first cells have set.

    At the paper preset its values replace all but those that papermill passed.
    """
    paper = PAPER[notebook]
    first_cell, passed = _from_papermill(variables.get("In", []))
    is_paper = validate.choice("preset", variables["preset"], PRESETS) == "paper"
    values = {}
    for name, usual in paper.items():
        value = from_text(variables[name])
        if not is_paper:
            usual = first_cell.get(name, usual)
        if value is None or (is_paper and usual is not None and name not in passed):
            value = usual
        values[name] = checked(name, value, usual)
    return values


def _from_papermill(cells: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The first cell's values, and the names in the cell that papermill has put after it."""
    for index, source in reversed(list(enumerate(cells))):
        if source.startswith("# Parameters\n"):
            own = assigned(cells[index - 1])
            return own, [validate.choice("parameter", name, own) for name in assigned(source)]
    return {}, []


def checked(name: str, given: Any, like: Any) -> Any:
    """Check `given`, and convert it to the type of `like`.

    A number must be positive if `like` is. A dictionary by model changes only the models that it
    names, and a single value in its place changes them all.
    """
    if name == "equilibrium_line" and given is not None:
        return validate.finite(name, given)
    is_field = name in _FIELDS and not isinstance(given, str | int | float)
    if like is None or isinstance(like, str) or is_field or (name == "dt" and given == "auto"):
        return given
    if isinstance(like, dict):
        given = given if isinstance(given, Mapping) else dict.fromkeys(like, given)
        sample = next(iter(like.values()))
        return like | {_key(m): checked(name, one, sample) for m, one in given.items()}
    if isinstance(like, list):
        if isinstance(given, str):  # such as [SIA, W-SIA], whose words have no quotes
            given = [word.strip() for word in given.strip("[]() ").split(",") if word.strip()]
        items = given if isinstance(given, list | tuple) else [given]
        if not items and name not in _ENSEMBLE:
            raise InputError(f"{name} is empty. Give a list such as {like[:2]}.")
        return [checked(name, item, like[0]) for item in items]
    if isinstance(like, bool):
        return validate.switch(name, given)
    if isinstance(like, int):
        return validate.count(name, given, 1)
    if like <= 0 or name in ("first_year", "snowline_rise"):
        return validate.finite(name, given)
    return validate.positive(name, given, or_zero=name in ("theta", "thetas"))


def _key(model: Any) -> Any:
    """A model's label stands for it, unless it has a name of its own."""
    model = as_model(model)
    return model.label if model.name == model.label else model


def plain(value: Any) -> Any:
    """A parameter as the manifest can hold it, with lists for tuples and text for objects."""
    if isinstance(value, dict):
        value = {getattr(key, "name", key): item for key, item in value.items()}
    return json.loads(json.dumps(value, default=str))


def project_folder() -> Path:
    """Where a relative path starts. JupyterLab starts a kernel in the checkout's notebooks/."""
    is_below = is_interactive() and Path.cwd().name == "notebooks" and Path("../sia_core").is_dir()
    return Path("..") if is_below else Path()


def find_file(given: Any) -> Path | None:
    """A relative path starts from the project's folder or, if only that has it, the notebook's."""
    if given is None:
        return None
    path = Path(str(given)).expanduser()
    in_project = project_folder() / path
    return path if path.exists() and not in_project.exists() else in_project


def own_balance(given: Any, variable: str | None) -> Any:
    """The parameter `mass_balance`. Text names a NetCDF file, whose `variable` is then read."""
    if not isinstance(given, str | Path):
        if variable is not None:
            raise InputError("mass_balance_variable needs a NetCDF file as the mass_balance.")
        return given
    path = find_file(given)
    if not (path and path.is_file()):
        raise InputError(f"mass_balance must be a number or a NetCDF file. There is no {path}.")
    fields: xr.Dataset = netcdf.open_whole(path, decode_coords="all")
    if variable is None and len(fields) == 1:
        (variable,) = map(str, fields)
    return fields[validate.choice("mass_balance_variable", variable, map(str, fields))]


def greenland_file(source: Any, preset: str) -> Path | None:
    """The BedMachine file, or None for the stand-in, which only the quick preset may take."""
    place = source if source == "synthetic" else find_file(source)
    if (path := bedmachine.greenland_file(place)) or preset != "paper":
        return path
    raise InputError(f"The paper preset needs BedMachine data. {bedmachine.HOW_TO_GET_GREENLAND}")


def default_output(preset: str, changes: Sequence[str]) -> tuple[Path, str]:
    """The folder, and what to say of it. Only the paper preset as it stands writes to its own."""
    if preset != "paper" or not changes:
        return Path("figures", preset), ""
    return Path("figures", "custom"), (
        f"This run changes {', '.join(changes)}, so it writes to figures/custom and leaves the "
        "committed results alone."
    )
