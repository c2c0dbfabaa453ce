"""The report of a comparison or a sweep."""

from collections.abc import Iterator
from typing import Any

from cosim.reports.page import Column, Page, Section, Table, table
from cosim.reports.radius import radius_table
from cosim.reports.trial import CONFIDENCE, method, shift, unholdable, with_intervals
from cosim.reports.words import (
    counted,
    energy_unit,
    interval,
    limit_name,
    listed,
    per_unit,
    percent,
    sentence,
)
from cosim.result import Result

_VARIANT: Column = ("Row", "variant", "")
_VIOLATIONS: list[Column] = [
    _VARIANT,
    ("Steps", "steps", ","),
    ("With a voltage violation", "voltage_violation_steps", ","),
    ("With an overload", "current_violation_steps", ","),
    ("Not converged", "nonconverged", ","),
    ("Lowest", "v_min_pu", per_unit),
    ("Highest", "v_max_pu", per_unit),
    ("Most often broken", "most", ""),
]
_COSTS: list[Column] = [
    _VARIANT,
    ("Losses", "losses_kwh", ",.1f"),
    ("PV curtailed", "pv_curtailed_kwh", ",.1f"),
    ("Charging unmet", "ev_unmet_kwh", ",.1f"),
    ("Tap operations", "tap_operations", ","),
    ("Dispatches", "dispatches", ","),
    ("Degraded", "degraded_dispatches", ","),
    ("Clipped setpoints", "clipped_setpoints", ","),
]


def verdict(result: Result) -> str:
    summary, rows = result.summary, result.summary["rows"]
    best, worst = (pick(row["confidence"] for row in rows) for pick in (max, min))

    def safe(confidence: float) -> str:
        tied = [row for row in rows if row["confidence"] == confidence]
        return listed([row["variant"] for row in tied])

    def share(confidence: float) -> str:
        tied = [row for row in rows if row["confidence"] == confidence]
        level = f"{100 * tied[0]['interval_level']:g} % interval {interval(tied[0], 'confidence')}"
        return percent(confidence) + (f" ({level})" if len(tied) == 1 else "")

    safety = f"over {counted(summary['days'], 'day')}, the share of safe hours was "
    if best == worst:
        safety += f"{share(best)} with {safe(best)}"
    else:
        safety += (
            f"highest with {safe(best)}, at {share(best)}, and lowest with {safe(worst)}, at {share(worst)}"
        )
    unrated = "" if result.layout["ratings_a"] else "no line has a rating, so currents were not judged"
    if any(key.startswith(("limits.", "feeder")) for key in summary.get("vary", ())):
        unrated = ""  # the layout is that of the first row only
    return f"{sentence(safety)} {sentence(_energy(rows, energy_unit(result.scenario)), unrated)}"


def _energy(rows: list[dict[str, Any]], unit: str) -> str:
    if failed := [row["variant"] for row in rows if row["nonconverged"]]:
        return (
            f"some steps did not converge with {listed(failed)}: they count as unsafe and are left out of the "
            "energies, which therefore cannot be compared"
        )
    least, most = (pick(rows, key=lambda row: row["substation_kwh"]) for pick in (min, max))
    low, high = (f"{row['substation_kwh']:,.1f}" for row in (least, most))
    if low == high:
        return f"substation energy was {low} {unit}"
    return f"substation energy ran from {low} {unit} with {least['variant']} to {high} with {most['variant']}"


def page(result: Result) -> Page:
    from cosim.reports.figures import comparison

    summary, rows, unit = result.summary, result.summary["rows"], energy_unit(result.scenario)
    varied = summary.get("vary", ())
    target = None if {"controller", "controller.risk"} & set(varied) else 1 - result.scenario.controller.risk
    if any(key in ("time", "time.hours") for key in varied):
        unit = "kWh a run"
    safety = [_VARIANT, *CONFIDENCE, (f"Substation, {unit}", "substation_kwh", ",.1f")]
    shown = [
        with_intervals(row) | {"most": limit_name(row["limits"][0]["limit"]) if row["limits"] else None}
        for row in rows
    ]
    sections = [
        Section("Shift", [shift(summary)]),
        Section("Safety and energy", [
            table("An hour is safe if every step converged and no limit broke anywhere", safety, shown, rest_in="rows.csv"),
            comparison.sweep_curves(summary, target, unit),
            comparison.safety_against_energy(summary, target, unit),
        ]),
        Section("Against the first row", [comparison.paired_differences(summary, unit), _paired(rows, unit)]),
        Section("Day by day", [comparison.day_by_day(summary, result.tables["days"])]),
        Section("Details", [
            table("Violations, over all days and training sets", _VIOLATIONS, shown, rest_in="rows.csv"),
            table(f"Energies in {unit}; counts over all days and training sets", _COSTS, shown, rest_in="rows.csv"),
        ]),
        Section("Limits that no setpoint can hold", unholdable(rows)),
        Section("Automatic radius", [radius_table(
            [{"variant": row["variant"], **item} for row in rows for item in row["training_sets"]]
        )]),
        Section("Method and cross-check", list(_methods(rows))),
    ]  # fmt: skip
    what = f"Sweep of {', '.join(varied)}" if varied else counted(len(rows), "controller")
    return Page(f"{what} over {counted(summary['days'], 'test day')}", "neutral", [], sections)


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
        who = f"For {listed([row['variant'] for row in group], 8)}. " if len(alike) > 1 else ""
        yield who + method(pooled)
