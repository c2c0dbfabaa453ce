"""The tables of a scenario that put PV and charging stations on the feeder."""

import datetime
import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from scenarios.readers.options import ReadOptions
from scenarios.schema.fields import (
    MAX_POLES,
    MINUTES_A_DAY,
    Bus,
    Clock,
    Listed,
    Name,
    Number,
    Share,
    Table,
    Text,
    Whole,
    Word,
    clock_minute,
)

MAX_VEHICLES_A_DAY = 200_000
MAX_PATTERNS = 200


class Source(Table, ReadOptions):
    """A table that may name a data file, with the options for reading it."""

    day: datetime.date | None = Field(None, description="With a file: replay this date; train on the others.")

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key: getattr(self, key) for key in ReadOptions.model_fields})


class AtBus(Table):
    """A table whose name defaults to its `prefix` and its bus."""

    prefix: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _default_name(cls, data: Any) -> Any:
        if isinstance(data, dict) and "name" not in data:
            return {**data, "name": cls.prefix + re.sub(r"\W", "_", str(data.get("bus", "")))[:60]}
        return data


class Device(AtBus):
    name: Name = Field(description="Defaults to `pv` or `evcs` and the bus. Letter case is ignored.")
    bus: Bus = Field(description="A bus (`671`), or some of its phases (`671.1.3`). Power is shared equally.")


class PV(Device):
    """A PV system. Watts have priority: vars get what they leave of the rating. There is no cut-in."""

    kva: Number = Field(gt=0, le=1e6, description="Inverter rating.")
    kw: Number | None = Field(None, ge=0, le=1e6, description="Panel output at 1 kW/m²; defaults to `kva`.")
    var_share: Share = Field(0.8, description="Most vars, as a share of `kva` (Prabawa and Choi's ψ).")

    prefix = "pv"


class Poles(Table):
    """Poles of one power."""

    count: Whole = Field(ge=1, le=MAX_POLES, description="How many.")
    kw: Number = Field(gt=0, le=1e5, description="Power of each.")


class Storage(Table):
    """A station's own battery, which follows its controller, or else a daily schedule, as far as it can."""

    kw: Number = Field(gt=0, le=1e6, description="Most power, in or out.")
    kwh: Number = Field(gt=0, le=1e7, description="Energy at a state of charge of 1.")
    efficiency: Share = Field(0.95, gt=0, description="Of charging.")
    discharge_efficiency: Share | None = Field(None, gt=0, description="Defaults to `efficiency`.")
    min_soc: Share = Field(0.0, description="Lowest state of charge.")
    max_soc: Share = Field(1.0, description="Highest state of charge.")
    initial_soc: Share = Field(0.5, description="State of charge when the run starts.")
    schedule_kw: tuple[Number, ...] = Field((), description="From midnight; positive charges. Idle after.")
    schedule_minutes: Whole = Field(60, ge=1, description="How long each value of the schedule holds.")

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        if (most := max(map(abs, self.schedule_kw), default=0)) > self.kw:
            raise ValueError(f"schedule_kw asks for {most:g} kW, which is more than kw = {self.kw:g}")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError(
                f"initial_soc = {self.initial_soc:g} must lie from min_soc = {self.min_soc:g} "
                f"to max_soc = {self.max_soc:g}"
            )
        return self


class Battery(Device, Storage):
    """A battery on its own, at unity power factor. It follows its controller, or else its schedule."""

    name: Name = Field(description="Defaults to `bess` and the bus. Its key in a controller's `storage_kw`.")

    prefix = "bess"


class Pattern(Table):
    """One way in which a vehicle of a fleet may spend its day."""

    arrive: Clock = Field(description="When it plugs in.")
    leave: Clock = Field(description="When it leaves; not after `arrive` means the next day.")
    kwh: Number = Field(ge=0, le=1e5, description="What it needs from the pole by then.")
    probability: Number = Field(1.0, gt=0, description="A fleet's are scaled to sum to 1.")

    @model_validator(mode="after")
    def _arrives_that_day(self) -> Self:
        if self.arrive == "24:00":
            raise ValueError('for an arrival at midnight write "00:00"')
        return self

    @property
    def stay_minutes(self) -> int:
        return (clock_minute(self.leave) - clock_minute(self.arrive) - 1) % MINUTES_A_DAY + 1


def _arriving(pattern: Pattern) -> int:
    return clock_minute(pattern.arrive)


def _leaving(pattern: Pattern) -> int:
    return _arriving(pattern) + pattern.stay_minutes


class GridRules(Table):
    """What the grid asks of each charger, whoever starts it."""

    limit_kw: Number | None = Field(None, gt=0, le=1e5, description="A fixed cap on each charger.")
    random_delay_seconds: Number = Field(
        0, ge=0, le=7200, description="A charger obeys an attack's or a tariff's start up to this much later."
    )
    volt_watt: bool = Field(False, description="Each charger draws less as its own voltage falls.")
    volt_watt_v: tuple[Number, Number] = Field(
        (207, 215), description="With `volt_watt`: the volts of its least power, and of its full power."
    )
    volt_watt_floor: Share = Field(0.2, description="With `volt_watt`: its least power, of its rating.")

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if not 100 <= self.volt_watt_v[0] <= self.volt_watt_v[1] - 1 <= 300:
            raise ValueError("volt_watt_v needs two voltages of a 230 V supply, rising by 1 V or more")
        return self

    @property
    def has_rules(self) -> bool:
        return bool(self.limit_kw or self.random_delay_seconds or self.volt_watt)


class Station(GridRules, Source, Device):
    """A charging station. Vehicles queue for the most powerful free pole. Only an inverter gives vars."""

    poles: Annotated[tuple[Poles, ...], Listed] = Field(
        min_length=1, description="`[{ count = 40, kw = 8 }]`."
    )
    arrivals: Text = Field("residential", description="`residential`, `workplace`, `public`, or a file.")
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field(
        "at-once",
        description="`tariff` waits for the cheap hours, unless the vehicle would then leave short.",
    )
    vehicles_per_day: Number | None = Field(
        None,
        ge=0,
        le=MAX_VEHICLES_A_DAY,
        description="Mean arrivals. Defaults to 1, 1.5 or 2 for each pole by pattern, or to a file's own.",
    )
    battery_kwh: Number = Field(60, gt=0, description="Battery size; larger for a session that needs more.")
    target_soc: Share = Field(0.8, gt=0, description="State of charge at which a driver stops charging.")
    taper_soc: Share = Field(1.0, description="Above this state of charge a vehicle takes ever less power.")
    error: Share = Field(0.0, description="Standard deviation of a factor on all its needs, drawn each day.")
    capacity_error: Share = Field(0.0, description="The same for its batteries' size, and so their needs.")
    vehicle_kw: Number | None = Field(
        None, gt=0, le=1e5, description="Most that a vehicle's own charger takes or feeds. Default: any."
    )
    power_error: Share = Field(0.0, description="As `error`, for `vehicle_kw`.")
    v2g: bool = Field(False, description="Its vehicles feed the grid when a controller tells them to.")
    round_trip: Share = Field(0.81, gt=0, description="With `v2g`: kWh given back for one that is charged.")
    min_soc: Share = Field(0.1, description="With `v2g`: no vehicle is discharged below this.")
    kva: Number | None = Field(
        None, gt=0, le=1e6, description="A four-quadrant inverter, through which all its power passes."
    )
    pv_kw: Number = Field(0, ge=0, le=1e6, description="Its own panels' output at 1 kW/m². Needs `kva`.")
    storage: Storage | None = None
    fleet: Annotated[tuple[Pattern, ...], Listed] = Field(
        (),
        max_length=MAX_PATTERNS,
        description="In place of `arrivals`: one vehicle for each pole, which draws a pattern each day.",
    )

    prefix = "evcs"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.power_error and self.vehicle_kw is None:
            raise ValueError("power_error is that of the vehicles' own chargers: give vehicle_kw too")
        if self.pv_kw and self.kva is None:
            raise ValueError("pv_kw needs an inverter: give kva too")
        most_kw = sum(x.count * x.kw for x in self.poles) + (self.storage.kw if self.storage else 0)
        if self.kva is not None and most_kw > self.kva * (1 + 1e-9):
            raise ValueError(f"its poles and battery can draw {most_kw:g} kW, more than kva = {self.kva:g}")
        if self.fleet and (self.arrivals != "residential" or self.vehicles_per_day is not None):
            raise ValueError("a fleet has its own vehicles: leave out arrivals and vehicles_per_day")
        last, first = (
            end(self.fleet, key=key, default=None) for end, key in ((max, _leaving), (min, _arriving))
        )
        if last and first and _leaving(last) > _arriving(first) + MINUTES_A_DAY:
            raise ValueError(
                f"a vehicle of its fleet may stay until {last.leave}, and be due again at {first.arrive}"
            )
        return self

    @property
    def pole_count(self) -> int:
        return sum(group.count for group in self.poles)


class Homes(GridRules, Source):
    """Chargers at a share of the feeder's own loads, each wired as its home is and with its own vehicle."""

    name: Name = Field("homes", description="Attacks and controllers name it as they do a station.")
    loads: Annotated[tuple[Bus, ...], Listed] | None = Field(
        None,
        min_length=1,
        description="The feeder's loads that are homes: names, or patterns with `*` and `?`. "
        'Defaults to `["*"]`, less the three-phase services of a 120/240 V feeder.',
    )
    share: Share = Field(
        0.6, description="Of the homes have a charger. A larger share keeps a smaller one's."
    )
    placement: Whole = Field(0, ge=0, lt=2**32, description="Which random choice of homes, for this seed.")
    charger_kw: Number = Field(7.4, gt=0, le=1e3, description="Power of each charger.")
    kw_per_home: Number = Field(5, ge=0.1, description="A load with a larger peak stands for several homes.")
    arrivals: Text = Field("residential", description="`residential`, `workplace`, `public`, or a file.")
    sessions_per_day: Number = Field(
        0.7, ge=0, le=4, description="Mean for each home, before those that would overlap are dropped."
    )
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field("at-once", description="As in a station.")
    battery_kwh: Number = Field(60, gt=0, description="Battery size; larger for a session that needs more.")
    target_soc: Share = Field(0.9, gt=0, description="State of charge at which a driver stops charging.")
    taper_soc: Share = Field(0.8, description="Above this state of charge a vehicle takes ever less power.")
