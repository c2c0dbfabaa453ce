"""The report of a plan."""

from collections.abc import Iterator
from typing import Any

from cosim.reports.geometry import Geometry
from cosim.reports.page import Answer, Chart, Column, Section, Table, Tone, table
from cosim.reports.plan_costs import costs, prices
from cosim.reports.plans import falls_short, lacks_only_margin, status_of
from cosim.reports.radius import radius_section
from cosim.reports.trial import limits_table, meaning_of_safe, method, safe_hours, tone_of, troubles
from cosim.reports.words import (
    clock,
    counted,
    dollars,
    energy_unit,
    gap,
    interval,
    limit_name,
    listed,
    percent,
    sentence,
    unrated_lines,
)
from cosim.results.result import Result

_SITES: list[Column] = [
    ("Bus", "bus", ""),
    ("Site", "new_site", lambda new: "new" if new else "existing"),
    ("Poles", "poles", ","),
    ("PV, kVA", "kva", ",.1f"),
    ("By phase, kVA", "phases", ""),
    ("Battery, kW", "storage_kw", ",.1f"),
    ("Battery, kWh", "storage_kwh", ",.1f"),
    ("Capital", "cost_usd", dollars),
]
_SHORTFALLS: list[Column] = [
    ("Limit", "limit", ""),
    ("Steps", "steps", ","),
    ("First at", "first_minute", clock),
    ("Last at", "last_minute", clock),
    ("Worst at", "worst_minute", clock),
    ("Passed by, %", "excess_percent", ".3g"),
    ("The limit itself", "itself", ""),
]
_ITSELF = {"forecast": "breaks on the forecast", "samples": "breaks on training days", "neither": "holds"}


def verdict(result: Result) -> str:
    summary, test = result.summary, result.summary["test"]
    builds = _builds(summary["decisions"])
    if summary["decisions"]:
        builds += f", for {dollars(summary['capital_usd'])}"
    if falls_short(summary):
        what, text = "that plan", f"{_failure(result)} The nearest plan builds {builds}."
    else:
        what = "the plan"
        search = f"status {summary['status']}, {_gap(summary)}"
        text = f"Under {summary['controller']}, the plan builds {builds} ({search})."
        if summary.get("eased_limits"):
            text += " Limits that the feeder breaks by itself are only kept from getting worse."
        text += f" {summary['why']}" if summary["why"] else ""
    if summary.get("fell_back") == "own-controls":
        text += (
            " It leaves the feeder to its own controls, which did better than any schedule found; the "
            "shortfalls are those of taps and capacitors that are fixed a day ahead."
        )
    unrated = unrated_lines(result.layout)
    if not test:
        return f"{text} {sentence(f'{what} was not tested on unseen days', unrated)}"
    safety = safe_hours(test, counted(test["days"], "unseen day"), 1 - result.scenario.controller.risk)
    tested = sentence(f"with {what} on the nonlinear feeder, {safety}")
    return f"{text} {tested} {sentence(*troubles(test), unrated)}".strip()


def _gap(summary: dict[str, Any]) -> str:
    return "no gap proved" if summary["gap"] is None else f"gap {gap(summary['gap'])}"


def _builds(decisions: list[dict[str, Any]]) -> str:
    def parts(site: dict[str, Any]) -> Iterator[str]:
        if site.get("poles"):
            yield f"a station of {counted(site['poles'], 'pole')}"
        if site["kva"]:
            yield f"{site['kva']:,.{1 if site['kva'] >= 0.1 else 3}f} kVA of PV"
        if site.get("storage_kw"):
            yield f"a battery of {site['storage_kw']:,.1f} kW and {site['storage_kwh']:,.1f} kWh"

    sites, total_kva = [], sum(site["kva"] for site in decisions)
    for site in sorted(decisions, key=lambda site: -site["cost_usd"]):
        first, *rest = parts(site)
        sites.append(f"{first}{f' with {listed(rest)}' if rest else ''} at {site['bus']}")
    if len(sites) > 4:
        sites[3:] = [f"more at {len(sites) - 3:,} other sites ({total_kva:,.1f} kVA of PV in all)"]
    return listed(sites, 4) if sites else "nothing"


def _failure(result: Result) -> str:
    summary, shortfalls = result.summary, result.tables["shortfalls"]
    found = {
        "infeasible": "no plan is feasible",
        "short-of-margin": "the limits hold on the training days, but no plan has the whole margin",
        "time-limit": "no feasible plan was found in the time limit",
    }
    text = f"{found.get(summary['status'], 'no feasible plan was found')} under {summary['controller']}"
    if shortfalls.empty:
        return sentence(text)
    worst, *_ = limits = summary["infeasible_limits"]
    names, count = [f"the {limit_name(item['limit'])}" for item in limits[:3]], shortfalls["limit"].nunique()
    if count > 3:
        names[2] = counted(count - 2, "other limit")
    first, last = clock(shortfalls["minute"].min()), clock(shortfalls["minute"].max())
    when = f"at {first}" if first == last else f"between {first} and {last}"
    steps = counted(len(shortfalls[["season", "minute"]].drop_duplicates()), "step")
    how = "lacks a margin of" if lacks_only_margin(summary) else "is passed by"
    return sentence(
        f"{text}: {listed(names)} cannot be held with {'its margin' if count == 1 else 'their margins'} in "
        f"{steps} {when}",
        f"{'it' if count == 1 else 'the first'} {how} {worst['excess_percent']:.3g} % "
        f"at {clock(worst['worst_minute'])}",
    )


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures import schedule, sites

    summary, tables, geometry = result.summary, result.tables, Geometry(result.layout)
    short, target = falls_short(summary), 1 - result.scenario.controller.risk
    breaks = short and not lacks_only_margin(summary)
    built = [
        sites.site_map(summary, tables["sites"], geometry),
        sites.sizes(tables["sites"]),
    ]
    return [
        Section(
            f"Sites of the nearest plan{', which is not feasible' * breaks}" if short else "Sites", built
        ),
        Section(
            "Limits that the plan cannot hold" if breaks else "Margins that do not fit", _shortfalls(result)
        ),
        Section("What a kVA is worth", [sites.worth(summary, tables["sites"])]),
        Section("Schedule", list(schedule.schedules(result))),
        *_test(result, geometry, target),
        Section("Costs", [costs(result)]),
        Section("Weights and prices", [prices(result)]),
        radius_section([summary], result.scenario),
        Section(
            "Method and cross-check", [_search(summary), method(summary["test"]) if summary["test"] else None]
        ),
    ]


def answer(result: Result) -> Answer:
    summary, target = result.summary, 1 - result.scenario.controller.risk
    short = falls_short(summary)
    breaks = short and not lacks_only_margin(summary)
    tone: Tone = tone_of(summary["test"], target) if summary["test"] else "neutral"
    subtitle = f"Plan of {'PV' if summary['kind'] == 'pv' else 'stations'} under {summary['controller']}"
    if short and tone != "broke":
        tone = "broke" if breaks else "neutral"
    return Answer(subtitle, tone, _key_figures(result), tables=[_sites(summary)])


def _key_figures(result: Result) -> list[tuple[str, str, str]]:
    summary, decisions = result.summary, result.summary["decisions"]
    safety = ("not tested", "no test days")
    if summary["test"]:
        safety = (percent(summary["confidence"]), interval(summary, "confidence"))
    unit, with_pv = energy_unit(result.scenario), sum(site["kva"] > 0 for site in decisions)
    figures = [
        (
            "Status",
            status_of(summary),
            "figures of the nearest plan" if falls_short(summary) else _gap(summary),
        ),
        ("Safe hours", *safety),
        ("Capital", dollars(summary["capital_usd"]), f"at {counted(len(decisions), 'site')}"),
        ("New PV", f"{summary['added_kva']:,.1f} kVA", f"at {counted(with_pv, 'site')}"),
        ("Objective", f"{summary['objective']:,.1f}", summary["objective_unit"]),
        ("Substation energy", f"{summary['substation_kwh']:,.1f}", f"{unit}, on the forecast"),
        ("PV curtailed", f"{summary['pv_curtailed_kwh']:,.1f}", f"{unit}, on the forecast"),
    ]
    if summary["kind"] != "stations":
        return [*figures, ("Imbalance", f"{summary['imbalance_pu']:.4f} pu", "summed over the buses")]
    poles, kwh = (sum(site[key] for site in decisions) for key in ("poles", "storage_kwh"))
    return [*figures, ("New poles", f"{poles:,}", f"with {kwh:,.1f} kWh of batteries")]


def _sites(summary: dict[str, Any]) -> Table | None:
    rows = [
        {**site, "phases": "; ".join(f"{k}: {x:,.1f}" for k, x in site["kva_by_phase"].items()) or None}
        for site in summary["decisions"]
    ]
    return table("What the nearest plan builds" if falls_short(summary) else "What is built", _SITES, rows)


def _shortfalls(result: Result) -> list[Chart | Table | str | None]:
    from cosim.reports.figures.schedule import shortfalls

    limits, count = result.summary["infeasible_limits"], result.tables["shortfalls"]["limit"].nunique()
    if not limits:
        return []
    meaning = (
        "Each limit must hold on the forecast with a margin for the risk. The nearest plan passes these, "
        "margin included, by the percentage shown of nominal voltage or of the rating."
    )
    caption = "Shortfalls" if count == len(limits) else f"The {len(limits)} worst of {count:,} limits"
    rows = [{**x, "limit": limit_name(x["limit"]), "itself": _ITSELF.get(x.get("breaks_on"))} for x in limits]
    return [meaning, shortfalls(result), table(caption, _SHORTFALLS, rows)]


def _test(result: Result, geometry: Geometry, target: float) -> list[Section]:
    from cosim.reports.figures import risk

    test, limits = result.summary["test"], result.tables["limits"]
    if not test:
        return [Section("Confidence", ["The plan was not tested on unseen days. Give --days to test it."])]
    where: list[Chart] = []
    if test["limits"]:
        where.append(risk.risk_map(limits, geometry))
    when = risk.risk_by_hour(result.tables["hours"], result.scenario) if test["confidence"] < 1 else None
    return [
        Section("Confidence", [meaning_of_safe(target), risk.confidence(test, target), when]),
        Section("Risk of each limit", [*where, limits_table(limits)]),
    ]


def _search(summary: dict[str, Any]) -> str:
    rule, watched = summary.get("candidates_rule"), summary.get("most_watched")
    chosen = f" The candidates are {rule}: {listed(summary['plan']['candidates'], 12)}." if rule else ""
    if watched is not None:
        chosen += (
            f" The limits were screened: a period's program held those of at most {watched:,} voltages and "
            "currents, and the plan was checked against all."
        )
    if not summary["rounds"]:
        return f"The time limit left no room for a search, so the plan builds the least.{chosen}"
    return (
        f"The {summary['plan']['form']} form was solved in {counted(summary['rounds'], 'round')} of "
        f"linearising, with a gap of {100 * summary['plan']['gap']:g} % asked for. That took "
        f"{summary['planning_seconds']:,.1f} s, {summary['solver_seconds']:,.1f} s of it in the solver."
        f"{chosen}"
    )
