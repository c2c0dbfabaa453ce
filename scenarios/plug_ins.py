"""Finds a user's own controller or attacker, and makes one with the scenario's options."""

import importlib
import importlib.util
import inspect
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from feeders.errors import InputError, suggest
from scenarios import own_modules
from scenarios.schema.fields import is_plug_in_path

T = TypeVar("T")
OBJECT = "object"
"""`object:Class` names a controller that came as an object with a state of its own."""
working_folder: ContextVar[str | None] = ContextVar("working_folder", default=None)
"""On a worker, the folder in which the job was started: where `module:Class` is looked for."""


def installed(group: str) -> dict[str, str]:
    """The names that installed packages register under an entry point, with their targets."""
    return {entry.name.lower(): entry.value for entry in entry_points(group=group)}


def find_class(name: str, base: type[T], group: str, built_in: Iterable[str]) -> type[T]:
    """`file.py:Class`, `module:Class`, or a name registered under the entry point `group`."""
    role, target = base.__name__.lower(), name
    if not is_plug_in_path(name):
        registered = installed(group)
        if name not in registered:
            hint = suggest(name, [*built_in, *registered])
            raise InputError(f"There is no {role} {name!r}. {hint} Your own is named as file.py:Class.")
        target = registered[name]
    place, _, class_name = (target, "", "") if target.lower().endswith(".py") else target.rpartition(":")
    module = _load_file(Path(place), role) if place.lower().endswith(".py") else _import(place, role)
    own = [
        key
        for key, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, base) and value.__module__ == module.__name__
    ]
    if not class_name and len(own) == 1:
        class_name = own[0]
    found = getattr(module, class_name, None)
    if found is None:
        raise InputError(f"{place} has no {role} class {class_name!r}. {suggest(class_name, own)}")
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{target} must be a subclass of cosim.{base.__name__}.")
    return found


def arguments(kind: type, own: Mapping[str, Any], common: Mapping[str, Any], table: str) -> dict[str, Any]:
    """The keyword arguments for `kind`: all of its `own` options, and the `common` keys that it names."""
    parameters = inspect.signature(kind).parameters.values()
    named = {
        item.name: item for item in parameters if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)
    }
    if not any(item.kind is item.VAR_KEYWORD for item in parameters):
        for key in sorted(own.keys() - named.keys()):
            raise InputError(
                f"Unknown key '{table}.{key}': {kind.__name__} takes no such option. "
                f"{suggest(key, [*named, *common])}"
            )
    given = {**{key: value for key, value in common.items() if key in named}, **own}
    for key, parameter in named.items():
        if key not in given and parameter.default is parameter.empty:
            raise InputError(f"{kind.__name__} needs the option {table}.{key}.")
    return given


def _load_file(path: Path, role: str) -> ModuleType:
    if not path.is_file():
        raise InputError(f"The {role}'s file {path} does not exist.")
    return own_modules.load_file(path)


def _import(name: str, role: str) -> ModuleType:
    if name == OBJECT:
        raise InputError(f"This run's {role} was a Python object, which a file cannot hold. Give --{role}.")
    folder, top = Path(working_folder.get() or Path.cwd()), name.partition(".")[0]
    own_modules.reach(folder)
    beside = folder.joinpath(*name.split(".")).with_suffix(".py") if top.isidentifier() else None
    if beside and top in own_modules.OURS and beside.is_file():
        return _load_file(beside, role)  # the user's module of that name, not ours
    try:
        return importlib.import_module(name)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except (ModuleNotFoundError, ValueError, TypeError) as error:
        if beside and not (isinstance(error, ModuleNotFoundError) and name.startswith(error.name or "?")):
            raise  # the user's own code failed, and its traceback says where
        raise InputError(f"The {role}'s module {name!r} is not installed or in this folder.") from None
