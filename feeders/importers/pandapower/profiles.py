"""SimBench's profiles: a year of multiples, which each element names in its column `profile`."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from feeders.errors import InputError
from feeders.importers.grid import Profile
from feeders.importers.pandapower.reading import Reading
from feeders.importers.pandapower.tables import Row, split
from feeders.model.ports import Floats

_SOURCES = {"load": ("load",), "storage": ("storage",), "sgen": ("renewables", "powerplants"),
            "gen": ("renewables", "powerplants")}  # fmt: skip
_MISSING = "The file does not hold the profiles that some elements name, so their power is constant: {}."


class Profiles:
    def __init__(self, reading: Reading) -> None:
        entry = reading.tables.entries.get("profiles")
        self._entries: dict[str, Any] = entry if isinstance(entry, dict) else {}
        self._notes = reading.grid.notes
        self._tables: dict[str, dict[str, tuple[Any, ...]]] = {}
        self._made: dict[tuple[str, str, bool], Profile | None] = {}

    def of(self, row: Row, has_vars: bool) -> Profile | None:
        """As in SimBench, only a load's reactive power follows a profile."""
        if not (name := row.text("profile")) or row.table not in _SOURCES:
            return None
        key = (row.table, name, has_vars and row.table != "load")
        if key not in self._made:
            self._made[key] = self._make(*key)
        if self._made[key] is None:
            self._notes.add(_MISSING, name[:60])
        return self._made[key]

    def _make(self, element: str, name: str, has_fixed_vars: bool) -> Profile | None:
        for table in _SOURCES[element]:
            columns = self._table(table)
            active = f"{name}_pload" if element == "load" and name not in columns else name
            if columns.get(active):
                values = self._numbers(table, active)
                reactive = np.ones(len(values)) if has_fixed_vars else None
                if f"{name}_qload" in columns:
                    reactive = self._numbers(table, f"{name}_qload")
                return Profile(name, self._minutes(table), values, reactive)
        return None

    def _table(self, table: str) -> dict[str, tuple[Any, ...]]:
        if table not in self._tables:
            _, columns, rows = split(self._entries.get(table), f"profiles.{table}")
            self._tables[table] = dict(zip(columns, zip(*rows, strict=True), strict=False))
        return self._tables[table]

    def _numbers(self, table: str, column: str) -> Floats:
        try:
            values = np.array(self._tables[table][column], dtype=float)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError(f"The profile {column[:60]} has a gap, or a value that is not a number.")
        return values

    def _minutes(self, table: str) -> float:
        """From the first two times. Later ones jump with the clocks, while the rows go on evenly."""
        times = [_time(value) for value in self._tables[table].get("time", ())[:2]]
        if len(times) < 2 or times[0] is None or times[1] is None or times[1] <= times[0]:
            self._notes.add(
                "Profiles with no readable times count as quarter-hours from midnight: {}.", table
            )
            return 15.0
        if times[0].timetuple()[1:5] != (1, 1, 0, 0):
            self._notes.add(
                "Day 0 starts at the profiles' first row, though that is not midnight of 1 January: {}.",
                f"{table} ({times[0]:%d %B, %H:%M})",
            )
        return (times[1] - times[0]).total_seconds() / 60


def _time(value: Any) -> datetime | None:
    """SimBench's own text, ISO 8601, or pandas' milliseconds."""
    try:
        if isinstance(value, int | float):
            return datetime(1970, 1, 1) + timedelta(milliseconds=value) if value > 1e11 else None
        if value[2:3] == ".":
            return datetime.strptime(value, "%d.%m.%Y %H:%M")
        return datetime.fromisoformat(value).replace(tzinfo=None)
    except (OverflowError, TypeError, ValueError):
        return None
