"""The attackers by name, and the arguments that each is made with."""

from pkgutil import resolve_name

from scenarios import plug_ins
from scenarios.attacks.interface import Attacker
from scenarios.schema.attack_table import Attack
from scenarios.schema.scenario import Scenario
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS

ENTRY_POINT = "cosim.attackers"
BUILT_IN = {
    "on": "Type A: forces poles on",
    "off": "Type B: forces poles off",
    "mixed": "Forces a Gaussian share of the poles that it takes on, and the rest off",
    "surge": "Owns the same chargers all day, holds them off, then starts them together",
    "ambush": "Waits for the worst moment, then forces poles on",
    "release": "Holds charging off until the controller has adapted, then releases it",
    "false-data": "Has meters report the schedule, a replay, a scale or a bias",
    "blackout": "Freezes measurements, and loses commands",
    "inverter": "Has PV and battery inverters absorb or inject vars, trip, or follow shifted curves",
    "federate": "Forces on and off the poles that another federate names, under `cosim federate`",
}
TELEMETRY_METHODS = ("falsify_meters", "block_links", "alter_commands")
_CLASSES = {
    "ambush": "scenarios.attacks.timed:Ambush",
    "release": "scenarios.attacks.timed:Release",
    "false-data": "scenarios.attacks.false_data:FalseData",
    "blackout": "scenarios.attacks.blackout:Blackout",
    "inverter": "scenarios.attacks.inverter:InverterAttack",
    "federate": "scenarios.attacks.federate:FederateAttack",
}


def attacker_arguments(attack: Attack, position: int) -> tuple[type[Attacker], dict[str, object]]:
    if attack.kind in _CLASSES:
        kind = resolve_name(_CLASSES[attack.kind])
    else:
        kind = plug_ins.find_class(attack.kind, Attacker, ENTRY_POINT, BUILT_IN)
    if table := ATTACK_OPTIONS.get(attack.kind):
        options = table.model_validate(attack.model_extra or {})
        return kind, {"options": options, "attack": attack, "key": f"attack.{position}"}
    common = {key: getattr(attack, key) for key in Attack.model_fields}
    return kind, plug_ins.arguments(kind, attack.model_extra or {}, common, f"attack.{position}")


def has_method(kind: type[Attacker], method: str) -> bool:
    """Whether an attacker has its own version of one of the optional methods."""
    return getattr(kind, method) is not getattr(Attacker, method)


def parts_truth_from_telemetry(scenario: Scenario) -> bool:
    """Whether the controller may be told other than the truth, or may not be obeyed at once."""
    kinds = [attacker_arguments(x, position)[0] for position, x in enumerate(scenario.attack) if x.is_plug_in]
    return not scenario.has_perfect_telemetry or any(
        has_method(x, name) for x in kinds for name in TELEMETRY_METHODS
    )
