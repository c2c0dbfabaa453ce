"""What an attacker of the user's own sees, and what it may do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feeders.model.ports import Bools, Floats
from scenarios.schema.inverter_tables import InverterOrder

BySignal = Mapping[str, Mapping[str, float]]
"""By field of the observation, then by meter."""
Commands = Mapping[str, Mapping[str, Any]]
"""By field of `Setpoints`, then by device."""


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


@dataclass(frozen=True)
class MeterView:
    minute: int
    """The start of the step that was measured."""
    readings: BySignal
    """What the meters within its reach are about to report, and the stations' schedules."""
    earlier: Callable[[int], BySignal]
    """The honest readings of the step that began at a minute, or of the first step if that is earlier."""
    budget: Mapping[str, int]
    """The most meters of each signal that it may falsify in one step: its `share` of them, rounded down."""
    rng: np.random.Generator


@dataclass(frozen=True)
class LinkView:
    minute: int
    links: Sequence[str]
    """Those within its reach: `substation`, `bus.671`, `line.650632`, and each device by its own name."""
    budget: int
    """The most that it may block, and the most whose commands it may alter, in one step."""
    rng: np.random.Generator


@dataclass(frozen=True)
class InverterView:
    minute: int
    kva: Mapping[str, float]
    """The rating of each PV and battery inverter within its reach, by name."""
    available_kw: Mapping[str, float]
    """What the sun offers each in this step."""
    voltage_pu: Mapping[str, float]
    """By node, at the last step."""
    budget: int
    """The most that it may take in one step: its `share` of them, rounded down."""
    rng: np.random.Generator


class Attacker:
    """Subclass this. A new one is made for each day, with the extra keys of its `[[attack]]` as arguments.

    Every method is optional, and is called at each step inside the attack's window.
    """

    def step(self, view: AttackView) -> Takeover | None:
        """The chargers to force on or off in this step."""
        return None

    def command_inverters(self, view: InverterView) -> Mapping[str, InverterOrder | str] | None:
        """By name, what the inverters that it takes do in this step: an order, or just its `action`."""
        return None

    def falsify_meters(self, view: MeterView) -> BySignal | None:
        """The readings that the controller gets in place of the honest ones."""
        return None

    def block_links(self, view: LinkView) -> Iterable[str] | None:
        """The links that carry no measurement and no command in this step."""
        return None

    def alter_commands(self, view: LinkView, commands: Commands) -> Commands | None:
        """Commands that replace those which arrive in this step, or are added to them."""
        return None
