"""The tables of a scenario's day: its clock, its limits, its load, its sun and its tariff."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from scenarios.schema.device_tables import Source
from scenarios.schema.fields import Clock, Listed, Number, Share, Table, Text, Whole, Word, word

OWN = "own"
"""The profile that follows the shapes in the feeder's own files."""
MAX_HOURS = 168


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
