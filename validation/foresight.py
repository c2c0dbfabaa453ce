"""A controller that is shown the day in advance: what it reaches can be reached with perfect information."""

from dataclasses import replace

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Devices
from controllers.interface import Observation, Plugged, Setpoints
from controllers.operation.envelope.controller import OperatingEnvelope
from controllers.operation.hourly.problem import hourly_devices
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.model.ports import Floats
from feeders.powerflow.network import Positions
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.days.samples import park
from scenarios.schema.inverter_tables import InverterTable
from scenarios.schema.scenario import Scenario
from scenarios.time_windows import in_window
from scenarios.world import World


def foreseeing(scenario: Scenario) -> Scenario:
    """The scenario for `Foresight`: a dispatch at each step, so no droop, and no margin for errors."""
    time = scenario.time.model_copy(update={"dispatch_minutes": scenario.time.step_minutes})
    table = scenario.controller
    scenario = scenario.without_options(set(table.model_extra or ()))
    return scenario.model_copy(update={"time": time}).with_controller(
        name="envelope", envelope={"risk_model": "deterministic"}, radius_kw=0.0, droop=False
    )


class Foresight(OperatingEnvelope):
    """`envelope`, told the true load, sun and arrivals of each period before it sets that period's caps.

    The caps hold whatever the chargers do beneath them, so it has no need to know an attack on chargers.
    Of attacks on inverters in `world` it knows the window, and takes `absorb` to reach them all.
    It optimises one period at a time. So its day is one that can be had, and not the best that can.
    """

    def __init__(self, world: World, key: DayKey) -> None:
        self._world, self._day = world, draw_day(world, key)
        self._park = park(world, self._day)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._arrivals = np.zeros_like(self._arrivals)  # no room is kept for a vehicle that does not come

    def dispatch(self, obs: Observation) -> Setpoints:
        coming = [*obs.vehicles, *self._arriving(obs.minute)]
        # Of two vehicles at one pole the later in the list counts, and that should be the one in more need.
        return super().dispatch(replace(obs, vehicles=sorted(coming, key=lambda x: x.need_kwh)))

    def _forecast(self, obs: Observation) -> tuple[bytes, ForecastScenarios]:
        world, day, time = self._world, self._day, self.context.time
        steps = time.periods[obs.minute // time.dispatch_minutes]
        rows = slice(steps.start + 1, steps.stop + 1)
        demand = world.demand_kva(day.load[rows], day.sources_kva[rows], day.sun[rows])
        demand += world.storage.scheduled_kw[rows] @ world.storage.spread
        known = demand.tobytes() + repr(self._hijacks(obs.minute)).encode()
        return known, ForecastScenarios(demand[None], world.pv_ports)

    def _devices(
        self, forecast: ForecastScenarios, standing: Positions, minute: int, held_kwh: Floats
    ) -> Devices:
        """The vars of inverters that are taken are fixed where the attacker puts them."""
        context, orders, inverters = self.context, self._hijacks(minute), self.context.inverters
        devices = hourly_devices(context, forecast, self.risk, standing, minute, held_kwh, 0.0, not orders)
        if not orders or orders[-1].action != "absorb":
            return devices
        kvar, spare_kvar = (
            devices.blocks["kvar"],
            inverters.spare_kvar(inverters.through_kw(forecast.mean_kva)),
        )
        kvar.lower = kvar.upper = kvar.resting = -orders[-1].level * spare_kvar
        return Devices(context, standing, list(devices.blocks.values()))

    def _hijacks(self, minute: int) -> list[InverterTable]:
        return [
            InverterTable.model_validate(x.model_extra or {})
            for x in self._world.scenario.attack
            if x.kind == "inverter" and in_window(minute, x.start, x.end)
        ]

    def _arriving(self, minute: int) -> list[Plugged]:
        poles, visits, plugs = self._world.poles, self._day.vehicles, self._park.plug_minute
        names, end = list(poles.members), minute + self.context.time.dispatch_minutes
        found = []
        for k in np.flatnonzero((self._park.pole >= 0) & (minute < plugs) & (plugs < end)):
            pole, need = int(self._park.pole[k]), float(visits.energy_kwh[k])
            name, leaves = names[poles.station[pole]], int(visits.departure_minute[k])
            place, room = pole - poles.members[name].start, need + float(visits.spare_kwh[k])
            found.append(Plugged(name, place, float(poles.kw[pole]), need, room, leaves))
        return found
