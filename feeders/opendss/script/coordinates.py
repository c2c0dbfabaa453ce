"""Bus positions, from a BusCoords file or a SetBusXY command."""

import math
import re

from feeders.errors import InputError
from feeders.opendss.script.syntax import Parameter, fields, is_comment, number, unquote
from feeders.opendss.script.vocabulary import Names

Positions = dict[str, tuple[float, float]]

_ARGUMENTS = Names("bus x y")
_DECIMAL_COMMAS = re.compile(r"([^\s,]+)\s+([-+]?\d+(?:,\d+)?)\s+([-+]?\d+(?:,\d+)?)")


def read_positions(text: str) -> tuple[Positions, list[int]]:
    """The rows of `bus, x, y`, and the numbers of the lines that are neither that nor a heading."""
    positions: Positions = {}
    unreadable = []
    for line_number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if is_comment(line.lstrip(",; \t")):
            continue
        row = _row(line.replace("−", "-"))
        try:
            bus, x, y = row[:3]
            position = float(x.replace(",", ".")), float(y.replace(",", "."))
        except ValueError:
            position = math.nan, math.nan
        if math.isfinite(sum(position)):
            positions[_bus(bus)] = position
        elif positions or (len(row) > 2 and re.match(r"[-+.\d]", row[-1])):  # else it is a heading
            unreadable.append(line_number)
    return positions, unreadable


def set_position(parameters: list[Parameter]) -> Positions:
    given = {"x": "0", "y": "0"}
    last = ""
    for word, value in parameters:
        name = _ARGUMENTS.find(word) if word else _ARGUMENTS.after(last)
        if name is None:
            raise _ARGUMENTS.unknown(word or value, "an argument of SetBusXY")
        given[name], last = value, name
    if "bus" not in given:
        raise InputError("SetBusXY names no bus.")
    position = number(given["x"]), number(given["y"])
    if not math.isfinite(sum(position)):
        raise InputError("SetBusXY needs a finite x and y.")
    return {_bus(unquote(given["bus"])): position}


def _row(line: str) -> list[str]:
    # A spreadsheet that writes decimal commas separates with semicolons or tabs.
    if line.count(";") >= 2:
        return [unquote(cell.strip()) for cell in line.split(";")]
    match = _DECIMAL_COMMAS.fullmatch(line)
    return list(match.groups()) if match else fields(line)


def _bus(text: str) -> str:
    return text.strip().partition(".")[0].lower()
