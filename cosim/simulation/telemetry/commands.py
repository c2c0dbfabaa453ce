"""Carries the controller's commands to the devices. Loss, delay and tampering act here."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from controllers.interface import Setpoints
from cosim.simulation.record import Record
from cosim.simulation.telemetry.links import Links
from feeders.errors import InputError, some, suggest
from feeders.model.ports import Bools
from scenarios.attacks.intrusion import Intrusion

Messages = dict[tuple[str, str], Any]
"""By field of `Setpoints` and by device."""
_FIELDS = tuple(x.name for x in fields(Setpoints) if x.name != "degraded")
_BY_CHARGER = ("charger_limit_kw", "charger_fallback")
"""These travel to each site on its own link."""
_REPLACES = {
    "curtail_kw": "curtail_share",
    "curtail_share": "curtail_kw",
    "charger_limit_kw": "charger_fallback",
}
_OWN_RULE: dict[str, Any] = {
    **dict.fromkeys(
        ("kvar", "curtail_kw", "curtail_share", "shed_kw", "converter_kw", "converter_kvar"), 0.0
    ),
    **dict.fromkeys(
        ("droop", "station_limit_kw", "storage_kw", "firm_pv_kw", "vehicle_kw", "charger_limit_kw")
    ),
}
"""What a device does by itself. A switch and a generator have no such rule, and stay as they are."""


@dataclass(frozen=True)
class Delivery:
    setpoints: Setpoints
    deaf: Bools | None = None
    """The chargers that its caps do not reach."""
    released: tuple[int, ...] = ()
    """The taps and capacitors that go back to their own controls, as places among the settings."""
    sender: str | None = None
    """For messages, where that is not the controller."""


def _messages(setpoints: Setpoints) -> Messages:
    return {
        (field, str(device).lower()): deepcopy(value)
        for field in _FIELDS
        for device, value in getattr(setpoints, field).items()
    }


def _by_field(messages: Messages) -> dict[str, Any]:
    grouped: dict[str, Any] = {}
    for (field, device), value in messages.items():
        grouped.setdefault(field, {})[device] = value
    return grouped


class Courier:
    """`send` what the controller says in a step, then take that step's `deliveries`."""

    def __init__(
        self, record: Record, links: Links, intrusions: Sequence[Intrusion], commissioned: Setpoints | None
    ) -> None:
        self._record, self._links, self._intrusions = record, links, intrusions
        self._world, self._table = record.world, record.world.scenario.communications
        self._commissioned = _messages(commissioned or Setpoints())
        self._outbox: Messages = {}
        self._new: set[tuple[str, str]] = set()
        self._on_the_way: deque[tuple[Messages, Bools]] = deque()
        self._obeyed: dict[tuple[str, str], None] = {}

    @staticmethod
    def can_send(setpoints: object) -> bool:
        """What is not of this form goes straight to the devices, which say what is wrong with it."""
        return isinstance(setpoints, Setpoints) and all(
            isinstance(getattr(setpoints, field), Mapping) for field in _FIELDS
        )

    def send(self, setpoints: Setpoints) -> None:
        messages = _messages(setpoints)
        for field, device in messages:
            self._outbox.pop((_REPLACES.get(field, field), device), None)
        self._outbox |= messages
        self._new.update(messages)

    def deliveries(self, minute: int) -> Iterator[Delivery]:
        self._on_the_way.append(self._transmit(minute))
        arrived: Messages = {}
        if len(self._on_the_way) > self._links.delay_steps:
            arrived, deaf = self._on_the_way.popleft()
            self._obeyed |= dict.fromkeys(arrived)
            if arrived:
                yield Delivery(Setpoints(**_by_field(arrived)), deaf)
        yield from self._tampered(minute, arrived)
        if self._table.fallback == "local":
            yield from self._timed_out(minute)

    def _at(self, by_link: Bools, field: str, device: str) -> Bools:
        """For the link of a command, or for that of each charger that it goes to."""
        meters, poles = self._world.meters, self._world.poles
        if field in _BY_CHARGER and device in poles.members:
            return by_link[meters.site_link[poles.site[poles.members[device]]]]
        link = self._links.index.get(meters.link_of(field, device))
        return np.zeros(1, bool) if link is None else by_link[[link]]  # the devices refuse an unknown name

    def _at_chargers(self, by_link: Bools) -> Bools:
        return by_link[self._world.meters.site_link][self._world.poles.site]

    def _transmit(self, minute: int) -> tuple[Messages, Bools]:
        down = {key: self._at(self._links.down, *key) for key in self._outbox}
        # Switching is one sequence, of which a part alone could cut customers off.
        if any(x.any() for (field, _), x in down.items() if field == "switches"):
            down |= {key: np.ones(1, bool) for key in down if key[0] == "switches"}
        passed = {key: value for key, value in self._outbox.items() if not down[key].all()}
        if lost := [key for key, x in down.items() if x.any() and key in self._new]:
            self._record.lost_commands += len(lost)
            self._record.log(minute, "lost", f"commands to {some(list({x: 0 for _, x in lost}), 'device')}")
        self._outbox = {k: x for k, x in self._outbox.items() if self._table.resend and down[k].any()}
        self._new.clear()
        return passed, self._at_chargers(self._links.down)

    def _tampered(self, minute: int, arrived: Messages) -> Iterator[Delivery]:
        for intrusion in self._intrusions:
            if not intrusion.acts("alter_commands", minute):
                continue
            changes, who = intrusion.altered(minute, _by_field(deepcopy(arrived))), intrusion.who(minute)
            for field in changes.keys() - _FIELDS:
                raise InputError(f"{who} has no command {field!r}. {suggest(field, _FIELDS)}")
            if any(changes.values()):
                self._record.attacked(intrusion.position, minute)
                given: dict[str, Any] = dict(changes)
                yield Delivery(Setpoints(**given), sender=who)

    def _timed_out(self, minute: int) -> Iterator[Delivery]:
        """A device goes back to what it was commissioned with, or else to its own rule."""
        beyond = self._links.silent_minutes - self._table.timeout_minutes
        now = (beyond >= 0) & (beyond < self._world.scenario.time.step_minutes)
        keys = [key for key in self._obeyed if self._at(now, *key).any()] if now.any() else []
        own = {key: _OWN_RULE[key[0]] for key in keys if key[0] in _OWN_RULE}
        own |= {key: self._commissioned[key] for key in keys if key in self._commissioned}
        places = {(f"{x.kind}s", x.name): k for k, x in enumerate(self._world.feeder.settings) if x.controls}
        released = {key: places[key] for key in keys if key in places and key not in own}
        if own or released:
            devices = list(dict.fromkeys(device for _, device in (*own, *released)))
            self._record.fallbacks += len(devices)
            self._record.log(minute, "fallback", f"nothing was heard at {some(devices, 'device')}")
            yield Delivery(Setpoints(**_by_field(own)), ~self._at_chargers(now), tuple(released.values()))
