"""What a controller sees and what it may set."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from feeders.errors import suggest
from feeders.model.ports import Complexes, Floats

if TYPE_CHECKING:
    from controllers.context import Context

Power: TypeAlias = float | Sequence[float] | Floats
"""A total, shared equally by a device's phases, or one value for each phase."""


class Meters(Mapping[str, float]):
    """Values by name, in any letter case. They cannot be changed."""

    def __init__(self, index: Mapping[str, int], values: Floats | Sequence[float]) -> None:
        self._index, self._values = index, values

    def __getitem__(self, name: str) -> float:
        place = self._index.get(str(name).lower())
        if place is None:
            raise KeyError(f"Nothing is measured at {name!r}. {suggest(str(name), self._index)}")
        value = self._values[place]
        return value.item() if isinstance(value, np.generic) else value

    def __contains__(self, name: object) -> bool:
        return str(name).lower() in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self._values, dtype)[np.fromiter(self._index.values(), np.intp, len(self))]

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True)
class Plugged:
    """A vehicle at a charger (a pole), and what its driver has said."""

    station: str
    """The name of its station, or of its ``[[homes]]`` table."""
    pole: int
    """The number of its charger, from 0 within the station."""
    pole_kw: float
    """The most that it can draw, in kW: the pole's rating, or that of its own charger if that is less."""
    need_kwh: float
    """The energy that it needs to reach its driver's target, in kWh; negative beyond it."""
    room_kwh: float
    """The energy that would fill its battery, in kWh."""
    departure_minute: int
    """When it leaves, in minutes from the start of the run."""
    stored_kwh: float = 0.0
    """The most by which feeding the grid may raise its need, in kWh."""


@dataclass(frozen=True)
class Observation:
    """What the meters last reported. Unless it is late, noisy or forged, that is the step before `minute`.

    The mappings take a name in any letter case, and cannot be changed. A node or a line with no meter is
    missing from them. A ``[[homes]]`` table counts as one station.
    """

    minute: int
    """The start of the step about to be solved, in minutes from the start of the run, which is midnight."""
    converged: bool
    """If false the last power flow failed, and the measurements are those of the last good one."""
    voltage_pu: Mapping[str, float]
    """Voltage magnitudes in per unit, by node: ``671.1``, or ``701.1.2`` where the bus has no ground."""
    current_a: Mapping[str, float]
    """Current magnitudes in amperes, by conductor: ``line.650632.1``."""
    substation_kw: float
    """The active power that enters the feeder, in kW."""
    load_kw: float
    """The demand of the feeder's own loads at nominal voltage, in kW. It leaves the chargers out."""
    taps: Mapping[str, float]
    """Each regulator's steps from neutral, by the name of its transformer."""
    capacitors: Mapping[str, float]
    """Each bank's steps in service."""
    pv_kw: Mapping[str, float]
    """The output of each PV system that the scenario adds, in kW."""
    pv_kvar: Mapping[str, float]
    """Its reactive power, in kvar; positive into the grid."""
    pv_available_kw: Mapping[str, float]
    """What the sun offered it before any curtailment, in kW."""
    station_kw: Mapping[str, float]
    """What each station's meter shows, in kW, attack included."""
    station_intended_kw: Mapping[str, float]
    """What each station had scheduled, in kW."""
    storage_kwh: Mapping[str, float] = field(default_factory=dict)
    """The energy in each battery, in kWh. A station's battery has the station's name."""
    vehicles: Sequence[Plugged] = ()
    """The vehicles that are plugged in at `minute`."""
    switches: Mapping[str, float] = field(default_factory=dict)
    """Each switch's position: 1 if closed, 0 if open."""
    delayed_kwh: Mapping[str, float] = field(default_factory=dict)
    """How far the controller has held each station's vehicles back from its own rule, in kWh."""
    storage_kw: Mapping[str, float] = field(default_factory=dict)
    """What each battery drew, in kW. In a station it is part of `station_kw` and `station_intended_kw`."""
    shed_kw: float = 0.0
    """The nominal demand that was shed from all loads together, in kW."""
    unmet_kwh: float = 0.0
    """What the vehicles that have left so far lacked of their targets, in kWh."""
    service_kw: Sequence[float] = ()
    """What the chargers drew at each service of ``[[homes]]``, in kW: the ``sites`` of `Context.homes`."""
    service_intended_kw: Sequence[float] = ()
    """What they had scheduled there, in kW."""
    load_levels: Floats | Complexes | None = None
    """Each load's part of `load_kw`, as a multiple of its nominal power."""
    age_minutes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By field and meter: how many minutes older than the last step a reading is. Empty if none can be."""
    caused_unmet_kwh: float = 0.0
    """The part of `unmet_kwh` that the vehicles would have got if they had never been held back, in kWh."""


@dataclass(frozen=True)
class Droop:
    """A Q-V curve, added to the inverter's ``kvar``. The default is that of IEEE 1547-2018, category B.

    The inverter follows it within each step, so it needs no further command.

    Examples
    --------
    >>> setpoints = cosim.Setpoints(droop={"pv671": cosim.Droop(knots_pu=(0.95, 0.99, 1.01, 1.05))})
    """

    knots_pu: tuple[float, float, float, float] = (0.92, 0.98, 1.02, 1.08)
    """The voltages of full injection, the two ends of the dead band, and full absorption, in per unit."""
    share: float = 0.44
    """Full injection, as a share of the inverter's rating."""
    centre_pu: Power = 1.0
    """Shifts the curve, so that what it does at 1 pu it does here; one value, or one for each phase."""


@dataclass(frozen=True)
class Fallback:
    """What a charger's cap becomes at `minute`, unless a new cap has reached it by then.

    Examples
    --------
    Caps of 5 kW that drop to 1.4 kW at 19:00 if the link has failed:

    >>> setpoints = cosim.Setpoints(
    ...     charger_limit_kw={"homes": 5.0}, charger_fallback={"homes": cosim.Fallback(19 * 60, 1.4)}
    ... )
    """

    minute: int
    """When the cap expires, in minutes from the start of the run."""
    limit_kw: Power
    """The cap from then on, in kW: one value for all the chargers, or one for each."""


@dataclass(frozen=True)
class Setpoints:
    """A controller's commands. Each field is keyed by device, and each value holds until it is changed.

    A power is a total that the device's phases share, or a list with a value for each phase. A value beyond
    a rating is clipped, logged and counted. NaN or an unknown device ends the job with an `InputError`.

    Examples
    --------
    >>> setpoints = cosim.Setpoints(taps={"reg1": 8}, kvar={"pv671": 60}, charger_limit_kw={"evcs645": 4.2})
    """

    taps: Mapping[str, int] = field(default_factory=dict)
    """Steps from neutral, by the regulator's transformer. Setting one ends its own control."""
    capacitors: Mapping[str, int] = field(default_factory=dict)
    """Steps in service: 0 or 1 for most banks."""
    kvar: Mapping[str, Power] = field(default_factory=dict)
    """The reactive power of an inverter, generator or compensator, in kvar; positive into the grid."""
    curtail_kw: Mapping[str, Power] = field(default_factory=dict)
    """What is taken off a PV system's available power, in kW."""
    curtail_share: Mapping[str, Power] = field(default_factory=dict)
    """The same as a share of it, from 0 to 1. Setting either kind of curtailment replaces the other."""
    droop: Mapping[str, Droop | None] = field(default_factory=dict)
    """An inverter's Q-V curve. None ends it."""
    station_limit_kw: Mapping[str, Power | None] = field(default_factory=dict)
    """A cap on the total of a station's chargers, in kW. None lifts it."""
    degraded: str = ""
    """Why this dispatch is less than was asked of it. It is logged and counted."""
    storage_kw: Mapping[str, float | None] = field(default_factory=dict)
    """A battery's power, in kW; positive charges. None gives it back to its schedule."""
    firm_pv_kw: Mapping[str, float | None] = field(default_factory=dict)
    """A station's battery also takes what its PV gives beyond this many kW, and makes up what it lacks."""
    vehicle_kw: Mapping[str, float | Sequence[float | None] | None] = field(default_factory=dict)
    """The kW of each vehicle now plugged in at a station: one power for all, or one for each pole.

    It holds until that vehicle leaves or is full. None gives it back to the station's own rule.
    With ``v2g``, a negative power feeds the grid.
    """
    switches: Mapping[str, int] = field(default_factory=dict)
    """A switch's position: 1 or True closes it. Switching that cuts customers off is refused."""
    generator_kw: Mapping[str, Power] = field(default_factory=dict)
    """A generator's output, in kW."""
    converter_kw: Mapping[str, float] = field(default_factory=dict)
    """What a soft open point gives to its second bus, in kW. The first bus gives that and the losses."""
    converter_kvar: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    """A soft open point's kvar into the grid: one value for both ends, or one for each."""
    shed_kw: Mapping[str, float] = field(default_factory=dict)
    """What is taken off a load's nominal demand, in kW, by the load's name."""
    charger_limit_kw: Mapping[str, Power | None] = field(default_factory=dict)
    """A cap on each charger of a station or ``[[homes]]`` table, in kW: one value for all, or one for each.

    It holds in every minute, and against any attack without ``overrides_limit``. None or infinity lifts it.
    """
    charger_fallback: Mapping[str, Fallback] = field(default_factory=dict)
    """Sent with `charger_limit_kw`, it makes those caps expire."""
    firm_pv_share: Mapping[str, float] = field(default_factory=dict)
    """The share of the PV's difference from `firm_pv_kw` that the battery takes; 1 until it is set."""


class Controller:
    """The base class of a controller. Override the methods that you need; each is optional.

    The arguments of your ``__init__`` come from the scenario's ``[controller]`` table. Over many days, each
    day gets a new controller, or a copy of your object.

    Examples
    --------
    A controller that holds one regulator's tap:

    >>> class HoldTap(cosim.Controller):
    ...     def dispatch(self, obs):
    ...         return cosim.Setpoints(taps={"reg1": 8})
    >>> short = cosim.load_scenario("ieee13-attack", {"time.hours": 1})
    >>> set(cosim.simulate(short, HoldTap()).devices["reg1.tap"])
    {8}
    """

    def reset(self, context: "Context") -> None:
        """Prepare for a day. It is called before each one.

        Parameters
        ----------
        context : Context
            All that may be known in advance: the feeder, its limits and devices, and the training days.
        """

    def commission(self) -> Setpoints | None:
        """Set up the devices before the day, as an installer would.

        Returns
        -------
        Setpoints or None
            They need no link, so they are never late or lost.
        """
        return None

    def dispatch(self, obs: Observation) -> Setpoints | None:
        """Decide at the start of each dispatch period: on the hour, by default.

        Parameters
        ----------
        obs : Observation
            What the meters last reported.

        Returns
        -------
        Setpoints or None
            None changes nothing.
        """
        return None

    def step(self, obs: Observation) -> Setpoints | None:
        """Decide at each step. In the first step of a period it comes after `dispatch`.

        Parameters
        ----------
        obs : Observation
            What the meters last reported.

        Returns
        -------
        Setpoints or None
            None changes nothing.
        """
        return None

    def schedule(self) -> Sequence[Setpoints] | None:
        """Plan the whole day ahead, with no measurement. `montecarlo` calls it after `reset`.

        Returns
        -------
        sequence of Setpoints, or None
            One for each dispatch period. None says that this controller cannot plan so.
        """
        return None

    def finish(self, obs: Observation) -> Mapping[str, Any] | None:
        """Report your own figures. It is called after the last step.

        Parameters
        ----------
        obs : Observation
            What the meters reported of the last step.

        Returns
        -------
        mapping or None
            It goes into the summary, under ``own``. ``alarm_minutes``, the ``obs.minute`` of each alarm of a
            detector, is scored against the truth there. A list of texts named ``warnings`` joins the run's.
        """
        return None


def overrides(controller: Controller, method: str) -> bool:
    """Whether a controller has its own version of one of the optional methods."""
    return getattr(getattr(controller, method), "__func__", None) is not getattr(Controller, method)


def prepare(controller: Controller, context: "Context") -> None:
    """Calls `reset`, which may be written without its argument."""
    controller.reset(*[context][: len(inspect.signature(controller.reset).parameters)])


class Scheduled(Controller):
    """Carries out a day-ahead schedule."""

    def __init__(self, periods: Sequence[Setpoints]) -> None:
        self.periods = periods

    def reset(self, context: "Context") -> None:
        self._minutes = context.time.dispatch_minutes

    def dispatch(self, obs: Observation) -> Setpoints:
        return self.periods[obs.minute // self._minutes]

    def schedule(self) -> Sequence[Setpoints]:
        return self.periods
