"""The objective of a plan (equations 23 to 25, 34 to 36 and 57 of Prabawa and Choi), as four prices."""

from dataclasses import dataclass

from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario

_PAPER_STEPS_AN_HOUR = 12
HOURS_A_YEAR = 8760


@dataclass(frozen=True)
class Prices:
    """What one unit adds to the objective. Operation is that of the mean representative day."""

    substation_kwh: float
    imbalance_pu_hour: float
    curtailed_kwh: float
    capital_usd: float


def capital_recovery(rate: float, years: float) -> float:
    """The yearly payment that repays one dollar."""
    return rate / (1 - (1 + rate) ** -years) if rate else 1 / years


def prices_of(scenario: Scenario, table: PlanTable) -> Prices:
    if table.objective == "annual":
        runs, options = HOURS_A_YEAR / scenario.time.hours, scenario.controller
        return Prices(
            runs * options.energy_usd_per_kwh,
            runs * options.imbalance_usd_per_pu_hour,
            runs * table.curtailment_usd_per_kwh,
            capital_recovery(table.discount_rate, table.lifetime_years),
        )
    return paper_prices(table)


def paper_prices(table: PlanTable) -> Prices:
    return Prices(
        table.energy_weight * _PAPER_STEPS_AN_HOUR / 1000,
        table.imbalance_weight * _PAPER_STEPS_AN_HOUR,
        table.curtailment_weight * table.curtailment_usd_per_kwh,
        table.capital_weight / 1000,
    )
