"""Follow a model from its master file through every Redirect, one command at a time."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from feeders.errors import InputError
from feeders.model.shape import Shape
from feeders.opendss.script import allowed, limits
from feeders.opendss.script.arrays import Arrays
from feeders.opendss.script.circuit import Circuit
from feeders.opendss.script.coordinates import Positions, read_positions, set_position
from feeders.opendss.script.files import Files, MissingFile
from feeders.opendss.script.notes import Notes
from feeders.opendss.script.shapes import KIND_NAMED_BY, Key
from feeders.opendss.script.syntax import Parameter, is_yes, join, quote, split, statements, unquote
from feeders.opendss.script.variables import Variables
from feeders.opendss.script.vocabulary import COMMANDS, OPTIONS, PROPERTIES

_UNREAD = "Some text is left out, because OpenDSS does not read it either: {}."
_CLEARED = "The model clears its circuit and builds another, and only the last is used: {}."
_NO_FOLDER = "Some folders do not exist here, so the folder of the file that names them was used: {}."
_CODE_PAGE = "Names in these files are not UTF-8, and are spelt as Windows-1252 has them: {}."
_NO_POSITIONS = "Some bus coordinates could not be read, which affects only the map: {}."


@dataclass(frozen=True)
class Script:
    """A model as one-line commands that need no other file."""

    path: Path
    commands: tuple[str, ...]
    """To be sent in order to a cleared OpenDSS context. Properties and options are in full, in lower case."""
    origins: tuple[str, ...]
    """Where each command was written, as "file name:line"."""
    coordinates: dict[str, tuple[float, float]]
    """x and y by lower-case bus. A coordinate file may list buses that the circuit does not have."""
    warnings: tuple[str, ...]
    shapes: Mapping[Key, Shape]
    """The shapes that something follows. The commands hold only their peaks."""
    mode: str
    """`daily` or `yearly`, if the model asks for one of them."""

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        """Tells this model from any other."""
        parts = [*self.commands, self.mode, *(f"{key} {shape.digest}" for key, shape in self.shapes.items())]
        return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()


_latest: dict[tuple[Path, Path], tuple[Script, Files]] = {}


def read_script(path: Path) -> Script:
    """Read the model whose master file is `path`. Raises InputError, with the file and line at fault."""
    key = (Path(path), Path(os.path.abspath(path)))
    if key not in _latest or _latest[key][1].may_have_changed():
        _latest.clear()  # first, since its shapes may be most of the memory
        _latest[key] = _read(*key)
    return _latest[key][0]


def script_of(text: str, path: Path) -> Script:
    """The model in `text`, which was converted from the file at `path`."""
    reader = _Reader(path.parent)
    reader.loaded[path] = f"{path.name} as converted", list(statements(text, lambda *_: None))
    reader.read(path)
    return _finished(reader, path)


def _read(path: Path, master: Path) -> tuple[Script, Files]:
    reader = _Reader(master.parent)
    if not os.path.exists(master):
        raise InputError(f"There is no file {path}. {reader.files.near_matches(master.name, master.parent)}")
    reader.read(master)
    if not reader.circuit.is_defined:
        raise InputError(
            f"{path} defines no circuit, or ends by clearing it. "
            "Give the master file, the one with 'New Circuit'."
        )
    return _finished(reader, path), reader.files


def _finished(reader: "_Reader", path: Path) -> Script:
    reader.loaded.clear()
    commands, origins, shapes = reader.circuit.finish()
    warnings, mode = reader.notes.sentences(), reader.circuit.mode
    return Script(path, commands, origins, reader.positions, warnings, shapes, mode)


class _Located(InputError):
    """An error that already says where it is, and passes unchanged through the files that led there."""


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.notes = Notes()
        self.files = Files(folder, self.notes)
        self.positions: Positions = {}
        self._arrays = Arrays(self.files, self.notes)
        self.circuit = Circuit(self._arrays, self.notes)
        self._variables = Variables(self.files.charge)
        self._folder = folder
        self._open: list[Path] = []
        self.loaded: dict[Path, tuple[str, list[tuple[int, str]]]] = {}
        self._visits: Counter[Path] = Counter()
        self._lines = self._repeated_lines = self._solves = 0
        self._in_other_mode = False
        self._frequency: tuple[str, str] | None = None

    def read(self, path: Path) -> None:
        label, lines = self._enter(path)
        self._folder = path.parent
        for number, line in lines:
            origin = self.circuit.origin = f"{label}:{number}"
            try:
                self._run(line)
            except _Located:
                raise
            except InputError as error:
                raise _Located(f"{origin}: {error}") from None
        self._open.pop()

    def _enter(self, path: Path) -> tuple[str, list[tuple[int, str]]]:
        if path in self._open:
            cycle = " -> ".join(map(self.files.label, [*self._open[self._open.index(path) :], path]))
            raise InputError(f"The files redirect in a cycle: {cycle}.")
        if len(self._open) > limits.MAX_REDIRECT_DEPTH:
            raise InputError(f"Redirects are nested deeper than the limit of {limits.MAX_REDIRECT_DEPTH}.")
        if path not in self.loaded:
            self.loaded[path] = self._load(path)
        label, lines = self.loaded[path]
        self._visits[path] += 1
        if self._visits[path] > limits.MAX_REDIRECTS_TO_ONE_FILE:
            raise InputError(
                f"{label} is read more than the limit of {limits.MAX_REDIRECTS_TO_ONE_FILE:,} times."
            )
        if self._visits[path] > 1:
            self.files.charge(sum(len(line) for _, line in lines))
            self._repeated_lines += len(lines)
            if self._repeated_lines > limits.MAX_REPEATED_COMMANDS:
                raise InputError(
                    f"{label} takes the repeated commands past the limit of {limits.MAX_REPEATED_COMMANDS:,}."
                )
        self._lines += len(lines)
        if self._lines > limits.MAX_COMMANDS:
            raise InputError(f"With {label} the model passes the limit of {limits.MAX_COMMANDS:,} commands.")
        self._open.append(path)
        return label, lines

    def _load(self, path: Path) -> tuple[str, list[tuple[int, str]]]:
        label, guessed = self.files.label(path), set[str]()

        def report(number: int, what: str) -> None:
            self.notes.add(_UNREAD, f"{what} ({label}:{number})")

        found = statements(self.files.read_text(path, guessed=guessed), report)
        lines = list(islice(found, limits.MAX_COMMANDS + 1))
        if guessed and any(
            guessed & set(join("", split(line)[0])) for _, line in lines if not line.isascii()
        ):
            self.notes.add(_CODE_PAGE, label)
        return label, lines

    def _run(self, line: str) -> None:
        parameters, unread = split(f"~ {line[1:]}" if line[0] == "~" else line)
        if "@" in line:
            parameters = self._variables.substitute(parameters)
        verb = None
        if parameters and parameters[0][0]:
            self.circuit.assign(parameters[0][0], parameters, self._folder)
        elif parameters:
            word = unquote(parameters[0][1])
            if (verb := COMMANDS.find(word)) is None:
                raise COMMANDS.unknown(word, "an OpenDSS command")
            self._command(verb, parameters[1:], line)
        if unread and verb in (None, "new", "edit", "more", "m", "~", "batchedit", "set", "solve"):
            self.notes.add(_UNREAD, f"{unread[:40]!r} after an empty value ({self.circuit.origin})")

    def _command(self, verb: str, parameters: list[Parameter], line: str) -> None:
        circuit = self.circuit
        match verb:
            case "new":
                circuit.new(*self._element(parameters), parameters[1:], self._folder)
            case "~" | "more" | "m":
                circuit.more(parameters, self._folder)
            case "edit":
                circuit.edit(*self._element(parameters), parameters[1:], self._folder)
            case "batchedit":
                circuit.batch_edit(*self._element(parameters), parameters[1:], self._folder)
            case "select":
                self._select(unquote(parameters[0][1]) if parameters else "")
            case "set":
                if options := self._options(parameters):
                    circuit.add(join("Set", options))
            case "solve" | "solveall":
                self._solve(parameters)
            case "redirect" | "compile":
                self._redirect(parameters, line, stays=verb == "compile")
            case "cd":
                self._change_folder(_paths(parameters, line))
            case "var":
                self._variables.define(parameters)
            case "clear" | "clearall":
                self._clear()
            case "buscoords" | "latlongcoords":
                self._read_positions(parameters, line, swapped=verb == "latlongcoords")
            case "setbusxy":
                self.positions |= set_position(parameters)
            case _ if verb in allowed.COMMANDS:
                self._pass_on(verb, parameters)
            case _:
                self.notes.add(allowed.SKIPPED, verb)
                if verb == "?" and parameters:  # a query also chooses the element that ~ continues
                    kind, _, rest = unquote(parameters[0][1]).partition(".")
                    if kind.lower() in PROPERTIES:
                        circuit.select(kind, rest.partition(".")[0])

    def _element(self, parameters: list[Parameter]) -> tuple[str, str]:
        word, value = parameters[0] if parameters else ("", "")
        kind, dot, name = unquote(value).partition(".")
        if not (kind and dot and name and "object".startswith(word.lower()[:6])):
            found = join("", parameters[:1]).strip()[:60]
            raise InputError(f"Expected an element as class.name, such as Line.l1, but found {found!r}.")
        return kind, self._variables.word(name) if name[0] == "@" else name

    def _select(self, element: str) -> None:
        kind, dot, name = element.partition(".")
        if element and kind.lower() != "circuit":
            self.circuit.select(*((kind, self._variables.word(name)) if dot else ("", element)))
            self.circuit.expect_selected()

    def _pass_on(self, verb: str, parameters: list[Parameter]) -> None:
        if verb in ("enable", "disable", "open", "close"):
            element = ".".join(self._element(parameters))
            self._select(element)
            parameters = [("", quote(element)), *parameters[1:]]
        elif verb.startswith("_solve"):
            self._count_solve()
        self.circuit.is_reduced |= verb in ("reduce", "remove")
        self.circuit.add(join(allowed.COMMANDS[verb], [(quote(name), value) for name, value in parameters]))

    def _options(self, parameters: list[Parameter]) -> list[Parameter]:
        kept, last = [], ""
        for word, value in parameters:
            name = OPTIONS.find(word) if word else OPTIONS.after(last)
            if name is None:
                raise OPTIONS.unknown(word or value, "an OpenDSS option")
            last = name
            if name == "datapath":
                self._change_folder([unquote(value)])
            elif name in ("element", "object"):
                self._select(unquote(value))
            elif name in ("type", "class"):
                self.circuit.select(unquote(value), "")
            elif option := allowed.screen_option(name, value, self.notes):
                kept.append((name, self._arrays.inline(*option, self._folder)))
            if name == "mode":
                self._in_other_mode = option is None
                self.circuit.mode = _day_mode(value) or self.circuit.mode
            elif name == "allowduplicates":
                self.circuit.allows_duplicates = is_yes(value)
            elif name in KIND_NAMED_BY:
                self.circuit.shapes.note_use("circuit", name, value)
            elif name == "defaultbasefrequency":
                self._frequency = join("Set", kept[-1:]), self.circuit.origin
        return kept

    def _solve(self, parameters: list[Parameter]) -> None:
        for_all_actors = [(name, value.lower()) for name, value in parameters[:1]] == [("", "all")]
        command = join("Solve", self._options(parameters[for_all_actors:]))
        # A study that steps through time with one Solve after another would only repeat the same snapshot.
        if not (self._in_other_mode and self.circuit.ends_with(command)):
            self._count_solve()
            self.circuit.add(command)

    def _count_solve(self) -> None:
        self._solves += 1
        if self._solves > limits.MAX_SOLVES:
            raise InputError(
                f"The model solves more than the limit of {limits.MAX_SOLVES:,} times. "
                "Give the master file that defines the circuit, not the script of a study."
            )

    def _redirect(self, parameters: list[Parameter], line: str, stays: bool) -> None:
        if parameters:  # OpenDSS passes over a Redirect that names nothing
            before, path = self._folder, self._find(_paths(parameters, line), ".dss")
            self.read(path)
            self._folder = path.parent if stays else before

    def _find(self, spellings: list[str], suffix: str = "") -> Path:
        for written in spellings:
            with suppress(MissingFile):
                return self.files.find(written, self._folder, suffix)
        written = spellings[-1]
        raise MissingFile(
            f"There is no file '{written[:200]}'. {self.files.near_matches(written, self._folder)}"
        )

    def _change_folder(self, spellings: list[str]) -> None:
        for written in spellings:
            if folder := self.files.find_folder(written, self._folder):
                self._folder = folder
                return
        self._folder = self._open[-1].parent
        self.notes.add(_NO_FOLDER, f"{spellings[-1][:200]} ({self.circuit.origin})")

    def _clear(self) -> None:
        if self.circuit.is_defined:
            self.notes.add(_CLEARED, self.circuit.origin)
        self._variables.clear()
        self._repeated_lines = 0
        self.positions = {}
        self._in_other_mode = False
        self.circuit = Circuit(self._arrays, self.notes)
        if self._frequency:  # which outlives Clear
            command, self.circuit.origin = self._frequency
            self.circuit.add(command)

    def _read_positions(self, parameters: list[Parameter], line: str, swapped: bool) -> None:
        spellings = _paths(parameters, line)
        try:
            path = self._find(spellings)
            positions, unreadable = read_positions(self.files.read_text(path))
        except MissingFile:
            self.notes.add(_NO_POSITIONS, f"{spellings[-1][:200]} is missing ({self.circuit.origin})")
            return
        label = self.files.label(path)
        if not positions:
            self.notes.add(_NO_POSITIONS, f"{label} has no rows of bus, x and y")
        for number in unreadable:
            self.notes.add(_NO_POSITIONS, f"{label}:{number}")
        self.positions |= {bus: (y, x) if swapped else (x, y) for bus, (x, y) in positions.items()}


def _day_mode(value: str) -> str:
    word = unquote(value).lower()
    return next((mode for mode in ("daily", "yearly") if word and mode.startswith(word)), "")


def _paths(parameters: list[Parameter], line: str) -> list[str]:
    """The path that OpenDSS would take from a command and, if more follows, the whole rest of its line."""
    first = [unquote(value) for _, value in parameters[:1]] or [""]
    if len(parameters) < 2:
        return first
    return [*first, unquote(re.split("!|//", line.split(None, 1)[-1])[0].strip())]
