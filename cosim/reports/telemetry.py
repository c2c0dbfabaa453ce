"""What happened between the feeder and its controller, as lines and as a section of a report."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.page import Column, Section, Table, table
from cosim.reports.words import counted, listed, sentence
from cosim.results.result import Result

_LABELS = {
    "readings": "Readings",
    "forged_readings": "Readings forged",
    "stale_readings": "Readings stale",
    "lost_commands": "Commands lost",
    "fallbacks": "Fallbacks of devices",
}
_MEANING = (
    "A reading is one meter in one step. It is forged if an attacker wrote it, even where that equals the "
    "truth, and stale if it is older than the links' delay. Limits are judged on the truth."
)


def channel_in_words(summary: Mapping[str, Any]) -> str:
    """Of one day; empty if nothing was forged or lost."""
    parts = [
        f"{counted(count, noun)} {'was' if count == 1 else 'were'} {what}"
        for key, noun, what in (
            ("forged_readings", "reading", "forged"),
            ("stale_readings", "reading", "stale"),
            ("lost_commands", "command", "lost"),
        )
        if (count := summary.get(key))
    ]
    if count := summary.get("fallbacks"):
        parts.append(f"devices fell back {'once' if count == 1 else counted(count, 'time')}")
    return sentence(f"on the links, {listed(parts, 4)}") if parts else ""


def channel_table(summary: Mapping[str, Any]) -> Table | None:
    """For a run, for many days, or for the rows of a comparison."""
    if summary["job"] == "run":
        rows = [{"what": x, "count": summary[key]} for key, x in _LABELS.items() if key in summary]
        return table("Meters and links", [("", "what", ""), ("Count", "count", ",")], rows)
    every = [{"variant": x.get("controller"), **x} for x in summary.get("rows", [summary])]
    columns: list[Column] = [(label, f"{key}_a_day", ",.1f") for key, label in _LABELS.items()]
    rows = [row for row in every if "readings_a_day" in row]
    return table("Meters and links, as daily means", [("", "variant", ""), *columns], rows)


def measurements_in_words(summary: Mapping[str, Any]) -> str | None:
    if not (stated := summary.get("measurements")):
        return None
    left_out = sum(stated["left_out"].values())
    return (
        f"{stated['file']} holds what was reported and what was true: {stated['rows']:,} rows for "
        f"{counted(stated['meters'], 'meter')}{f', with {left_out:,} more left out' * bool(left_out)}."
    )


def telemetry_section(result: Result) -> Section:
    from cosim.reports.figures.meters import reported_against_true

    counts = channel_table(result.summary)
    figure = reported_against_true(result) if "measurements" in result.tables else None
    parts = [figure, counts, _MEANING if counts else None, measurements_in_words(result.summary)]
    return Section("Meters and links", parts)
