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
    """A vehicle at a pole, and what its driver has said."""

    station: str
    pole: int
    """From 0 within its station."""
    pole_kw: float
    """Or the power of the vehicle's own charger, if that is less."""
    need_kwh: float
    """To reach its driver's target; negative beyond it."""
    room_kwh: float
    """Until its battery is full."""
    departure_minute: int
    stored_kwh: float = 0.0
    """By how much feeding the grid may raise its need."""


@dataclass(frozen=True)
class Observation:
    """What the meters last reported. Unless it is late, noisy or forged, that is the step before `minute`."""

    minute: int
    """The start of the step about to be solved."""
    converged: bool
    """If false the last power flow failed, and the measurements are those of the last good one."""
    voltage_pu: Mapping[str, float]
    """By node: `671.1`, or `701.1.2` where the bus has no ground."""
    current_a: Mapping[str, float]
    """By conductor: `line.650632.1`."""
    substation_kw: float
    load_kw: float
    """The demand of the feeder's own loads, at nominal voltage."""
    taps: Mapping[str, float]
    capacitors: Mapping[str, float]
    pv_kw: Mapping[str, float]
    pv_kvar: Mapping[str, float]
    pv_available_kw: Mapping[str, float]
    station_kw: Mapping[str, float]
    """What each station's meter shows, attack included."""
    station_intended_kw: Mapping[str, float]
    """What it had scheduled."""
    storage_kwh: Mapping[str, float] = field(default_factory=dict)
    """What each station's battery holds."""
    vehicles: Sequence[Plugged] = ()
    """Those that are plugged in at `minute`."""
    switches: Mapping[str, float] = field(default_factory=dict)
    """1 if closed."""
    delayed_kwh: Mapping[str, float] = field(default_factory=dict)
    """How far the controller has held each station's vehicles back from its own rule."""
    storage_kw: Mapping[str, float] = field(default_factory=dict)
    """What each battery drew; part of `station_kw` and of `station_intended_kw`."""
    shed_kw: float = 0.0
    unmet_kwh: float = 0.0
    """What the vehicles that have left so far lacked of their targets."""
    service_kw: Sequence[float] = ()
    """What the chargers drew at each service of `[[homes]]`: the `sites` of each of `Context.homes`."""
    service_intended_kw: Sequence[float] = ()
    """What they had scheduled."""
    load_levels: Floats | Complexes | None = None
    """Each load's part of `load_kw`, as a multiple of its nominal power."""
    age_minutes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By field and by meter: how much older than the last step a reading is. Empty where none can be late."""
    caused_unmet_kwh: float = 0.0
    """The part of `unmet_kwh` that they would have had, if they had never been held back."""


@dataclass(frozen=True)
class Droop:
    """A Q-V curve, added to the inverter's `kvar`. The default is that of IEEE 1547-2018, category B."""

    knots_pu: tuple[float, float, float, float] = (0.92, 0.98, 1.02, 1.08)
    """Full injection, the two ends of the dead band, and full absorption."""
    share: float = 0.44
    """Full injection, as a share of the inverter's rating."""
    centre_pu: Power = 1.0
    """Shifts the curve, so that what it does at 1 pu it does here; one value, or one for each phase."""


@dataclass(frozen=True)
class Fallback:
    """What a charger's cap becomes at `minute`, unless a new cap has reached it by then."""

    minute: int
    limit_kw: Power
    """One value for all the chargers, or one for each."""


@dataclass(frozen=True)
class Setpoints:
    """Keyed by device. Each holds until it is changed."""

    taps: Mapping[str, int] = field(default_factory=dict)
    """Steps from neutral, by the regulator's transformer. Setting one ends its own control."""
    capacitors: Mapping[str, int] = field(default_factory=dict)
    """Steps in service: 0 or 1 for most banks."""
    kvar: Mapping[str, Power] = field(default_factory=dict)
    """Positive into the grid."""
    curtail_kw: Mapping[str, Power] = field(default_factory=dict)
    """Taken off the PV power available."""
    curtail_share: Mapping[str, Power] = field(default_factory=dict)
    """The same as a share of it. Setting either kind of curtailment replaces the other."""
    droop: Mapping[str, Droop | None] = field(default_factory=dict)
    """None ends it."""
    station_limit_kw: Mapping[str, Power | None] = field(default_factory=dict)
    """None lifts it."""
    degraded: str = ""
    """Why this dispatch is less than was asked of it. It is logged and counted."""
    storage_kw: Mapping[str, float | None] = field(default_factory=dict)
    """A station's battery; positive charges. None gives it back to its schedule."""
    firm_pv_kw: Mapping[str, float | None] = field(default_factory=dict)
    """The battery also takes whatever the station's PV gives beyond this, and makes up what it lacks."""
    vehicle_kw: Mapping[str, float | Sequence[float | None] | None] = field(default_factory=dict)
    """For each vehicle now plugged in at a station: one power, or one for each pole.

    It holds until that vehicle leaves or is full. None gives it back to the station's own rule.
    With `v2g`, a negative power feeds the grid.
    """
    switches: Mapping[str, int] = field(default_factory=dict)
    """1 or True closes."""
    generator_kw: Mapping[str, Power] = field(default_factory=dict)
    converter_kw: Mapping[str, float] = field(default_factory=dict)
    """Into its second bus. The first gives that and the losses."""
    converter_kvar: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    """Into the grid: one value for both ends, or one for each."""
    shed_kw: Mapping[str, float] = field(default_factory=dict)
    """Taken off a load's nominal demand, by the load's name."""
    charger_limit_kw: Mapping[str, Power | None] = field(default_factory=dict)
    """A cap on each charger of a station or `[[homes]]` table: one value for all, or one for each.

    It holds in every minute, and against an attack that has no `overrides_limit`. None or infinity lifts it.
    """
    charger_fallback: Mapping[str, Fallback] = field(default_factory=dict)
    """Sent with `charger_limit_kw`, it makes those caps expire."""
    firm_pv_share: Mapping[str, float] = field(default_factory=dict)
    """The share of the PV's difference from `firm_pv_kw` that the battery takes; 1 until it is set."""


class Controller:
    """Subclass this; every method is optional."""

    def reset(self, context: "Context") -> None:
        """Called before each day, with all that may be known in advance."""

    def commission(self) -> Setpoints | None:
        """What is set in the devices before the day. It needs no link, so it is never late or lost."""
        return None

    def dispatch(self, obs: Observation) -> Setpoints | None:
        """Called at the start of each dispatch period: on the hour, by default."""
        return None

    def step(self, obs: Observation) -> Setpoints | None:
        """Called at each step, after `dispatch`."""
        return None

    def schedule(self) -> Sequence[Setpoints] | None:
        """The setpoints of each dispatch period, planned a day ahead; None if it cannot plan so."""
        return None

    def finish(self, obs: Observation) -> Mapping[str, Any] | None:
        """Called after the last step. What it returns goes into the summary, under `own`.

        `alarm_minutes`, the `obs.minute` of each alarm of a detector, is scored against the truth there.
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
