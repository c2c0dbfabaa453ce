"""A plan's objective term by term, and the weights and prices behind it."""

from controllers.planning.prices import prices_of
from cosim.reports.page import Column, Table, table
from cosim.reports.words import dollars, energy_unit
from cosim.results.result import Result
from scenarios.schema.plan_table import PlanTable

_PRICES = {
    "site_usd": ("New site (π₁)", "$"),
    "kva_usd": ("PV (π₂)", "$ a kVA"),
    "curtailment_usd_per_kwh": ("Curtailment (π₃)", "$ a kWh"),
    "max_sites": ("Most new sites", "sites"),
    "max_kva": ("Most new PV", "kVA on a phase of a site"),
}
_BY_CHOICE = {
    "paper": {
        "energy_weight": ("Weight of energy (ω₁)", "for each MW drawn during five minutes"),
        "imbalance_weight": ("Weight of imbalance (ω₂)", "for each pu during five minutes"),
        "capital_weight": ("Weight of capital (ω₃)", "for each $1,000"),
        "curtailment_weight": ("Weight of curtailment (ω₄)", "for each $"),
    },
    "annual": {
        "energy_usd_per_kwh": ("Energy", "$ a kWh"),
        "imbalance_usd_per_pu_hour": ("Imbalance", "$ for each pu during an hour"),
        "lifetime_years": ("Lifetime", "years"),
        "discount_rate": ("Discount rate", "a year"),
    },
    "stations": {
        "pole_usd": ("Pole", "$"),
        "storage_usd_per_kw": ("Battery's power", "$ a kW"),
        "storage_usd_per_kwh": ("Battery's energy", "$ a kWh"),
    },
}


def costs(result: Result) -> Table | None:
    summary, unit = result.summary, energy_unit(result.scenario)
    each = prices_of(result.scenario, PlanTable.model_validate(summary["plan"]))
    pu_hours = summary["imbalance_pu"] * result.scenario.time.hours
    curtailed = f"{unit}, worth {dollars(summary['curtailment_usd'])}"
    terms = [
        ("Substation energy", summary["substation_kwh"], unit, each.substation_kwh),
        ("Imbalance", pu_hours, unit.replace("kWh", "pu-hours"), each.imbalance_pu_hour),
        ("Curtailment", summary["pv_curtailed_kwh"], curtailed, each.curtailed_kwh),
        ("Capital", summary["capital_usd"], "$", each.capital_usd),
    ]
    rows = [
        {"term": name, "amount": amount, "unit": of, "each": price, "adds": amount * price}
        for name, amount, of, price in terms
    ]
    columns: list[Column] = [
        ("Term", "term", ""),
        ("Amount", "amount", "z,.2f"),
        ("Unit", "unit", ""),
        ("Each adds", "each", ",.6g"),
        ("Adds", "adds", "z,.2f"),
    ]
    rows.append({"term": "Objective", "adds": summary["objective"]})
    return table(f"The objective on the forecast, in {summary['objective_unit']}", columns, rows)


def prices(result: Result) -> Table | None:
    plan = result.summary["plan"]
    named = {**_BY_CHOICE[plan["objective"]], **_BY_CHOICE.get(plan["kind"], {}), **_PRICES}
    rows = [
        {
            "name": name,
            "key": f"plan.{key}" if key in plan else f"controller.{key}",
            "value": plan[key] if key in plan else getattr(result.scenario.controller, key),
            "unit": unit,
        }
        for key, (name, unit) in named.items()
    ]
    columns: list[Column] = [
        ("Of", "name", ""),
        ("Value", "value", ",.10g"),
        ("Unit", "unit", ""),
        ("Key", "key", ""),
    ]
    return table("As used, with the limits on building", columns, rows)
