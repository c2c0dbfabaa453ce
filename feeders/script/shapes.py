"""Time shapes, cut down to what a snapshot uses of them.

That is nearly always nothing, and then their files are not even opened. There are two exceptions. A load
or generator that is given a shape with `useactual=yes` takes the shape's peak as its kW and kvar; and a
capacitor control may follow a shape by the hour. Which applies is known only at the end of the model, so
the commands on shapes wait here until then.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from feeders.errors import InputError
from feeders.script.arrays import Arrays
from feeders.script.curves import COLUMNS, Curve, Setting, as_text, file_of, numbers_in
from feeders.script.notes import Notes
from feeders.script.syntax import Parameter, is_yes, join, unquote

_SIZED_BY_SHAPE = frozenset({"load", "generator", "indmach012"})
_LONG_CHARS = 10_000  # a shorter shape, written in the command itself, costs too little to be worth cutting
_MISSING = "Some shape files are missing, which changes nothing because a snapshot does not use them: {}."
_MAPPED = (
    "Loads take their kW from the peak of these memory-mapped shapes, which OpenDSS does not look up: {}."
)


@dataclass
class _Edit:
    slot: int
    origin: str
    head: str
    name: str
    settings: list[Parameter]
    folder: Path


@dataclass
class _Family:
    """A shape and all that are copied from it with `like`, which must keep tables of matching sizes."""

    kind: str
    edits: list[_Edit] = field(default_factory=list)
    sizes_a_load: bool = False
    is_followed: bool = False


class Shapes:
    def __init__(self, arrays: Arrays, notes: Notes) -> None:
        self._arrays = arrays
        self._notes = notes
        self._families = {("loadshape", "default"): _Family("loadshape")}
        self._in_kw: set[str] = set()

    def names(self, kind: str) -> list[str]:
        return [name for its_kind, name in self._families if its_kind == kind]

    def edit(
        self, slot: int, origin: str, head: str, kind: str, name: str, settings: list[Parameter], folder: Path
    ) -> None:
        """Hold a command on a shape, which `commands` gives back under the number `slot`."""
        family = self._families.setdefault((kind, name), _Family(kind))
        for setting, value in settings:
            if setting == "like" and (other := unquote(value).lower()) and (kind, other) in self._families:
                family = self._families[kind, name] = self._merge(family, self._families[kind, other])
            if kind == "loadshape" and setting in ("like", "useactual"):
                in_kw = is_yes(value) if setting == "useactual" else unquote(value).lower() in self._in_kw
                (self._in_kw.add if in_kw else self._in_kw.discard)(name)
        family.edits.append(_Edit(slot, origin, head, name, settings, folder))

    def note_use(self, kind: str, setting: str, value: str) -> None:
        """An element of the class `kind` is given a shape."""
        name = unquote(value).lower()
        if family := self._families.get(("loadshape", name)):
            family.is_followed |= setting == "controlsignal"
            family.sizes_a_load |= kind in _SIZED_BY_SHAPE and name in self._in_kw

    def commands(self) -> Iterator[tuple[int, str]]:
        for family in {id(family): family for family in self._families.values()}.values():
            for edit, settings in zip(family.edits, self._settle(family), strict=True):
                # There is no file left to map.
                yield edit.slot, join(edit.head, [pair for pair in settings if pair[0] != "memorymapping"])

    def _merge(self, family: _Family, into: _Family) -> _Family:
        if family is not into:
            into.sizes_a_load |= family.sizes_a_load
            into.is_followed |= family.is_followed
            if family.edits:
                into.edits = sorted(into.edits + family.edits, key=lambda edit: edit.slot)
            for name in {edit.name for edit in family.edits}:
                self._families[family.kind, name] = into
        return into

    def _settle(self, family: _Family) -> list[list[Parameter]]:
        is_used = family.sizes_a_load or family.is_followed
        try:
            is_bulky = False
            for edit in family.edits:
                for name, value in edit.settings:
                    if name == "npts":
                        Curve(family.kind).follow(name, value)
                    is_bulky |= len(value) > _LONG_CHARS or file_of(name, value, edit.folder) is not None
            if not is_bulky:
                return [edit.settings for edit in family.edits]
            curves = {"default": Curve(family.kind, points=24)}
            whole: list[list[Setting]] = []
            for edit in family.edits:
                curve = curves.setdefault(edit.name, Curve(family.kind))
                whole.append([])
                for name, value in edit.settings:
                    if name == "like":
                        curve = curves[edit.name] = replace(curves.get(unquote(value).lower(), curve))
                    if name == "memorymapping" and is_yes(value) and family.sizes_a_load:
                        self._notes.add(_MAPPED, edit.name)
                    if is_used:
                        whole[-1] += curve.expand([(name, value)], edit.folder, self._arrays)
                    else:
                        whole[-1] += self._flat(curve, name, value, edit)
            if is_used and not family.is_followed and len({edit.name for edit in family.edits}) == 1:
                whole = _peaks_only(whole)
        except InputError as error:
            reason = " A load takes its kW from this shape (useactual=yes)." * family.sizes_a_load
            raise InputError(f"{edit.origin}: {error}{reason}") from None
        return [as_text(settings) for settings in whole]

    def _flat(self, curve: Curve, name: str, value: str, edit: _Edit) -> list[Setting]:
        """The setting for a table of one point, which the commands that name the shape still accept."""
        if name == "npts":
            return []
        curve.follow(name, value)
        source = file_of(name, value, edit.folder)
        if source and not self._arrays.exists(source):
            self._notes.add(_MISSING, f"{source.written} ({edit.origin})")
        columns = curve.filled_by(name)
        if not columns:
            return [(name, self._arrays.inline(name, value, edit.folder))]
        return [("npts", "1"), *((column, "[1]") for column in columns)]


def _peaks_only(edits: list[list[Setting]]) -> list[list[Setting]]:
    """Only the rows where a column peaks: all that a load's size, or `action=normalize`, depends on."""
    order = [
        (name, value) for settings in edits for name, value in settings if name == "npts" or name in COLUMNS
    ]
    names = [name for name, _ in order]
    first_column = next(index for index, name in enumerate([*names, "mult"]) if name != "npts")
    if first_column == 0 or "npts" in names[first_column:]:
        return edits  # resized between its columns, so their rows do not line up
    curve = Curve("loadshape")
    curve.follow("npts", str(order[first_column - 1][1]))

    def column(value: str | Sequence[float]) -> list[float]:
        return list((numbers_in(value) if isinstance(value, str) else value)[: curve.points]) or [0.0]

    columns = [column(value) for _, value in order[first_column:]]
    rows = sorted({_peak_row(values) for values in columns})
    # OpenDSS pads a short column with zeros.
    cut = iter([values[row] if row < len(values) else 0.0 for row in rows] for values in columns)
    return [
        [
            (name, str(len(rows)) if name == "npts" else next(cut) if name in COLUMNS else value)
            for name, value in settings
        ]
        for settings in edits
    ]


def _peak_row(values: list[float]) -> int:
    """The first row of the greatest magnitude, which is the one that OpenDSS takes."""
    highest, lowest = max(values), min(values)
    return min(values.index(value) for value in (highest, lowest) if abs(value) == max(highest, -lowest))
