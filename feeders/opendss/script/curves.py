"""Curves and shapes: the classes that hold a table, whose size is set before its columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from feeders.errors import InputError
from feeders.model.ports import Floats
from feeders.opendss.script import limits
from feeders.opendss.script.arrays import Arrays, Source, as_array, source_in
from feeders.opendss.script.syntax import Parameter, fields, number, unquote

Setting = tuple[str, str | Sequence[float] | Floats]
"""A property with its text, or with the numbers that were read for it."""

# The properties that the columns of a csvfile, sngfile or dblfile go to.
_FILE_COLUMNS = {
    "loadshape": ("mult",),
    "tshape": ("temp",),
    "priceshape": ("price",),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
    "spectrum": ("harmonic", "%mag", "angle"),
    "tcc_curve": ("c_array", "t_array"),
}
CURVE_CLASSES = frozenset(_FILE_COLUMNS)
TIME_SHAPES = frozenset({"loadshape", "tshape", "priceshape"})
COLUMNS = frozenset({"hour", "pmult", "qmult"}.union(*_FILE_COLUMNS.values()))
_FILE_FORMS = {"csvfile": "file", "pqcsvfile": "file", "sngfile": "sngfile", "dblfile": "dblfile"}


@dataclass
class Curve:
    """What the earlier commands on a curve have said about its table."""

    kind: str
    points: int = 0
    has_hours: bool = False

    @property
    def size_name(self) -> str:
        return "numharm" if self.kind == "spectrum" else "npts"

    def follow(self, name: str, value: str) -> None:
        if name == self.size_name:
            if not 0 <= number(value) <= limits.MAX_CURVE_POINTS:
                raise InputError(
                    f"{name}={value} is not between 0 and the limit of {limits.MAX_CURVE_POINTS:,}."
                )
            self.points = round(number(value))
        elif name in ("interval", "sinterval", "minterval"):
            self.has_hours = number(value) == 0
        elif name == "hour":
            self.has_hours = True

    def filled_by(self, name: str) -> tuple[str, ...]:
        """The columns that setting the property `name` fills."""
        if name not in _FILE_FORMS:
            return (name,) if name in COLUMNS else ()
        columns = ("mult", "qmult") if name == "pqcsvfile" else _FILE_COLUMNS[self.kind]
        return ("hour", *columns) if self.has_hours else columns

    def expand(self, settings: list[Parameter], folder: Path, arrays: Arrays) -> Iterator[Setting]:
        """The settings with every file read. As in OpenDSS, a short file shrinks the table."""
        for name, value in settings:
            self.follow(name, value)
            source = file_of(name, value, folder)
            if name == "points":
                # DSS C-API 0.14.5 ends the whole process on this property, so it is given as two arrays.
                pairs = arrays.columns(source)[0] if source else numbers_in(value)
                if len(pairs) < 2 or len(pairs) % 2:
                    raise InputError(
                        f"points holds {len(pairs)} numbers, which do not make pairs of x and y."
                    )
                self.points = len(pairs) // 2
                yield from (("npts", str(self.points)), ("xarray", pairs[0::2]), ("yarray", pairs[1::2]))
            elif (names := self.filled_by(name)) and not self.points and (source or self.kind == "xycurve"):
                raise InputError(f"{name} comes before {self.size_name}, so OpenDSS would not read it.")
            elif source and names:
                columns = arrays.columns(source, len(names), self.points, self.kind in TIME_SHAPES)
                if len(columns[0]) < self.points and name not in ("qmult", "hour"):
                    self.points = len(columns[0])
                    yield self.size_name, str(self.points)
                yield from zip(names, columns, strict=True)
            else:
                yield name, arrays.inline(name, value, folder)


def file_of(name: str, value: str, folder: Path) -> Source | None:
    return (
        Source(unquote(value), folder, _FILE_FORMS[name]) if name in _FILE_FORMS else source_in(value, folder)
    )


def numbers_in(value: str) -> list[float]:
    try:
        return list(map(float, unquote(value).replace(",", " ").split()))
    except ValueError:
        return [number(field) for field in fields(unquote(value))]


def as_text(settings: Iterator[Setting] | list[Setting]) -> list[Parameter]:
    return [(name, value if isinstance(value, str) else as_array(value)) for name, value in settings]
