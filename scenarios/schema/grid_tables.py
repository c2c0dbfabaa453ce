"""The tables of a scenario that add the operator's own equipment to the feeder."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from scenarios.schema.device_tables import AtBus, Device
from scenarios.schema.fields import Bus, Element, Listed, Name, Number, Prices, Share, Table, Whole

EVERY_LINE = "*"
TIE_OHM = 0.5


class Capacitor(AtBus):
    """A capacitor bank added to the feeder. It is in service unless a controller moves it."""

    name: Element = Field(description="Defaults to `cb` followed by the bus.")
    bus: Bus = Field(description="A bus, or some of its phases.")
    kvar: Number = Field(gt=0, le=1e6, description="The rating of the whole bank at nominal voltage.")
    steps: Whole = Field(1, ge=1, le=20, description="The number of equal steps in which it is switched.")

    prefix = "cb"


class TapChanger(Table):
    """An ideal three-phase tap changer, added between the source and its bus."""

    name: Element = Field("oltc", description="Its key in a controller's `taps`.")
    steps: Whole = Field(16, ge=1, le=100, description="Positions on each side of neutral.")
    step_pu: Number = Field(0.00625, gt=0, le=0.05, description="Voltage of one step.")
    setpoint_pu: Number = Field(
        1.0, ge=0.8, le=1.2, description="The voltage that its own control holds at that bus."
    )

    @model_validator(mode="after")
    def _range(self) -> Self:
        if self.steps * self.step_pu > 0.5:
            raise ValueError(f"steps × step_pu = {self.steps * self.step_pu:g} pu; the limit is 0.5")
        return self


def name_between(prefix: str, buses: Any) -> str:
    ends = buses if isinstance(buses, list | tuple) else ()
    return prefix + "_".join(re.sub(r"[^A-Za-z0-9]", "_", str(bus))[:28] for bus in ends[:2])


class Switch(Table):
    """A line of the feeder that a controller may open, or a new tie, named `tie` and its buses."""

    line: Bus | None = Field(
        None,
        description='A line of the feeder, in service or not, or `"*"` for all. The switch takes its name.',
    )
    buses: tuple[Bus, Bus] | None = Field(None, description="In place of `line`: the two ends of a new tie.")
    closed: bool | None = Field(
        None, description="Its state at the start. By default a tie is open, and a line is as its file says."
    )
    r_ohm: Number = Field(TIE_OHM, gt=0, le=1e4, description="The resistance of each phase of a new tie.")
    x_ohm: Number = Field(TIE_OHM, ge=0, le=1e4, description="The reactance of each phase of a new tie.")
    rating_a: Number | None = Field(None, gt=0, description="The current rating of a new tie.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.line is None) == (self.buses is None):
            raise ValueError("give either line or buses")
        if self.line and (self.rating_a, self.r_ohm, self.x_ohm) != (None, TIE_OHM, TIE_OHM):
            raise ValueError("r_ohm, x_ohm and rating_a are for a new tie; a line keeps its own")
        return self

    @property
    def name(self) -> str:
        return self.line.removeprefix("line.") if self.line else name_between("tie", self.buses)


class Converter(Table):
    """A soft open point: two converters back to back, with equal ratings. It is idle until it is told."""

    name: Name = Field(description="Defaults to `sop` followed by the buses.")
    buses: tuple[Bus, Bus] = Field(description="Two buses with the same phases, which share its power.")
    kva: Number = Field(gt=0, le=1e6, description="Rating of each end.")
    loss_share: Share = Field(0.02, le=0.2, description="Each end loses this share of its apparent power.")
    var_share: Share = Field(0.8, description="The var limit of each end, as a share of `kva`.")

    @model_validator(mode="before")
    @classmethod
    def _default_name(cls, data: Any) -> Any:
        return {"name": name_between("sop", data.get("buses")), **data} if isinstance(data, dict) else data


class Generator(Device):
    """A generator. It is idle until it is told."""

    name: Name = Field(description="Defaults to `dg` followed by the bus.")
    kw: Number = Field(gt=0, le=1e6, description="Rated output.")
    kvar: Number = Field(0, ge=0, le=1e6, description="The var limit, in or out.")
    usd_per_kwh: Annotated[Prices, Listed] = Field(
        (0.2,),
        max_length=20,
        description="The marginal cost in each of several equal segments of its output, in rising order.",
    )

    prefix = "dg"

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if list(self.usd_per_kwh) != sorted(self.usd_per_kwh):
            raise ValueError(f"usd_per_kwh = {list(self.usd_per_kwh)} must not fall from segment to segment")
        return self


class Compensator(Device):
    """A var compensator. It is idle until it is told."""

    name: Name = Field(description="Defaults to `svc` followed by the bus.")
    kvar: Number = Field(gt=0, le=1e6, description="The most vars that it injects.")
    absorbed_kvar: Number = Field(0, ge=0, le=1e6, description="The most vars that it absorbs.")

    prefix = "svc"
