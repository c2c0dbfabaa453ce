"""What the feeder and its peers say to each other, as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from controllers.interface import Droop, Fallback, Observation, Setpoints
from feeders.errors import InputError, suggest
from scenarios.attacks.interface import Takeover
from scenarios.devices.meters import SETTING_SIGNALS
from scenarios.world import World

_REPLACES = {
    "curtail_kw": "curtail_share",
    "curtail_share": "curtail_kw",
    "charger_limit_kw": "charger_fallback",
}
"""Setting a device in the first field ends what the second says of it."""


def description_text(world: World) -> str:
    """What a peer may know before the day: the clock, the limits and the devices."""
    time, limits, poles = world.scenario.time, world.limits, world.poles
    nodes = [world.network.terminal_names[k] for k in limits.terminals]
    conductors = [world.network.conductor_names[k] for k in limits.conductors]
    return _text({
        "scenario": world.scenario.name,
        "steps": time.steps,
        "step_minutes": time.step_minutes,
        "dispatch_minutes": time.dispatch_minutes,
        "voltage_limits_pu": dict(zip(nodes, np.column_stack([limits.low_pu, limits.high_pu]), strict=True)),
        "ratings_a": dict(zip(conductors, limits.rating_a, strict=True)),
        **{
            field: {x.name: (x.lowest, x.highest) for x in world.feeder.settings if x.kind == kind}
            for field, kind in SETTING_SIGNALS.items()
        },
        "inverter_kva": {name: world.inverters.kva[x].sum() for name, x in world.inverters.members.items()},
        "charger_kw": {name: poles.kw[span] for name, span in poles.members.items()},
        "batteries": world.storage.names,
        "units": list(world.units.devices),
    })  # fmt: skip


def observation_text(obs: Observation) -> str:
    """Without `load_levels`, which only a model of our own can read."""
    return _text({x.name: getattr(obs, x.name) for x in fields(obs) if x.name != "load_levels"})


def read_setpoints(text: str) -> list[Setpoints]:
    """An object with the fields of `Setpoints`, a list of such objects, or null."""
    given = _parsed(text)
    return [_setpoints(x) for x in (given if isinstance(given, list) else [given]) if x is not None]


def merged(commands: Sequence[Setpoints]) -> Setpoints | None:
    """One command that leaves the devices as these would, one after another."""
    if len(commands) < 2:
        return commands[0] if commands else None
    held: dict[str, dict[str, Any]] = {x.name: {} for x in fields(Setpoints) if x.name != "degraded"}
    for command in commands:
        for field, devices in held.items():
            for name, value in getattr(command, field).items():
                devices[name.lower()] = value
                held.get(_REPLACES.get(field, ""), {}).pop(name.lower(), None)
    return Setpoints(degraded="; ".join(x.degraded for x in commands if x.degraded), **held)


def read_overrides(text: str) -> Takeover:
    """An object with `on` and `off`, each the pole numbers by station; or null."""
    given = _parsed(text)
    takeover = _record(Takeover, {} if given is None else given, "the overrides")
    for side in ("on", "off"):
        for station, poles in _by_name(getattr(takeover, side), side).items():
            if not (isinstance(poles, list) and all(type(x) is int for x in poles)):
                raise InputError(f"{side}[{station!r}] = {poles!r:.60} must be a list of pole numbers.")
    return takeover


def _setpoints(given: Any) -> Setpoints:
    setpoints = _record(Setpoints, given, "the setpoints")
    if not isinstance(setpoints.degraded, str):
        raise InputError(f"degraded = {setpoints.degraded!r:.60} must be text.")
    for field in given.keys() - {"degraded"}:
        _by_name(given[field], field)
    droop = {k: x if x is None else _record(Droop, x, f"droop[{k!r}]") for k, x in setpoints.droop.items()}
    fallback = {
        k: _record(Fallback, x, f"charger_fallback[{k!r}]") for k, x in setpoints.charger_fallback.items()
    }
    return replace(setpoints, droop=droop, charger_fallback=fallback)


def _record(kind: Any, given: Any, what: str) -> Any:
    known = [x.name for x in fields(kind)]
    for key in _by_name(given, what):
        if key not in known:
            raise InputError(f"{key!r:.60} is no field of {what}. {suggest(key, known)}")
    try:
        return kind(**given)
    except TypeError:
        raise InputError(f"{what} needs {' and '.join(known)}.") from None


def _by_name(given: Any, what: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{what} must be a JSON object, not {given!r:.60}.")
    return given


def _parsed(text: str) -> Any:
    try:
        return json.loads(text.strip() or "null", parse_int=lambda x: int(x) if len(x) < 19 else float(x))
    except (ValueError, RecursionError):
        raise InputError(f"{text!r:.60} is not JSON.") from None


def _text(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {name: _plain(x) for name, x in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(x) for x in value]
    return _plain(vars(value)) if is_dataclass(value) else value
