"""The report of a test on unseen days."""

from typing import Any

from cosim.reports.day import stated_band
from cosim.reports.effects import mean_day_cards, over_days_in_words, side_by_side
from cosim.reports.energy import energies
from cosim.reports.geometry import Geometry
from cosim.reports.inverters import unbalance_in_words
from cosim.reports.judging import existing_section, transformers_section
from cosim.reports.own import own_section
from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.radius import radius_section
from cosim.reports.telemetry import telemetry_section
from cosim.reports.trial import (
    CONFIDENCE,
    limits_table,
    meaning_of_safe,
    method,
    safe_hours,
    shift,
    tone_of,
    troubles,
    unholdable,
    with_intervals,
)
from cosim.reports.words import (
    counted,
    duration,
    energy_unit,
    interval,
    per_unit,
    percent,
    sentence,
    unrated_lines,
)
from cosim.results.result import Result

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
    confidence = f"under {summary['controller']}, {safe_hours(summary, days, target)}"
    unrated = unrated_lines(result.layout)
    effects = over_days_in_words(summary, _is_attacked(result))
    return " ".join(
        filter(
            None,
            [
                sentence(confidence),
                effects,
                sentence(*troubles(summary), unrated),
                unbalance_in_words(summary),
            ],
        )
    )


def _is_attacked(result: Result) -> bool:
    """A shift may bring an attack that the scenario lacks."""
    return bool(result.scenario.attack or result.summary.get("attack_unsafe_steps"))


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures import risk

    summary, scenario, tables = result.summary, result.scenario, result.tables
    target, sets, unit = 1 - scenario.controller.risk, summary["training_sets"], energy_unit(scenario)
    columns: list[Column] = [
        ("Training set", "training_set", "d"),
        *CONFIDENCE,
        (unit, "substation_kwh", ",.1f"),
    ]
    by_set = table("Each training set", columns, map(with_intervals, sets)) if len(sets) > 1 else None
    risk_map = risk.risk_map(tables["limits"], Geometry(result.layout))
    episodes = risk.episodes(tables["episodes"], scenario.time.step_minutes)
    means = energies(summary, "Means over the test days", unit)
    return [
        Section("", [risk.confidence(summary, target), meaning_of_safe(target)]),
        Section("What the attack caused", [side_by_side(summary, _is_attacked(result))]),
        Section("Training sets", [by_set]),
        Section("Limits that no setpoint can hold", unholdable([summary])),
        Section("Risk of each limit", [risk_map, limits_table(tables["limits"])]),
        existing_section(result),
        transformers_section(result),
        Section("Risk by hour", [risk.risk_by_hour(tables["hours"], scenario)]),
        Section("Depth and duration", [episodes, _episodes(summary)]),
        Section("Energy", [risk.daily_spread(tables["days"], scenario, stated_band(result)), means]),
        telemetry_section(result),
        own_section(summary, "Means of the days"),
        radius_section(sets, scenario),
        Section("Method and cross-check", [method(summary)]),
    ]


def answer(result: Result) -> Answer:
    summary, target = result.summary, 1 - result.scenario.controller.risk
    subtitle = f"{counted(summary['days'], 'test day')} under {summary['controller']}, mode {summary['mode']}"
    cards = mean_day_cards(summary, _is_attacked(result))
    return Answer(subtitle, tone_of(summary, target), _key_figures(result), cards, [shift(summary)])


def _key_figures(result: Result) -> list[tuple[str, str, str]]:
    summary, limits = result.summary, stated_band(result)
    return [
        ("Safe hours", percent(summary["confidence"]), interval(summary, "confidence")),
        ("Safe days", percent(summary["day_confidence"]), interval(summary, "day_confidence")),
        ("Substation energy", f"{summary['substation_kwh']:,.1f}", energy_unit(result.scenario)),
        ("Limits that broke", f"{summary['broken_limits']:,}", f"of {len(result.tables['limits']):,}"),
        ("Lowest voltage", per_unit(summary["v_min_pu"]), f"limit {limits.text(0)} pu"),
        ("Highest voltage", per_unit(summary["v_max_pu"]), f"limit {limits.text(1)} pu"),
        ("Power flows", f"{summary['power_flows']:,}", f"{summary['nonconverged']:,} not converged"),
        ("Dispatches", f"{summary['dispatches']:,}", f"{summary['degraded_dispatches']:,} degraded"),
    ]


def _episodes(summary: dict[str, Any]) -> Table | None:
    rows = []
    for kind, figures in summary["episodes"].items():
        key, form = ("pu", "{:.2g} pu") if kind == "voltage" else ("percent", "{:.3g} % of the rating")
        depths = {name: form.format(figures[f"{name}_depth_{key}"]) for name in ("mean", "max")}
        rows.append({"kind": kind, **figures, **depths})
    return table("Violations", _EPISODES, rows)
