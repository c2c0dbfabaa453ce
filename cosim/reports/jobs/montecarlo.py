"""The report of a test on unseen days."""

from typing import Any

from cosim.reports.energy import energies
from cosim.reports.geometry import Geometry
from cosim.reports.page import Column, Page, Section, Table, Tone, table
from cosim.reports.radius import radius_section
from cosim.reports.trial import CONFIDENCE, method, shift, unholdable, with_intervals
from cosim.reports.words import (
    UNRATED,
    clock,
    counted,
    duration,
    energy_unit,
    interval,
    limit_name,
    listed,
    per_unit,
    percent,
    reading,
    sentence,
)
from cosim.result import Result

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
_EPISODES: list[Column] = [
    ("Kind", "kind", ""),
    ("Count", "count", ","),
    ("Mean duration", "mean_minutes", duration),
    ("Longest", "longest_minutes", duration),
    ("Mean depth", "mean", str),
    ("Greatest depth", "max", str),
]


def verdict(result: Result) -> str:
    summary, target = result.summary, 1 - result.scenario.controller.risk
    days = counted(summary["days"], "shifted test day" if summary["shift"] else "unseen day")
    if summary["replications"] > 1:
        days += f" and {summary['replications']:,} training sets"
    confidence = (
        f"under {summary['controller']}, {percent(summary['confidence'])} of the hours were safe over {days} "
        f"({100 * summary['interval_level']:g} % interval {interval(summary, 'confidence')}), "
        + _standing(summary, target).format(f"the target of {100 * target:g} %")
    )
    clauses = []
    if summary["limits"]:
        name, share = limit_name(summary["limits"][0]["limit"]), percent(summary["limits"][0]["probability"])
        clauses.append(f"the {name} broke most often, in {share} of the hours")
    if names := [f"the {limit_name(item['limit'])}" for item in summary["unholdable_limits"]]:
        clauses.append(f"no setpoint can hold {listed(names)} at all times")
    if summary["nonconverged"]:
        clauses.append(f"{counted(summary['nonconverged'], 'step')} did not converge, counted as unsafe")
    if not result.layout["ratings_a"]:
        clauses.append(UNRATED)
    return f"{sentence(confidence)} {sentence(*clauses)}".strip()


def _standing(summary: dict[str, Any], target: float) -> str:
    if summary["confidence_low"] >= target:
        return "which meets {}"
    if summary["confidence_high"] < target:
        return "which misses {}"
    side = "reaches" if summary["confidence"] >= target - 1e-12 else "falls short of"
    return f"which {side} {{}}, though the interval leaves that open"


def page(result: Result) -> Page:
    from cosim.reports.figures import risk

    summary, scenario, tables = result.summary, result.scenario, result.tables
    target, sets, unit = 1 - scenario.controller.risk, summary["training_sets"], energy_unit(scenario)
    columns: list[Column] = [
        ("Training set", "training_set", "d"),
        *CONFIDENCE,
        (unit, "substation_kwh", ",.1f"),
    ]
    by_set = table("Each training set", columns, map(with_intervals, sets)) if len(sets) > 1 else None
    meaning = (
        f"An hour is safe if every step converged and no limit broke anywhere. The target, {100 * target:g} %"
        ", is 1 − risk. An optimiser applies the risk to each limit alone, which promises less."
    )
    risk_map = risk.risk_map(tables["limits"], Geometry(result.layout))
    episodes = risk.episodes(tables["episodes"], scenario.time.step_minutes)
    means = energies(summary, "Means over the test days", unit)
    sections = [
        Section("Shift", [shift(summary)]),
        Section("Confidence", [meaning, risk.confidence(summary, target), by_set]),
        Section("Limits that no setpoint can hold", unholdable([summary])),
        Section("Risk of each limit", [risk_map, _limits(result)]),
        Section("Risk by hour", [risk.risk_by_hour(tables["hours"], scenario)]),
        Section("Depth and duration", [episodes, _episodes(summary)]),
        Section("Energy", [risk.daily_spread(tables["days"], scenario), means]),
        radius_section(sets, scenario),
        Section("Method and cross-check", [method(summary)]),
    ]
    tone: Tone = "held" if summary["confidence_low"] >= target else "neutral"
    if summary["confidence"] < target - 1e-12 or summary["nonconverged"]:
        tone = "broke"
    subtitle = f"{counted(summary['days'], 'test day')} under {summary['controller']}, mode {summary['mode']}"
    return Page(subtitle, tone, _key_figures(result), sections)


def _key_figures(result: Result) -> list[tuple[str, str, str]]:
    summary, limits = result.summary, result.scenario.limits
    return [
        ("Safe hours", percent(summary["confidence"]), interval(summary, "confidence")),
        ("Safe days", percent(summary["day_confidence"]), interval(summary, "day_confidence")),
        ("Substation energy", f"{summary['substation_kwh']:,.1f}", energy_unit(result.scenario)),
        ("Limits that broke", f"{summary['broken_limits']:,}", f"of {len(result.tables['limits']):,}"),
        ("Lowest voltage", per_unit(summary["v_min_pu"]), f"limit {limits.v_min_pu:g} pu"),
        ("Highest voltage", per_unit(summary["v_max_pu"]), f"limit {limits.v_max_pu:g} pu"),
        ("Power flows", f"{summary['power_flows']:,}", f"{summary['nonconverged']:,} not converged"),
        ("Dispatches", f"{summary['dispatches']:,}", f"{summary['degraded_dispatches']:,} degraded"),
    ]


def _limits(result: Result) -> Table | str:
    limits = result.tables["limits"]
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
    return table(caption, _LIMITS, rows, 30, "limits.csv") or "No limit broke in any step that converged."


def _episodes(summary: dict[str, Any]) -> Table | None:
    rows = []
    for kind, figures in summary["episodes"].items():
        key, form = ("pu", "{:.2g} pu") if kind == "voltage" else ("percent", "{:.3g} % of the rating")
        depths = {name: form.format(figures[f"{name}_depth_{key}"]) for name in ("mean", "max")}
        rows.append({"kind": kind, **figures, **depths})
    return table("Violations", _EPISODES, rows)
