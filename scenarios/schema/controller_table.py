"""The `[controller]` table. Each controller's own keys are in `method_tables`."""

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
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import (
    Bus,
    Listed,
    Number,
    Share,
    Table,
    Text,
    Whole,
    Word,
    plug_in_or_word,
    radius,
)
from scenarios.schema.method_tables import (
    DimmingTable,
    EnvelopeTable,
    GuardTable,
    HierarchicalTable,
    ReservesTable,
    TwoStageTable,
)

RADIUS_KEYS = ("radius_kw", "radius_share")


def without_replaced(old: dict[str, Any], new: Collection[str]) -> dict[str, Any]:
    """A radius among the `new` keys replaces the old one, whichever its unit."""
    replaced = RADIUS_KEYS if any(key in new for key in RADIUS_KEYS) else ()
    return {key: value for key, value in old.items() if key not in replaced}


ONE_PERIOD = {"lookahead_hours": 0.0, "move_usd": 0.05}
"""The `[controller]` keys with which each period is optimised alone."""
FORMAT_1_CONTROLLER = {**ONE_PERIOD, "gaussian_errors": "sun"}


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
