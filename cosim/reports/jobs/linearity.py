"""The report of the linear models' errors."""

from typing import Any

from cosim.reports.geometry import Geometry
from cosim.reports.page import Answer, Column, Section, Table, table
from cosim.reports.radius import radius_section
from cosim.reports.words import clock, counted, sentence
from cosim.results.result import Result
from validation.linearity import FEEDER_SPREAD, LOAD_SPREAD

_QUANTITIES = (
    ("Voltage error, pu", "v", "pu", "node"),
    ("Substation power error, pu", "p", "pu", ""),
    ("Current error, A", "i", "a", "conductor"),
)


def verdict(result: Result) -> str:
    summary, used = result.summary, result.scenario.controller.linear_model
    errors = summary["models"][used]
    others = {name: item for name, item in summary["models"].items() if name != used}
    around = (
        f"around the forecast, the {used} model's voltage error is at most {errors['v_max_error_pu']:.1e} pu "
        f"(node {errors['v_worst_node']} at {clock(errors['v_worst_minute'])}) and "
        f"{errors['v_mean_error_pu']:.1e} pu on average"
    )
    around += "".join(
        f", against {item['v_max_error_pu']:.1e} and {item['v_mean_error_pu']:.1e} pu for {name}"
        for name, item in others.items()
    )
    met = f"on {counted(summary['days'], 'simulated day')} it is at most "
    met += f"{errors['simulated']['v_max_error_pu']:.1e} pu"
    met += "".join(
        f", against {item['simulated']['v_max_error_pu']:.1e} pu for {name}" for name, item in others.items()
    )
    failed = summary["nonconverged"]
    left_out = f"{counted(failed, 'case')} did not converge, left out of the errors" if failed else ""
    return f"{sentence(around)} {sentence(met, left_out)}"


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures import errors

    summary, tables, time = result.summary, result.tables, result.scenario.time
    meaning = (
        "An error is the absolute difference from OpenDSS's nonlinear solution. Around the forecast, each "
        f"step is linearised at its forecast, and its cases vary the feeder by ±{100 * FEEDER_SPREAD:g} %, "
        f"each load by ±{100 * LOAD_SPREAD:g} % and the attack. On the simulated days, each period is "
        "linearised where the controller would, and meets what really came. Power is on a base of "
        f"{summary['base_kva']:,g} kVA."
    )
    by_time = errors.through_the_day(tables["steps"], time.steps * time.step_minutes, time.step_minutes)
    return [
        Section("Errors", [meaning, *(_errors(summary["models"], *quantity) for quantity in _QUANTITIES)]),
        Section(
            "When and where", [by_time, errors.along_the_feeder(tables["nodes"], Geometry(result.layout))]
        ),
        Section("Growth with distance", [errors.growth(tables["growth"])]),
        Section("Newton cross-check", [_cross_check(summary)]),
        radius_section([summary], result.scenario),
    ]


def answer(result: Result) -> Answer:
    summary = result.summary
    key_figures = [
        (
            f"{name}, {where}",
            f"{item['v_max_error_pu']:.1e} pu",
            f"largest; mean {item['v_mean_error_pu']:.1e} pu",
        )
        for name, model in summary["models"].items()
        for where, item in (("at the forecast", model), ("on the days", model["simulated"]))
    ]
    subtitle = f"Linear models in {counted(summary['cases'], 'case')} under {summary['controller']}"
    return Answer(subtitle, "neutral", key_figures)


def _errors(models: dict[str, Any], caption: str, symbol: str, unit: str, place: str) -> Table | None:
    def cells(kind: str, errors: dict[str, Any]) -> dict[str, Any]:
        where = filter(None, [errors.get(f"{symbol}_worst_{place}"), clock(errors[f"{symbol}_worst_minute"])])
        sizes = {f"{kind} {size}": errors[f"{symbol}_{size}_error_{unit}"] for size in ("max", "mean")}
        return {**sizes, f"{kind} where": " at ".join(where)}

    rows = [
        {"model": name, **cells("around", x), **cells("days", x["simulated"])} for name, x in models.items()
    ]
    columns: list[Column] = [("Model", "model", "")]
    for kind, heading in (("around", "Around the forecast"), ("days", "On the days")):
        columns += [
            (f"{heading}: largest", f"{kind} max", ".2e"),
            ("Mean", f"{kind} mean", ".2e"),
            ("Worst", f"{kind} where", str),
        ]
    return table(caption, columns, rows)


def _cross_check(summary: dict[str, Any]) -> str:
    solver = "A Newton-Raphson solver on the feeder's matrices, independent of OpenDSS's solver,"
    if summary["newton_difference_pu"] is None:
        return f"{solver} converged in no case, so the reference is unchecked."
    return (
        f"{solver} solved {counted(summary['newton_cases'], 'case')} again. Its voltages differ from the "
        f"reference by at most {summary['newton_difference_pu']:.1e} pu."
    )
