"""A notebook's parameters, and the folder that a run with them writes to."""

import ast
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...io import bedmachine
from ...model import Model, as_model
from ...support import validate

COMMON = {"preset", "output"}
SWITCHES = {"overwrite"}  # the parameters of our notebooks that are True or False
_INJECTED = "# Parameters\n"  # how papermill starts its cell


def from_text(text: str) -> Any:
    """A number, list, dictionary, True, False or None as such; anything else stays text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def switches(values: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, bool]:
    """True or False for each switch that was given as text, such as "false" or "no".

    In a user's notebook, any parameter that is `declared` as True or False is a switch too.
    """
    names = SWITCHES | {name for name, default in declared.items() if isinstance(default, bool)}
    texts = {name for name in names if isinstance(values.get(name), str)}
    return {name: validate.switch(name, values[name]) for name in texts}


def assigned(source: str) -> dict[str, Any]:
    """The names that a cell assigns, each with its value, or its text if that is no literal."""
    values: dict[str, Any] = {}
    for statement in ast.parse(source).body:
        value = getattr(statement, "value", None)
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                values[node.id] = from_text(ast.unparse(value or statement))
    return values


def changed(values: dict[str, Any]) -> list[str]:
    """In our notebooks, every parameter's default is None, or False for a switch.

    A reading is no change: each has a folder of its own.
    """
    unset = {name for name, value in values.items() if value is None or value is False}
    return sorted(set(values) - COMMON - unset - {"reading"})


def checked(name: str, given: Any, like: Any) -> Any:
    """Check `given`, and convert it to the type of the preset's value `like`.

    A number must be positive if `like` is. A dictionary by model changes only the models that it
    names, and a single value in its place changes them all.
    """
    if isinstance(like, dict):
        given = given if isinstance(given, Mapping) else dict.fromkeys(like, given)
        sample = next(iter(like.values()))
        return like | {_key(m): checked(name, one, sample) for m, one in given.items()}
    if isinstance(like, list | tuple):
        if isinstance(given, str):  # papermill's -p passes a list as text
            words = given.strip("[]() ").split(",")
            given = [from_text(word.strip()) for word in words if word.strip()]
        items = given if isinstance(given, list | tuple) else [given]
        if not items:
            raise InputError(f"{name} is empty. Give a list such as {list(like)[:2]}.")
        return [checked(name, item, like[0]) for item in items]
    if isinstance(like, str):
        return given
    if isinstance(like, int):
        return validate.count(name, given, 1)
    if like < 0:
        return validate.finite(name, given)
    return validate.positive(name, given, or_zero=name in ("theta", "thetas"))


def _key(model: Model | str) -> Model | str:
    """A model's label stands for it, unless it has a name of its own."""
    model = as_model(model)
    return model.label if model.name == model.label else model


def plain(value: Any) -> Any:
    """A parameter as the manifest can hold it."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {getattr(key, "name", key): item for key, item in value.items()}
    return repr(value) if isinstance(value, Model) else value


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, str]:
    """A phrase for each parameter that an earlier run stored with another value than ours."""
    ours = json.loads(json.dumps(ours))  # as stored, with lists for tuples
    return {
        name: f"{name} = {theirs[name]} (here {value})"
        for name, value in ours.items()
        if theirs.get(name, value) != value
    }


def greenland_file(source: str | None, preset: str) -> Path | None:
    """The BedMachine file, or None for the stand-in, which only the quick preset may take."""
    if (path := bedmachine.greenland_file(source)) or preset != "paper":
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


def settle(namespace: dict[str, Any]) -> dict[str, Any]:
    """The parameters of the running notebook, found from the cells that it has executed.

    Papermill injects any name, and passes lists, dictionaries and "false" as text. So a name that
    the notebook does not declare is refused here, and such text is replaced by its value.
    """
    declared: dict[str, Any] = {}
    for source in namespace.get("_ih", [])[:-1]:  # IPython's history, less the running cell
        try:
            values = assigned(source)
        except SyntaxError:
            continue
        if declared and source.startswith(_INJECTED):
            for name, value in values.items():
                if name not in COMMON and not name.startswith("PAPERMILL_"):
                    validate.choice("parameter", name, sorted(declared))
                    if isinstance(value, str) and value.lstrip().startswith(("[", "(", "{")):
                        namespace[name] = from_text(value)
        elif set(values) >= COMMON:
            declared = values
    namespace |= switches(namespace, declared)
    return {name: namespace.get(name) for name in declared}
