"""One plug-in attacker on one day, held to its window, its reach and its budget."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from pydantic import ValidationError

from feeders.errors import InputError, suggest
from feeders.model.ports import Bools, Floats
from scenarios.attacks.interface import (
    AttackView,
    BySignal,
    Commands,
    InverterView,
    LinkView,
    MeterView,
    StationView,
    Takeover,
)
from scenarios.attacks.random_takeover import force_on
from scenarios.attacks.registry import attacker_arguments, has_method
from scenarios.charging.orders import FORCE_OFF, Orders
from scenarios.schema.attack_table import Attack
from scenarios.schema.inverter_tables import InverterOrder
from scenarios.schema.telemetry_tables import SCHEDULES, SIGNALS
from scenarios.time_windows import in_window
from scenarios.world import World

_AT_STATIONS = (*SCHEDULES, *SCHEDULES.values())


class Intrusion:
    """Ask it to act only where `acts` says so."""

    def __init__(self, attack: Attack, position: int, world: World, rng: np.random.Generator) -> None:
        kind, arguments = attacker_arguments(attack, position)
        self.position, self.attacker = position, kind(**arguments)
        self._attack, self._world, self._poles, self._rng = attack, world, world.poles, rng
        self._members = {name: world.poles.members[name] for name in attack.stations or world.poles.members}

    def has(self, method: str) -> bool:
        return has_method(type(self.attacker), method)

    def acts(self, method: str, minute: int) -> bool:
        return (
            minute >= 0 and self.has(method) and bool(in_window(minute, self._attack.start, self._attack.end))
        )

    def view(
        self,
        minute: int,
        plugged: Bools,
        charging_kw: Floats,
        room_kw: Floats,
        voltage_pu: Mapping[str, float],
    ) -> AttackView:
        stations = {
            name: StationView(
                self._attack.budget(span.stop - span.start),
                self._poles.kw[span].copy(),
                plugged[span].copy(),
                charging_kw[span].copy(),
                room_kw[span].copy(),
            )
            for name, span in self._members.items()
        }
        return AttackView(minute, stations, voltage_pu, self._rng)

    def orders(self, view: AttackView) -> Orders:
        orders, stations = np.zeros(len(self._poles.kw), dtype=np.int8), dict(view.stations)
        takeover, who = self.attacker.step(view), self.who(view.minute)
        if takeover is None:
            return orders
        if not isinstance(takeover, Takeover):
            raise InputError(f"{who} returned {takeover!r:.60}; it must return cosim.Takeover or None.")
        for order, chosen in ((force_on(self._attack), takeover.on), (FORCE_OFF, takeover.off)):
            for given, numbers in chosen.items():
                name = str(given).lower()
                if name not in stations:
                    raise InputError(f"{who} has no station {given!r}. {suggest(name, stations)}")
                own, poles = orders[self._members[name]], np.array(list(numbers))
                if len(poles) and (
                    poles.dtype.kind not in "iu" or poles.min() < 0 or poles.max() >= len(own)
                ):
                    raise InputError(
                        f"{who}: the poles of {name} are 0 to {len(own) - 1}, not {poles.tolist()}."
                    )
                own[poles.astype(np.intp)] = order
                if (taken := np.count_nonzero(own)) > stations[name].budget:
                    raise InputError(
                        f"{who} took {taken} poles of {name}; its share allows {stations[name].budget}."
                    )
        return orders

    def inverter_orders(
        self, minute: int, available_kw: Mapping[str, float], voltage_pu: Mapping[str, float]
    ) -> dict[str, InverterOrder]:
        kva = {k: x.kva * len(x.ports) for k, x in self._world.inverter_list.items() if self.reaches(k)}
        budget, who = self._attack.budget(len(kva)), self.who(minute)
        sun_kw = {name: available_kw.get(name, 0.0) for name in kva}
        given = self.attacker.command_inverters(
            InverterView(minute, dict(kva), sun_kw, voltage_pu, budget, self._rng)
        )
        if not isinstance(given, Mapping | None):
            raise InputError(f"{who} returned {given!r:.60}; it must return None, or a dict by inverter.")
        orders = {}
        for name, x in (given or {}).items():
            try:
                order = x if isinstance(x, InverterOrder) else InverterOrder.model_validate({"action": x})
            except ValidationError:
                raise InputError(
                    f"{who}: {name} cannot {x!r:.60}. Give absorb, inject, trip, shift or an InverterOrder."
                ) from None
            orders[str(name).lower()] = order
        self._check(who, "inverters", orders, kva, budget)
        return orders

    def falsified(self, minute: int, readings: Callable[[int], BySignal]) -> BySignal:
        """`readings` gives those of the step that began at a minute."""

        def in_reach(when: int) -> BySignal:
            return {
                signal: {k: x for k, x in meters.items() if self.reaches(k)}
                if signal in _AT_STATIONS
                else meters
                for signal, meters in readings(when).items()
            }

        seen = in_reach(minute)
        budget = {signal: self._attack.budget(len(seen[signal])) for signal in SIGNALS}
        view = MeterView(
            minute, dict(seen), lambda when: in_reach(min(when, minute)), dict(budget), self._rng
        )
        lies, who = self._by_name(self.attacker.falsify_meters(view), minute), self.who(minute)
        for signal, meters in lies.items():
            if signal not in budget:
                raise InputError(f"{who} has no signal {signal!r}. {suggest(signal, budget)}")
            self._check(who, f"meters of {signal}", meters, seen[signal], budget[signal])
            for name, value in meters.items():
                if not (isinstance(value, Real) and math.isfinite(value)):
                    raise InputError(f"{who}: {signal}[{name!r}] = {value!r:.60} is not a finite number.")
        return lies

    def blocked(self, minute: int) -> list[str]:
        view = self._link_view(minute)
        given = self.attacker.block_links(view) or ()
        if not isinstance(given, Iterable):
            raise InputError(f"{self.who(minute)} returned {given!r:.60}; it must return links' names.")
        names = dict.fromkeys(str(x).lower() for x in ([given] if isinstance(given, str) else given))
        self._check(self.who(minute), "links", names, self._links, view.budget)
        return list(names)

    def altered(self, minute: int, commands: Commands) -> Commands:
        view = self._link_view(minute)
        seen = {
            field: {k: x for k, x in devices.items() if self._world.meters.link_of(field, k) in self._links}
            for field, devices in commands.items()
        }
        changes = self._by_name(self.attacker.alter_commands(view, seen), minute)
        links = {self._world.meters.link_of(field, k): None for field, x in changes.items() for k in x}
        self._check(self.who(minute), "links", links, self._links, view.budget)
        return changes

    @cached_property
    def _links(self) -> dict[str, None]:
        return dict.fromkeys(name for name in self._world.meters.links if self.reaches(name))

    def _link_view(self, minute: int) -> LinkView:
        return LinkView(minute, tuple(self._links), self._attack.budget(len(self._links)), self._rng)

    def reaches(self, name: str) -> bool:
        return self._attack.stations is None or name.partition("/")[0] in self._members

    def who(self, minute: int) -> str:
        return f"Attacker {type(self.attacker).__name__} at minute {minute}"

    def _by_name(self, given: Any, minute: int) -> dict[str, dict[str, Any]]:
        given = {} if given is None else given
        if not (isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values())):
            raise InputError(
                f"{self.who(minute)} returned {given!r:.60}; it must return None, or a dict of dicts by name."
            )
        return {str(field): {str(k).lower(): x for k, x in named.items()} for field, named in given.items()}

    @staticmethod
    def _check(who: str, what: str, taken: Mapping[str, Any], known: Mapping[str, Any], budget: int) -> None:
        for name in taken:
            if name not in known:
                raise InputError(f"{who} has no {name!r} among its {what}. {suggest(name, known)}")
        if len(taken) > budget:
            raise InputError(f"{who} took {len(taken)} {what}; its share allows {budget}.")
