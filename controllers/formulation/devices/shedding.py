"""The feeder's own loads, as far as they may be shed. Each keeps its power factor."""

from controllers.context import Context
from controllers.formulation.devices.block import Block, Fields
from controllers.formulation.program import Program
from feeders.model.ports import Complexes, Floats


class LoadShedding(Block):
    """The kW taken off each load: at most `most_share` of `demand_kva` (axes [..., port])."""

    name = "shed kW"

    def __init__(
        self, context: Context, demand_kva: Complexes, most_share: float, usd_per_kwh: float
    ) -> None:
        self._names, self._usd_per_kwh = context.shedding.names, usd_per_kwh
        self.upper = most_share * context.shedding.demand_kw(demand_kva)
        self.lower, self.changes_kva = 0 * self.upper, context.shedding.changes_kva()

    def add_cost(self, program: Program, hours: Floats) -> None:
        program.cost("shedding", program[self.name] * (hours * self._usd_per_kwh))

    def setpoints(self, values: Floats) -> Fields:
        return {"shed_kw": dict(zip(self._names, values.clip(0).tolist(), strict=True))}
