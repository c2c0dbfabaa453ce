"""Dispatchable resources: generators, var compensators and the converters of soft open points."""

import numpy as np

from controllers.actuators.resources import setpoints_of
from controllers.context import Context
from controllers.formulation.devices.block import Block, Devices, Fields
from controllers.formulation.piecewise import inside_circle
from controllers.formulation.program import Program
from feeders.model.ports import Complexes, Floats


class DispatchableResources(Block):
    """The variables are the vector of `Resources`: kW and kvar into the grid."""

    name = "resources"

    def __init__(self, context: Context, loss_usd_per_kwh: float, idle_converters: bool = False) -> None:
        self._resources, self._loss_usd_per_kwh = context.units, loss_usd_per_kwh
        self.lower, self.upper = context.units.lower, context.units.upper
        self.changes_kva, self._ends = context.units.changes_kva, () if idle_converters else (0, 1)
        if idle_converters:
            free = np.arange(len(context.units)) < context.units.converted.start
            self.lower, self.upper = self.lower * free, self.upper * free

    def add_capability(self, program: Program, devices: Devices) -> None:
        """Each end of a converter stays within its rating. The first leaves room for the losses."""
        resources, converted = self._resources, program[self.name][..., self._resources.converted]
        kw, kvar = converted[..., 0::3], (converted[..., 1::3], converted[..., 2::3])
        for end, share in enumerate((1 - 2 * resources.loss_share, 1.0)):
            kva = program.variables(f"converter kVA at end {end}", 0, share * resources.kva, kw.shape)
            program.constrain("converter rating", inside_circle(kw, kvar[end], kva))

    def add_cost(self, program: Program, hours: Floats) -> None:
        """A generator's price rises in segments. A converter loses a share of the kVA at each end."""
        for entry, edges, rises in self._resources.cost_pieces():
            beyond_kw = program.positive_part("generator segments", program[self.name][..., [entry]] - edges)
            program.cost("generators", beyond_kw * (hours * rises))
        usd_per_kva = np.multiply(hours * self._loss_usd_per_kwh, self._resources.loss_share)
        for end in self._ends:
            program.cost("converter losses", program[f"converter kVA at end {end}"] * usd_per_kva)

    def applied(self, values: Floats, demand_kva: Complexes) -> Complexes:
        return demand_kva + self._resources.demand_kva(values)

    def setpoints(self, values: Floats) -> Fields:
        return setpoints_of(self._resources, values)
