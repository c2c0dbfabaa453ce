"""What the reports of many days share."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.page import Column, Table, table
from cosim.reports.variants import value_text
from cosim.reports.words import clock, counted, interval, limit_name, percent

CONFIDENCE: list[Column] = [
    ("Safe hours", "confidence", percent),
    ("Interval", "confidence_interval", str),
    ("Safe days", "day_confidence", percent),
    ("Interval", "day_confidence_interval", str),
]
"""For rows that `with_intervals` has passed."""
_MODES = {
    "schedule": "The day's setpoints were fixed beforehand from training days, and then faced each test day.",
    "closed-loop": "Each test day was simulated whole, with the controller in the loop.",
}


def with_intervals(row: Mapping[str, Any]) -> dict[str, Any]:
    return {**row, **{f"{key}_interval": interval(row, key) for key in ("confidence", "day_confidence")}}


def shift(summary: Mapping[str, Any]) -> Table | None:
    rows = [{"key": key, "value": value_text(value)} for key, value in summary["shift"].items()]
    caption = "The test days differ from the scenario that the controller was trained on"
    return table(caption, [("Key", "key", ""), ("On the test days", "value", "")], rows)


def unholdable(trials: Sequence[Mapping[str, Any]]) -> list[str | Table | None]:
    rows = [
        {**item, "variant": trial.get("variant"), "limit": limit_name(item["limit"])}
        for trial in trials
        for item in trial["unholdable_limits"]
    ]
    columns: list[Column] = [
        ("Row", "variant", ""),
        ("Limit", "limit", ""),
        ("Test day", "day", "d"),
        ("Time", "minute", clock),
    ]
    meaning = (
        "Even with hindsight, no tap, capacitor or inverter setpoint holds these limits, together with the "
        "others, in the step shown. Only the worst steps of the most often broken limits were tried."
    )
    return [meaning, table("Limits and steps", columns, rows, 50)] if rows else []


def method(trial: Mapping[str, Any]) -> str:
    if "opendss_cases" not in trial:
        return (
            f"{_MODES[trial['mode']]} OpenDSS solved every step itself, so there is nothing to cross-check."
        )
    return (
        f"{_MODES[trial['mode']]} The batch power flow solved the steps. OpenDSS solved "
        f"{counted(trial['opendss_cases'], 'case')} of them again, and its voltages differ by at most "
        f"{trial['opendss_difference_pu']:.1e} pu."
    )
