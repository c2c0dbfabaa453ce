"""A plan's figures with their uncertainty, for the findings of Prabawa and Choi."""

from collections.abc import Iterable, Sequence

from controllers.planning.prices import paper_prices
from cosim.studies.declaration import Row, Rows, listed, value_of
from cosim.studies.judge import RESOLUTION, Figure
from scenarios.schema.plan_table import PlanTable

ENERGY, IMBALANCE, CAPITAL = "substation_kwh", "imbalance_pu", "capital_usd"
COST, CURTAILMENT, TESTED_ENERGY = "cost_usd", "curtailment_usd", "test.substation_kwh"
WORST_HOUR = "worst_hour_confidence"
ON_37, ON_FLAT_DAY = "IEEE 37, ", "Flat day, "
_FORMS = {ENERGY: ",.0f kWh", TESTED_ENERGY: ",.0f kWh", IMBALANCE: ".3f pu"}
_HOURS = 24
_LEAST_CURTAILMENT_USD = 1.0
"""A tenth of a kWh a day. The gap is worth less, but costs that print alike are a tie."""


def named(rows: Rows, start: str) -> dict[str, Row]:
    return {name: row for name, row in rows.items() if name.startswith(start)}


def figure(row: Row, key: str) -> Figure:
    """A term of the objective is known to what the gap is worth in that term.

    A plan whose margin does not fit would spend more if that helped, so its cost is only a lower bound. One
    that breaks a limit, or whose search was cut off, shows nothing. But where nothing may be built and the
    forecast holds, the energy and imbalance are simply those of the feeder, run as safely as it can be.
    """
    value, table, inf = value_of(row, key), PlanTable.model_validate(row["plan"]), float("inf")
    only_runs = row["status"] == "infeasible" and table.max_kva == 0 and key in (ENERGY, IMBALANCE)
    only_runs = only_runs and all(x["breaks_on"] != "forecast" for x in row["infeasible_limits"])
    if row["status"] not in ("optimal", "feasible", "short-of-margin") and not only_runs:
        return Figure(value, -inf, inf)
    prices = paper_prices(table)
    per_unit = {
        ENERGY: prices.substation_kwh,
        TESTED_ENERGY: prices.substation_kwh,
        IMBALANCE: prices.imbalance_pu_hour * _HOURS,
        CURTAILMENT: table.curtailment_weight,
    }.get(key, prices.capital_usd)
    gap = table.gap if row["gap"] is None else max(row["gap"], table.gap)
    worth = gap * abs(row["objective"]) / per_unit if per_unit else inf
    near = Figure.near(value, max(worth, _LEAST_CURTAILMENT_USD * (key == CURTAILMENT)), RESOLUTION)
    is_lower_bound = row["status"] == "short-of-margin" and key in (CAPITAL, COST)
    return Figure(value, near.low, inf) if is_lower_bound else near


def column(plans: Iterable[Row], key: str) -> list[Figure]:
    return [figure(row, key) for row in plans]


def mean(figures: Sequence[Figure]) -> Figure:
    return Figure(*(sum(getattr(x, end) for x in figures) / len(figures) for end in ("value", "low", "high")))


def words(plans: Iterable[Row], key: str) -> str:
    return listed([value_of(row, key) for row in plans], _FORMS.get(key, ",.0f $"))


def changes(pairs: Iterable[tuple[Row, Row]], key: str) -> str:
    return listed([after[key] / before[key] - 1 for before, after in pairs], "+z.1%")


def caveat(plans: Rows) -> str:
    """Names the plans that are no optimum."""
    statuses = dict.fromkeys(row["status"] for row in plans.values() if row["status"] != "optimal")
    return "".join(
        f" ({status}: {'; '.join(name for name, row in plans.items() if row['status'] == status)})"
        for status in statuses
    )
