"""The tables for what lies between the feeder and its controller: meters, links, and attacks on them."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from scenarios.schema.fields import MINUTES_A_DAY, Bus, Listed, Number, Share, Table, Whole, Word
from scenarios.schema.inverter_tables import InverterTable

Signal = Literal[
    "voltage_pu", "current_a", "substation_kw", "load_kw", "taps", "capacitors", "switches", "pv_kw",
    "pv_kvar", "pv_available_kw", "station_kw", "service_kw", "storage_kw", "storage_kwh", "load_levels",
]  # fmt: skip
SIGNALS: tuple[str, ...] = get_args(Signal)
"""The fields of an observation that come from a meter."""
SCHEDULES = {"station_kw": "station_intended_kw", "service_kw": "service_intended_kw"}
"""The chargers' meters, each with the field that holds what they had scheduled."""
Patterns = Annotated[tuple[Bus, ...], Listed]


def _field_name(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


class MetersTable(Table):
    """What the controller's meters cover, and their Gaussian noise. Names may have `*` and `?`."""

    voltage_noise_pu: Number = Field(
        0.0, ge=0, le=0.1, description="Standard deviation of a voltage reading."
    )
    power_noise_share: Share = Field(
        0.0, le=0.5, description="Standard deviation of a power or a current, as a share of its reading."
    )
    nodes: Patterns = Field(("*",), description="The buses (`671`) or nodes (`671.1`) with a voltage meter.")
    lines: Patterns = Field(
        ("*",), description="The lines and transformers with a current meter, as in `line.650632`."
    )
    stations: Patterns = Field(
        ("*",),
        description="The stations and `[[homes]]` with a meter. The others are taken to keep their schedule.",
    )
    loads: bool = Field(True, description="Whether each of the feeder's own loads has a meter.")


class Communications(Table):
    """The link between the controller and each meter or device, with no attacker on it."""

    delay_minutes: Number = Field(
        0,
        ge=0,
        le=MINUTES_A_DAY,
        description="The delay of a measurement, and again of a command. It is rounded up to whole steps.",
    )
    loss_share: Share = Field(0.0, description="The chance that a link is down in a step, both ways.")
    resend: bool = Field(False, description="A lost command is sent again each step, until it gets through.")
    fallback: Annotated[Literal["hold", "local"], Word] = Field(
        "hold",
        description="What a device does when it hears nothing. With `hold` it keeps its setpoint, and with "
        "`local` it goes back to its own rule.",
    )
    timeout_minutes: Number = Field(
        30, gt=0, description="With `local`: how long its link must be down before it does."
    )


class FalseDataTable(Table):
    """More keys for the kind `false-data`. Its `share` is of each signal's chosen meters, for the day."""

    signals: Annotated[tuple[Annotated[Signal, BeforeValidator(_field_name)], ...], Listed] = Field(
        ("station_kw",),
        min_length=1,
        description="The fields of the observation to forge. `station_kw` includes the `service_kw` of "
        "homes.",
    )
    meters: Patterns = Field(("*",), min_length=1, description="Which of their meters, by name or pattern.")
    report: Annotated[Literal["intended", "replay", "scale", "bias"], Word] = Field(
        "intended",
        description="What a forged meter gives: the schedule (`intended`), a recording (`replay`), or its "
        "reading changed by a factor (`scale`) or an offset (`bias`).",
    )
    scale: Number | None = Field(None, description="For `scale`: the factor. Defaults to 0.5.")
    bias: Number | None = Field(
        None,
        description="For `bias`: what is added, in the signal's own unit. Defaults to 0.02 pu for a voltage.",
    )
    replay_minutes: Whole | None = Field(
        None,
        ge=1,
        le=7 * MINUTES_A_DAY,
        description="For `replay`: the time before `start` that is played in a loop. Defaults to 60.",
    )

    @model_validator(mode="after")
    def _fits_report(self) -> Self:
        for key, report in (("scale", "scale"), ("bias", "bias"), ("replay_minutes", "replay")):
            if getattr(self, key) is not None and self.report != report:
                raise ValueError(f'{key} is for report = "{report}"')
        others = [x for x in self.signals if x not in (*SCHEDULES, "substation_kw")]
        if self.report == "intended" and others:
            raise ValueError(
                f'{others[0]} has no schedule to report. Give report = "replay", "scale" or "bias"'
            )
        if self.report == "bias" and self.bias is None and set(self.signals) != {"voltage_pu"}:
            raise ValueError('report = "bias" needs the amount, in the unit of the signal, as in bias = -50')
        return self


class BlackoutTable(Table):
    """More keys for the kind `blackout`. Its `share` is of the chosen links, for the day."""

    links: Patterns = Field(
        ("*",),
        min_length=1,
        description="By name or pattern: `substation`, `bus.671`, `line.650632`, or a device's own name.",
    )


ATTACK_OPTIONS: dict[str, type[Table]] = {
    "false-data": FalseDataTable,
    "blackout": BlackoutTable,
    "inverter": InverterTable,
}
"""The built-in attacks that take no charger, each with its own keys."""
