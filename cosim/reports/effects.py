"""What the attack did and what the controller did: the days side by side, and the same in words."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cosim.reports.page import Card, Column, Table, table
from cosim.reports.words import clock, counted, duration, limit_name, loading, per_unit, reading, sentence

Summary = Mapping[str, Any]
_FIGURES: list[Column] = [
    ("Unsafe steps", "unsafe_steps", ","),
    ("Steps with a violation that the attack caused", "attack_unsafe_steps", ","),
    ("Limits broken", "broken_limits", ","),
    ("Lowest voltage, pu", "v_min_pu", ".4f"),
    ("Highest voltage, pu", "v_max_pu", ".4f"),
    ("Steps out of band only at the onset", "onset_violation_steps", ","),
    ("Lowest at the onset, pu", "v_min_onset_pu", ".4f"),
    ("Highest at the onset, pu", "v_max_onset_pu", ".4f"),
    ("Highest loading, % of rating", "max_loading_percent", ".1f"),
    ("Highest transformer loading, % of nameplate", "transformer_max_percent", ".1f"),
    ("Hottest transformer, °C", "hot_spot_max_c", ".0f"),
    ("Substation energy, kWh", "substation_kwh", ",.1f"),
    ("Charging unmet, kWh", "ev_unmet_kwh", ",.1f"),
    ("Waiting at the mean charger, kWh·h", "ev_waiting_mean_kwh_h", ",.1f"),
    ("Waiting at the worst-served, kWh·h", "ev_waiting_worst_kwh_h", ",.1f"),
]
SIDE_BY_SIDE = {key for _, key, _ in _FIGURES if "onset" not in key}
"""Keys of a run that need no second mention."""
_ON_CARDS: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Limits broken", "broken_limits", "{:,}".format),
    ("Lowest voltage", "v_min_pu", per_unit),
    ("Highest voltage", "v_max_pu", per_unit),
    ("Highest loading", "max_loading_percent", loading),
    ("Charging unmet", "ev_unmet_kwh", "{:,.1f} kWh".format),
]
_DEPTHS = (
    ("v_min_pu", -1, 5e-4, "the lowest voltage", per_unit),
    ("v_max_pu", 1, 5e-4, "the highest voltage", per_unit),
    ("max_loading_percent", 1, 0.5, "the highest loading", "{:.1f} %".format),
)


def named_days(summary: Summary, is_attacked: bool) -> dict[str, str]:
    """The titles of a run's days that differ, by their key in its summary. Its own day is `run`."""
    name, what, days = summary["controller"], "Attack" if is_attacked else "Quiet day", {}
    if is_attacked and "baseline" in summary:
        days["baseline"] = "Quiet day" if name == "none" else f"Quiet day under {name}"
    if name != "none" and "undefended" in summary:
        days["undefended"] = f"{what}, undefended"
    return days | {"run": f"{what}, undefended" if name == "none" else f"{what} under {name}"}


def outcome_in_words(day: Summary, step_minutes: int) -> str:
    if day["unsafe_steps"]:
        return f"Unsafe for {duration(day['unsafe_steps'] * step_minutes)}"
    if day.get("onset_violation_steps"):
        return "Safe once controls settle"
    return "No limit made worse" if day.get("existing_limits") else "No limit broken"


def day_cards(summary: Summary, is_attacked: bool, step_minutes: int) -> list[Card]:
    """None for a single day, whose key figures say the same."""
    days = {title: summary.get(key, summary) for key, title in named_days(summary, is_attacked).items()}
    return [
        Card(
            title,
            outcome_in_words(day, step_minutes),
            "broke" if day["unsafe_steps"] else "held",
            [(label, form(day[key])) for label, key, form in _ON_CARDS if day.get(key) is not None],
        )
        for title, day in days.items()
        if len(days) > 1
    ]


def mean_day_cards(summary: Summary, is_attacked: bool) -> list[Card]:
    """The same three days, as means over the test days. The target is judged in the verdict, not here."""
    if "attack_effect" not in summary:
        return []
    days = {
        title: summary["attacked" if key == "run" else key]
        for key, title in named_days(summary, is_attacked).items()
    }
    return [
        Card(
            title,
            f"{part['unsafe_hours_a_day']:z.2f} unsafe hours a day",
            "neutral",
            [
                (
                    "95 % interval",
                    "{unsafe_hours_a_day_low:z.2f} to {unsafe_hours_a_day_high:z.2f}".format_map(part),
                ),
                ("Unsafe steps a day", f"{part['unsafe_steps_a_day']:z.1f}"),
            ],
        )
        for title, part in days.items()
        if len(days) > 1
    ]


def side_by_side(summary: Summary, is_attacked: bool) -> Table | None:
    """None for a result that has no comparison days."""
    if summary["job"] == "compare" and "attack_effect" in summary["rows"][0]:
        return _over_days(summary["rows"])
    if "baseline" not in summary:
        return None
    if summary["job"] == "montecarlo":
        return _over_days([summary])
    days = {title: summary.get(key, summary) for key, title in named_days(summary, is_attacked).items()}
    if len(days) == 1:
        return None
    has_onsets = any(day["onset_violation_steps"] for day in days.values())
    rows = [
        {"label": label}
        | {head: format(day[key], str(form)) for head, day in days.items() if day.get(key) is not None}
        for label, key, form in _FIGURES
        if summary.get(key) is not None
        and (has_onsets or "onset" not in key)
        and (is_attacked or "attack" not in key)
    ]
    columns: list[Column] = [("", "label", ""), *((head, head, str) for head in days)]
    return table(f"The same day, {'two' if len(days) == 2 else 'three'} ways", columns, rows, sorts=False)


def _over_days(rows: list[Any]) -> Table | None:
    parts = {
        "baseline": "No attack",
        "attacked": "As tested",
        "undefended": "No controller",
        "attack_effect": "Caused by the attack",
        "against_none": "Against none",
    }
    cells = [
        {"label": f"{row.get('variant', row['controller'])}, {unit}"}
        | {part: _mean(row[part], unit, signed=part == "against_none") for part in parts}
        for unit in ("hours", "steps")
        for row in rows
    ]
    columns: list[Column] = [("", "label", ""), *((label, part, str) for part, label in parts.items())]
    return table(
        "Unsafe hours and steps a day, on the same days (95 % interval)",
        columns,
        cells,
        wraps=True,
        sorts=False,
    )


def _mean(part: Summary, unit: str, signed: bool = False) -> str:
    key, form = f"unsafe_{unit}_a_day", "+" * signed + f"z.{2 if unit == 'hours' else 1}f"
    return f"{part[key]:{form}} ({part[f'{key}_low']:{form}} to {part[f'{key}_high']:{form}})"


def over_days_in_words(summary: Summary, is_attacked: bool) -> str:
    """For one controller on many days; empty without comparison days."""
    if "attack_effect" not in summary:
        return ""
    attack = f"the attack caused {_mean(summary['attack_effect'], 'hours')} unsafe hours a day"
    change, controller = summary["against_none"], ""
    if summary["controller"] != "none":
        low, high = (change[f"unsafe_hours_a_day_{end}"] for end in ("low", "high"))
        judged = "safer" if high < 0 else "less safe" if low > 0 else "not shown to differ"
        controller = (
            f"against no controller, {summary['controller']} is {judged}: "
            f"{_mean(change, 'hours', signed=True)} unsafe hours a day"
        )
    return sentence(attack * is_attacked, controller)


def attack_in_words(summary: Summary, step_minutes: int) -> str:
    """On one attacked day: what broke, where, for how long, and whether the attack caused it."""
    baseline, caused, steps = summary["baseline"], summary["attack_unsafe_steps"], summary["steps"]
    unsafe, quiet = summary["unsafe_steps"], baseline["unsafe_steps"]

    def lasting(count: int) -> str:
        return f"{duration(count * step_minutes)} ({count:,} of {counted(steps, 'step')})"

    anyway = f"is unsafe for {lasting(quiet)}" if quiet else "is safe"
    if caused:
        rows = summary["attack_violations"]
        first = clock(min(row["first_minute"] for row in rows))
        told = [f"the attack caused violations for {lasting(caused)}, first at {first}: {_chief(rows)}"]
        told += [f"without it the day {anyway}"] * (unsafe >= quiet)
    elif unsafe:
        most = [{**row, "limits": 1} for row in summary["violations"]] or [{"limit": "convergence"}]
        told = [
            f"the day is unsafe for {lasting(unsafe)}, but the attack did not cause it: {_broken(most[0])}"
        ]
        told += [f"without the attack the day {anyway}"] * (unsafe >= quiet)
        if changes := list(_deepened(baseline, summary)):
            told.append(f"the attack took {' and '.join(changes)}")
    else:
        settled = "once the controls had settled, " * bool(summary["onset_violation_steps"])
        told = [f"{settled}every limit held in all {counted(steps, 'step')} of the attacked day"]
    if unsafe < quiet:
        how = "by moving the charging, " * bool(summary["altered_pole_steps"])
        told.append(
            f"{'even so, ' * bool(caused)}the attacked day has fewer unsafe steps than the quiet day "
            f"({unsafe:,} against {quiet:,}): {how}the attack removed ordinary violations"
        )
    if dips := summary["attack_onset_violations"]:
        told.append(
            f"in {counted(summary['attack_onset_steps'], 'step')} the attack caused a violation that ended "
            f"when taps or capacitors moved{'' if caused else f': {_chief(dips)}'}"
        )
    elif (count := summary["onset_violation_steps"]) and not caused:
        told.append(
            f"in {counted(count, 'step')} voltage left the band until taps or capacitors moved, as it does "
            "without the attack"
        )
    return " ".join(map(sentence, told))


def _chief(rows: list[Summary]) -> str:
    """The worst of the kind of limit that was broken longest, or a failed power flow; then a count."""
    chief = max(rows, key=lambda row: (row["limit"] == "convergence", row["steps"]))
    others = sum(row["limits"] for row in rows if row is not chief)
    return _broken(chief) + f", and {counted(others, 'other limit')} broke" * bool(others)


def _broken(row: Summary) -> str:
    if row["limit"] == "convergence":
        return "the power flow did not converge"
    others = f", the worst of {row['limits']:,} such limits" * (row["limits"] > 1)
    worst = f"{reading(row['limit'], row['worst'])} at {clock(row['worst_minute'])}"
    return f"the {limit_name(row['limit'])} was passed ({worst}{others})"


def _deepened(before: Summary, after: Summary) -> Iterator[str]:
    for key, sign, least, name, form in _DEPTHS:
        if None not in (before[key], after[key]) and sign * (after[key] - before[key]) > least:
            yield f"{name} from {form(before[key])} to {form(after[key])}"


def controller_in_words(summary: Summary) -> str:
    """A clause on one day; empty under `none`, or without comparison days."""
    if "undefended" not in summary or summary["controller"] == "none":
        return ""
    bare, changes = summary["undefended"], []
    for key, name in (("unsafe_steps", "unsafe steps"), ("onset_violation_steps", "violations at the onset")):
        before, after = bare[key], summary[key]
        if before != after:
            changes.append(f"{'cut' if after < before else 'raised'} {name} from {before:,} to {after:,}")
        elif key == "unsafe_steps":
            changes.append(f"left {name} at {after:,}")
    if summary["unsafe_steps"]:
        changes += [f"took {change}" for change in _deepened(bare, summary)]
    if (unmet := summary["ev_unmet_kwh"] - bare["ev_unmet_kwh"]) > 0.05:
        changes.append(f"left {unmet:,.1f} kWh more charging unmet")
    return f"against no controller, {summary['controller']} {' and '.join(changes)}"
