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
    """Each pole's rating, in kW."""
    plugged: Bools
    """Whether a vehicle uses the pole at some time in this step."""
    charging_kw: Floats
    """What the station means each pole to draw, in kW, as a mean over this step."""
    room_kw: Floats
    """What each pole's vehicle would draw if forced on, likewise."""


@dataclass(frozen=True)
class AttackView:
    """What `Attacker.step` sees of the chargers and the feeder."""

    minute: int
    """The start of the step about to be solved, in minutes from the start of the run."""
    stations: Mapping[str, StationView]
    """The stations and ``[[homes]]`` tables within its reach, by name."""
    voltage_pu: Mapping[str, float]
    """The true voltage of each node at the last step, in per unit."""
    rng: np.random.Generator
    """The attacker's own random stream, fixed by the seed and the day."""


@dataclass(frozen=True)
class Takeover:
    """The poles (chargers) to force on or off for one step.

    Taking more than a station's ``budget`` ends the job with an `InputError`.

    Examples
    --------
    >>> takeover = cosim.Takeover(on={"evcs645": [0, 1]}, off={"evcs675": range(8)})
    """

    on: Mapping[str, Iterable[int]] = field(default_factory=dict)
    """By station, the numbers of the poles to force on, from 0 within that station."""
    off: Mapping[str, Iterable[int]] = field(default_factory=dict)
    """Likewise, the poles to force off."""


@dataclass(frozen=True)
class MeterView:
    """What `Attacker.falsify_meters` sees. Readings have the names and units of `Observation` fields."""

    minute: int
    """The start of the step that was measured, in minutes from the start of the run."""
    readings: BySignal
    """What the meters within its reach are about to report, and the stations' schedules; [signal][meter]."""
    earlier: Callable[[int], BySignal]
    """The honest readings of the step that began at a minute, or of the first step if that is earlier."""
    budget: Mapping[str, int]
    """The most meters of each signal that it may falsify in one step: its `share` of them, rounded down."""
    rng: np.random.Generator
    """The attacker's own random stream, fixed by the seed and the day."""


@dataclass(frozen=True)
class LinkView:
    """What `Attacker.block_links` and `Attacker.alter_commands` see of the communication links."""

    minute: int
    """The start of the step, in minutes from the start of the run."""
    links: Sequence[str]
    """Those within its reach: ``substation``, ``bus.671``, ``line.650632``, and each device by its name."""
    budget: int
    """The most that it may block, and the most whose commands it may alter, in one step."""
    rng: np.random.Generator
    """The attacker's own random stream, fixed by the seed and the day."""


@dataclass(frozen=True)
class InverterView:
    """What `Attacker.command_inverters` sees of the inverters and the feeder."""

    minute: int
    """The start of the step about to be solved, in minutes from the start of the run."""
    kva: Mapping[str, float]
    """The rating of each PV and battery inverter within its reach, in kVA, by name."""
    available_kw: Mapping[str, float]
    """What the sun offers each in this step, in kW."""
    voltage_pu: Mapping[str, float]
    """The true voltage of each node at the last step, in per unit."""
    budget: int
    """The most that it may take in one step: its `share` of them, rounded down."""
    rng: np.random.Generator
    """The attacker's own random stream, fixed by the seed and the day."""


class Attacker:
    """The base class of an attacker. Name yours as the ``kind`` of an ``[[attack]]``: ``"file.py:Class"``.

    A new one is made for each day, with the extra keys of its table as arguments. Every method is optional,
    and is called at each step inside the attack's window. Each view has a ``budget``, which follows from the
    table's ``share``; taking more ends the job with an `InputError`.

    Examples
    --------
    An attacker that forces on the poles which add the most power:

    >>> class Greedy(cosim.Attacker):
    ...     def step(self, view):
    ...         return cosim.Takeover(
    ...             on={
    ...                 name: (station.charging_kw - station.room_kw).argsort()[: station.budget]
    ...                 for name, station in view.stations.items()
    ...             }
    ...         )
    """

    def step(self, view: AttackView) -> Takeover | None:
        """Choose the chargers to force on or off in this step.

        Parameters
        ----------
        view : AttackView
            The chargers within its reach, and the last voltages.

        Returns
        -------
        Takeover or None
            It holds for this step only. None takes no charger.
        """
        return None

    def command_inverters(self, view: InverterView) -> Mapping[str, InverterOrder | str] | None:
        """Choose the PV and battery inverters to take in this step, and what they do.

        Parameters
        ----------
        view : InverterView
            The inverters within its reach, and the last voltages.

        Returns
        -------
        mapping or None
            By inverter, an `InverterOrder` or just its ``action``. None takes no inverter.
        """
        return None

    def falsify_meters(self, view: MeterView) -> BySignal | None:
        """Forge the readings that the controller is about to get. The verdict still uses the truth.

        Parameters
        ----------
        view : MeterView
            The honest readings of the meters within its reach.

        Returns
        -------
        mapping or None
            The readings to report in their place, by signal and then by meter: ``{"voltage_pu": {"675.1":
            1}}``.
        """
        return None

    def block_links(self, view: LinkView) -> Iterable[str] | None:
        """Choose the links that carry no measurement and no command in this step.

        Parameters
        ----------
        view : LinkView
            The links within its reach.

        Returns
        -------
        iterable of str, or None
            Names from ``view.links``.
        """
        return None

    def alter_commands(self, view: LinkView, commands: Commands) -> Commands | None:
        """Tamper with the controller's commands on their way to the devices.

        Parameters
        ----------
        view : LinkView
            The links within its reach.
        commands : mapping
            Those that arrive in this step, by field of `Setpoints` and then by device.

        Returns
        -------
        mapping or None
            Commands in the same form, which replace those or are added to them.
        """
        return None
