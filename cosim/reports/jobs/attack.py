"""The report of the smallest attack."""

from cosim.reports.geometry import Geometry
from cosim.reports.page import Page, Section, table
from cosim.reports.words import clock, counted, limit_name
from cosim.results.result import Result


def verdict(result: Result) -> str:
    summary = result.summary
    limit = "the power flow" if summary["limit"] == "convergence" else f"the {limit_name(summary['limit'])}"
    where, under = f"{limit} at {clock(summary['minute'])}", f"Under {summary['controller']}"
    if summary["breaks_unattacked"]:
        steps = counted(summary["unsafe_steps_unattacked"], "step")
        return f"{under}, no attack is needed: limits break by themselves in {steps}, first {where}."
    if summary["found"]:
        proof = "No smaller attack breaks a limit within its own step: all were tried."
        if not summary["proven"]:
            proof = "It is the best found, and not proven to be the smallest."
        poles = counted(sum(len(x["poles"]) for x in summary["attacks"]), "pole")
        return f"{under}, taking over {summary['attack_kw']:,.6g} kW ({poles}) breaks {where}. {proof}"
    left = summary["margin_left_pu"]
    margin = f"{summary['margin_left_percent']:.2f} % of the rating" if left is None else f"{left:.4f} pu"
    proof = (
        "Every attack of one step was tried, each within its own step."
        if summary["proven"]
        else "That is the best found, and not proven."
    )
    return f"{under}, all the poles together break nothing. They leave {margin} to {where}. {proof}"


def page(result: Result) -> Page:
    from cosim.reports.figures.security import margin_by_time, margin_map

    summary, step = result.summary, result.scenario.time.step_minutes
    rows = [{**x, "poles": ", ".join(map(str, x["poles"]))} for x in summary["attacks"]]
    columns = [("Station", "station", ""), ("Forced", "kind", ""), ("Poles", "poles", "")]
    replay = "Run this folder's scenario.toml to replay it." if rows else None
    sections = [
        Section("The attack", [table(f"For one step of {step} minutes", columns, rows, wraps=True), replay]),
        Section("Through the day", [margin_by_time(result.tables["margins"], step)]),
        Section("On the feeder", [margin_map(result.tables["limits"], Geometry(result.layout))]),
    ]
    figures = [
        (
            "Security margin",
            f"{summary['attack_kw']:,.6g} kW" if summary["found"] else "all poles",
            f"of {summary['poles_kw']:,.6g} kW of poles",
        ),
        ("Steps that can be broken", f"{summary['breakable_steps']:,}", f"of {summary['steps']:,}"),
        ("Unsafe with no attack", f"{summary['unsafe_steps_unattacked']:,}", "steps"),
        ("Attacks tried", f"{summary['power_flows']:,}", "on the nonlinear flow"),
    ]
    subtitle = f"The smallest attack on test day {summary['day']} under {summary['controller']}"
    return Page(subtitle, "broke" if summary["found"] else "held", figures, sections)
