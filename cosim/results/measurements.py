"""What each meter reported beside what was true, with a row for each step and meter."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.registry import short_name
from cosim.simulation.record import Record
from feeders.errors import InputError
from feeders.model.ports import Bools, Ints
from scenarios.devices.meters import matching
from scenarios.schema.scenario import Scenario
from scenarios.schema.telemetry_tables import SCHEDULES, FalseDataTable
from scenarios.world import World

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_ROWS = 250_000
"""Of one day. In steps of 5 minutes that is 868 meters, and about 15 MB of CSV."""
_LEAST_OF_A_SIGNAL = 10
_HOMES = {"station_kw": "service_kw", SCHEDULES["station_kw"]: SCHEDULES["service_kw"]}
"""The signals that also have a total for each table of homes, each with the signal that is summed."""


def attack_columns(scenario: Scenario) -> list[str]:
    kinds = [re.sub(r"\W+", "_", short_name(x.kind)) for x in scenario.attack]
    return [f"attack_{position}_{kind}" for position, kind in enumerate(kinds)]


class Selection:
    """The meters of a table of about `most_rows` a day at most. It is the same on every day.

    The signals with the most meters are thinned to an equal number: first those that a `false-data` attack
    names, then others evenly along the feeder's list.
    """

    def __init__(self, world: World, most_rows: int) -> None:
        self._world, meters = world, world.meters
        # A station with no meter is still in the observation, at its schedule.
        told = {x: np.flatnonzero(on | (x in SCHEDULES)) for x, on in meters.metered.items()}
        totals = len(_HOMES) * len(world.homes)
        sizes, room = np.array([len(x) for x in told.values()]), most_rows // world.scenario.time.steps
        caps = np.arange(_LEAST_OF_A_SIGNAL, sizes.max() + 1)
        fits = np.minimum(sizes, caps[:, None]).sum(axis=1) + totals <= room
        cap = int(caps[fits].max(initial=_LEAST_OF_A_SIGNAL))
        self.places = {x: self._thinned(x, places, cap) for x, places in told.items()}
        """By signal, among the names in `World.meters`."""
        self.left_out = {x: len(places) - cap for x, places in told.items() if len(places) > cap}
        self.meters = sum(map(len, self.places.values())) + totals

    def _thinned(self, signal: str, places: Ints, cap: int) -> Ints:
        if len(places) <= cap:
            return places
        named = self._named("service_kw" if signal == SCHEDULES["service_kw"] else signal)[places]
        first = _evenly(places[named], cap)
        return np.sort(np.append(first, _evenly(places[~named], cap - len(first))))

    def _named(self, signal: str) -> Bools:
        names = self._world.meters.names[signal]
        named = np.zeros(len(names), bool)
        for attack in self._world.scenario.attack:
            if attack.kind != "false-data":
                continue
            options = FalseDataTable.model_validate(attack.model_extra or {})
            if signal in (*options.signals, *(_HOMES.get(x) for x in options.signals)):
                for pattern in set(options.meters) - {"*"}:
                    with suppress(InputError):  # the pattern is for another of its signals
                        named |= matching(names, [pattern], "meters")
        return named

    def summary(self, file: str, days: int = 1) -> dict[str, Any]:
        rows = days * self._world.scenario.time.steps * self.meters
        return {"file": file, "rows": rows, "meters": self.meters, "left_out": self.left_out}

    def warnings(self, file: str) -> list[str]:
        if not self.left_out:
            return []
        parts = ", ".join(
            f"{n:,} of the {n + len(self.places[x]):,} of {x}" for x, n in self.left_out.items()
        )
        whole = (self.meters + sum(self.left_out.values())) * self._world.scenario.time.steps
        return [
            f"{file} leaves out meters, to stay small: {parts}. The controller had them all. "
            f"For the whole table, give --measurement-rows {whole}."
        ]


def _evenly(places: Ints, count: int) -> Ints:
    return places[np.linspace(0, len(places) - 1, min(count, len(places))).round().astype(np.intp)]


def measurements_table(record: Record, selection: Selection) -> "pd.DataFrame":
    """`true` is of the step that starts at `minute`. `reported` is what the controller has at its end."""
    import pandas as pd

    world, blocks = record.world, list(_blocks(record, selection))
    reported, true, age_minutes, forged = (np.hstack(x) for x in zip(*(x[2] for x in blocks), strict=True))
    steps, meters = reported.shape
    true[[state.status == "diverged" for state in record.states[1:]]] = np.nan
    signals = np.array([signal for signal, names, _ in blocks for _ in names], object)
    columns = {
        "minute": np.repeat(world.minutes[1 : steps + 1], meters).astype(int),
        "signal": np.tile(signals, steps),
        "meter": np.tile(np.array([name for _, names, _ in blocks for name in names], object), steps),
        "reported": reported.round(6).ravel() + 0.0,
        "true": true.round(6).ravel() + 0.0,
        "age_minutes": age_minutes.ravel().astype(int),
        "forged": forged.ravel(),
    }
    for name, on in zip(attack_columns(world.scenario), record.attacks_on[1 : steps + 1].T, strict=True):
        columns[name] = np.repeat(on, meters)
    return pd.DataFrame(columns)


def _blocks(record: Record, selection: Selection) -> Iterator[tuple[str, list[str], list[np.ndarray]]]:
    """A signal, some of its meters, and their four columns, each with axes [step, meter]."""
    meters, steps = record.world.meters, record.measurements[1:]

    def columns(signal: str, places: Ints) -> list[np.ndarray]:
        links, honest = meters.link[signal][places], np.zeros(len(places), bool)
        return [
            np.array([x.told[signal][places] for x in steps]),
            np.array([x.true[signal][places] for x in steps]),
            np.array([x.age_minutes[links] for x in steps]),
            np.array([x.forged[signal][places] if signal in x.forged else honest for x in steps]),
        ]

    for signal, places in selection.places.items():
        yield signal, [meters.names[signal][k] for k in places.tolist()], columns(signal, places)
        first = 0
        for homes in record.world.homes if signal in _HOMES else ():
            parts = columns(_HOMES[signal], np.arange(first, first + len(homes.sites)))
            joins = (np.add, np.add, np.maximum, np.logical_or)
            total = [f.reduce(x, axis=1, keepdims=True, initial=0) for f, x in zip(joins, parts, strict=True)]
            yield signal, [homes.table.name], total
            first += len(homes.sites)
