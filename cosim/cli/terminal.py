"""Results as short tables for a terminal. Names from users' files are printed as plain text."""

import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from controllers.progress import BOUNDS, ESTIMATE, WAITING, Progress

if TYPE_CHECKING:
    from rich.console import Console

    from cosim.reports.page import Table as ReportTable
    from cosim.results.result import Result

_Columns = Mapping[str, tuple[str, str]]
"""By key of a summary: a label, and a format."""

_RUN: _Columns = {
    "converged_steps": ("Converged steps", ","),
    "voltage_violation_steps": ("Steps with a voltage violation", ","),
    "current_violation_steps": ("Steps with an overload", ","),
    "v_min_pu": ("Lowest voltage, pu", ".4f"),
    "v_max_pu": ("Highest voltage, pu", ".4f"),
    "v_min_onset_pu": ("Lowest before taps and capacitors move, pu", ".4f"),
    "v_max_onset_pu": ("Highest before taps and capacitors move, pu", ".4f"),
    "v_min_anywhere_pu": ("Lowest with the nodes that have no limit, pu", ".4f"),
    "v_max_anywhere_pu": ("Highest with the nodes that have no limit, pu", ".4f"),
    "transformer_max_percent": ("Highest transformer loading, % of nameplate", ".1f"),
    "hot_spot_max_c": ("Hottest transformer, °C", ".0f"),
    "ageing_hours": ("Largest ageing of a transformer, h", ",.2f"),
    "substation_kwh": ("Substation energy, kWh", ",.1f"),
    "losses_kwh": ("Losses, kWh", ",.1f"),
    "pv_kwh": ("PV, kWh", ",.1f"),
    "pv_curtailed_kwh": ("PV curtailed, kWh", ",.1f"),
    "station_kwh": ("Charging, kWh", ",.1f"),
    "ev_unmet_kwh": ("Charging unmet, kWh", ",.1f"),
    "attacked_pole_steps": ("Attacked pole-steps", ","),
    "attacked_inverter_steps": ("Attacked inverter-steps", ","),
    "tap_operations": ("Tap operations", ","),
    "dispatches": ("Dispatches", ","),
    "degraded_dispatches": ("Degraded dispatches", ","),
}
_SAID_ONLY_WITH = {
    **dict.fromkeys(("pv_kwh", "pv_curtailed_kwh"), ("pv_kwh", "pv_curtailed_kwh")),
    **dict.fromkeys(("station_kwh", "ev_unmet_kwh"), ("chargers",)),
    **dict.fromkeys(("dispatches", "degraded_dispatches"), ("dispatches", "degraded_dispatches")),
    "attacked_pole_steps": ("attacked_pole_steps",),
    "tap_operations": ("tap_operations",),
    "current_violation_steps": ("max_loading_percent",),
}
"""Lines that are left out where all these figures are zero or missing."""
_MONTECARLO: _Columns = {
    "mode": ("Mode", ""),
    "days": ("Test days", ","),
    "replications": ("Training sets", ","),
    "power_flows": ("Power flows", ","),
    "nonconverged": ("Not converged", ","),
    "confidence": ("Safe hours (95 % interval)", "interval"),
    "day_confidence": ("Safe days (95 % interval)", "interval"),
    "substation_kwh": ("Mean substation energy, kWh", ",.1f"),
    "transformer_max_percent": _RUN["transformer_max_percent"],
    "hot_spot_max_c": _RUN["hot_spot_max_c"],
    "v_min_onset_pu": _RUN["v_min_onset_pu"],
    "v_max_onset_pu": _RUN["v_max_onset_pu"],
    "radius_kw": ("Automatic radius, kW", ".3g"),
    "radius_share": ("Automatic radius, share of size", ".3g"),
    "holdout_days": ("Further training days for it", ","),
    "opendss_difference_pu": ("Largest difference from OpenDSS, pu", ".1e"),
}
_LIMITS: _Columns = {
    "limit": ("Limit", ""),
    "probability": ("Hours broken", ".2%"),
    "worst": ("Worst, pu or %", ".4f"),
    "longest_minutes": ("Longest, min", ","),
}
_ROWS: _Columns = {
    "variant": ("", ""),
    "confidence": ("Safe hours (95 % interval)", "interval"),
    "voltage_violation_steps": ("Voltage\nsteps", ","),
    "current_violation_steps": ("Overload\nsteps", ","),
    "substation_kwh": ("Mean\nkWh", ",.0f"),
    "tap_operations": ("Taps", ","),
}
_ERRORS: _Columns = {
    "variant": ("Error", ""),
    "v_max_error_pu": ("V max\npu", ".1e"),
    "v_mean_error_pu": ("V mean\npu", ".1e"),
    "p_max_error_pu": ("P max\npu", ".1e"),
    "p_mean_error_pu": ("P mean\npu", ".1e"),
    "i_max_error_a": ("I max\nA", ".3g"),
}
_PLAN: _Columns = {
    "status": ("Status", ""),
    "gap": ("Gap", ".3%"),
    "objective": ("Objective", ",.2f"),
    "added_kva": ("New PV, kVA", ",.1f"),
    "cost_usd": ("Cost, $", ",.0f"),
    "substation_kwh": ("Substation, kWh", ",.1f"),
    "confidence": ("Safe hours (95 % interval)", "interval"),
}
_PLANS: _Columns = {**_PLAN, "scenario_confidence": ("Days held (95 % interval)", "interval")}
_SITES: _Columns = {
    "bus": ("Bus", ""),
    "kva": ("PV, kVA", ",.1f"),
    "poles": ("Poles", ","),
    "storage_kw": ("Storage, kW", ",.1f"),
    "storage_kwh": ("Storage, kWh", ",.1f"),
    "cost_usd": ("Cost, $", ",.0f"),
}
_RANKS: _Columns = {
    "feeder": ("Feeder", ""),
    "rank": ("Rank", ",.0f"),
    "variant": ("Controller", ""),
    "confidence": ("Safe hours, all attackers", ".1%"),
    "ev_waiting_kwh_h": ("Waiting, kWh·h", ",.0f"),
    "attack_kw": ("Margin, kW", ",.0f"),
    "cost_kwh": ("Cost, kWh a day", ",.0f"),
}


def show_result(result: "Result") -> None:
    from cosim.reports.effects import SIDE_BY_SIDE, side_by_side
    from cosim.reports.own import own_lines
    from cosim.reports.plans import HEADLINES
    from cosim.reports.telemetry import channel_table, measurements_in_words
    from cosim.reports.verdict import verdict
    from scenarios.schema.plan_table import RISK_MODELS

    summary = result.summary
    if days := side_by_side(summary, bool(result.scenario.attack)):
        _report_table(days)
    print(verdict(result), end="\n\n")
    if summary["job"] == "linearity":
        models = summary["models"].items()
        around = [{"variant": name, **errors} for name, errors in models]
        _table(
            _ERRORS, around + [{"variant": f"{name}, on the days", **x["simulated"]} for name, x in models]
        )
    elif summary["job"] == "attack":
        if rows := [
            {**x, "poles": ", ".join(map(str, x["poles"][:30])) + ", ..." * (len(x["poles"]) > 30)}
            for x in summary["attacks"]
        ]:
            _table({"station": ("Station", ""), "kind": ("Forced", ""), "poles": ("Poles", "")}, rows)
    elif summary["job"] == "hosting":
        from cosim.reports.jobs.hosting import capacities

        _report_table(capacities(summary))
    elif summary["job"] == "study" and "finding" in summary:
        from cosim.reports.jobs.defences import cost_table, safety_table

        _report_table(safety_table(summary))
        _report_table(cost_table(summary))
    elif summary["job"] == "study":
        if ranked := [row for row in summary["rows"] if "rank" in row or "is_bound" in row]:
            _table(_RANKS, [{key: x for key, x in row.items() if x is not None} for row in ranked])
        if left_out := summary.get("left_out"):
            _table({"feeder": ("Feeder", ""), "variant": ("Left out", ""), "reason": ("Why", "")}, left_out)
        from cosim.reports.jobs.study import claims_table

        _report_table(claims_table(summary["claims"], has_paper=bool(summary["source"])))
    elif summary["job"] == "plan" and summary["kind"] in RISK_MODELS:
        _pairs(
            own_lines({key: summary.get(key) for key in ("status", "gap", "proven", *HEADLINES, "rounds")})
        )
    elif summary["job"] == "plan":
        _pairs((label, _cell(summary, key, form)) for key, (label, form) in _PLAN.items())
        if summary["decisions"]:
            _table(_SITES, summary["decisions"])
    elif summary.get("repeats") == "plan":
        shown = ("status", "added_kva", "cost_usd", "substation_kwh", "confidence", "scenario_confidence")
        _table({"variant": ("", ""), **{key: _PLANS[key] for key in shown}}, summary["rows"])
    elif "rows" in summary:
        _table(_ROWS, summary["rows"])
    else:
        figures = {**summary, **summary.get("radius", {})}
        columns = {**_RUN, **{key: _MONTECARLO[key] for key in ("radius_kw", "radius_share", "holdout_days")}}
        listed = (columns if summary["job"] == "run" else _MONTECARLO).items()
        for key in ("v_min_onset_pu", "v_max_onset_pu", "v_min_anywhere_pu", "v_max_anywhere_pu"):
            if figures.get(key) == figures.get(f"{key[:5]}_pu"):  # it would only repeat that line
                figures.pop(key, None)
        for key, cause in _SAID_ONLY_WITH.items():
            if not any(summary.get(x) for x in cause):
                figures.pop(key, None)
        if days and summary["job"] == "run":
            figures = {key: x for key, x in figures.items() if key not in SIDE_BY_SIDE}
        _pairs(
            (label, _cell(figures, key, form))
            for key, (label, form) in listed
            if figures.get(key) is not None
        )
        if lines := own_lines(summary.get("own", {})):
            print("The controller's own figures" + ", as daily means" * (summary["job"] != "run"))
            _pairs(lines)
        if summary.get("limits"):
            _table(_LIMITS, summary["limits"][:5])
    if summary["job"] in ("run", "montecarlo", "compare", "sweep"):
        _report_table(channel_table(summary))
    if where := measurements_in_words(summary):
        print(where)


def _report_table(table: "ReportTable | None") -> None:
    if table:
        print(table.caption)
        heads = {str(k): (x, "" if table.is_text[k] else "s") for k, x in enumerate(table.headings)}
        _table(heads, [dict(zip(heads, row, strict=True)) for row in table.rows])


def show_facts(facts: Mapping[str, Any], hidden: str = "") -> None:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key}: {text(item)}" for key, item in value.items()) or "none"
        if isinstance(value, list):
            if value and isinstance(value[0], Mapping):
                return "\n".join(map(text, value))
            return ", ".join(map(str, value[:6])) + ", ..." * (len(value) > 6) or "none"
        if isinstance(value, float):
            return f"{value:,.4f}" if abs(value) < 10 else f"{value:,.2f}"
        return f"{value:,}" if type(value) is int else str(value)

    _pairs(
        (
            (key, text(value))
            for key, value in facts.items()
            if key not in ("warnings", hidden) and value is not None
        ),
        "left",
    )


def show_catalogue(catalogue: Mapping[str, Mapping[str, str]]) -> None:
    for kind, entries in catalogue.items():
        if entries:
            print(kind.capitalize())
            _pairs(entries.items(), "left")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def shell_word(path: object) -> str:
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error, where that is a terminal."""
    from rich import progress

    console = _console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    hidden = not console.is_terminal
    bar = progress.Progress(
        *columns,
        speed_estimate_period=3600,  # a block of days may take longer than the usual 30 s
        console=console,
        transient=True,
        disable=hidden,
        redirect_stdout=False,
    )
    with nullcontext() if hidden else bar:  # older releases of Rich end a hidden bar with an empty line
        task = bar.add_task("Starting", total=None)

        def advance(what: str, done: int, total: int) -> None:
            if what.startswith((ESTIMATE, WAITING)):
                console.print(what, markup=False, soft_wrap=True)
                return
            if what != bar.tasks[0].description:
                if what.startswith(BOUNDS):  # these stay, in a log too
                    console.print(f"Round {done}. {what}")
                bar.reset(task, description=what)
            bar.update(task, completed=done, total=total)

        yield advance


def _cell(row: Mapping[str, Any], key: str, form: str) -> str:
    if row.get(key) is None:
        return "-"
    if form == "interval":
        return f"{row[key]:.2%} ({row[f'{key}_low']:.1%} to {row[f'{key}_high']:.1%})"
    return format(row[key], form)


def _pairs(pairs: Iterable[tuple[str, str]], justify: Any = "right") -> None:
    from rich.table import Column, Table

    table = Table(Column(no_wrap=True), Column(justify=justify, overflow="fold"), box=None, show_header=False)
    for pair in pairs:
        table.add_row(*pair)
    _console().print(table, "")


def _table(columns: _Columns, rows: Sequence[Mapping[str, Any]]) -> None:
    from rich.table import Table

    table, shown = Table(box=None), {key: x for key, x in columns.items() if any(key in row for row in rows)}
    for label, form in shown.values():
        table.add_column(label, justify="right" if form else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(row, key, form) for key, (_, form) in shown.items()))
    _console().print(table, "")


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    wide = None if stderr or sys.stdout.isatty() else 160  # a pipe has no width to wrap at
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=wide)
