"""The tables of a pandapower file, in today's names and units whatever version wrote it.

pandapower's own reader imports the module and builds the class that each `_module` and `_class` entry names.
Here those are only labels.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from feeders.errors import InputError
from feeders.importers.grid import plain_name
from feeders.opendss.script.encoding import decode

_NOT_A_NET = "It is no pandapower network, as pandapower.to_json writes one"
_RENAMED = {"imax_ka": "max_i_ka", "r_pu": "rft_pu", "x_pu": "xft_pu", "const_z_percent": "const_z_p_percent",
            "const_i_percent": "const_i_p_percent"}  # fmt: skip
_OLD_PARTS = (("^tp_", "tap_"), ("^tap_st_", "tap_step_"), ("^tap_mid", "tap_neutral"), ("^vsc", "vk"))
_WORDS = {"true": True, "1": True, "false": False, "0": False, "": None, "nan": None, "none": None}
_IN_KILO = re.compile(r"(?<!^pfe)_k(w|var|va|wh)$")


@dataclass(frozen=True)
class Row:
    """One element. A figure that is null or NaN counts as not given."""

    table: str
    index: str
    values: dict[str, Any]
    name: str
    """Its own, in plain letters, if no other of its table has that; and else its table and index."""

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def optional(self, column: str) -> float | None:
        value = _unwrapped(self.values.get(column))
        if value is None:
            return None
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise self.wrong(column, "a number") from None
        return None if math.isnan(number) else number

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        value = default if value is None else value
        if value is None or math.isinf(value):
            raise self.wrong(column, "a finite number")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.wrong(column, "above zero")
        return value

    def pair(self, real: str, imaginary: str, default: float | None = None) -> complex:
        return complex(self.number(real, default), self.number(imaginary, default))

    def flag(self, column: str, default: bool = False) -> bool:
        value = _unwrapped(self.values.get(column))
        if isinstance(value, str):  # as a column of mixed types has them
            value = _WORDS.get(value.strip().lower(), value)
        if not isinstance(value, int | float | None):
            raise self.wrong(column, "true or false")
        return default if value is None or math.isnan(value) else bool(value)

    def text(self, column: str) -> str:
        return _text(self.values.get(column))

    def reference(self, column: str) -> str:
        """The index of a row of another table."""
        return _index(self.number(column))

    def wrong(self, column: str, wanted: str) -> InputError:
        value = self.values.get(column)
        found = f"no {column}" if value is None else f"{column} = {str(value)[:40]}"
        return InputError(f"{self} has {found}, which should be {wanted}.")


class Tables:
    def __init__(self, data: bytes, name: str) -> None:
        try:
            net = _opened(json.loads(decode(data, name)))
        except json.JSONDecodeError as error:
            hint = "It may be cut short, edited or encrypted: write it again with pandapower.to_json."
            raise InputError(
                f"{name}:{error.lineno}: it is not valid JSON at column {error.colno}: {error.msg}. {hint}"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(f"{_NOT_A_NET}.") from None
        if not isinstance(net, dict) or "bus" not in net:
            raise InputError(f"{_NOT_A_NET}: it has no table of buses.")
        old = net.get("parameters")  # where version 1 keeps its frequency
        self.entries: dict[str, Any] = net | (_mapping(old.get("parameter")) if isinstance(old, dict) else {})
        self._rows: dict[str, list[Row]] = {}

    def settings(self, key: str = "") -> Row:
        """The network's own entries, or those of its dict `key`, to be read as a row is."""
        return Row("The", key or "network", _mapping(self.entries.get(key)) if key else self.entries, "")

    def rows(self, table: str) -> list[Row]:
        if table not in self._rows:
            index, columns, data = split(self.entries.get(table), table)
            records = [_modernised(table, dict(zip(columns, x, strict=True))) for x in data]
            if twice := [key for key, count in Counter(index).items() if count > 1]:
                raise InputError(f"The table {table} has the index {twice[0][:40]} twice.")
            names = [plain_name(_text(record.get("name"))) for record in records]
            counts = Counter(names)
            self._rows[table] = [
                Row(table, key, record, own if own and counts[own] == 1 else f"{own or table}_{key}")
                for key, record, own in zip(index, records, names, strict=True)
            ]
        return self._rows[table]

    def frames(self) -> Iterator[str]:
        """The names of the entries that are labelled as tables."""
        for key, value in self.entries.items():
            if isinstance(value, dict) and value.get("_class") == "DataFrame":
                yield key


def split(entry: Any, table: str) -> tuple[list[str], list[str], list[list[Any]]]:
    """A table's index, columns and rows, however pandas or GeoPandas laid them out."""
    try:
        frame = _opened(entry) or {}
        if "features" in frame:
            frame = {
                "index": [item["id"] for item in frame["features"]],
                "columns": ["geo"],
                "data": [[item["geometry"]] for item in frame["features"]],
            }
        elif not isinstance(frame.get("data"), list):  # by column, then by index
            keys = list(next(iter(frame.values()), ()))
            data = [[column.get(key) for column in frame.values()] for key in keys]
            frame = {"index": keys, "columns": list(frame), "data": data}
        index, columns, data = frame["index"], frame["columns"], frame["data"]
        if len(index) == len(data) and all(isinstance(x, list) and len(x) == len(columns) for x in data):
            return list(map(_index, index)), list(map(str, columns)), data
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        pass
    raise InputError(
        f"Its table {table} is damaged: it should hold an index, columns, and a row for each index."
    )


def _opened(entry: Any) -> Any:
    """The content of a labelled entry, which may be JSON within a string."""
    content = _unwrapped(entry)
    return _unwrapped(json.loads(content)) if isinstance(content, str) else content


def _unwrapped(value: Any) -> Any:
    return value.get("_object") if isinstance(value, dict) and "_class" in value else value


def _mapping(entry: Any) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {}


def _text(value: Any) -> str:
    value = _unwrapped(value)
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value).strip()


def _index(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _modernised(table: str, record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has other names, counts in kW, and gives generation a negative sign."""
    for old in [column for column in record if _is_old(column)]:
        new, value = _RENAMED.get(old, old), record[old]
        for pattern, part in _OLD_PARTS:
            new = re.sub(pattern, part, new)
        if _IN_KILO.search(new):
            sign = -1 if table in ("sgen", "gen") and old in ("p_kw", "q_kvar") else 1
            new = _IN_KILO.sub(r"_m\1", new)
            value = sign * value / 1000 if isinstance(value, int | float) else value
        record.setdefault(new, value)
        if old.startswith("const_"):
            record.setdefault(new.replace("_p_", "_q_"), value)
    return record


def _is_old(column: str) -> bool:
    return column in _RENAMED or column.startswith(("tp_", "vsc")) or bool(_IN_KILO.search(column))
