"""The report of a sweep of plans."""

from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.plans import COST, falls_short, lacks_only_margin, status_of
from cosim.reports.quantities import rows_table
from cosim.reports.radius import radius_table
from cosim.reports.variants import Row, curves, row_names, shared_target
from cosim.reports.words import clock, counted, dollars, limit_name, percent, sentence
from cosim.results.result import Result

_PLANS = ("status", "built", "cost_usd", "confidence", "scenario_confidence", "first_step_confidence")
_TERMS = ("capital_usd", "curtailment_usd", "substation_kwh", "imbalance_pu", "objective")
_SEARCH = ("gap", "rounds", "planning_seconds", "solver_seconds", "days", "nonconverged")
_CHARTED = ("confidence", "scenario_confidence", "added_kva", "cost_usd", "substation_kwh", "imbalance_pu")
_SHORTFALLS: list[Column] = [
    ("Row", "variant", ""),
    ("Limit", "limit", ""),
    ("Steps", "steps", ","),
    ("Worst at", "worst_minute", clock),
    ("Passed by, %", "excess_percent", ".3g"),
]


def verdict(result: Result) -> str:
    rows = result.summary["rows"]
    short, held = [row for row in rows if falls_short(row)], [row for row in rows if not falls_short(row)]
    thin, short = [x for x in short if lacks_only_margin(x)], [x for x in short if not lacks_only_margin(x)]
    lacking = f"with {row_names(thin)} the limits hold, but their margins do not fit" if thin else ""
    if not held:
        none = "no plan of the sweep " + ("has its whole margin" if thin else "is feasible")
        return sentence(none, lacking, f"none is feasible with {row_names(short)}" if thin and short else "")
    count = f"{len(held):,} of {counted(len(rows), 'plan')} {'is' if len(held) == 1 else 'are'} feasible"
    unproved = [row for row in held if row["status"] != "optimal"]
    first = sentence(
        count,
        f"no feasible plan was found with {row_names(short)}" if short else "",
        lacking,
        f"the search stopped short of its gap with {row_names(unproved)}" if unproved else "",
    )
    building = sum(bool(row["decisions"]) for row in held)
    builds = f"{building:,} {'builds' if building == 1 else 'build'} something" if building else "none builds"
    cost = f"the cost {_span(held, 'cost_usd')}"
    tested = [row for row in held if row["confidence"] is not None]
    safety = "" if any(row["days"] for row in held) else "None was tested on unseen days."
    if tested:
        safety = f"On the nonlinear feeder, their share of safe hours {_span(tested, 'confidence')}."
    builds += "" if building else " anything"
    return f"{first} Of the feasible plans, {builds}, and {cost}. {safety}".strip()


def _span(rows: list[Row], key: str) -> str:
    form = percent if key == "confidence" else dollars
    low, high = (form(pick(row[key] for row in rows)) for pick in (min, max))
    if low == high:
        return f"is {low}"
    ends = [f"{x} with {row_names([row for row in rows if form(row[key]) == x])}" for x in (low, high)]
    return f"runs from {ends[0]} to {ends[1]}"


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures.curves import against_rows, against_x

    summary, target = result.summary, shared_target(result.summary, result.scenario)
    rows = [{**row, "status": status_of(row)} for row in summary["rows"]]
    if found := curves(summary):
        along, groups = found
        series = {name: [(row["values"][along], row) for row in group] for name, group in groups.items()}
        others = [key for key in summary["vary"] if key != along]
        figure = against_x("sweep", series, _CHARTED, along, target, others)
    else:
        figure = against_rows(summary, target)
    reasons = [row for row in rows if row["why"]]
    return [
        Section("", [COST if "capital_usd" in rows[0] else None, figure]),
        Section("Limits that the plans cannot hold", [_shortfalls(summary["rows"])]),
        Section("Why nothing is built", [rows_table("Their reasons", ["why"], reasons)]),
        Section("Costs", [rows_table("On the forecast", _TERMS, rows)]),
        Section("Automatic radius", [radius_table(rows)]),
        Section("Search and test", [rows_table("Gaps, times and test days", _SEARCH, rows)]),
    ]


def answer(result: Result) -> Answer:
    summary = result.summary
    rows = [{**row, "status": status_of(row)} for row in summary["rows"]]
    subtitle = f"Sweep of {', '.join(summary['vary'])} over {counted(len(rows), 'plan')}"
    breaks = any(falls_short(row) and not lacks_only_margin(row) for row in summary["rows"])
    return Answer(subtitle, "broke" if breaks else "neutral", tables=[rows_table("Each plan", _PLANS, rows)])


def _shortfalls(rows: list[Row]) -> Table | None:
    found = [
        {**item, "variant": row["variant"], "limit": limit_name(item["limit"])}
        for row in rows
        for item in row["infeasible_limits"][:3]
    ]
    return table("The worst of each nearest plan, three at most, with their margins", _SHORTFALLS, found)
