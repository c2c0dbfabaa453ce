"""The `[[attack]]` table."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from scenarios.schema.fields import (
    MINUTES_A_DAY,
    Clock,
    Listed,
    Name,
    Share,
    Table,
    Whole,
    clock_minute,
    plug_in_or_word,
    word,
)
from scenarios.schema.telemetry_tables import ATTACK_OPTIONS

ATTACK_KINDS = ("on", "off", "mixed", "surge")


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
