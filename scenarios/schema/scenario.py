"""The scenario file: every key with its unit, default and range. The reference in docs/ is made from it."""

import datetime
import math
import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from feeders.errors import InputError
from scenarios.schema.device_tables import PV, Battery, Homes, Source, Station
from scenarios.schema.fields import (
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
    plug_in_or_word,
    radius,
    word,
)
from scenarios.schema.grid_tables import Capacitor, Compensator, Converter, Generator, Switch, TapChanger
from scenarios.schema.method_tables import (
    DimmingTable,
    EnvelopeTable,
    GuardTable,
    HierarchicalTable,
    ReservesTable,
    TwoStageTable,
)
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS, Communications, MetersTable

FORMAT_VERSION = 2
OWN = "own"
"""The profile that follows the shapes in the feeder's own files."""
MAX_HOURS = 168
MAX_DEVICES = 2_000
PORT_TABLES = ("pv", "generator", "compensator", "converter", "storage", "station")
"""The tables whose devices have ports, in the order of those. Their names must all differ."""
ATTACK_KINDS = ("on", "off", "mixed", "surge")


class Time(Table):
    """The clock. A run starts at midnight."""

    hours: Number = Field(24, gt=0, le=MAX_HOURS, description="Length of a run, in hours.")
    step_minutes: Whole = Field(
        5, ge=1, le=60, description="Time between power flows. It must divide an hour."
    )
    dispatch_minutes: Whole = Field(
        60, ge=1, description="Time between the controller's dispatches. It must be a multiple of the step."
    )
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Listed] = Field(
        tuple(range(1, 13)), min_length=1, description="The months that test and training days come from."
    )

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if 60 % self.step_minutes:
            raise ValueError(f"step_minutes = {self.step_minutes} must divide an hour, as 1, 5, 10 or 15 do")
        if self.dispatch_minutes % self.step_minutes:
            raise ValueError(f"dispatch_minutes = {self.dispatch_minutes} must be a multiple of step_minutes")
        if self.steps < 1 or abs(self.steps * self.step_minutes - self.hours * 60) > 1e-6:
            raise ValueError(
                f"hours = {self.hours:g} must be a whole number of {self.step_minutes}-minute steps"
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.hours * 60 / self.step_minutes)

    @property
    def periods(self) -> list[slice]:
        """The steps of each dispatch period."""
        length = self.dispatch_minutes // self.step_minutes
        return [slice(start, min(start + length, self.steps)) for start in range(0, self.steps, length)]


BAND_KEYS = ("v_min_pu", "v_max_pu")


class LimitsTable(Table):
    """What counts as a violation."""

    v_min_pu: Number = Field(0.95, gt=0, lt=2, description="Lowest allowed voltage, per unit.")
    v_max_pu: Number = Field(1.05, gt=0, le=2, description="Highest allowed voltage, per unit.")
    ratings_a: dict[str, Annotated[Number, Field(gt=0)]] = Field(
        {},
        description='Current ratings by element, as in `{ "line.l1" = 400 }`. They add to the feeder\'s own, '
        "or replace them.",
    )
    transformer_loading: Number | None = Field(
        None,
        gt=0,
        le=10,
        description="The limit of each transformer that has no rating, as a multiple of its nameplate. The "
        "default is 1.5, except for regulators and source equivalents. In format 1 the default "
        "is no limit.",
    )
    standard: Annotated[Literal["none", "ansi-a", "ansi-b", "en50160", "gb"], Word] = Field(
        "none",
        description="`ansi-a`, `ansi-b`, `en50160` or `gb`: a band for each voltage level, in place of "
        "`v_min_pu` and `v_max_pu`. If one of those is given beside it, or later, it replaces "
        "that side of the band.",
    )
    existing: Annotated[Literal["count", "no-worse"], Word] = Field(
        "count",
        description="How to judge a limit that the feeder breaks with no charger. `count` counts it as a "
        "violation. `no-worse` moves it to the worst level of that day, plus an allowance.",
    )
    allowance_pu: Number = Field(
        0.005, ge=0, le=0.1, description="Under `no-worse`, the allowance on a voltage."
    )
    allowance_percent: Number = Field(
        2.0, ge=0, le=100, description="Under `no-worse`, the allowance on a current."
    )
    ambient_c: Number = Field(30.0, ge=-60, le=70, description="The air around the transformers, in °C.")

    @property
    def band(self) -> dict[str, float]:
        """Those of `v_min_pu` and `v_max_pu` that apply."""
        keys = [key for key in BAND_KEYS if self.standard == "none" or key in self.model_fields_set]
        return {key: getattr(self, key) for key in keys}

    @model_serializer(mode="wrap")
    def _without_unused_band(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: x for key, x in handler(self).items() if key not in BAND_KEYS or key in self.band}

    @model_validator(mode="after")
    def _band(self) -> Self:
        if len(self.band) == 2 and self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu = {self.v_min_pu:g} must be below v_max_pu = {self.v_max_pu:g}")
        return self


class Curve(Source):
    """A profile over the day."""

    day: Annotated[Whole, Field(ge=0, strict=True)] | datetime.date | None = Field(  # type: ignore[assignment]
        None,
        description="With a data file, a date to replay; the other dates are for training. With `own`, the "
        "day of the model's shapes, from 0, that becomes test day 0.",
    )
    typical: bool = Field(
        False, description="If true, every day is the profile's mean day over `time.months`."
    )
    error: Share = Field(
        0.0, description="Standard deviation of a Gaussian factor on the profile, drawn each hour."
    )

    @model_validator(mode="after")
    def _fits_profile(self) -> Self:
        is_own = getattr(self, "profile", "") == OWN
        if isinstance(self.day, int) and not is_own:
            raise ValueError(f'day = {self.day} is a day of the model\'s shapes, so it needs profile = "own"')
        unused = [*self.read_options.model_dump(exclude_none=True), *["typical"] * self.typical]
        if is_own and unused:
            raise ValueError(f'{unused[0]} is not for profile = "own". Leave it out')
        if is_own and isinstance(self.day, datetime.date):
            raise ValueError("a model's shapes have no dates. Give day as a number, with 0 for the first")
        return self

    @property
    def date(self) -> datetime.date | None:
        return self.day if isinstance(self.day, datetime.date) else None


class Load(Curve):
    """How the feeder's own loads vary."""

    profile: Text = Field(
        "city",
        description="`own` (the model's shapes), `city`, `flat`, or a data file. The default is `own` where "
        "the model's load shapes vary.",
    )
    mode: Annotated[Literal["daily", "yearly"], Word] | None = Field(
        None,
        description="Whether the model follows its `daily` or its `yearly` shapes. The default is the mode "
        "that its file sets, or else `yearly` if it has any such shape.",
    )
    peak: Number = Field(
        1.0,
        ge=0,
        le=20,
        description="The load at the profile's peak, as a multiple of the feeder's own loads. With `own`, "
        "it multiplies their shapes.",
    )
    noise: Share = Field(
        0.0, description="Standard deviation of each load around the profile, as a share of it."
    )
    load_factor: Share | None = Field(
        None,
        gt=0,
        description="With `typical`: the day's mean over its peak. The day is flattened or deepened to it.",
    )

    @model_validator(mode="after")
    def _shapes_a_typical_day(self) -> Self:
        if self.load_factor is not None and not self.typical:
            raise ValueError("load_factor reshapes the profile's mean day, so it needs typical = true")
        return self

    @model_validator(mode="before")
    @classmethod
    def _noise_by_profile(cls, data: Any) -> Any:
        if isinstance(data, dict) and word(data.get("profile", "city")) == "city":
            return {"noise": 0.05, **data}
        return data


class Solar(Curve):
    """The sun on every PV system."""

    profile: Text = Field(
        "golden",
        description="`own` (the model's shapes), `golden`, `clear`, `none`, or a data file. The default is "
        "`own` where the model's PV shapes vary.",
    )


class Tariff(Table):
    """The cheap hours that `charging = "tariff"` waits for."""

    cheap_start: Clock = Field("23:00", description="When the cheap hours begin.")
    cheap_end: Clock = Field("07:00", description="When they end.")
    spread: bool = Field(
        False, description="If true, a vehicle spreads its charging evenly over the cheap hours."
    )


def _attack_kind(value: Any) -> Any:
    kind = plug_in_or_word(value)
    if isinstance(kind, str) and word(kind) in ATTACK_OPTIONS:
        return word(kind)
    match = re.fullmatch(r"(?:type[ _-]?)?([ab])", kind) if isinstance(kind, str) else None
    return {"a": "on", "b": "off"}[match[1]] if match else kind


class Attack(Table):
    """An attack on chargers, inverters, meters or links. Where two take the same one, the later one wins."""

    model_config = ConfigDict(extra="allow")  # the options of a plug-in

    kind: Annotated[str, BeforeValidator(_attack_kind)] = Field(
        "mixed",
        description="`on` (Type A), `off` (Type B), `mixed`, `surge`, `ambush`, `release`, `false-data`, "
        "`blackout`, `inverter`, `federate` (a HELICS peer), or your own attacker.",
    )
    stations: Annotated[tuple[Name, ...] | None, Listed] = Field(
        None, description="The stations and `[[homes]]` tables under attack. Defaults to all."
    )
    share: Share = Field(
        0.2,
        description="The attacker's budget: a share of each station's chargers, drawn anew at each step. "
        "`surge`, and the kinds that take no charger, draw theirs once a day.",
    )
    pole_numbers: Annotated[tuple[Annotated[Whole, Field(ge=0)], ...] | None, Listed] = Field(
        None,
        description="For `on`, `off` and `surge`: the chargers to take at each station, numbered from 0, in "
        "place of `share`.",
    )
    start: Clock = Field("00:00", description="When it begins, each day.")
    strike: Clock | None = Field(
        None, description="For `surge`: its chargers are held off until this time, and forced on after it."
    )
    end: Clock = Field("24:00", description="When it ends. A time before `start` means the next day.")
    on_share_mean: Share = Field(
        0.5, description="For `mixed`: the mean share of the taken chargers that it forces on."
    )
    on_share_sd: Share = Field(
        0.15, description="For `mixed`: the standard deviation of that share between steps."
    )
    needs_vehicle: bool = Field(
        True, description="If false, a charger that is forced on draws power even with no vehicle."
    )
    overrides_limit: bool = Field(
        False, description="If true, a charger that is forced on ignores every cap."
    )
    overrides_firmware: bool = Field(
        False,
        description="If true, a charger that is forced on ignores its random delay and its volt-watt curve.",
    )

    @model_validator(mode="before")
    @classmethod
    def _whole_botnet_by_default(cls, data: Any) -> Any:
        is_whole = isinstance(data, dict) and word(data.get("kind")) in ("surge", *ATTACK_OPTIONS)
        return {"share": 1.0, **data} if is_whole else data

    @model_validator(mode="after")
    def _strike_in_window(self) -> Self:
        if self.kind != "surge":
            if self.strike is not None and not (self.is_plug_in and self.takes_chargers):
                raise ValueError("strike is for the kind surge")
        elif self.strike is None:
            raise ValueError('a surge needs the time at which its chargers start, as in strike = "22:00"')
        elif self.strike_minute >= self.end_minute:
            raise ValueError(
                f"strike = {self.strike} must lie from start to before end ({self.start} to {self.end})"
            )
        return self

    @property
    def strike_minute(self) -> int:
        """From the midnight before `start`, as is `end_minute`."""
        start = clock_minute(self.start)
        return start + (clock_minute(self.strike or self.start) - start) % MINUTES_A_DAY

    @property
    def end_minute(self) -> int:
        start = clock_minute(self.start)
        return start + (clock_minute(self.end) - start - 1) % MINUTES_A_DAY + 1

    @model_validator(mode="after")
    def _window(self) -> Self:
        if self.start == self.end or self.start == "24:00":
            raise ValueError(f'the window {self.start} to {self.end} is empty; all day is "00:00" to "24:00"')
        if self.pole_numbers is not None and self.kind not in ("on", "off", "surge"):
            raise ValueError("pole_numbers is for the kinds on, off and surge")
        return self

    @property
    def is_plug_in(self) -> bool:
        return self.kind not in ATTACK_KINDS

    @property
    def takes_chargers(self) -> bool:
        """True of a user's own attacker, which may."""
        return self.kind not in ATTACK_OPTIONS

    def budget(self, count: int) -> int:
        """Its share of so many, rounded down."""
        return math.floor(self.share * count + 1e-9)


RADIUS_KEYS = ("radius_kw", "radius_share")


def without_replaced(old: dict[str, Any], new: Collection[str]) -> dict[str, Any]:
    """A radius among the `new` keys replaces the old one, whichever its unit."""
    replaced = RADIUS_KEYS if any(key in new for key in RADIUS_KEYS) else ()
    return {key: value for key, value in old.items() if key not in replaced}


ONE_PERIOD = {"lookahead_hours": 0.0, "move_usd": 0.05}
"""The `[controller]` keys with which each period is optimised alone."""
_FORMAT_1_CONTROLLER = {**ONE_PERIOD, "gaussian_errors": "sun"}


USUAL_RADIUS = {"radius_kw": 1.0, "radius_share": 0.005}
"""The scale of each kind of radius. They agree at a port of 200 kVA."""


class ControllerTable(Table):
    """The controller. The keys after `name` are for the optimisers; your own controller may add others."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, BeforeValidator(plug_in_or_word)] = Field(
        "none", description="A built-in controller (see `cosim list`), or your own."
    )
    risk: Share = Field(0.05, gt=0, description="Allowed probability that one limit breaks in one period.")
    samples: Whole | None = Field(
        None, ge=1, le=100_000, description="The number of training days. Its default depends on the job."
    )
    radius_kw: Annotated[float | Literal["auto"], BeforeValidator(radius)] = Field(
        1.0, description='The Wasserstein radius of `dro`, or `"auto"` to choose it on held-out days.'
    )
    radius_share: Annotated[float | Literal["auto"], BeforeValidator(radius)] | None = Field(
        None,
        description='The radius as a share of each port\'s own size, or `"auto"`. It replaces `radius_kw`.',
    )
    pv_error: Share | None = Field(
        None,
        description="For `gaussian`: the relative standard deviation of the sun. Defaults to that of the "
        "training days.",
    )
    gaussian_errors: Annotated[Literal["all", "sun"], Word] = Field(
        "all",
        description="For `gaussian`: what is uncertain. `all` is sun, load and charging, and `sun` is the "
        "sun alone.",
    )
    holdout_days: Whole = Field(
        200, ge=2, le=100_000, description='Further training days, on which an `"auto"` radius is chosen.'
    )
    training_set: Whole = Field(0, ge=0, description="Which of the independent sets of training days to use.")
    feedback: bool = Field(True, description="Scale the training days' loads to the total last measured.")
    linear_model: Annotated[Literal["jacobian", "fixed-point"], Word] = Field(
        "jacobian", description="The optimisers' network model: `jacobian` or `fixed-point`."
    )
    solver: Text = Field("highs", description="`highs`, `cbc`, or any other solver that Pyomo knows.")
    time_limit_seconds: Number = Field(
        60,
        gt=0,
        description="The time limit of each call of the solver, in a plan too. A plan's whole search has "
        "`plan.time_limit_seconds`.",
    )
    energy_usd_per_kwh: Number = Field(0.12, ge=0, description="Price of substation energy.")
    imbalance_usd_per_pu_hour: Number = Field(6.0, ge=0, description="Price of voltage imbalance.")
    curtailment_usd_per_kwh: Number = Field(20.0, ge=0, description="Price of curtailed PV energy.")
    move_usd: Number = Field(0.5, ge=0, description="Price of moving a tap or a capacitor by one step.")
    lookahead_hours: Number = Field(
        12,
        ge=0,
        le=168,
        description="How far beyond a dispatch period the optimiser looks to see whether a move pays.",
    )
    max_curtailment: Share = Field(
        0.2, description="The largest share of the available PV power that may be curtailed."
    )
    fixed_settings: Annotated[tuple[Bus, ...], Listed] = Field(
        (), description="Regulators and capacitors that the optimiser leaves alone."
    )
    droop: bool = Field(
        True,
        description="Whether inverters also follow a Q-V curve: one centred on each dispatch, or under "
        "`dimming` the standard one.",
    )
    hierarchical: HierarchicalTable | None = None
    two_stage: TwoStageTable | None = None
    reserves: ReservesTable | None = None
    guard: GuardTable | None = None
    dimming: DimmingTable | None = None
    envelope: EnvelopeTable | None = None
    threat: Annotated[tuple[Attack, ...] | None, Listed] = Field(
        None,
        description="The attacks that the controller expects, which are simulated in its training days. "
        "Defaults to the file's `[[attack]]`.",
    )

    @property
    def written(self) -> dict[str, Any]:
        """The keys that the user gave. Only these replace the defaults of a plug-in's own arguments."""
        return {key: value for key, value in self if key in self.model_fields_set}

    @property
    def learns(self) -> bool:
        """Whether it may use training days. The built-in local rules do not."""
        return self.name not in ("none", "droop", "dimming")

    @property
    def radius_key(self) -> str:
        """Which of `RADIUS_KEYS` is in force."""
        # One kW at a risk of 0.05 is a margin of 20 kW, which no home's service has.
        by_default = self.name == "envelope" and "radius_kw" not in self.model_fields_set
        return "radius_share" if by_default or self.radius_share is not None else "radius_kw"

    @property
    def wasserstein_radius(self) -> float | Literal["auto"]:
        """In the unit of `radius_key`."""
        if self.radius_key == "radius_kw":
            return self.radius_kw
        return USUAL_RADIUS["radius_share"] if self.radius_share is None else self.radius_share

    def radius_in_kw(self, user: str) -> float | Literal["auto"]:
        """For a `user` whose ball has no scaled form."""
        if self.radius_share is not None:
            raise InputError(f"{user} cannot use controller.radius_share. Set controller.radius_kw instead.")
        return self.radius_kw

    @model_validator(mode="after")
    def _one_radius(self) -> Self:
        if self.radius_share is not None and "radius_kw" in self.model_fields_set:
            raise ValueError("give radius_kw or radius_share, not both")
        return self

    @model_serializer(mode="wrap")
    def _without_the_other_radius(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {k: v for k, v in dump(self).items() if k not in RADIUS_KEYS or k == self.radius_key}

    @model_validator(mode="after")
    def _risk_below_one(self) -> Self:
        if self.risk > 0.5:
            raise ValueError(f"risk = {self.risk:g} is the chance of a violation; for 95 % safety write 0.05")
        return self


def _as_given(table: Any) -> Any:
    """The keys that a user gave, also where they come as an object."""
    if not isinstance(table, Curve):
        return table
    given = table.model_dump(exclude_unset=True)
    if "profile" not in given and given.get("noise") == Load.model_validate({}).noise:
        del given["noise"]  # which came with the default profile
    return given


class Scenario(Table):
    """A feeder with its devices, its attacks and its controller.

    Only `feeder` is required. In a file, `extends = "name or path"` starts from another scenario.
    """

    format_version: Whole = Field(
        FORMAT_VERSION,
        ge=1,
        le=FORMAT_VERSION,
        description="The version of this file format. A file that states 1 keeps the defaults of format 1.",
    )
    name: Text = Field("scenario", description="A title for reports. Defaults to the file's name.")
    description: Text = Field("", description="One line for `cosim list` and reports.")
    feeder: Text = Field(description="A bundled feeder, or an OpenDSS master file.")
    seed: Whole = Field(1, ge=0, lt=2**63, description="Fixes every random draw.")
    day: Whole = Field(
        0, ge=0, lt=2**32, description="Which test day to run, or to start from, for this seed."
    )
    forecast: bool = Field(
        False,
        description="If true, simulate the forecast in place of a test day: the training days' mean load "
        "and sun, and each fleet's likeliest pattern.",
    )
    time: Time = Time()
    limits: LimitsTable = LimitsTable()
    load: Load = Load.model_validate({})
    solar: Solar = Solar()
    tariff: Tariff = Tariff()
    pv: Annotated[tuple[PV, ...], Listed] = Field((), max_length=MAX_DEVICES)
    station: Annotated[tuple[Station, ...], Listed] = Field((), max_length=MAX_DEVICES)
    homes: Annotated[tuple[Homes, ...], Listed] = Field((), max_length=MAX_DEVICES)
    storage: Annotated[tuple[Battery, ...], Listed] = Field((), max_length=MAX_DEVICES)
    capacitor: Annotated[tuple[Capacitor, ...], Listed] = Field((), max_length=MAX_DEVICES)
    tap_changer: TapChanger | None = None
    switch: Annotated[tuple[Switch, ...], Listed] = Field((), max_length=MAX_DEVICES)
    converter: Annotated[tuple[Converter, ...], Listed] = Field((), max_length=MAX_DEVICES)
    generator: Annotated[tuple[Generator, ...], Listed] = Field((), max_length=MAX_DEVICES)
    compensator: Annotated[tuple[Compensator, ...], Listed] = Field((), max_length=MAX_DEVICES)
    meters: MetersTable = MetersTable()
    communications: Communications = Communications()
    attack: Annotated[tuple[Attack, ...], Listed] = Field((), max_length=MAX_DEVICES)
    controller: ControllerTable = ControllerTable()
    plan: PlanTable | None = None

    @model_validator(mode="after")
    def _one_period_in_format_1(self) -> Self:
        object.__setattr__(self, "controller", self._with_defaults(self.controller))
        return self

    def _with_defaults(self, table: ControllerTable) -> ControllerTable:
        """Format 1 keeps its own defaults, which do not count as written."""
        if self.format_version > 1:
            return table
        given = table.model_fields_set
        filled = table.model_copy(update={k: x for k, x in _FORMAT_1_CONTROLLER.items() if k not in given})
        filled.model_fields_set.intersection_update(given)
        return filled

    @model_validator(mode="before")
    @classmethod
    def _own_shapes_by_default(cls, data: Any) -> Any:
        """Since format 2, a profile that is not given is `own` where the model has shapes that vary."""
        if not isinstance(data, dict) or str(data.get("format_version")) == "1":
            return data
        tables = {key: _as_given(data.get(key, {})) for key in ("load", "solar")}
        unset = [key for key, table in tables.items() if isinstance(table, dict) and "profile" not in table]
        if not unset or not isinstance(feeder := data.get("feeder"), str):
            return data
        from feeders.catalogue import shapes_that_vary

        mode = word(tables["load"].get("mode")) if isinstance(tables["load"], dict) else None
        classes = shapes_that_vary(feeder, mode if mode in ("daily", "yearly") else None)
        return data | {
            key: {**tables[key], "profile": OWN}
            for key in unset
            if {"load": "load", "solar": "pvsystem"}[key] in classes or type(tables[key].get("day")) is int
        }

    @property
    def threat(self) -> tuple[Attack, ...]:
        """The attacks in the training days.

        A plug-in attacker reacts to a running feeder, which training days do not have. The
        controller then trains on a Type A attack with the same budget. Training days have no meters or links.
        """
        if self.controller.threat is not None:
            return self.controller.threat
        return tuple(
            Attack(
                **{**{key: getattr(item, key) for key in Attack.model_fields}, "kind": "on", "strike": None}
            )
            if item.is_plug_in
            else item
            for item in self.attack
            if item.takes_chargers
        )

    @property
    def has_perfect_telemetry(self) -> bool:
        """Whether, attackers aside, the controller sees the truth and is obeyed at once."""
        links = self.communications
        return self.meters == MetersTable() and not (links.delay_minutes or links.loss_share)

    @property
    def charger_groups(self) -> tuple[Station | Homes, ...]:
        """All that attackers and controllers call a station: the stations, then the tables of homes."""
        return (*self.station, *self.homes)

    @property
    def own_day(self) -> int | None:
        """The chosen day of the model's own shapes."""
        return next((x.day for x in (self.load, self.solar) if isinstance(x.day, int)), None)

    @property
    def notes(self) -> list[str]:
        """Warnings of what is allowed but may not be meant."""
        end, step = self.time.hours * 60, self.time.step_minutes
        notes, delay = [], self.communications.delay_minutes
        if delay % step:
            notes.append(
                f"communications.delay_minutes = {delay:g} is simulated as {math.ceil(delay / step) * step}, "
                "a whole number of steps."
            )
        for index, x in enumerate(self.attack):
            if x.kind != "surge":
                continue
            if clock_minute(x.start) < end and -(-x.strike_minute // step) * step >= min(end, x.end_minute):
                notes.append(
                    f"attack.{index}: no step begins between the strike that follows its hold "
                    "and its end. Check time.hours and time.step_minutes."
                )
            if x.end_minute > MINUTES_A_DAY:
                notes.append(
                    f"attack.{index} passes midnight, so it also acts until {x.end} on the first day, "
                    "with no hold on the evening before."
                )
        return notes + [
            f"attack.{index} begins at {attack.start}, after the run has ended."
            for index, attack in enumerate(self.attack)
            if end <= clock_minute(attack.start) < clock_minute(attack.end)
        ]

    def with_controller(self, **keys: Any) -> Self:
        """A copy with some keys of the ``[controller]`` table replaced.

        `load_scenario` does the same for any key, and also checks that the controller exists.

        Parameters
        ----------
        **keys
            The new values, such as ``name="dro"``.

        Returns
        -------
        Scenario

        Raises
        ------
        ValueError
            If a value is of the wrong type, or out of range.
        """
        table = ControllerTable.model_validate(without_replaced(self.controller.written, keys) | keys)
        return self.model_copy(update={"controller": self._with_defaults(table)})

    def without_options(self, keys: set[str]) -> Self:
        """A copy in which some keys of the ``[controller]`` table are back at their defaults, or gone.

        Parameters
        ----------
        keys : set of str
            Their names.

        Returns
        -------
        Scenario
        """
        kept = {key: value for key, value in self.controller.written.items() if key not in keys}
        table = ControllerTable.model_validate(kept)
        return self.model_copy(update={"controller": self._with_defaults(table)})

    def without_attack(self) -> Self:
        """The same days with no attack on them, as with ``--no-attack``.

        Returns
        -------
        Scenario
            Its controller still expects the attack, so the two differ in nothing else.
        """
        return self.with_controller(threat=self.threat).model_copy(update={"attack": ()})
