"""Days that each have their own choice of homes, side by side on one network with a port at every home."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.charging.chargers import Chargers
from scenarios.charging.homes import placed_again
from scenarios.days.day import draw_day, draw_delays
from scenarios.days.key import DayKey
from scenarios.days.samples import attack_orders
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.batch_days import Block


def placed(scenario: Scenario, share: float | None, later: int = 0) -> Scenario:
    """With `share` in every table of homes (None keeps each one's), and a placement `later` than its own."""
    homes = []
    for table in scenario.homes:
        own = table.share if share is None else share
        # All homes or none can be chosen in only one way, so those days share one training.
        homes.append(
            table.model_copy(update={"share": own, "placement": table.placement + later * (0 < own < 1)})
        )
    return scenario.model_copy(update={"homes": tuple(homes)})


class _Placement(World):
    """Enough of a world to draw its days and its attacks. Its network is still that of `full`."""

    def __init__(self, full: World, scenario: Scenario) -> None:
        vars(self).update(vars(full))
        self.scenario = scenario
        self.homes = [
            placed_again(x, table, scenario.seed) for x, table in zip(full.homes, scenario.homes, strict=True)
        ]
        self.poles = Chargers(scenario, self.homes)


def mixed_block(full: World, scenarios: Sequence[Scenario], days: Sequence[int]) -> Block:
    """Each test day under its own scenario. `full` differs from them only in a charger at every home."""
    drawn, stations = [], len(full.scenario.station)
    orders = np.zeros((full.scenario.time.steps, len(days), len(full.poles.kw)), np.int8)
    delay_minutes, chargers = np.zeros(orders.shape[1:]), np.zeros(len(days), int)
    for index, (scenario, number) in enumerate(zip(scenarios, days, strict=True)):
        world, starts = _Placement(full, scenario), full.poles.starts[stations:]
        pole = np.concatenate(
            [np.arange(starts[0]), *(x.home + start for x, start in zip(world.homes, starts, strict=True))]
        )
        chargers[index] = len(pole)
        day = draw_day(world, DayKey("test", number))
        if (own := attack_orders(world, [day], scenario.attack)) is not None:
            orders[:, index, pole] = own[:, 0]
        if (delays := draw_delays(world, day.key)) is not None:
            delay_minutes[index, pole] = delays
        own_pole = np.append(pole, -1)[day.vehicles.own_pole]
        drawn.append(replace(day, vehicles=replace(day.vehicles, own_pole=own_pole)))
    block = Block(full, drawn, full.scenario.attack)
    block.chargers = chargers
    if block.orders is not None:
        block.orders = orders
    if block.batteries and block.batteries.delay_minutes is not None:
        block.batteries.delay_minutes = delay_minutes
    return block
