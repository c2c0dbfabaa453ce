"""From a file of any format to the commands of an OpenDSS model."""

from dataclasses import dataclass, replace
from pathlib import Path

from feeders.errors import InputError, JobError
from feeders.importers import FORMATS, is_imported
from feeders.importers.energised import keep_energised
from feeders.importers.grid import Grid
from feeders.importers.matpower.case import read_matpower
from feeders.importers.pandapower.net import read_pandapower
from feeders.importers.regulation import settle_generators
from feeders.importers.windings import connect_windings
from feeders.importers.writer import write_opendss
from feeders.opendss.script import Script, read_script, script_of
from feeders.opendss.script.files import Files
from feeders.opendss.script.notes import Notes

_PICKLE = "It is a pickle, and opening one can run any code. Save the network with pandapower.to_json."


@dataclass(frozen=True)
class Conversion:
    text: str
    script: Script
    """With what was left out or assumed among its warnings."""


_latest: dict[Path, tuple[Conversion, Files]] = {}


def read_model(path: Path) -> Script:
    """The model in a file of any format. `path` is absolute."""
    return convert_file(path).script if is_imported(path) else read_script(path)


def convert_file(path: Path) -> Conversion:
    if path not in _latest or _latest[path][1].may_have_changed():
        _latest.clear()
        files = Files(path.parent, Notes())
        data = files.read_bytes(path)
        origin = f"the {FORMATS[path.suffix.lower()]} network {path.name}"
        try:
            grid = _solvable(_read(path, data))
            text = write_opendss(grid, path.stem, origin)
        except (InputError, JobError) as error:
            is_located = str(error).startswith(path.name)
            raise type(error)(str(error) if is_located else f"{path.name}: {error}") from None
        except ArithmeticError:
            raise InputError(f"{path.name}: a figure is too large or too small to be meant.") from None
        script = script_of(text, path)
        script = replace(script, warnings=(*grid.notes.sentences(), *script.warnings))
        _latest[path] = Conversion(text, script), files
    return _latest[path][0]


def _read(path: Path, data: bytes) -> Grid:
    if path.suffix.lower() == ".p":
        raise InputError(_PICKLE)
    return (read_pandapower if path.suffix.lower() == ".json" else read_matpower)(data, path.name)


def _solvable(grid: Grid) -> Grid:
    keep_energised(grid)
    settle_generators(grid)
    connect_windings(grid)
    return grid
