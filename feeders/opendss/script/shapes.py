"""Load, temperature and price shapes, read into arrays.

A model may hold a thousand shapes of a year each, which as text would not fit in memory. So the commands keep
only each load shape's peak, from which a load with `useactual=yes` takes its kW, and the tables travel beside
them. Which shapes are used is known only at the end of the model. The files of the others are never opened.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Floats
from feeders.model.shape import SPARE, Shape
from feeders.opendss.script.arrays import Arrays, as_array
from feeders.opendss.script.curves import COLUMNS, Curve, file_of, numbers_in
from feeders.opendss.script.notes import Notes
from feeders.opendss.script.syntax import Parameter, is_yes, join, number, unquote

Key = tuple[str, str]
"""A class and a name."""

DEFAULT = ("loadshape", "default")
_DEFAULT_VALUES = (
    *(0.677, 0.6256, 0.6087, 0.5833, 0.58028, 0.6025, 0.657, 0.7477, 0.832, 0.88, 0.94, 0.989),
    *(0.985, 0.98, 0.9898, 0.999, 1.0, 0.958, 0.936, 0.913, 0.876, 0.876, 0.828, 0.756),
)
KIND_NAMED_BY = {
    **dict.fromkeys(
        ("yearly", "daily", "duty", "controlsignal", "defaultdaily", "defaultyearly"), "loadshape"
    ),
    **dict.fromkeys(("tyearly", "tdaily"), "tshape"),
    "pricecurve": "priceshape",
}
"""The properties and options that name a shape."""
_SIZED_BY_SHAPE = frozenset({"load", "generator", "indmach012"})
_VALUE_COLUMN = {"loadshape": "mult", "tshape": "temp", "priceshape": "price"}
_PER_HOUR = {"interval": 1, "minterval": 60, "sinterval": 3600}
_PASSED_ON = frozenset({"useactual", "pmax", "qmax", "interpolation"})
_SINGLE_FROM = 10_000  # points. Single precision halves the memory, and moves a load by under 1e-7 of itself
_MISSING = "Some shape files are missing, but no element follows those shapes: {}."
_UNREADABLE = "Some shapes cannot be read, and count as constant: {}."
_MAPPED = (
    "Loads take their kW from the peak of these memory-mapped shapes, which OpenDSS does not look up: {}."
)


@dataclass
class _Edit:
    slot: int
    origin: str
    head: str
    key: Key
    settings: list[Parameter]
    folder: Path


@dataclass
class _Table:
    """A shape part of the way through its commands."""

    curve: Curve
    shape: Shape
    base_p: float = 0.0
    base_q: float = 0.0


class Shapes:
    def __init__(self, arrays: Arrays, notes: Notes) -> None:
        self._arrays = arrays
        self._notes = notes
        self._edits: list[_Edit] = []
        self._defined: dict[Key, None] = {DEFAULT: None}
        self._users: dict[Key, set[str]] = {DEFAULT: {"circuit"}}
        self._in_kw: set[Key] = set()
        self._sizing: set[Key] = set()
        self._tables = {DEFAULT: _Table(Curve("loadshape", 24), Shape(np.array(_DEFAULT_VALUES)))}

    def names(self, kind: str) -> list[str]:
        return [name for its_kind, name in self._defined if its_kind == kind]

    def edit(
        self, slot: int, origin: str, head: str, kind: str, name: str, settings: list[Parameter], folder: Path
    ) -> None:
        """Hold a command on a shape, which `finish` gives back under the number `slot`."""
        key = (kind, name)
        self._defined[key] = None
        if kind == "loadshape" and name.startswith(SPARE):
            self._users.setdefault(key, set()).add(SPARE)
        for setting, value in settings:
            if setting in ("like", "useactual"):
                in_kw = is_yes(value) if setting == "useactual" else (kind, _name(value)) in self._in_kw
                (self._in_kw.add if in_kw else self._in_kw.discard)(key)
        self._edits.append(_Edit(slot, origin, head, key, settings, folder))

    def note_use(self, kind: str, setting: str, value: str) -> None:
        """An element of the class `kind` is given a shape."""
        key = (KIND_NAMED_BY[setting], _name(value))
        sizes = kind in _SIZED_BY_SHAPE and key in self._in_kw
        if sizes or setting != "duty":  # no day follows a duty cycle
            self._users.setdefault(key, set()).add(kind)
        if sizes:
            self._sizing.add(key)

    def finish(self) -> tuple[dict[int, str], dict[Key, Shape]]:
        """The command for each slot, and the shapes that something follows."""
        for edit in reversed(self._edits):
            for other in (_name(value) for name, value in edit.settings if name == "like"):
                if edit.key in self._users:
                    self._users.setdefault((edit.key[0], other), set()).update(self._users[edit.key])
                if edit.key in self._sizing:
                    self._sizing.add((edit.key[0], other))
        commands, last = {}, {edit.key: edit.slot for edit in self._edits}
        self._edits.reverse()
        while self._edits:  # each one's text is freed as its numbers are read
            edit = self._edits.pop()
            try:
                commands[edit.slot] = join(edit.head, self._carry_out(edit, last[edit.key] == edit.slot))
            except InputError as error:
                reason = " A load takes its kW from this shape (useactual=yes)." * (edit.key in self._sizing)
                raise InputError(f"{edit.origin}: {error}{reason}") from None
        used = {key: table.shape for key, table in self._tables.items() if key in self._users}
        return commands, {
            key: replace(shape, users=frozenset(self._users[key])) for key, shape in used.items()
        }

    def _carry_out(self, edit: _Edit, is_last: bool) -> list[Parameter]:
        """The settings that OpenDSS gets in place of the edit's."""
        kind, name = edit.key
        table = self._tables.setdefault(edit.key, _Table(Curve(kind), Shape()))
        for setting, value in edit.settings:
            if setting == "npts":
                Curve(kind).follow(setting, value)
            if setting == "like":
                if (other := self._tables.get((kind, _name(value)))) is None:
                    raise InputError(f"There is no {kind} {_name(value)[:60]!r} to be like.")
                table = self._tables[edit.key] = replace(other, curve=replace(other.curve))
            elif edit.key in self._users:
                self._read(table, setting, value, edit)
            elif (source := file_of(setting, value, edit.folder)) and not self._arrays.exists(source):
                self._notes.add(_MISSING, f"{source.written} ({edit.origin})")
            if setting == "memorymapping" and is_yes(value) and edit.key in self._sizing:
                self._notes.add(_MAPPED, name)
        shape = table.shape = self._trimmed(table, edit.key)
        passed = [pair for pair in edit.settings if pair[0] in _PASSED_ON]
        if edit.key not in self._users or not len(shape.values):
            return passed
        if kind != "loadshape":  # OpenDSS would write a longer table past the end of the first that it got
            return shape_settings(kind, shape) * is_last
        if len(shape.values) >= _SINGLE_FROM and self._users[edit.key] == {"load"}:
            table.shape = _in_single_precision(shape)
        # A capacitor control reads its shape in the file's own snapshots too.
        whole = shape_settings(kind, shape if "capcontrol" in self._users[edit.key] else _peak(shape))
        return [*(pair for pair in passed if pair[0] != "useactual"), *whole]

    def _read(self, table: _Table, setting: str, value: str, edit: _Edit) -> None:
        try:
            for name, given in table.curve.expand([(setting, value)], edit.folder, self._arrays):
                table.shape = _with(table, name, given)
        except InputError as error:
            if edit.key in self._sizing:
                raise
            table.shape = Shape(problem=f"{edit.origin}: {error}")

    def _trimmed(self, table: _Table, key: Key) -> Shape:
        """With every column as long as `npts` says: OpenDSS pads a short one with zeros."""
        shape, points = table.shape, table.curve.points
        if shape.problem:
            self._notes.add(_UNREADABLE, f"{key[1]} ({shape.problem.rstrip('. ')})")
            return Shape(problem=shape.problem)
        if not len(shape.values):
            return shape

        def sized(column: Floats) -> Floats:
            return column[:points] if len(column) >= points else np.pad(column, (0, points - len(column)))

        return replace(
            shape,
            values=sized(shape.values),
            reactive=None if shape.reactive is None else sized(shape.reactive),
            hours=None if shape.hours is None or shape.interval_hours else sized(shape.hours),
        )


def shape_settings(kind: str, shape: Shape) -> list[Parameter]:
    """The properties that give an OpenDSS shape this table."""
    settings = [("npts", str(len(shape.values))), ("interval", repr(shape.interval_hours or 1.0))]
    if shape.hours is not None:
        settings += [("interval", "0"), ("hour", as_array(shape.hours.tolist()))]
    settings.append((_VALUE_COLUMN[kind], as_array(shape.values.tolist())))
    if shape.reactive is not None:
        settings.append(("qmult", as_array(shape.reactive.tolist())))
    if kind == "loadshape":
        settings.append(("useactual", "yes" if shape.is_actual else "no"))
        settings += [("interpolation", "edge")] * shape.holds_last
    return settings


def _with(table: _Table, name: str, given: str | Sequence[float] | Floats) -> Shape:
    shape = table.shape
    if shape.problem:
        return shape
    if name in COLUMNS:
        column = np.asarray(numbers_in(given) if isinstance(given, str) else given, dtype=float)
        if not np.isfinite(column).all():
            raise InputError(f"{name} holds a value that is not a finite number.")
        column = column[: table.curve.points]
        if name == "hour":
            return replace(shape, hours=column, interval_hours=0.0)
        if name == "qmult":
            return replace(shape, reactive=column)
        if not table.curve.points:
            raise InputError(f"{name} comes before npts, so OpenDSS would not read it.")
        return replace(shape, values=column)
    text = str(given)
    if name in _PER_HOUR:
        return replace(shape, interval_hours=max(number(text), 0.0) / _PER_HOUR[name])
    if name == "useactual":
        return replace(shape, is_actual=is_yes(text))
    if name == "interpolation":
        return replace(shape, holds_last=_name(text).startswith("e"))
    if name == "action":
        reactive = None if shape.reactive is None else _normalised(shape.reactive, table.base_q)
        return replace(
            shape, values=_normalised(shape.values, table.base_p), reactive=reactive, is_actual=False
        )
    if name == "pbase":
        table.base_p = number(text)
    elif name == "qbase":
        table.base_q = number(text)
    return shape


def _normalised(column: Floats, base: float) -> Floats:
    return column / (base if base > 0 else float(np.abs(column).max(initial=0.0)) or 1.0)


def _in_single_precision(shape: Shape) -> Shape:
    values, reactive = (x if x is None else x.astype(np.float32) for x in (shape.values, shape.reactive))
    return replace(shape, values=cast(Floats, values), reactive=cast(Floats | None, reactive))


def _peak(shape: Shape) -> Shape:
    """The first point of the greatest magnitude, which is the one that OpenDSS sizes a load by."""
    row = [int(np.abs(shape.values).argmax())]
    reactive = None if shape.reactive is None else shape.reactive[row]
    return replace(shape, values=shape.values[row], reactive=reactive, hours=None, interval_hours=1.0)


def _name(value: str) -> str:
    return unquote(value).lower()
