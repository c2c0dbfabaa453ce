"""The report of the smallest attack."""

from typing import Any

from cosim.reports.geometry import Geometry
from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.words import clock, counted, limit_name
from cosim.results.result import Result


def verdict(result: Result) -> str:
    summary = result.summary
    under, steps = f"Under {summary['controller']}", counted(summary["unsafe_steps_unattacked"], "step")
    if summary.get("kind") == "surge":
        anyway = f" With no attack, limits break in {steps}; those limits do not count here."
        return f"{under}, {_botnet(summary)}{anyway * summary['breaks_unattacked']}"
    if not summary["breaks_unattacked"]:
        return f"{under}, {_one_step(summary)}"
    further = f" Of the limits that hold all day, {_one_step(x)}" if (x := summary.get("further")) else ""
    return (
        f"{under}, no attack is needed: limits break by themselves in {steps}, "
        f"first {_where(summary)}.{further}"
    )


def _where(found: dict[str, Any]) -> str:
    limit = "the power flow" if found["limit"] == "convergence" else f"the {limit_name(found['limit'])}"
    return f"{limit} at {clock(found['minute'])}"


def _left(found: dict[str, Any]) -> str:
    left, percent = found["margin_left_pu"], found["margin_left_percent"]
    if left is None and percent is None:
        return "They move no limit that holds without them." * (found["limit"] is None)
    margin = f"{percent:.2f} % of the rating" if left is None else f"{left:.4f} pu"
    return f"They leave {margin} to {_where(found)}."


def _one_step(found: dict[str, Any]) -> str:
    if found["found"]:
        proof = "No smaller attack breaks a limit within its own step: all were tried."
        if not found["proven"]:
            proof = "It is the best found, and not proven to be the smallest."
        poles = counted(sum(len(x["poles"]) for x in found["attacks"]), "pole")
        return f"taking over {found['attack_kw']:,.6g} kW ({poles}) breaks {_where(found)}. {proof}"
    proof = (
        "Every attack of one step was tried, each within its own step."
        if found["proven"]
        else "That is the best found, and not proven."
    )
    return f"all the poles together break nothing. {_left(found)} {proof}"


def _botnet(summary: dict[str, Any]) -> str:
    chargers, hold = counted(summary["all_chargers"], "charger"), clock(summary["start_minute"])
    if not summary["found"]:
        return (
            f"no botnet of the {chargers}, held off from {hold}, was found to break a limit. "
            f"{_left(summary)} It is not proven that there is none."
        )
    proof = (
        "none is smaller" if summary["proven"] else "it is the smallest found, and not proven the smallest"
    )
    share = summary["random_share"]
    at_random = (
        "even all of them would not do" if share is None else f"about {100 * share:.0f} % would be needed"
    )
    return (
        f"a botnet of {summary['chargers']:,} of the {chargers} ({100 * summary['share']:.3g} %, "
        f"{summary['attack_kw']:,.6g} kW), held off from {hold} and started together, breaks "
        f"{_where(summary)}, which would otherwise hold all day. The simulation confirms it; {proof}. "
        f"Of chargers taken at random, {at_random} at that moment, with taps and capacitors standing still."
    )


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures.security import margin_by_time, margin_map

    summary, step = result.summary, result.scenario.time.step_minutes
    rows = [{**x, "poles": ", ".join(map(str, x["poles"]))} for x in summary["attacks"]]
    columns = [("Station", "station", ""), ("Forced", "kind", ""), ("Poles", "poles", "")]
    replay = "Run this folder's scenario.toml to replay it." if rows else None
    is_surge = summary.get("kind") == "surge"
    caption = "The chargers of the botnet" if is_surge else f"For one step of {step} minutes"
    minute = summary["minute"] if is_surge else None
    return [
        Section("", [margin_by_time(result.tables["margins"], step, minute)]),
        Section("The attack", [table(caption, columns, rows, wraps=True), replay]),
        Section("On the feeder", [margin_map(result.tables["limits"], Geometry(result.layout))]),
        Section("The weakest limits", [_weakest(result)]),
    ]


def _weakest(result: Result) -> Table | None:
    known = result.tables["limits"].dropna().sort_values("estimated_attack_kw", kind="stable")
    rows = [row | {"limit": limit_name(row["limit"])} for row in known.to_dict("records")]
    columns: list[Column] = [("Limit", "limit", ""), ("Estimated attack, kW", "estimated_attack_kw", ",.1f")]
    return table("As the sensitivities estimate them, the weakest first", columns, rows, rest_in="limits.csv")


def answer(result: Result) -> Answer:
    summary = result.summary
    is_surge, searched = summary.get("kind") == "surge", summary.get("searched_steps", summary["steps"])
    figures = [
        (
            "Security margin",
            f"{summary['attack_kw']:,.6g} kW" if summary["found"] else "none found",
            f"of {summary['poles_kw']:,.6g} kW of poles",
        ),
        ("Steps that can be broken", f"{summary['breakable_steps']:,}", f"of {searched:,} searched"),
        ("Unsafe with no attack", f"{summary['unsafe_steps_unattacked']:,}", "steps"),
        ("Attacks tried", f"{summary['power_flows']:,}", "on the nonlinear flow"),
    ]
    what = "botnet" if is_surge else "attack"
    subtitle = f"The smallest {what} on test day {summary['day']} under {summary['controller']}"
    return Answer(subtitle, "broke" if summary["found"] or summary["breaks_unattacked"] else "held", figures)
