"""The commands that define and edit one circuit, rewritten with every name in full."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

from feeders.errors import InputError, suggest
from feeders.model.shape import Shape
from feeders.opendss.script import allowed, limits
from feeders.opendss.script.arrays import Arrays
from feeders.opendss.script.curves import CURVE_CLASSES, TIME_SHAPES, Curve, as_text
from feeders.opendss.script.notes import Notes
from feeders.opendss.script.shapes import KIND_NAMED_BY, Key, Shapes
from feeders.opendss.script.syntax import Parameter, join, quote, unquote
from feeders.opendss.script.vocabulary import PROPERTIES

# Names that OpenDSS has since changed, and that published models such as SMART-DS still use.
_RENAMED = {
    ("pvsystem", "kvarlimit"): "kvarmax",
    ("pvsystem", "pctpmpp"): "%pmpp",
    ("invcontrol", "vv_refreactivepower"): "refreactivepower",
}
_SPECIAL = allowed.SCREENED | {*KIND_NAMED_BY, "vv_refreactivepower"}

_OLD_NAMES = "Some properties go by the names of an older OpenDSS, and were translated: {}."
_UNDEFINED = "Some commands name an element that is not defined, and OpenDSS passes over them: {}."
_DUPLICATES = (
    "Some elements share a name (allowduplicates=yes). Each is simulated, the later under a new name; "
    "as in OpenDSS, the old name means the first: {}."
)
_FAULTS = "The model defines a fault, which stays on the feeder unless the model disables it: {}."


class Circuit:
    """Collects commands. OpenDSS gets only what was parsed here, so it cannot read a line differently."""

    def __init__(self, arrays: Arrays, notes: Notes) -> None:
        self.origin = ""
        self.is_defined = False
        self.is_reduced = False
        self.allows_duplicates = False
        self.mode = ""
        """`daily` or `yearly`, if that is the last of the two that the model asks for."""
        self.shapes = Shapes(arrays, notes)
        self._arrays = arrays
        self._notes = notes
        self._commands: list[str] = []
        self._origins: list[str] = []
        self._curves: dict[tuple[str, str], Curve] = {}
        self._elements: dict[str, dict[str, None]] = {kind: {} for kind in PROPERTIES}
        self._dynamic: set[tuple[str, str]] = set()
        self._kind = self._name = ""
        self._just_edited = False

    def add(self, command: str) -> None:
        if len(self._commands) >= limits.MAX_COMMANDS:
            raise InputError(f"The model has more than the limit of {limits.MAX_COMMANDS:,} commands.")
        self._commands.append(command)
        self._origins.append(self.origin)
        self._just_edited = False

    def ends_with(self, command: str) -> bool:
        return self._commands[-1:] == [command]

    def finish(self) -> tuple[tuple[str, ...], tuple[str, ...], dict[Key, Shape]]:
        """The commands, where each was written, and the shapes that are in use."""
        commands, shapes = self.shapes.finish()
        for slot, command in commands.items():
            self._commands[slot] = command
        return tuple(self._commands), tuple(self._origins), shapes

    def select(self, kind: str, name: str) -> None:
        """Make an element the one that `~` continues. An empty `kind` is the class last named."""
        kind = kind.lower() or self._kind
        if kind not in PROPERTIES:
            raise InputError(f"{kind[:60]!r} is not an OpenDSS class. {suggest(kind[:60], PROPERTIES)}")
        self._kind, self._name, self._just_edited = kind, name, False

    def new(self, kind: str, name: str, parameters: list[Parameter], folder: Path) -> None:
        if self.allows_duplicates and kind.lower() in PROPERTIES and PROPERTIES[kind.lower()].find("enabled"):
            name = self._unique(kind.lower(), name)
        head = f"New {quote(f'{kind}.{name}')}"
        is_circuit = kind.lower() == "circuit"
        self.is_defined |= is_circuit
        self.select(*(("vsource", "source") if is_circuit else (kind, name)))
        self._elements[self._kind][self._name.lower()] = None
        if self._kind == "fault":
            self._notes.add(_FAULTS, f"{name} ({self.origin})")
        # OpenDSS puts bus1=sourcebus ahead of a circuit's own parameters.
        self._write(head, self._settings(parameters, after="bus1" if is_circuit else ""), folder)

    def edit(self, kind: str, name: str, parameters: list[Parameter], folder: Path) -> None:
        if kind.lower() == "circuit":
            self._notes.add(_UNDEFINED, f"{kind}.{name} ({self.origin}; the source is Vsource.source)")
            return
        self.select(kind, name)
        self.expect_selected()
        self._write(f"Edit {self._selected()}", self._settings(parameters), folder)

    def more(self, parameters: list[Parameter], folder: Path) -> None:
        if not self._name:
            raise InputError("This line continues an element, but none comes before it.")
        if settings := self._settings(parameters):
            # A skipped command may have been the one that chose the element.
            self._write("~" if self._just_edited else f"Edit {self._selected()}", settings, folder)

    def assign(self, target: str, parameters: list[Parameter], folder: Path) -> None:
        """The form `class.name.property=value`, where the class, or both it and the name, may be left out."""
        *element, setting = target.split(".", 2)
        if element:
            self.select(element[0] if len(element) == 2 else "", element[-1])
            if not self._is_known():
                near = suggest(self._name[:60], self._elements[self._kind])
                raise InputError(f"{self._selected()[:80]} is not defined. {near}")
        self.more([(setting, parameters[0][1]), *parameters[1:]], folder)

    def batch_edit(self, kind: str, pattern: str, parameters: list[Parameter], folder: Path) -> None:
        self.select(kind, pattern)
        settings = self._settings(parameters)
        if self._kind in CURVE_CLASSES:
            # One edit for each, because each has a table of its own size.
            defined = (
                self.shapes.names(self._kind) if self._kind in TIME_SHAPES else self._elements[self._kind]
            )
            try:
                names = list(filter(re.compile(pattern, re.IGNORECASE).search, defined))
            except re.error as error:
                raise InputError(f"{pattern[:60]!r} is not a regular expression: {error}.") from None
            for self._name in names:
                self._write(f"Edit {self._selected()}", settings, folder)
        elif settings:
            self._write(f"BatchEdit {self._selected()}", settings, folder)
        # OpenDSS is left on the last element of the class, whether or not it matched.
        self.select(kind, next(reversed(self._elements[self._kind]), ""))

    def expect_selected(self) -> None:
        if self._name != "*" and not self._is_known():
            self._notes.add(_UNDEFINED, f"{self._selected()[:80]} ({self.origin})")

    def _unique(self, kind: str, name: str) -> str:
        names = (name if copy == 1 else f"{name}_{copy}" for copy in itertools.count(1))
        unique = next(item for item in names if item.lower() not in self._elements[kind])
        if unique != name:
            self._notes.add(_DUPLICATES, f"{kind}.{name} as {unique} ({self.origin})")
        return unique

    def _is_known(self) -> bool:
        # OpenDSS brings some curves of its own, and names the elements that a reduction makes.
        return (
            self._name.lower() in self._elements[self._kind] or self._kind in CURVE_CLASSES or self.is_reduced
        )

    def _selected(self) -> str:
        return quote(f"{self._kind}.{self._name}")

    def _settings(self, parameters: list[Parameter], after: str = "") -> list[Parameter]:
        """The parameters that may be set, each named in full, so that leaving one out moves no other."""
        kind, names, settings = self._kind, PROPERTIES[self._kind], []
        for word, value in parameters:
            name = names.find(word) if word else names.after(after)
            if name is None or name in _SPECIAL:
                name, setting = self._special(word, name, value)
                settings += [setting] if setting else []
            else:
                settings.append((name, value))
            after = name
            if name == "like" and (kind, unquote(value).lower()) in self._dynamic:
                self._dynamic.add((kind, self._name.lower()))
        return settings

    def _special(self, word: str, name: str | None, value: str) -> tuple[str, Parameter | None]:
        kind, element = self._kind, self._name.lower()
        if renamed := _RENAMED.get((kind, name or word.lower())):
            self._notes.add(_OLD_NAMES, f"{name or word.lower()} to {renamed}")
            return renamed, (renamed, value)
        if name is None:
            if word and (kind, element) in self._dynamic:
                return "", None  # a variable of the element's own differential equations
            if word:
                raise PROPERTIES[kind].unknown(word, f"a property of {kind}")
            raise InputError(f"{kind} has no property left for the value {value[:60]}.")
        if name in KIND_NAMED_BY:
            self.shapes.note_use(kind, name, value)
            return name, (name, value)
        if name == "dynamiceq":
            self._dynamic.add((kind, element))
        return name, allowed.screen_property(kind, self._name, name, value, self._notes)

    def _write(self, head: str, settings: list[Parameter], folder: Path) -> None:
        kind, name = self._kind, self._name.lower()
        if kind in TIME_SHAPES:
            self.shapes.edit(len(self._commands), self.origin, head, kind, name, settings, folder)
            self.add(head)
            if model := dict(settings).get("like"):  # which OpenDSS leaves as the one that ~ continues
                self.select(kind, unquote(model))
                return
        elif kind in CURVE_CLASSES:
            self.add(join(head, self._with_table(settings, folder)))
        else:
            inline = self._arrays.inline
            self.add(
                join(
                    head, [(n, inline(n, value, folder) if "=" in value else value) for n, value in settings]
                )
            )
        self._just_edited = True

    def _with_table(self, settings: list[Parameter], folder: Path) -> list[Parameter]:
        kind, written = self._kind, []
        key = (kind, self._name.lower())
        for name, value in settings:
            model = (kind, unquote(value).lower()) if name == "like" else key
            # The size of a curve that OpenDSS itself brings is not known here, and limits nothing.
            size = 0 if model[1] in self._elements[kind] else limits.MAX_CURVE_POINTS
            self._curves[key] = replace(self._curves.get(model, Curve(kind, size)))
            written += as_text(self._curves[key].expand([(name, value)], folder, self._arrays))
        return written
