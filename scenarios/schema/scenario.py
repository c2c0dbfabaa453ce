"""The scenario file as a whole. The reference in docs/ is made from it, and from the tables beside it."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from scenarios.schema.attack_table import Attack
from scenarios.schema.controller_table import FORMAT_1_CONTROLLER, ControllerTable, without_replaced
from scenarios.schema.day_tables import OWN, Curve, LimitsTable, Load, Solar, Tariff, Time
from scenarios.schema.device_tables import PV, Battery, Homes, Station
from scenarios.schema.fields import MINUTES_A_DAY, Listed, Table, Text, Whole, clock_minute, word
from scenarios.schema.grid_tables import Capacitor, Compensator, Converter, Generator, Switch, TapChanger
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.telemetry_tables import Communications, MetersTable

FORMAT_VERSION = 2
MAX_DEVICES = 2_000
PORT_TABLES = ("pv", "generator", "compensator", "converter", "storage", "station")
"""The tables whose devices have ports, in the order of those. Their names must all differ."""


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
        filled = table.model_copy(update={k: x for k, x in FORMAT_1_CONTROLLER.items() if k not in given})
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
