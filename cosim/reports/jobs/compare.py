"""The report of a comparison or a sweep."""

from collections.abc import Iterator
from typing import Any

from cosim.reports.effects import side_by_side
from cosim.reports.judging import existing_section, transformers_section
from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.radius import radius_table
from cosim.reports.telemetry import telemetry_section
from cosim.reports.trial import CONFIDENCE, method, shift, unholdable, with_intervals
from cosim.reports.variants import row_names, shared_target
from cosim.reports.words import (
    counted,
    energy_unit,
    interval,
    per_unit,
    percent,
    sentence,
    unrated_lines,
)
from cosim.results.result import Result

_VARIANT: Column = ("Row", "variant", "")
_STANDINGS = {"held": "✓ met", "broke": "✗ missed", "neutral": "? the interval leaves it open"}
_VIOLATIONS: list[Column] = [
    ("Steps", "steps", ","),
    ("With a voltage violation", "voltage_violation_steps", ","),
    ("With an overload", "current_violation_steps", ","),
    ("Not converged", "nonconverged", ","),
    ("Lowest", "v_min_pu", per_unit),
    ("Highest", "v_max_pu", per_unit),
    ("Most often broken", "most", ""),
]
_COSTS: list[Column] = [
    ("Losses, kWh", "losses_kwh", ",.1f"),
    ("PV curtailed, kWh", "pv_curtailed_kwh", ",.1f"),
    ("Charging unmet, kWh", "ev_unmet_kwh", ",.1f"),
    ("Waiting, kWh·h", "ev_waiting_kwh_h", ",.0f"),
    ("Load shed, kWh", "shed_kwh", ",.1f"),
    ("Tap operations", "tap_operations", ","),
    ("Dispatches", "dispatches", ","),
    ("Degraded", "degraded_dispatches", ","),
    ("Clipped setpoints", "clipped_setpoints", ","),
]


def verdict(result: Result) -> str:
    summary, rows = result.summary, result.summary["rows"]
    best, worst = (pick(row["confidence"] for row in rows) for pick in (max, min))

    def standing(confidence: float) -> str:
        tied = [row for row in rows if row["confidence"] == confidence]
        if len(tied) > 1:
            return f"{percent(confidence)} with {'every row' if best == worst else row_names(tied)}"
        level = f"{100 * tied[0]['interval_level']:g} % interval {interval(tied[0], 'confidence')}"
        return f"{percent(confidence)} with {row_names(tied)} ({level})"

    safety = f"over {counted(summary['days'], 'day')}, the share of safe hours "
    safety += f"was {standing(best)}" if best == worst else f"ran from {standing(worst)} to {standing(best)}"
    # The layout is that of the first row only.
    same_ratings = not any(key.startswith(("limits", "feeder")) for key in summary.get("vary", ()))
    unrated = unrated_lines(result.layout) if same_ratings else ""
    return f"{sentence(safety)} {sentence(_energy(rows, _unit(result)), unrated)}"


def _unit(result: Result) -> str:
    return (
        "kWh a run"
        if {"time", "time.hours"} & {*result.summary.get("vary", ())}
        else energy_unit(result.scenario)
    )


def _energy(rows: list[dict[str, Any]], unit: str) -> str:
    if failed := [row for row in rows if row["nonconverged"]]:
        return (
            f"some steps did not converge with {row_names(failed)}: they count as unsafe and are left out of "
            "the energies, which therefore cannot be compared"
        )
    least, most = (pick(rows, key=lambda row: row["substation_kwh"]) for pick in (min, max))
    low, high = (f"{row['substation_kwh']:,.1f}" for row in (least, most))
    if low == high:
        return f"substation energy was {low} {unit}"
    return (
        f"substation energy ran from {low} {unit} with {row_names([least])} "
        f"to {high} with {row_names([most])}"
    )


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures import comparison

    summary, rows, unit = result.summary, result.summary["rows"], _unit(result)
    target = shared_target(summary, result.scenario)
    shown = [with_intervals(row) for row in rows]
    for row in shown:
        row["most"] = row["limits"][0]["limit"] if row["limits"] else None

    def by_row(caption: str, *columns: Column) -> Table | None:
        return table(caption, [_VARIANT, *columns], shown, rest_in="rows.csv")

    overview = [
        "An hour is safe if every step converged and no limit broke anywhere. Intervals are at "
        f"{100 * rows[0]['interval_level']:g} %.",
        comparison.sweep_curves(summary, target, unit),
        comparison.safety_against_energy(summary, target, unit),
    ]
    details = [
        by_row("Violations, over all days and training sets", *_VIOLATIONS),
        by_row("Operation: energies are means, and counts are over all days and training sets", *_COSTS),
    ]
    trainings = [{"variant": row["variant"], **item} for row in rows for item in row["training_sets"]]
    return [
        Section("", overview),
        Section("What the attack caused", [side_by_side(summary, bool(result.scenario.attack))]),
        Section("Against the first row", [comparison.paired_differences(summary, unit), _paired(rows, unit)]),
        Section("Day by day", [comparison.day_by_day(summary, result.tables["days"])]),
        Section("Details", details),
        telemetry_section(result),
        transformers_section(result),
        existing_section(result),
        Section("Limits that no setpoint can hold", unholdable(rows)),
        Section("Automatic radius", [radius_table(trainings)]),
        Section("Method and cross-check", list(_methods(rows))),
    ]


def answer(result: Result) -> Answer:
    summary, rows, varied = result.summary, result.summary["rows"], result.summary.get("vary", ())
    columns = [_VARIANT, *CONFIDENCE, (f"Substation, {_unit(result)}", "substation_kwh", ",.1f")]
    target, shown = shared_target(summary, result.scenario), [with_intervals(row) for row in rows]
    if target is not None:
        columns.append((f"Target, {100 * target:g} % of hours", "standing", ""))
        for row in shown:
            is_met, is_missed = row["confidence_low"] >= target, row["confidence_high"] < target
            row["tone"] = "held" if is_met else "broke" if is_missed else "neutral"
            row["standing"] = _STANDINGS[row["tone"]]
    tables = [shift(summary), table("Each row", columns, shown, rest_in="rows.csv")]
    what = f"Sweep of {', '.join(varied)}" if varied else counted(len(rows), "controller")
    return Answer(f"{what} over {counted(summary['days'], 'test day')}", "neutral", tables=tables)


def _paired(rows: list[dict[str, Any]], unit: str) -> Table | None:
    def span(paired: dict[str, Any], key: str, factor: float, form: str) -> str | None:
        ends = paired[f"{key}_low"], paired[f"{key}_high"]
        return None if None in ends else " to ".join(format(factor * end, form) for end in ends)

    differences = [
        {
            "variant": row["variant"],
            "points": 100 * paired["confidence"],
            "points_span": span(paired, "confidence", 100, "+z.2f"),
            "kwh": paired["substation_kwh"],
            "kwh_span": span(paired, "substation_kwh", 1, "+z,.1f"),
            "share": 100 * paired["substation_kwh"] / abs(first)
            if (first := rows[0]["substation_kwh"])
            else None,
        }
        for row in rows[1:]
        for paired in [row["against_first"]]
    ]
    columns: list[Column] = [
        _VARIANT,
        ("Safe hours, points", "points", "+z.2f"),
        ("Interval", "points_span", str),
        (f"Substation, {unit}", "kwh", "+z,.1f"),
        ("Interval", "kwh_span", str),
        ("Substation, %", "share", "+z.2f"),
    ]
    return table(f"Differences from {rows[0]['variant']}", columns, differences)


def _methods(rows: list[dict[str, Any]]) -> Iterator[str]:
    alike: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows:
        alike.setdefault((row["mode"], row["engine"]), []).append(row)
    for group in alike.values():
        pooled = dict(group[0])
        if "opendss_cases" in pooled:
            pooled["opendss_cases"] = sum(row["opendss_cases"] for row in group)
            pooled["opendss_difference_pu"] = max(row["opendss_difference_pu"] for row in group)
        who = f"For {row_names(group, 8)}. " if len(alike) > 1 else ""
        yield who + method(pooled)
