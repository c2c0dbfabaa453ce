"""Validates a scenario's tables, and words what is wrong for the person who wrote them."""

import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from feeders.errors import InputError, suggest
from scenarios.schema.attack_table import ATTACK_KINDS, Attack
from scenarios.schema.day_tables import OWN
from scenarios.schema.fields import MAX_POLES, is_plug_in_path
from scenarios.schema.scenario import FORMAT_VERSION, PORT_TABLES, Scenario
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS

_SHOWN = 5


def validate(tables: Mapping[str, Any], source: str) -> Scenario:
    """`source` names the file, for messages."""
    version = tables.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{source}: format_version = {version} needs a newer release of feeder-cosim.")
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        details = error.errors()
        # A list whose only item is wrong is also reported as too short.
        causes = [item for item in details if item["type"] != "too_short"] or details
        problems = list(dict.fromkeys(_word_problem(item) for item in causes))
    else:
        problems = _across_tables(scenario)
        if not problems:
            return scenario
    more = [f"... and {len(problems) - _SHOWN} more"] if len(problems) > _SHOWN else []
    raise InputError("\n".join(f"{source}: {problem}" for problem in problems[:_SHOWN] + more))


def table_type(owner: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The kind of table that `key` holds, alone or in a list."""
    field = owner.model_fields.get(key)
    pending: list[Any] = [field.annotation] if field else []
    while pending:
        annotation = pending.pop()
        if typing.get_origin(annotation) is None and isinstance(annotation, type):
            if issubclass(annotation, BaseModel):
                return annotation
        else:
            pending += typing.get_args(annotation)
    return None


def _word_problem(detail: Any) -> str:
    place = detail["loc"]
    if place[1:2] == ("day",) and place[0] in ("load", "solar"):  # which is told once for each of its types
        return f"{place[0]}.day = {detail['input']!r:.80}: give a date, or with `own` a number from 0."
    key = ".".join(map(str, place))
    if detail["type"] == "extra_forbidden":
        owner: type[BaseModel] = Scenario
        for part in place[:-1]:
            owner = table_type(owner, part) or owner
        known = [*owner.model_fields, *(["extends"] if owner is Scenario else [])]
        return f"unknown key {key!r}. {suggest(place[-1], known)}"
    if detail["type"] == "missing":
        return f"{key} is required."
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if detail["type"] in ("model_type", "dict_type"):
        reason = "it should be a table" + ", as in [{ count = 40, kw = 8 }]" * ("poles" in place)
    value = detail["input"]
    shown = "" if isinstance(value, dict) else f" = {value!r:.80}"
    return f"{key}{shown}: {reason}."


def _across_tables(scenario: Scenario) -> list[str]:
    problems = []
    seen: set[str] = set()
    for device in (item for kind in (*PORT_TABLES, "homes") for item in getattr(scenario, kind)):
        if device.name in seen:
            problems.append(f"two devices are named {device.name!r}; give each its own name.")
        seen.add(device.name)
    if len({x.day for x in (scenario.load, scenario.solar) if isinstance(x.day, int)}) > 1:
        problems.append("load.day and solar.day differ, but the model's shapes have one clock. Give one.")
    if scenario.solar.profile == OWN and scenario.solar.error:
        problems.append('solar.error is not for profile = "own": OpenDSS moves that sun itself.')
    poles = sum(station.pole_count for station in scenario.station)
    if poles > MAX_POLES:
        problems.append(f"the stations have {poles:,} poles; the limit is {MAX_POLES:,}.")

    planned = scenario.plan is not None and scenario.plan.kind == "stations"
    stations = [group.name for group in scenario.charger_groups]
    for table, attacks in (
        ("attack", scenario.attack),
        ("controller.threat", scenario.controller.threat or ()),
    ):
        for index, attack in enumerate(attacks):
            key = f"{table}.{index}"
            needs_stations = attack.takes_chargers and not is_plug_in_path(attack.kind)
            if (needs_stations and not (stations or planned)) or attack.stations == ():
                problems.append(f"{key} has no station to attack. Name one, or remove the attack.")
            problems += [
                f"{key}.stations: there is no station {name!r}. {suggest(name, stations)}"
                for name in attack.stations or ()
                if name not in stations
            ]
            problems += [
                f"{key}.pole_numbers: the poles of {x.name} are 0 to {x.pole_count - 1}."
                for x in scenario.station
                if x.name in (attack.stations or stations) and max(attack.pole_numbers or [0]) >= x.pole_count
            ]
            if not attack.is_plug_in:
                problems += [
                    f"unknown key '{key}.{extra}'. {suggest(extra, Attack.model_fields)}"
                    for extra in attack.model_extra or ()
                ]
            elif table != "attack":
                problems.append(
                    f"{key}.kind = {attack.kind!r}: a threat is one of {', '.join(ATTACK_KINDS)}."
                )
            elif not attack.takes_chargers:
                problems += _option_problems(attack, key)
    return problems


def _option_problems(attack: Attack, key: str) -> list[str]:
    table, given = ATTACK_OPTIONS[attack.kind], attack.model_extra or {}
    if unknown := [x for x in given if x not in table.model_fields]:
        known = [*table.model_fields, *Attack.model_fields]
        return [f"unknown key '{key}.{x}'. {suggest(x, known)}" for x in unknown]
    try:
        table.model_validate(given)
    except ValidationError as error:
        details = [x for x in error.errors() if x["type"] != "too_short"] or error.errors()
        return [_word_problem({**x, "loc": (key, *x["loc"])}) for x in details]
    return []
