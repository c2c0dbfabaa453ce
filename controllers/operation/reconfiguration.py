"""The controller `reconfiguration`: defence by switches alone, with the feeder kept radial."""

from controllers.context import Context
from controllers.interface import Observation, Setpoints
from controllers.operation.corrective import Reactive
from feeders.errors import InputError
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.model.ports import Complexes
from feeders.model.switching import Switching
from feeders.powerflow.network import Positions


def safest_trees(
    context: Context, start: Positions, demand_kva: Complexes, count: int = 1
) -> list[Positions]:
    """The radial states that pass the limits least. Of those that hold them, the nearest to `start`."""

    def score(state: Positions) -> float:
        worst = worst_percent(context.limits, context.power_flow(demand_kva, state))[0]
        return max(float(worst), -1.0) + 1e-6 * sum(a != b for a, b in zip(state, start, strict=True))

    found, _ = Switching(context.network.feeder).best(start, score, count, patience=1)
    if not found:
        raise InputError("No state of the switches leaves the feeder radial and connected on every phase.")
    return found


def switch_setpoints(context: Context, positions: Positions) -> dict[str, int]:
    placed = zip(context.network.feeder.settings, positions, strict=True)
    return {item.name: at for item, at in placed if item.kind == "switch"}


class Reconfiguration(Reactive):
    """It searches when a limit has broken, and goes back to the normal state once that holds again."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._searched = False

    def react(self, obs: Observation, surprised: bool, unsafe: bool) -> Setpoints | None:
        context = self.context
        normal, standing = (context.positions(obs.taps, obs.capacitors, x) for x in ({}, obs.switches))
        self._searched &= not (surprised or obs.minute % context.time.dispatch_minutes == 0)
        if not context.switches or (standing == normal and not unsafe):
            return None
        demand = context.measured_kva(obs)
        if worst_percent(context.limits, context.power_flow(demand, normal))[0] < -1:
            return Setpoints(switches=switch_setpoints(context, normal))
        if self._searched or not unsafe:
            return None
        [state], self._searched = safest_trees(context, standing, demand), True
        held = worst_percent(context.limits, context.power_flow(demand, state))[0] <= HELD_PERCENT
        return Setpoints(
            switches=switch_setpoints(context, state),
            degraded="" if held else "no radial state was found that holds every limit",
        )
