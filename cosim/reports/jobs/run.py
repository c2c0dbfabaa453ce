"""The report of one day."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cosim.reports.cases import Case, cases_of
from cosim.reports.day import Day, Worst, runs
from cosim.reports.effects import attack_in_words, controller_in_words, day_cards, side_by_side
from cosim.reports.energy import energies
from cosim.reports.geometry import Geometry
from cosim.reports.inverters import inverter_section, unbalance_in_words
from cosim.reports.judging import existing_in_words, existing_section, transformers_section
from cosim.reports.own import own_section
from cosim.reports.page import ALL_ROWS, Answer, Column, Section, Table, Tiles, Tone, table
from cosim.reports.radius import radius_section
from cosim.reports.telemetry import channel_in_words, telemetry_section
from cosim.reports.time_map import time_map
from cosim.reports.words import (
    clock,
    counted,
    duration,
    limit_name,
    per_unit,
    reading,
    sentence,
    unrated_lines,
)
from cosim.results.result import Result
from validation.violations import longest_run

_VIOLATIONS: list[Column] = [
    ("Limit", "limit", ""),
    ("Steps", "steps", ","),
    ("Longest stretch", "longest_minutes", duration),
    ("First at", "first_minute", clock),
    ("Worst", "worst", str),
    ("Worst at", "worst_minute", clock),
]
_SPELLS: list[Column] = [
    ("From", "minute", clock),
    ("For", "minutes", duration),
    ("Cause", "cause", ""),
    ("Under attack", "attacked", str),
]
_EVENTS: list[Column] = [("Time", "minute", clock), ("Event", "kind", str), ("Detail", "detail", "")]


def verdict(result: Result) -> str:
    parts = (
        _cut_short(result.summary),
        _outcome(result),
        existing_in_words(result.summary),
        channel_in_words(result.summary),
    )
    return " ".join(filter(None, [*parts, unbalance_in_words(result.summary, _is_paired(result))]))


def _cut_short(summary: dict[str, Any]) -> str:
    """Of a day in a federation that failed."""
    if (federation := summary.get("federation", {})).get("error") is None:
        return ""
    steps = f"{summary['steps']} of {federation['planned_steps']} steps"
    return f"The day ended after {steps}, so this covers only those."


def _outcome(result: Result) -> str:
    summary = result.summary
    controller = controller_in_words(summary)
    if not _is_paired(result):
        return f"{_as_it_went(result)} {sentence(controller)}".strip()
    attack = attack_in_words(summary, result.scenario.time.step_minutes)
    return " ".join(filter(None, [attack, sentence(controller), sentence(unrated_lines(result.layout))]))


def _is_paired(result: Result) -> bool:
    return "baseline" in result.summary and bool(result.scenario.attack)


def _as_it_went(result: Result) -> str:
    left_at_onset = bool(result.summary.get("onset_violations"))
    settled = _settled(Day(result), left_at_onset, unrated_lines(result.layout))
    return " ".join([settled, *_onsets(result.summary)])


def _onsets(summary: dict[str, Any]) -> Iterator[str]:
    for row in summary.get("onset_violations", ()):
        side, _, node = row["limit"].partition(" ")
        passed = "fell below" if side == "v_min" else "rose above"
        yield (
            f"At the onset, before the feeder's taps and capacitors moved, voltage {passed} the band "
            f"in {counted(row['steps'], 'step')}: "
            f"to {per_unit(row['worst'])} at node {node} at {clock(row['worst_minute'])}."
        )


def _settled(day: Day, left_at_onset: bool, unrated: str) -> str:
    steps, failed, broken = len(day.minutes), int((~day.converged).sum()), int(day.broken.sum())
    diverged = ""
    if failed:
        diverged = (
            f"the power flow did not converge in {failed:,} of {counted(steps, 'step')}, first at "
            f"{clock(day.minutes[day.converged.argmin()])}, and such a step counts as unsafe"
        )
    if broken:
        longest = int(longest_run(day.broken)) * day.step_minutes
        when = (
            f"limits broke in {broken:,} of {counted(steps, 'step')}: {duration(broken * day.step_minutes)} "
            f"in all, first at {clock(day.minutes[day.broken.argmax()])}, and for up to {duration(longest)} "
            "at a stretch"
        )
        return f"{sentence(when, diverged)} {sentence(*_what_broke(day), unrated)}"
    seen = f"voltages stayed between {per_unit(day.lowest().value)} and {per_unit(day.highest().value)}"
    if day.conductors:
        most = day.most_loaded()
        is_line = most.element.startswith("line.")
        seen += (
            f", and the most loaded {'rated line' if is_line else 'transformer'} reached {most.value:.1f} %"
        )
        seen += "" if is_line else " of its limit"
    if failed:
        others = f"in the other {counted(steps - failed, 'step')} no limit broke: {seen}"
        return f"{sentence(diverged)} {sentence(others, unrated)}"
    held = "once the controls had settled, " * left_at_onset
    held += f"every {'limit' if day.conductors else 'voltage limit'} held in "
    held += f"all {steps:,} steps" if steps > 1 else "the one step"
    return f"{sentence(held)} {sentence(seen, unrated)}"


def _what_broke(day: Day) -> Iterator[str]:
    for kind, flags, limits_pu, verb, extreme in (
        ("under", day.under, day.low_pu, "fell below", "lowest"),
        ("over", day.over, day.high_pu, "rose above", "highest"),
    ):
        if flags.any():
            worst, levels = day.furthest(kind), np.unique(limits_pu[flags.any(axis=0)].round(4))
            passed = f"{verb} {levels[0]:g} pu" if len(levels) == 1 else f"{verb} its limit"
            yield (
                f"voltage {passed} at {counted(flags.any(axis=0).sum(), 'node')}, {extreme} at node "
                f"{worst.element} ({per_unit(worst.value)} at {clock(worst.minute)})"
            )
    if day.overloaded.any():
        worst = day.furthest("overloaded")
        yield (
            f"current passed the rating of {counted(day.overloaded.any(axis=0).sum(), 'conductor')}, most in "
            f"{worst.element} ({worst.value:.2f} % at {clock(worst.minute)})"
        )


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures import devices, voltages
    from cosim.reports.figures.side_by_side import attack_and_defence

    summary, layout, day = result.summary, result.layout, Day(result)
    geometry, cases = Geometry(layout), cases_of(result, day)
    days = side_by_side(summary, bool(result.scenario.attack))
    tiles = Tiles(f"{cases[-1].title}: the day of the charts below", _key_figures(summary, day))
    broken = [
        f"{cases[-1].title}. {_as_it_went(result)}" if _is_paired(result) else None,
        _violations(day, cases[-1].title if len(cases) > 1 else "")
        or "No limit broke in any step that converged." * (not _is_paired(result)),
        _unsafe_spells(day),
        *(_violations_of(case) for case in cases[:-1]),
    ]
    return [
        Section("", [attack_and_defence(day, cases)]),
        Section("Map", [time_map(result, day, geometry, cases)]),
        Section("The days in figures", [days, tiles] if days else []),
        Section("Violations", broken),
        Section(
            "Voltages",
            [voltages.envelope(day), voltages.heat_map(day, geometry), voltages.voltage_map(day, geometry)],
        ),
        inverter_section(summary, day, _is_paired(result)),
        Section("Line loading", [devices.line_loading(day, result.tables["currents"])]),
        transformers_section(result),
        Section("Stations", [devices.station_power(day), devices.batteries(day)]),
        telemetry_section(result),
        Section("Controls", [devices.controls(day, layout), devices.equipment(day, layout)]),
        own_section(summary, "As the controller reports them"),
        existing_section(result),
        Section("Events", [_events(result.tables["events"].to_dict("records"))]),
        Section("Energy", [energies(summary, "Totals", "kWh")]),
        radius_section([summary], result.scenario),
    ]


def answer(result: Result) -> Answer:
    summary, scenario = result.summary, result.scenario
    date = f"day {summary['shape_day']} of the model's shapes" if "shape_day" in summary else summary["date"]
    subtitle = f"Test day {summary['day']} ({date}) under {summary['controller']}"
    cards = day_cards(summary, bool(scenario.attack), scenario.time.step_minutes)
    tone: Tone = "broke" if summary["unsafe_steps"] else "neutral" if _cut_short(summary) else "held"
    return Answer(subtitle, tone, [] if cards else _key_figures(summary, Day(result)), cards)


def _key_figures(summary: dict[str, Any], day: Day) -> list[tuple[str, str, str]]:
    def place(worst: Worst) -> str:
        return f"{worst.element} at {clock(worst.minute)}"

    kinds = [f"{summary['voltage_violation_steps']:,} voltage"]
    kinds += [f"{summary['current_violation_steps']:,} current"] * bool(day.conductors)
    kinds += [f"{summary['steps'] - summary['converged_steps']:,} not converged"] * (not day.converged.all())
    loading = ("not judged", "no line has a rating")
    if day.conductors:
        loading = (f"{day.most_loaded().value:.1f} %", place(day.most_loaded()))
    losses, altered = summary["losses_kwh"], summary["altered_pole_steps"]
    switched = counted(summary["capacitor_operations"], "capacitor operation")
    degraded, clipped = summary["degraded_dispatches"], counted(summary["clipped_setpoints"], "setpoint")
    attack = (
        "Attacked pole-steps",
        f"{summary['attacked_pole_steps']:,}",
        f"{altered:,} changed a pole's power",
    )
    if day.attacked_otherwise.any() and not day.attacked.any():
        attack = ("Steps under attack", f"{day.attacked_otherwise.sum():,}", "no charger was taken")
    return [
        ("Unsafe steps", f"{summary['unsafe_steps']:,} of {summary['steps']:,}", ", ".join(kinds)),
        ("Lowest voltage", per_unit(day.lowest().value), place(day.lowest())),
        ("Highest voltage", per_unit(day.highest().value), place(day.highest())),
        ("Highest loading", *loading),
        ("Substation energy", f"{summary['substation_kwh']:,.1f} kWh", f"losses {losses:,.1f} kWh"),
        attack,
        ("Tap operations", f"{summary['tap_operations']:,}", switched),
        ("Dispatches", f"{summary['dispatches']:,}", f"{degraded:,} degraded, {clipped} clipped"),
    ]


def _events(events: list[dict[str, Any]]) -> Table | str:
    """Attacks and violations have their own figures and tables."""
    troubles = [event for event in events if not event["kind"].startswith(("attack-", "violation-"))]
    caption = "Degraded dispatches, clipped setpoints, lost commands, fallbacks and power flows in trouble"
    calm = "No dispatch was degraded, no setpoint was clipped, and every power flow settled."
    return table(caption, _EVENTS, troubles, 200, "events.csv") or calm


def _violations(day: Day, title: str) -> Table | None:
    """All of them, from the tables: the summary lists only the twenty most often broken."""
    rows: list[dict[str, Any]] = []
    for kind, flags, values, names, sign in (
        ("v_min", day.under, day.voltage_pu, day.nodes, -1),
        ("v_max", day.over, day.voltage_pu, day.nodes, 1),
        ("rating", day.overloaded, day.loading_percent, day.conductors, 1),
    ):
        columns = np.flatnonzero(flags.any(axis=0))
        flags, values = flags[:, columns], values[:, columns]
        worst_steps = np.where(flags, sign * values, -np.inf).argmax(axis=0)
        for place, (column, step) in enumerate(zip(columns, worst_steps, strict=True)):
            spells = runs(flags[:, place])
            rows.append({
                "limit": f"{kind} {names[column]}",
                "steps": int(np.diff(spells).sum()),
                "longest_minutes": int(np.diff(spells).max()) * day.step_minutes,
                "first_minute": int(day.minutes[spells[0, 0]]),
                "worst_minute": int(day.minutes[step]),
                "worst": float(values[step, place]),
                "order": -sign * float(values[step, place]),
            })  # fmt: skip
    rows.sort(key=lambda row: (-row["steps"], row["limit"].partition(" ")[0], row["order"]))
    caption = f"Broken limits{f' · {title}' if title else ''}"
    return table(caption, _VIOLATIONS, _worded("run", rows), ALL_ROWS, "voltages.csv and currents.csv")


def _violations_of(case: Case) -> Table | None:
    rows, count = case.summary["violations"], case.summary["broken_limits"]
    which = (
        "Broken limits" if len(rows) == count else f"The {len(rows)} most often broken of {count:,} limits"
    )
    return table(f"{which} · {case.title}", _VIOLATIONS, _worded(case.key, rows))


def _worded(day: str, violations: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in violations:
        limit = row["limit"]
        place = (day, limit.partition(" ")[2], row["worst_minute"])
        yield row | {"limit": limit_name(limit), "worst": reading(limit, row["worst"]), "place": place}


def _unsafe_spells(day: Day) -> Table | None:
    causes = {
        "low voltage": day.under.any(axis=1),
        "high voltage": day.over.any(axis=1),
        "overload": day.overloaded.any(axis=1),
        "not converged": ~day.converged,
    }
    rows = [
        {
            "minute": day.minutes[start],
            "minutes": (stop - start) * day.step_minutes,
            "cause": ", ".join(name for name, flags in causes.items() if flags[start:stop].any()),
            "attacked": "yes" if (day.attacked | day.attacked_otherwise)[start:stop].any() else "no",
        }
        for start, stop in runs(day.broken | ~day.converged)
    ]
    return table("Unsafe spells", _SPELLS, rows, ALL_ROWS, "events.csv")
