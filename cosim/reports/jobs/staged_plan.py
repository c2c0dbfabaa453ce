"""The report of a plan that a controller of its own carries out: converters, switching or reserves."""

from typing import Any

from cosim.reports.own import figures_table, own_lines
from cosim.reports.page import Answer, Chart, Section, Table, Tone
from cosim.reports.plans import HEADLINES
from cosim.reports.quantities import rows_table
from cosim.reports.words import counted, dollars, interval, percent
from cosim.results.result import Result

_SEARCH = (
    "status", "gap", "proven", "samples", "radius_kw", "trees", "dimensions", "support_sigmas", "rounds",
    "cuts", "optimality_cuts", "feasibility_cuts", "distributions", "sampling_seconds", "planning_seconds",
    "solver_seconds", "passed_usd",
)  # fmt: skip
_SERIES = ("_kw", "_kwh", ".closed")


def verdict(result: Result) -> str:
    summary = result.summary
    if summary["status"] == "infeasible":
        return f"No plan is feasible under {summary['controller']}. {summary['why']}"
    cost = (
        f"{summary['objective']:,.2f} kWh"
        if summary["objective_unit"] == "kWh"
        else dollars(summary["cost_usd"])
    )
    text = f"Under {summary['controller']}, the plan is: {summary['built']}. It comes to {cost}."
    if summary.get("scenario_confidence") is not None:
        text += (
            f" On {counted(summary['days'], 'unseen day')} it holds every attack on "
            f"{percent(summary['scenario_confidence'])} ({interval(summary, 'scenario_confidence')}), "
            f"against {percent(summary['unprotected_confidence'])} with no converter. "
            "That is once the converters have been re-dispatched, as the paper counts."
        )
        if summary.get("first_step_confidence") is not None:
            text += (
                f" With each attack's first step counted it holds {percent(summary['first_step_confidence'])}"
                f" of {counted(summary['first_step_days'], 'day')}"
                f" ({interval(summary, 'first_step_confidence')})."
            )
    elif summary["confidence"] is not None:
        text += (
            f" On {counted(summary['days'], 'unseen day')} in OpenDSS it came to a mean of "
            f"{dollars(summary['unseen_usd'])}, and {percent(summary['confidence'])} "
            "of the hours "
            f"were safe ({interval(summary, 'confidence')})."
        )
    if summary.get("unseen_paper_usd") is not None:
        text += (
            " By the paper's own account, with perfect information and delay that can be made up at once, "
            f"those days cost {dollars(summary['unseen_paper_usd'])}."
        )
    return " ".join(filter(None, (text, summary["why"])))


def sections(result: Result) -> list[Section]:
    from cosim.reports.figures.periods import through_the_day
    from cosim.reports.figures.search import bounds

    summary, test = result.summary, result.summary["test"]

    by_period = {"Plan": summary.get("by_period", {})}
    unseen = {
        key: test.get(key) for key in ("unsafe_steps", "v_min_pu", "v_max_pu", "shed_kwh", "ev_unmet_kwh")
    }
    return [
        Section("Through the day", [through_the_day("periods", by_period, _SERIES)]),
        Section("Unseen days", [*_tests(result), figures_table("In OpenDSS", unseen | test.get("own", {}))]),
        Section(
            "The search",
            [
                figures_table("Its figures", {key: summary.get(key) for key in _SEARCH}),
                bounds(summary["bounds"], summary["objective_unit"]),
            ],
        ),
    ]


def answer(result: Result) -> Answer:
    summary = result.summary
    reached = summary.get("scenario_confidence", summary["confidence"])
    only_after_reaction = summary.get("first_step_confidence", 1) < 1 - result.scenario.controller.risk
    tone: Tone = "neutral" if reached is None or only_after_reaction else "held"
    if summary["status"] == "infeasible" or (
        reached is not None and reached < 1 - result.scenario.controller.risk
    ):
        tone = "broke"
    figures = [(label, text, "") for label, text in own_lines({key: summary.get(key) for key in HEADLINES})]
    subtitle = f"Plan of kind {summary['kind']} under {summary['controller']}"
    return Answer(subtitle, tone, figures, tables=[_rows("Decisions", summary["decisions"])])


def _rows(caption: str, rows: list[dict[str, Any]]) -> Table | None:
    keys = [key for key in (rows[0] if rows else ()) if key != "name"]
    return rows_table(caption, keys, [{**row, "variant": row["name"]} for row in rows])


def _tests(result: Result) -> list[Chart | None]:
    from cosim.reports.figures.curves import against_x

    tests, target = result.summary.get("tests", ()), 1 - result.scenario.controller.risk
    series = {"With the plan": [(row["test"], row) for row in tests]}
    return [against_x("tests", series, ["scenario_confidence"], "Test", target)] if tests else []
