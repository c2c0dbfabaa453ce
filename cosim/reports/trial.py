"""What the reports of many days share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from cosim.reports.page import ALL_ROWS, Column, Table, Tone, table
from cosim.reports.variants import value_text
from cosim.reports.words import clock, counted, duration, interval, limit_name, listed, percent, reading

CONFIDENCE: list[Column] = [
    ("Safe hours", "confidence", percent),
    ("Interval", "confidence_interval", str),
    ("Safe days", "day_confidence", percent),
    ("Interval", "day_confidence_interval", str),
]
"""For rows that `with_intervals` has passed."""
_LIMITS: list[Column] = [
    ("Limit", "limit", ""),
    ("Hours", "probability", percent),
    ("Steps", "step_probability", percent),
    ("Days", "day_probability", percent),
    ("Mean stretch", "mean_minutes", duration),
    ("Longest", "longest_minutes", duration),
    ("Worst", "worst", str),
    ("Worst on test", "when", str),
]
_MODES = {
    "schedule": "The day's setpoints were fixed beforehand from training days, and then faced each test day.",
    "closed-loop": "Each test day was simulated whole, with the controller in the loop.",
}


def with_intervals(row: Mapping[str, Any]) -> dict[str, Any]:
    return {**row, **{f"{key}_interval": interval(row, key) for key in ("confidence", "day_confidence")}}


def safe_hours(trial: Mapping[str, Any], days: str, target: float) -> str:
    return (
        f"{percent(trial['confidence'])} of the hours were safe over {days} "
        f"({100 * trial['interval_level']:g} % interval {interval(trial, 'confidence')}), "
        + _standing(trial, target).format(f"the target of {100 * target:g} %")
    )


def _standing(trial: Mapping[str, Any], target: float) -> str:
    if trial["confidence_low"] >= target:
        return "which meets {}"
    if trial["confidence_high"] < target:
        return "which misses {}"
    side = "reaches" if trial["confidence"] >= target - 1e-12 else "falls short of"
    return f"which {side} {{}}, though the interval leaves that open"


def troubles(trial: Mapping[str, Any]) -> Iterator[str]:
    if trial["limits"]:
        name, share = limit_name(trial["limits"][0]["limit"]), percent(trial["limits"][0]["probability"])
        yield f"the {name} broke most often, in {share} of the hours"
    if names := [f"the {limit_name(item['limit'])}" for item in trial["unholdable_limits"]]:
        yield f"no setpoint can hold {listed(names)} at all times"
    if trial["nonconverged"]:
        yield f"{counted(trial['nonconverged'], 'step')} did not converge, counted as unsafe"


def tone_of(trial: Mapping[str, Any], target: float) -> Tone:
    if trial["confidence"] < target - 1e-12 or trial["nonconverged"]:
        return "broke"
    return "held" if trial["confidence_low"] >= target else "neutral"


def meaning_of_safe(target: float) -> str:
    return (
        f"An hour is safe if every step converged and no limit broke anywhere. The target, {100 * target:g} %"
        ", is 1 − risk. An optimiser applies the risk to each limit alone, which promises less."
    )


def limits_table(limits: pd.DataFrame) -> Table | str:
    rows = [
        {
            **row,
            "limit": limit_name(row["limit"]),
            "worst": reading(row["limit"], row["worst"]),
            "when": f"day {row['worst_day']:.0f}, {clock(row['worst_minute'])}",
        }
        for row in limits[limits["probability"] > 0].to_dict("records")
    ]
    caption = "Share of the hours, steps and days in which each limit broke"
    return (
        table(caption, _LIMITS, rows, ALL_ROWS, "limits.csv") or "No limit broke in any step that converged."
    )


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
