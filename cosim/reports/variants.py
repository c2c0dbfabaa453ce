"""The rows of a comparison or a sweep, with short names and, where a number was varied, as curves."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.words import listed
from scenarios.schema.scenario import Scenario

Row = Mapping[str, Any]


def short_names(summary: Row) -> list[str]:
    """A sweep's rows by their values alone, since its keys are the same in all."""
    names = [row["variant"] for row in summary["rows"]]
    for position, key in enumerate(summary.get("vary", ())):
        start = ", " if position else ""
        names = [name.replace(f"{start}{key}=", start, 1) for name in names]
    return names


def row_names(rows: Sequence[Row], most: int = 3) -> str:
    return listed([f"[{row['variant']}]" if ", " in row["variant"] else row["variant"] for row in rows], most)


def shared_target(summary: Row, scenario: Scenario) -> float | None:
    """The share of safe hours that every row aims at, unless the risk was varied."""
    varied = {"controller", "controller.risk"} & {*summary.get("vary", ())}
    return None if varied else 1 - scenario.controller.risk


def curves(summary: Row) -> tuple[str, dict[str, list[Row]]] | None:
    """The key with the most numbers, and the rows along it for each setting of the other keys."""
    rows = summary["rows"]
    counts = {
        key: len({row["values"][key] for row in rows if _is_number(row["values"][key])})
        for key in summary.get("vary", ())
    }
    if max(counts.values(), default=0) < 2:
        return None
    along, found = max(counts, key=counts.__getitem__), dict[str, list[Row]]()
    for row in rows:
        if _is_number(row["values"][along]):
            others = [value_text(value) for key, value in row["values"].items() if key != along]
            found.setdefault(", ".join(others), []).append(row)
    return along, {name: sorted(x, key=lambda row: row["values"][along]) for name, x in found.items()}


def value_text(value: Any) -> str:
    """The same before a summary is saved and after."""
    return json.dumps(value, default=str, ensure_ascii=False).strip('"')


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
