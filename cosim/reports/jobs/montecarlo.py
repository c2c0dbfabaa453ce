"""The report of a test on unseen days."""

from typing import Any

from cosim.reports.page import Page
from cosim.reports.words import counted, interval, limit_name, listed, percent, sentence
from cosim.result import Result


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
        first = summary["limits"][0]
        clauses.append(
            f"the {limit_name(first['limit'])} broke most often, in {percent(first['probability'])} of the hours"
        )
    if names := [f"the {limit_name(item['limit'])}" for item in summary["unholdable_limits"]]:
        clauses.append(f"no setpoint can hold {listed(names)} at all times")
    if summary["nonconverged"]:
        clauses.append(f"{counted(summary['nonconverged'], 'step')} did not converge, counted as unsafe")
    if not result.layout["ratings_a"]:
        clauses.append("no line has a rating, so currents were not judged")
    return f"{sentence(confidence)} {sentence(*clauses)}".strip()


def _standing(summary: dict[str, Any], target: float) -> str:
    if summary["confidence_low"] >= target:
        return "which meets {}"
    if summary["confidence_high"] < target:
        return "which misses {}"
    side = "reaches" if summary["confidence"] >= target - 1e-12 else "falls short of"
    return f"which {side} {{}}, though the interval leaves that open"


def page(result: Result) -> Page:
    return Page("Unseen days", "neutral", [], [])
