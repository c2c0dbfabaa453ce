"""The options of the controllers that have a table of their own within `[controller]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.schema.fields import Bus, Listed, Number, Prices, Share, Table, Whole, Word

RiskName = Literal["deterministic", "gaussian", "stochastic", "robust", "dro"]


class HierarchicalTable(Table):
    """Options of `hierarchical`. The weights and the curves' fixed ends are Prabawa and Choi's."""

    horizon: Annotated[Literal["day-ahead", "receding"], Word] = Field(
        "day-ahead",
        description="`day-ahead` solves once. `receding` solves again at each dispatch, from the measured "
        "state.",
    )
    horizon_hours: Number = Field(24, gt=0, description="How far `receding` looks ahead, within the run.")
    risk_model: Annotated[RiskName, Word] = Field(
        "gaussian", description="`deterministic`, `gaussian`, `stochastic`, `robust` or `dro`."
    )
    vehicles: Annotated[Literal["chance", "likeliest"], Word] = Field(
        "chance",
        description="`chance` serves a fleet's patterns with probability 1 − `risk`. `likeliest` serves "
        "only the likeliest one.",
    )
    curves: Annotated[Literal["optimised", "fixed"], Word] = Field(
        "optimised",
        description="Whether the Q-V curves' dead bands are `optimised`, or `fixed` at `dead_band_pu`.",
    )
    dead_band_pu: tuple[Number, Number] = Field((0.96, 1.04), description="The dead band of a fixed curve.")
    curve_ends_pu: tuple[Number, Number] = Field(
        (0.9, 1.1), description="The voltages of full injection and of full absorption."
    )
    curve_step_pu: Number = Field(
        0.01, ge=0.001, description="The grid on which a dead band's edges are chosen."
    )
    lowest_dead_band_pu: Number | None = Field(None, description="No optimised dead band begins below this.")
    quiet_band_pu: tuple[Number, Number] = Field(
        (0.95, 1.05), description="Voltage deviation is counted outside this band."
    )
    loss_model: Annotated[Literal["flow", "nominal-voltage"], Word] = Field(
        "flow",
        description="`flow`, or the paper's `nominal-voltage`, in which no voltage changes the losses.",
    )
    loss_weight: Number = Field(0.7, ge=0, description="ω₁, for each MWh of losses.")
    deviation_weight: Number = Field(0.3, ge=0, description="ω₂, for each pu at one bus during one hour.")
    max_tap_operations: Whole = Field(12, ge=0, description="The most steps of each regulator in a day.")
    max_capacitor_operations: Whole = Field(
        6, ge=0, description="The most steps of each capacitor bank in a day."
    )
    firm_pv: bool = Field(
        True, description="A station's battery takes up as much of its PV's forecast error as it can hold."
    )
    var_headroom: bool | None = Field(
        None,
        description="Scale the curves to the vars that the training days' brightest sun leaves room for. "
        "Default: true, but false in format 1. `deterministic` ignores it.",
    )
    gap: Share = Field(0.01, description="Relative gap at which the search stops.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        (first, last), (low, high) = self.curve_ends_pu, self.dead_band_pu
        if not 0 < first < last - self.curve_step_pu or last > 2:
            raise ValueError(f"curve_ends_pu = [{first:g}, {last:g}] must rise by more than curve_step_pu")
        if self.curves == "fixed" and not first < low <= high < last:
            raise ValueError(f"dead_band_pu = [{low:g}, {high:g}] must rise, inside curve_ends_pu")
        if (lowest := self.lowest_dead_band_pu) is not None and lowest > last - self.curve_step_pu + 1e-9:
            raise ValueError(
                f"lowest_dead_band_pu = {lowest:g} must be a curve_step_pu below {last:g} or more"
            )
        if self.quiet_band_pu[0] > self.quiet_band_pu[1]:
            raise ValueError(f"quiet_band_pu = {list(self.quiet_band_pu)} must rise")
        if not self.loss_weight + self.deviation_weight:
            raise ValueError("loss_weight and deviation_weight cannot both be 0")
        return self


class SecondStageTable(Table):
    shed_usd_per_kwh: Number = Field(
        20.0, ge=0, le=1e4, description="Price of shed load and of unmet charging."
    )
    max_shed: Share = Field(1.0, description="The largest share of each load that may be shed.")
    period_minutes: Whole | None = Field(None, ge=1, description="The dispatch period that the plan was for.")
    margin_percent: Number = Field(
        1.0,
        ge=0,
        le=50,
        description="The margin kept from each limit, in percent of a rating or in thousandths of a pu.",
    )


class TwoStageTable(SecondStageTable):
    """Options of `two-stage`, and of a plan of kind `switching`, which writes `open` and `bought_kw`."""

    energy_usd_per_kwh: Annotated[Prices | None, Listed] = Field(
        None,
        description="The price of energy in each hour from midnight, repeated. Defaults to the price in "
        "`[controller]`.",
    )
    power_factor: Share | None = Field(
        None, gt=0, description="The lowest power factor allowed at the substation."
    )
    open: tuple[tuple[Bus, ...], ...] | None = Field(
        None, description="The open switches of each dispatch period. By default they stay as they start."
    )
    bought_kw: tuple[Annotated[Number, Field(ge=0, le=1e7)], ...] | None = Field(
        None, description="The substation's power in each period, paid for a day ahead. Default: as it comes."
    )
    imbalance_usd_per_kwh: Number = Field(
        1.0, ge=0, le=1e4, description="With `bought_kw`: price of what a period draws beyond it."
    )
    surplus_share: Share = Field(
        0.0, description="With `bought_kw`: the share of the price that is refunded for energy not drawn."
    )
    error_margin: bool | None = Field(
        None,
        description="Also keep a margin for the forecast's error, at the risk `controller.risk`. "
        "Defaults to true, and in format 1 to false.",
    )


class ReservesTable(SecondStageTable):
    """Options of `reserves`, and of a plan of that kind, which writes `reserve_kw`. Prices are Lu's."""

    shed_usd_per_kwh: Number = Field(
        0.1, ge=0, le=1e4, description="Price of shed load and of unmet charging."
    )
    max_shed: Share = Field(1.0, description="The largest share of each load that may be reserved.")
    reserve_usd_per_kwh: Number = Field(
        0.005, ge=0, le=1e4, description="Price of one kW reserved for an hour."
    )
    delay_usd_per_kwh: Number = Field(0.06, ge=0, le=1e4, description="Price of one kWh delayed by an hour.")
    max_delay: Number = Field(
        2.0,
        ge=0,
        description="The most energy that may be delayed, in hours of the mean demand at that time.",
    )
    reserves_first: bool = Field(
        True, description="Charging is delayed only once the reserves are used. If false, prices decide."
    )
    reserve_kw: dict[Bus, tuple[Annotated[Number, Field(ge=0)], ...]] = Field(
        {}, description="By load: what may be shed in each dispatch period."
    )


class EnvelopeTable(Table):
    """Options of `envelope`, which also reads those of `dro`. Its default is `radius_share = 0.005`."""

    risk_model: Annotated[Literal["deterministic", "gaussian", "stochastic", "robust", "dro"], Word] = Field(
        "dro", description="The risk model that gives the margin for households and sun."
    )
    floor_kw: Number = Field(
        1.4,
        ge=0,
        le=1e5,
        description="The least cap, where it fits, for a vehicle that needs energy or may arrive.",
    )
    fallback_kw: Number | None = Field(
        None,
        ge=0,
        le=1e5,
        description="The cap of a charger that hears nothing. Defaults to as much of the floor as fits at "
        "the peak.",
    )
    dispatch_pv: bool = Field(
        True,
        description="If false, it sets no inverter's vars or curtailment, and PV runs as under the "
        "controller `droop`.",
    )


class GuardTable(Table):
    """Options of `guard`, which also reads those of `dro`."""

    meter_error: Share = Field(
        0.005,
        description="The standard deviation of a charger meter, as a share of its chargers' rating. Unused "
        "if `[meters]` has noise.",
    )
    alarm_sigmas: Number = Field(
        4.0, ge=0, description="A reading this many standard deviations from its schedule is an alarm."
    )
    caps: bool = Field(True, description="Cap attacked stations when nothing else holds the limits.")
    state_estimation: bool = Field(
        True, description="Check the chargers' meters against voltages, currents and the substation's power."
    )
    false_alarms_per_day: Number = Field(
        0.001,
        ge=1e-9,
        le=1,
        description="The allowed rate of false alarms. It sets the threshold of state estimation and, if "
        "`[meters]` has noise, that of the check against the schedules.",
    )


class DimmingTable(Table):
    """Options of the controller `dimming`."""

    limit_kw: Number = Field(4.2, ge=0, le=1e5, description="The cap on each charger that is dimmed.")
    loading: Number = Field(0.9, gt=0, le=10, description="It dims above this share of a rating.")
    voltage_margin_pu: Number = Field(
        0.01, ge=-1, le=1, description="It dims where a voltage is within this of its lower limit."
    )
    hold_minutes: Whole = Field(
        120,
        ge=1,
        le=100_000,
        description="How long a cap holds after the last measurement that called for it.",
    )
