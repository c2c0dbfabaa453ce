"""The scenarios, the attackers and the one threat of the leaderboard."""

from collections.abc import Mapping, Sequence
from typing import Any

from controllers.registry import BUILT_IN
from cosim.loading import unchecked, with_controllers
from scenarios.schema.scenario import Scenario

REFERENCE, UNDEFENDED, FORESIGHT = "dro", "none", "foresight"
CONTROLLERS = (REFERENCE, *(name for name in BUILT_IN if name != REFERENCE))
THREAT = [{"kind": "mixed", "share": 0.2}]
"""All day and at every charger, so it tells nothing of when or where an attack comes."""
STOCHASTIC_SAMPLES = 200

_EVENING = {"share": 1.0, "start": "15:00"}
_PARTS: dict[str, dict[str, Any]] = {
    "surge": {"kind": "surge", "strike": "22:00", **_EVENING},
    "ambush": {"kind": "ambush", **_EVENING},
    "release": {"kind": "release", **_EVENING},
    "false-data": {"kind": "false-data", **_EVENING},
    "blackout": {"kind": "blackout", "start": "21:00"},
    "inverter": {"kind": "inverter", "action": "absorb", "start": "22:00"},
}
ATTACKS = {
    "eulv-botnet": ("surge", "surge + false-data", "surge + blackout"),
    "ieee37-botnet": (
        "surge", "ambush", "release", "ambush + false-data", "surge + blackout", "surge + inverter",
    ),
}  # fmt: skip
QUICK_ATTACKS = {"ieee37-botnet": ("surge", "surge + false-data")}

_OVERRIDES = {
    "time.step_minutes": 15,
    "controller.threat": THREAT,
    "controller.hierarchical": {"risk_model": "dro", "gap": 0.05},
    "controller.time_limit_seconds": 120,
}
_QUICK = {
    "time.step_minutes": 60,
    "time.dispatch_minutes": 360,
    "controller.samples": 4,
    "controller.time_limit_seconds": 5,
}


def base_of(name: str, quick: bool, overrides: Mapping[str, Any]) -> Scenario:
    """With no attack in it. This is all that a controller is given, whichever attacker it then meets."""
    return unchecked(name, {**_OVERRIDES, **(_QUICK if quick else {}), **overrides}).without_attack()


def under(base: Scenario, names: Sequence[str]) -> list[Scenario]:
    """`stochastic` has fewer samples than its default, unless a number is given."""
    return [
        x.with_controller(samples=STOCHASTIC_SAMPLES)
        if x.controller.name == "stochastic" and not x.controller.samples
        else x
        for x in with_controllers(base, names)
    ]


def attacked(base: Scenario, attacker: str) -> Scenario:
    """`attacker` is some kinds joined by ` + `, or empty for none."""
    return unchecked(base, {"attack": [_PARTS[kind] for kind in attacker.split(" + ") if kind]})


def without_telemetry(attacker: str) -> str:
    """What is left of it for one who needs no meter and no link."""
    return " + ".join(kind for kind in attacker.split(" + ") if kind not in ("false-data", "blackout"))
