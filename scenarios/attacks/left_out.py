"""Warnings of what a job leaves out of an attack on inverters, meters or links."""

from scenarios.schema.scenario import Scenario

OSCILLATIONS = (
    "Shifted curves are solved to their equilibrium in each step. Oscillations within a step, which a steep "
    "curve may cause in a real inverter, are not simulated."
)
NO_EFFECT = "The attack on inverters changed the power of none, on any day."


def left_out(scenario: Scenario, by: str, then: str) -> list[str]:
    """A warning, if the scenario has a built-in attack on inverters, meters or links."""
    names = [f"attack.{k} ({x.kind})" for k, x in enumerate(scenario.attack) if not x.takes_chargers]
    return [f"{by} only attacks on chargers, and not {', '.join(names)}. {then}"] * bool(names)


def shifts_curves(scenario: Scenario) -> bool:
    actions = [(x.model_extra or {}).get("action") for x in scenario.attack if x.kind == "inverter"]
    return any(str(action).strip().lower() == "shift" for action in actions)
