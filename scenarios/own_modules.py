"""Imports a user's Python files so that an edit takes effect, and two folders do not share a neighbour."""

import importlib
import re
import sys
import zlib
from pathlib import Path
from types import ModuleType

from feeders.errors import InputError

OURS = ("controllers", "scenarios", "feeders", "validation")
_PREFIX = "cosim_plug_in_"
_states: dict[Path, int] = {}
"""The folders that plug-ins came from, each with a checksum of its Python files' sizes and times."""


def load_file(path: Path) -> ModuleType:
    folder, source = path.resolve().parent, path.read_bytes()
    reach(folder)
    # A name of its own, since the file may be called controllers.py; and a new one after any edit.
    name = f"{_PREFIX}{zlib.crc32(bytes(path.resolve()) + source, _states[folder]):08x}"
    if name in sys.modules:
        return sys.modules[name]
    for layer in OURS:
        if (folder / f"{layer}.py").is_file() and re.search(
            rf"(?m)^\s*(import|from) {layer}\b".encode(), source
        ):
            raise InputError(f"{path} imports its neighbour {layer}.py, but that name is ours. Rename it.")
    try:
        code = compile(source, str(path), "exec")
    except SyntaxError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}\n    {(error.text or '').strip()}"
        ) from None
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(code, vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def reach(folder: Path) -> None:
    """Lets a folder's modules be imported: after all that is installed, before other plug-ins' folders."""
    files = _python_files(folder)
    state = zlib.crc32(repr([(str(x), x.stat().st_mtime_ns, x.stat().st_size) for x in files]).encode())
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file in files}
    for home, known in _states.items():
        if home != folder or known != state:
            for name in _loaded_from(home):
                if name.partition(".")[0] in names:
                    del sys.modules[name]
    if _states.get(folder) != state:
        importlib.invalidate_caches()
    _states[folder] = state
    others = [
        place for place, entry in enumerate(sys.path) if Path(entry) in _states and Path(entry) != folder
    ]
    first = min(others, default=len(sys.path))
    if str(folder) not in sys.path[:first]:
        sys.path[:] = [*sys.path[:first], str(folder), *(x for x in sys.path[first:] if x != str(folder))]


def neighbours(file: Path) -> list[Path]:
    """The modules beside a plug-in's file that have been imported."""
    folder = file.resolve().parent
    return sorted(_loaded_from(folder).values()) if folder in _states else []


def _python_files(folder: Path) -> list[Path]:
    packages = [x.parent for x in folder.glob("*/__init__.py") if x.parent.name not in (*OURS, "cosim")]
    files = [*folder.glob("*.py"), *(file for package in packages for file in package.rglob("*.py"))]
    return sorted(file for file in files if file.is_file())


def _loaded_from(folder: Path) -> dict[str, Path]:
    found = {}
    for file in _python_files(folder):
        name = ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
        if getattr(sys.modules.get(name), "__file__", None) == str(file):
            found[name] = file
    return found
