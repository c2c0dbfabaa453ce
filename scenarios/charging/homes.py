"""The chargers of a `[[homes]]` table: which homes have one, and the vehicles that come to them.

Everything is drawn for all the homes, and then kept for those with a charger. So a home's place in the
order of adoption, and its vehicle, do not depend on `share`.
"""

import datetime
import zlib
from collections import defaultdict
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from feeders.errors import InputError, some, suggest
from feeders.feeder import Feeder
from feeders.model.elements import Shunt
from feeders.model.ports import Bools, Ints
from scenarios.charging.services import Service, businesses, not_homes, services, short_name
from scenarios.profiles import Arrivals, Role, Sessions
from scenarios.schema.device_tables import Homes
from scenarios.schema.fields import MAX_POLES, MINUTES_A_DAY
from scenarios.schema.scenario import Scenario

MAX_HOMES = 500_000
_POOLED_DATES = 32


@dataclass(frozen=True, eq=False)
class HomeChargers:
    """One table on its feeder. Chargers run in the order of the feeder's loads."""

    table: Homes
    homes: int
    """With a charger or without."""
    home: Ints
    """Of each charger."""
    sites: tuple[Service, ...]
    """The services that have a charger."""
    site: Ints
    """Of each charger, in `sites`."""
    notes: tuple[str, ...]


def place_homes(scenario: Scenario, feeder: Feeder) -> list[HomeChargers]:
    placed, owner = [], dict[str, str]()
    for index, table in enumerate(scenario.homes):
        try:
            loads, notes = _chosen_loads(table, feeder)
            for name in map(short_name, loads):
                if owner.setdefault(name, table.name) != table.name:
                    raise InputError(
                        f"the load {name!r} is in {owner[name]!r} already. Give each its own loads."
                    )
            placed.append(_place(table, services(feeder, loads, table.kw_per_home), scenario.seed, notes))
        except InputError as error:
            raise InputError(f"{scenario.name}: homes.{index}: {error}") from None
    count = sum(len(x.home) for x in placed) + sum(x.pole_count for x in scenario.station)
    if count > MAX_POLES:
        raise InputError(
            f"{scenario.name}: it has {count:,} chargers; the limit is {MAX_POLES:,}. "
            "Lower the homes' share, or raise their kw_per_home."
        )
    return placed


def placed_again(everywhere: HomeChargers, table: Homes, seed: int) -> HomeChargers:
    """Another share or placement of a table that has a charger at every home."""
    return _place(table, list(everywhere.sites), seed, [])


def refuse_homes(scenario: Scenario, user: str) -> None:
    """For a `user` that has one power for each station."""
    if scenario.homes:
        raise InputError(
            f"{user} cannot work with [[homes]]: it takes each station's power to enter the grid at one bus, "
            f"and the chargers of {scenario.homes[0].name!r} stand at many."
        )


def _chosen_loads(table: Homes, feeder: Feeder) -> tuple[list[Shunt], list[str]]:
    known, named, matched = {short_name(load): load for load in feeder.loads}, set(), set()
    for given in table.loads or ("*",):
        pattern = given.removeprefix("load.")
        if pattern in known:
            named.add(pattern)
        elif found := [name for name in known if fnmatchcase(name, pattern)]:
            matched.update(found)
        else:
            raise InputError(f"no energised load of the feeder matches {given!r}. {suggest(pattern, known)}")
    left_out: dict[str, list[str]] = defaultdict(list)
    reasons = not_homes(feeder)
    shops = businesses(feeder, reasons)
    if table.loads is None:
        reasons |= dict.fromkeys(shops, "on a three-phase service where homes have 120/240 V")
    for name, reason in reasons.items():
        if name in matched and name not in named:
            left_out[reason].append(name)
            matched.remove(name)
    notes = [
        f"{table.name} leaves out what is no home, {reason}: {some(names, 'load')}. "
        "To count a load as homes, give its full name in `loads`."
        for reason, names in left_out.items()
    ]
    if counted := [name for name in shops if name in matched and name not in named]:
        notes.append(
            f"{table.name} counts as homes what may be businesses, on three-phase services: "
            f"{some(counted, 'load')}. With no `loads` they are left out."
        )
    if not (named or matched):
        raise InputError(" ".join(notes))
    return [load for name, load in known.items() if name in named or name in matched], notes


def _place(table: Homes, found: list[Service], seed: int, notes: list[str]) -> HomeChargers:
    homes = sum(service.homes for service in found)
    if homes > MAX_HOMES:
        raise InputError(f"its loads make {homes:,} homes; the limit is {MAX_HOMES:,}. Raise kw_per_home.")
    stream = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(table.name.encode()), table.placement))
    home = np.sort(np.random.default_rng(stream).permutation(homes)[: round(table.share * homes)])
    used, site = np.unique(
        np.cumsum([x.homes for x in found]).searchsorted(home, "right"), return_inverse=True
    )
    if not len(home):
        notes.append(f"{table.name} has no charger: share = {table.share:g} of {homes:,} homes.")
    if table.day is not None:
        notes.append(
            f"{table.name} replays one date's sessions. Where it has more homes than sessions, "
            "copies of a session start in the same minute, which overstates the peak."
        )
    return HomeChargers(table, homes, home, tuple(found[k] for k in used.tolist()), site, tuple(notes))


def draw_home_sessions(
    group: HomeChargers,
    arrivals: Arrivals,
    rng: np.random.Generator,
    first: datetime.date,
    role: Role,
    scenario: Scenario,
) -> tuple[Sessions, Ints]:
    """The sessions from the day before the run to its end, timed from its midnight, and their chargers."""
    parts, count = [], group.table.sessions_per_day * group.homes
    last_day = (scenario.time.steps - 1) * scenario.time.step_minutes // MINUTES_A_DAY
    for offset in range(-1, last_day + 1):
        dates = [arrivals.shifted(first, offset)]
        if arrivals.measured and not (arrivals.replays and role == "test"):
            # Copies of one date's few sessions would start together, like an attack.
            dates = [arrivals.pick_date(rng, role, scenario.time.months, None) for _ in range(_POOLED_DATES)]
        drawn = [vars(arrivals.draw(rng, date, count / len(dates))).values() for date in dates]
        arrival, stay, energy = map(np.concatenate, zip(*drawn, strict=True))
        home = rng.permutation(group.homes)[rng.permutation(len(arrival)) % group.homes]
        parts.append((home, arrival + offset * MINUTES_A_DAY, stay, energy))
    home, arrival, stay, energy = map(np.concatenate, zip(*parts, strict=True))
    charger = np.full(group.homes, -1)
    charger[group.home] = np.arange(len(group.home))
    kept = np.flatnonzero((charger[home] >= 0) & _one_at_a_time(home, arrival, arrival + stay))
    kept = kept[np.argsort(arrival[kept], kind="stable")]
    return Sessions(arrival[kept], stay[kept], energy[kept]), charger[home[kept]]


def _one_at_a_time(home: Ints, arrival: Ints, departure: Ints) -> Bools:
    """A vehicle that is still plugged in cannot arrive: false for such sessions."""
    order = np.lexsort((arrival, home))
    turn = np.arange(len(order)) - home[order].searchsorted(home[order])
    kept, free_from = np.zeros(len(home), bool), np.full(home.max(initial=0) + 1, -np.inf)
    for number in range(turn.max(initial=-1) + 1):
        now = order[turn == number]
        now = now[arrival[now] >= free_from[home[now]]]
        kept[now], free_from[home[now]] = True, departure[now]
    return kept
