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

    day: datetime.date | None = Field(
        None, description="With a data file, a date to replay. The other dates are for training."
    )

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
    name: Name = Field(description="Defaults to `pv` or `evcs` followed by the bus. Letter case is ignored.")
    bus: Bus = Field(description="A bus (`671`), or some of its phases (`671.1.3`). Power is shared equally.")


class PV(Device):
    """A PV system with no cut-in. Watts have priority, so vars get what they leave of the rating."""

    kva: Number = Field(gt=0, le=1e6, description="Inverter rating.")
    kw: Number | None = Field(None, ge=0, le=1e6, description="Panel output at 1 kW/m²; defaults to `kva`.")
    var_share: Share = Field(0.8, description="The var limit, as a share of `kva` (Prabawa and Choi's ψ).")

    prefix = "pv"


class Poles(Table):
    """A group of chargers of one power. A pole is a charger."""

    count: Whole = Field(ge=1, le=MAX_POLES, description="The number of chargers.")
    kw: Number = Field(gt=0, le=1e5, description="The rated power of each.")


class Storage(Table):
    """A station's own battery, which follows its controller, or else a daily schedule, as far as it can."""

    kw: Number = Field(gt=0, le=1e6, description="Rated power, in or out.")
    kwh: Number = Field(gt=0, le=1e7, description="Energy at a state of charge of 1.")
    efficiency: Share = Field(0.95, gt=0, description="The efficiency of charging.")
    discharge_efficiency: Share | None = Field(
        None, gt=0, description="The efficiency of discharging. Defaults to `efficiency`."
    )
    min_soc: Share = Field(0.0, description="Lowest state of charge.")
    max_soc: Share = Field(1.0, description="Highest state of charge.")
    initial_soc: Share = Field(0.5, description="State of charge when the run starts.")
    schedule_kw: tuple[Number, ...] = Field(
        (), description="Its powers from midnight on; a positive one charges. It is idle after the last."
    )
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

    name: Name = Field(
        description="Its key in a controller's `storage_kw`. Defaults to `bess` followed by the bus."
    )

    prefix = "bess"


class Pattern(Table):
    """One way in which a vehicle of a fleet may spend its day."""

    arrive: Clock = Field(description="When it plugs in.")
    leave: Clock = Field(description="When it leaves. A time that is not after `arrive` means the next day.")
    kwh: Number = Field(ge=0, le=1e5, description="The energy that it needs from the charger by then.")
    probability: Number = Field(
        1.0, gt=0, description="The weight of this pattern. A fleet's weights are scaled to sum to 1."
    )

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
        0,
        ge=0,
        le=7200,
        description="The longest random delay before a charger obeys an attacker's or a tariff's order to "
        "start.",
    )
    volt_watt: bool = Field(False, description="Each charger draws less as its own voltage falls.")
    volt_watt_v: tuple[Number, Number] = Field(
        (207, 215),
        description="With `volt_watt`: the voltages at which a charger is down to its floor, and up to its "
        "full power.",
    )
    volt_watt_floor: Share = Field(
        0.2, description="With `volt_watt`: the floor, as a share of the charger's rating."
    )

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if not 100 <= self.volt_watt_v[0] <= self.volt_watt_v[1] - 1 <= 300:
            raise ValueError("volt_watt_v needs two voltages of a 230 V supply, rising by 1 V or more")
        return self

    @property
    def has_rules(self) -> bool:
        return bool(self.limit_kw or self.random_delay_seconds or self.volt_watt)


class Station(GridRules, Source, Device):
    """A charging station. Vehicles queue for the most powerful free charger. Only `kva` gives it vars."""

    poles: Annotated[tuple[Poles, ...], Listed] = Field(
        min_length=1, description="Its chargers, as in `[{ count = 40, kw = 8 }]`."
    )
    arrivals: Text = Field(
        "residential",
        description="Its charging sessions: `residential`, `workplace`, `public`, or a data file.",
    )
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field(
        "at-once",
        description="`at-once` charges on arrival. `tariff` waits for the cheap hours, unless the vehicle "
        "would then leave short.",
    )
    vehicles_per_day: Number | None = Field(
        None,
        ge=0,
        le=MAX_VEHICLES_A_DAY,
        description="Mean arrivals a day. The default for each charger is 1 (`residential`), 1.5 "
        "(`workplace`) or 2 (`public`), and a data file has its own.",
    )
    battery_kwh: Number = Field(
        60, gt=0, description="A vehicle's battery size. It is enlarged for a session that needs more."
    )
    target_soc: Share = Field(0.8, gt=0, description="State of charge at which a driver stops charging.")
    taper_soc: Share = Field(1.0, description="Above this state of charge a vehicle takes ever less power.")
    error: Share = Field(
        0.0, description="Standard deviation of a factor on all its vehicles' energy needs, drawn each day."
    )
    capacity_error: Share = Field(
        0.0, description="The same for the size of their batteries, and so for their needs too."
    )
    vehicle_kw: Number | None = Field(
        None,
        gt=0,
        le=1e5,
        description="The rating of a vehicle's on-board charger, in either direction. Defaults to no limit.",
    )
    power_error: Share = Field(
        0.0, description="Standard deviation of a factor on `vehicle_kw`, drawn each day."
    )
    v2g: bool = Field(False, description="Its vehicles feed the grid when a controller tells them to.")
    round_trip: Share = Field(0.81, gt=0, description="With `v2g`: the kWh given back for each kWh charged.")
    min_soc: Share = Field(0.1, description="With `v2g`: no vehicle is discharged below this.")
    kva: Number | None = Field(
        None,
        gt=0,
        le=1e6,
        description="The rating of a four-quadrant inverter, through which all the station's power passes.",
    )
    pv_kw: Number = Field(0, ge=0, le=1e6, description="Its own panels' output at 1 kW/m². Needs `kva`.")
    storage: Storage | None = None
    fleet: Annotated[tuple[Pattern, ...], Listed] = Field(
        (),
        max_length=MAX_PATTERNS,
        description="In place of `arrivals`: each charger has one vehicle, which draws one of these "
        "patterns each day.",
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

    name: Name = Field(
        "homes", description="The name by which attacks and controllers reach it, as for a station."
    )
    loads: Annotated[tuple[Bus, ...], Listed] | None = Field(
        None,
        min_length=1,
        description="The feeder's loads that are homes: names, or patterns with `*` and `?`. "
        'Defaults to `["*"]`, less the three-phase services of a 120/240 V feeder.',
    )
    share: Share = Field(
        0.6,
        description="The share of the homes that have a charger. A larger share keeps the homes of a "
        "smaller one.",
    )
    placement: Whole = Field(0, ge=0, lt=2**32, description="Which random choice of homes, for this seed.")
    charger_kw: Number = Field(7.4, gt=0, le=1e3, description="Power of each charger.")
    kw_per_home: Number = Field(
        5,
        ge=0.1,
        description="The peak load of one home. A load with a larger peak stands for several homes.",
    )
    arrivals: Text = Field(
        "residential",
        description="The charging sessions: `residential`, `workplace`, `public`, or a data file.",
    )
    sessions_per_day: Number = Field(
        0.7,
        ge=0,
        le=4,
        description="Mean sessions a day for each home, before those that would overlap are dropped.",
    )
    charging: Annotated[Literal["at-once", "tariff"], Word] = Field(
        "at-once", description="`at-once` or `tariff`, as at a station."
    )
    battery_kwh: Number = Field(
        60, gt=0, description="A vehicle's battery size. It is enlarged for a session that needs more."
    )
    target_soc: Share = Field(0.9, gt=0, description="State of charge at which a driver stops charging.")
    taper_soc: Share = Field(0.8, description="Above this state of charge a vehicle takes ever less power.")
