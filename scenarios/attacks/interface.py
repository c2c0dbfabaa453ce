"""The interface for attackers of the user's own, and the budget that holds them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.ports import Bools, Floats
from scenarios import plug_ins
from scenarios.attacks.random_takeover import force_on
from scenarios.charging.chargers import Chargers, in_window
from scenarios.charging.orders import FORCE_OFF, Orders
from scenarios.schema.scenario import Attack

ENTRY_POINT = "cosim.attackers"
BUILT_IN = {
    "on": "Type A: forces poles on",
    "off": "Type B: forces poles off",
    "mixed": "Forces a Gaussian share of the poles that it takes on, and the rest off",
    "surge": "Owns the same chargers all day, holds them off, then starts them together",
    "ambush": "Waits for the worst moment, then forces poles on",
    "release": "Holds charging off until the controller has adapted, then releases it",
}
_CLASSES = {"ambush": "scenarios.attacks.timed:Ambush", "release": "scenarios.attacks.timed:Release"}


@dataclass(frozen=True)
class StationView:
    """What an attacker inside a station sees. The arrays have an entry for each pole."""

    budget: int
    """The most poles that it may take in one step: its `share` of them, rounded down."""
    pole_kw: Floats
    plugged: Bools
    charging_kw: Floats
    """What the station means each pole to draw in this step."""
    room_kw: Floats
    """What each pole's vehicle would draw if forced on."""


@dataclass(frozen=True)
class AttackView:
    minute: int
    stations: Mapping[str, StationView]
    voltage_pu: Mapping[str, float]
    """At the last step."""
    rng: np.random.Generator
    """The attacker's own random stream, fixed by the seed and the day."""


@dataclass(frozen=True)
class Takeover:
    """Pole numbers, from 0 within each station, to force on or off for one step."""

    on: Mapping[str, Iterable[int]] = field(default_factory=dict)
    off: Mapping[str, Iterable[int]] = field(default_factory=dict)


class Attacker:
    """Subclass this. A new one is made for each day, with the extra keys of its `[[attack]]` as arguments."""

    def step(self, view: AttackView) -> Takeover | None:
        """Called at each step inside the attack's window."""
        return None


def attacker_arguments(attack: Attack, position: int) -> tuple[type[Attacker], dict[str, object]]:
    if attack.kind in _CLASSES:
        kind = resolve_name(_CLASSES[attack.kind])
    else:
        kind = plug_ins.find_class(attack.kind, Attacker, ENTRY_POINT, BUILT_IN)
    common = {key: getattr(attack, key) for key in Attack.model_fields}
    return kind, plug_ins.arguments(kind, attack.model_extra or {}, common, f"attack.{position}")


class Intrusion:
    """One plug-in attacker on one day."""

    def __init__(self, attack: Attack, position: int, poles: Chargers, rng: np.random.Generator) -> None:
        kind, arguments = attacker_arguments(attack, position)
        self._attacker = kind(**arguments)
        self._attack, self._poles, self._rng = attack, poles, rng
        self._members = {name: poles.members[name] for name in attack.stations or poles.members}

    def orders(
        self,
        minute: int,
        plugged: Bools,
        charging_kw: Floats,
        room_kw: Floats,
        voltage_pu: Mapping[str, float],
    ) -> Orders:
        orders = np.zeros(len(plugged), dtype=np.int8)
        if not in_window(minute, self._attack.start, self._attack.end):
            return orders
        stations = {
            name: StationView(
                math.floor(self._attack.share * (span.stop - span.start) + 1e-9),
                self._poles.kw[span].copy(),
                plugged[span].copy(),
                charging_kw[span].copy(),
                room_kw[span].copy(),
            )
            for name, span in self._members.items()
        }
        takeover = self._attacker.step(AttackView(minute, dict(stations), voltage_pu, self._rng))
        who = f"Attacker {type(self._attacker).__name__} at minute {minute}"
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
