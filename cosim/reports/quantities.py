"""A heading, a unit and a format for any key of a job's summary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.reports.page import Column, Table, table
from cosim.reports.variants import Row, value_text
from cosim.reports.words import dollars, gap, interval, is_missing, percent

_NAMES = {
    "confidence": "Safe hours",
    "scenario_confidence": "Days held after re-dispatch",
    "first_step_confidence": "Days held, first step counted",
    "first_step_days": "Days of that test",
    "lowest_test_confidence": "In the worst test",
    "unprotected_confidence": "With no converter",
    "switches_confidence": "With switches alone",
    "worst_probability": "Their worst probability",
    "sampling_seconds": "Time to draw the days",
    "kva": "kVA",
    "attack_kw": "Security margin",
    "safer_share": "Against dro",
    "cost_kwh": "Cost",
    "more_cost_kwh": "Cost against dro",
    "ev_waiting_kwh_h": "Waiting, kWh·h",
    "caused_unsafe_steps": "Made unsafe by the attack",
    "days_broken": "On so many days",
    "shed_kwh": "Load shed",
    "more_kwh": "Energy against dro",
    "attack_hour_unsafe_steps": "Unsafe steps in an attack's first hour",
    "ev_delayed_kwh": "Charging delayed",
    "unseen_usd": "Bill on unseen days",
    "unseen_paper_usd": "The paper's cost on those days",
    "unseen_extra_usd": "Bill less the paper's cost",
    "unseen_feasible_share": "Unseen days with a feasible second stage",
    "support_coverage_share": "Days inside the support",
    "caused_unmet_kwh": "Charging unmet through its caps",
    "passed_usd": "Largest excess of the last cuts",
    "mean_usd": "Mean on the training days",
    "support_sigmas": "Radius of the support, in standard deviations",
    "day_confidence": "Safe days",
    "substation_kwh": "Substation energy",
    "pv_curtailed_kwh": "PV curtailed",
    "ev_unmet_kwh": "Charging unmet",
    "added_kva": "New PV",
    "planning_seconds": "Time to plan",
    "solver_seconds": "Time in the solver",
    "voltage_violation_steps": "Steps with a voltage violation",
    "current_violation_steps": "Steps with an overload",
    "planned_deviation_pu_hours": "Planned deviation, pu·h",
    "deviation_pu_hours": "Deviation, pu·h",
    "var_error_share": "Var error of a period's mean",
    "step_var_error_share": "Var error of a step",
    "firm_pv_share": "PV error that the batteries take",
    "planning_cpu_seconds": "CPU time to plan",
    "served_share": "Vehicles at their target",
    "nonconverged": "Steps not converged",
    "v_min_pu": "Lowest voltage",
    "v_max_pu": "Highest voltage",
    "v_max_error_pu": "Largest voltage error",
    "v_mean_error_pu": "Mean voltage error",
}
_UNITS: dict[str, tuple[str, str | Callable[[Any], str]]] = {
    "kwh": ("kWh", ",.1f"),
    "kw": ("kW", ",.1f"),
    "kva": ("kVA", ",.1f"),
    "kvar": ("kvar", ",.1f"),
    "usd": ("$", lambda usd: dollars(round(usd, 2))[1:]),
    "pu": ("pu", ".4f"),
    "a": ("A", ".3g"),
    "percent": ("%", ".2f"),
    "seconds": ("s", ",.1f"),
    "minutes": ("min", ",.0f"),
}
_SHARES = ("confidence", "probability", "share", "gap")
_PLAIN_TABLES = ("test", "models", "own")  # their names add nothing to a heading
_ACRONYMS = {"pv": "PV", "ev": "EV", "opendss": "OpenDSS"}


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str
    form: str | Callable[[Any], str]
    is_share: bool = False
    """Kept from 0 to 1, and shown in percent."""


def quantity(key: str) -> Quantity:
    """A key that has no name here is read by its words, the last of which may be its unit."""
    *tables, last = key.split(".")
    words = last.split("_")
    unit, form = _UNITS.get(words[-1], ("", "")) if len(words) > 1 else ("", "")
    named = words[:-1] if unit else words
    if unit and len(named) > 1 and named[-1] == "per":
        above = _UNITS[named[-2]][0] if len(named) > 2 and named[-2] in _UNITS else ""
        named, unit, form = named[: -2 if above else -1], f"{above or 1}/{unit}", ""
    text = " ".join(_ACRONYMS.get(word, word) for word in named)
    name = _NAMES.get(last, text[:1].upper() + text[1:])
    if within := [part for part in tables if part not in _PLAIN_TABLES]:
        name += f" ({', '.join(within)})"
    if words[-1] in _SHARES:
        return Quantity(name, "%", gap if last == "gap" else percent, is_share=True)
    return Quantity(name, unit, ".1e" if {"error", "difference"} & {*words} else form or _any)


def rows_table(caption: str, keys: Sequence[str], rows: Sequence[Row]) -> Table | None:
    """Each row's `variant`, then `keys`, each with its interval if it has one."""
    columns: list[Column] = [("Row", "variant", "")]
    shown = [dict(row) for row in rows]
    for key in keys:
        item, values = quantity(key), [row[key] for row in rows if not is_missing(row.get(key))]
        heading = f"{item.name}, {item.unit}" if item.unit and not item.is_share else item.name
        if all(isinstance(value, str) for value in values):
            columns.append((heading, key, ""))
        else:
            numeric = all(isinstance(value, int | float) for value in values)
            columns.append((heading, key, item.form if numeric else _any))
        for row in shown:
            row[f"{key} interval"] = _interval(row, key, item)
        columns.append(("Interval", f"{key} interval", str))
        if key == "objective":
            columns.append(("Its unit", "objective_unit", ""))
    return table(caption, columns, shown, rest_in="rows.csv", wraps=True)


def _interval(row: Mapping[str, Any], key: str, item: Quantity) -> str | None:
    ends = [row.get(f"{key}_{end}") for end in ("low", "high")]
    if any(map(is_missing, ends)):
        return None
    if item.is_share:
        return interval(row, key)
    return " to ".join(format(x, item.form) if isinstance(item.form, str) else item.form(x) for x in ends)


def _any(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else value_text(value)
