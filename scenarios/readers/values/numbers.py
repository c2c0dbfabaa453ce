"""Numbers with either decimal mark and any thousands mark."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from scenarios.readers.account import Account, quoted
from scenarios.readers.options import setting
from scenarios.readers.values.units import unit_named

_MISSING = frozenset(
    [
        "",
        *[
            r"-",
            r"--",
            r"---",
            r"—",
            r"?",
            r".",
            r"na",
            r"n/a",
            r"n.a.",
            r"n/e",
            r"nan",
            r"nat",
            r"null",
            r"none",
            r"#n/a",
            r"\n",
        ],
    ]
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,'’ ]\d+)*[.,]?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_WITH_UNIT = re.compile(r"(.{0,40}?\d) ?([^\W\d_].{0,12})")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELT_WITH = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{2,3}})*[{other}'’ ]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def split_unit(cell: str) -> tuple[str, str]:
    """'12 kW' as ('12', 'kW'); any other cell whole, with no unit."""
    if not cell[-1:].isdigit() or cell.endswith("m2"):
        match = _WITH_UNIT.fullmatch(cell)
        if match and unit_named(match[2]):
            return match[1], match[2]
    return cell, ""


def is_number(cell: str) -> bool:
    cell = split_unit(cell)[0]
    return bool(_NUMBER.fullmatch(cell)) and ("e" in cell.lower() or bool(_marks_that_fit(cell)))


def _marks_that_fit(cell: str) -> list[str]:
    return [mark for mark, spelling in _SPELT_WITH.items() if spelling.fullmatch(cell)]


def _evidence(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, the first of `cells` that can be read with that mark alone."""
    found: dict[str, str] = {}
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in found)) and _NUMBER.fullmatch(cell):
            marks = _marks_that_fit(cell)
            if len(marks) == 1:
                found.setdefault(marks[0], cell)
    return found


def parse_numbers(
    cells: Sequence[str], rows: np.ndarray, neighbours: Iterable[str], separator: str | None, account: Account
) -> np.ndarray:
    """A column's values, NaN where a cell holds no number. `neighbours` are cells of the other columns."""
    mark = _decimal_mark(cells, rows, neighbours, separator, account)
    account.taken.setdefault("decimal", mark)
    spelling = _SPELT_WITH[mark]
    to_python = str.maketrans(dict.fromkeys(".,'’ ") | {mark: "."})

    def value(cell: str) -> float:
        if not _NUMBER.fullmatch(cell):
            return np.nan
        if spelling.fullmatch(cell):
            return float(cell.translate(to_python))
        # A number with an exponent has no thousands marks, so its one mark is the decimal one.
        if re.fullmatch(r"[+-]?\d*[.,]?\d*[eE].+", cell):
            return float(cell.replace(",", "."))
        return np.nan

    known = {cell: value(cell) for cell in set(cells)}
    values = np.array([known[cell] for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _decimal_mark(
    cells: Sequence[str], rows: np.ndarray, neighbours: Iterable[str], separator: str | None, account: Account
) -> str:
    own, given = _evidence(dict.fromkeys(cells)), account.options.decimal
    if len(own) == 2:
        raise account.error(
            f"{quoted(own[','])} needs a decimal comma, but {quoted(own['.'])} in row "
            f"{rows[cells.index(own['.'])]} needs a decimal point. Write the column one way.",
            rows[cells.index(own[","])],
        )
    for mark, cell in own.items():
        if given not in (None, mark):
            raise account.error(
                f"{quoted(cell)} cannot have the decimal mark {given!r}. Leave that option out, or give "
                f"{setting('decimal', mark)}.",
                rows[cells.index(cell)],
            )
        return mark
    unclear = next((cell for cell in cells if _TWO_WAYS.fullmatch(cell)), None)
    if given or unclear is None:
        return given or "."
    if len(others := _evidence(neighbours)) == 1:
        return next(iter(others))
    # Points between commas are decimal points, unless the small values have none: 987 beside 1.012.
    plain_dialect = separator in (",", " ") or "JSON" in account.taken.get("format", "")
    if "." in unclear and plain_dialect and not any(re.fullmatch(r"\d{3}", cell) for cell in cells):
        return "."
    raise account.error(
        f"{quoted(unclear)} may be {float(unclear.replace(',', '.')):g} or {re.sub('[.,]', '', unclear)}, "
        f"and no other number tells. Give {setting('decimal', '.')} or {setting('decimal', ',')}.",
        rows[cells.index(unclear)],
    )
