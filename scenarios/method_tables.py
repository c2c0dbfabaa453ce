"""The options of the controllers that have a table of their own within `[controller]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.fields import Number, Share, Table, Whole, Word

RiskName = Literal["deterministic", "gaussian", "stochastic", "robust", "dro"]


class HierarchicalTable(Table):
    """Options of `hierarchical`. The weights and the curves' fixed ends are Prabawa and Choi's."""

    horizon: Annotated[Literal["day-ahead", "receding"], Word] = Field(
        "day-ahead", description="`receding` solves again at each dispatch, from the measured state."
    )
    horizon_hours: Number = Field(24, gt=0, description="How far `receding` looks ahead, within the run.")
    risk_model: Annotated[RiskName, Word] = Field(
        "gaussian", description="`deterministic`, `gaussian`, `stochastic`, `robust` or `dro`."
    )
    vehicles: Annotated[Literal["chance", "likeliest"], Word] = Field(
        "chance",
        description="`chance` serves a fleet's patterns with probability 1 − `risk`; or `likeliest`.",
    )
    curves: Annotated[Literal["optimised", "fixed"], Word] = Field(
        "optimised", description="`optimised`, or `fixed` at `dead_band_pu`."
    )
    dead_band_pu: tuple[Number, Number] = Field((0.96, 1.04), description="Of a fixed curve.")
    curve_ends_pu: tuple[Number, Number] = Field((0.9, 1.1), description="Full injection and absorption.")
    curve_step_pu: Number = Field(0.01, ge=0.001, description="Grid of an optimised dead band.")
    quiet_band_pu: tuple[Number, Number] = Field((0.95, 1.05), description="Deviation counts beyond these.")
    loss_weight: Number = Field(0.7, ge=0, description="ω₁, for each MWh of losses.")
    deviation_weight: Number = Field(0.3, ge=0, description="ω₂, for each pu at one bus during one hour.")
    max_tap_operations: Whole = Field(12, ge=0, description="Steps of each regulator in a day.")
    max_capacitor_operations: Whole = Field(6, ge=0, description="Steps of each bank in a day.")
    firm_pv: bool = Field(True, description="A station's battery takes up the error of its PV's forecast.")
    gap: Share = Field(0.01, description="Relative gap at which the search stops.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        (first, last), (low, high) = self.curve_ends_pu, self.dead_band_pu
        if not 0 < first < last - self.curve_step_pu or last > 2:
            raise ValueError(f"curve_ends_pu = [{first:g}, {last:g}] must rise by more than curve_step_pu")
        if self.curves == "fixed" and not first < low <= high < last:
            raise ValueError(f"dead_band_pu = [{low:g}, {high:g}] must rise, inside curve_ends_pu")
        if self.quiet_band_pu[0] > self.quiet_band_pu[1]:
            raise ValueError(f"quiet_band_pu = {list(self.quiet_band_pu)} must rise")
        if not self.loss_weight + self.deviation_weight:
            raise ValueError("loss_weight and deviation_weight cannot both be 0")
        return self
