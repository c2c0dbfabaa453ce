"""What a feeder breaks by itself: its days with no vehicle, no attack and no controller."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from controllers.actuators.feeder import Actuators
from controllers.context import identity, training_days
from controllers.registry import sample_count
from feeders.controls.batch_plant import BatchPlant, unmodelled
from feeders.model.limits import Limits, excess, no_worse
from feeders.model.ports import Floats
from feeders.opendss.plant import measure
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Readings
from feeders.powerflow.reduced import is_large
from scenarios.days.day import draw_day, open_plant
from scenarios.days.key import DayKey
from scenarios.world import World

_TRAINING_DAYS = 5
_VALUES_KEPT = 5_000_000
_NODE_STEPS_AT_ONCE = 200_000
_solved: OrderedDict[tuple[object, ...], Floats] = OrderedDict()


def limits_of_day(world: World, key: DayKey) -> Limits:
    """The limits by which this day is judged, whatever its attack and its controller. Not for controllers."""
    return _limits_of(world, [key])


def limits_in_training(world: World) -> Limits:
    """The limits that an optimiser aims for. They come from training days alone."""
    number = world.scenario.controller.training_set
    keys = [DayKey("training", day, number) for day in range(_TRAINING_DAYS)]
    if world.scenario.limits.existing != "count" and is_large(world.network):
        name = (*identity(world, {"controller", "attack"}), *keys)
        if (reached := _solved[name] if name in _solved else _side_by_side(world, keys)) is not None:
            _keep(name, reached)
            return limits_beyond(world, reached)
    return _limits_of(world, keys)


def _limits_of(world: World, keys: Sequence[DayKey]) -> Limits:
    if world.scenario.limits.existing == "count":
        return world.limits
    return limits_beyond(world, np.fmax.reduce([_largest_excess(world, key) for key in keys]))


def limits_beyond(world: World, reached: Floats) -> Limits:
    """Under `no-worse`, from each limit's largest excess with no charger."""
    table = world.scenario.limits
    return no_worse(world.limits, reached, table.allowance_pu, table.allowance_percent / 100)


def _largest_excess(world: World, key: DayKey) -> Floats:
    controller, is_forecast = world.scenario.controller, world.scenario.forecast and key.role == "test"
    samples = sample_count(controller) if is_forecast else 0
    name = (*identity(world, {"controller", "attack"}), key, samples and (samples, controller.training_set))
    if name not in _solved:
        parts = _without_chargers(world, key, samples)
        _keep(name, np.fmax.reduce([np.fmax.reduce(excess(world.limits, x)) for x in parts]))
    return _solved[name]


def _without_chargers(world: World, key: DayKey, forecast_samples: int) -> Iterator[Readings]:
    """Some steps at a time."""
    day, network = draw_day(world, key), world.network
    load, sources_kva, sun = day.load, day.sources_kva, day.sun
    if forecast_samples:
        mean = training_days(world, forecast_samples, False).mean()
        load, sources_kva, sun = mean.load[0], mean.sources_kva[0], mean.sun[0]
    demand = world.demand_kva(load, sources_kva, sun) + world.storage.scheduled_kw @ world.storage.spread
    Actuators(world, "none").run(demand)
    if not network.unmodelled and not any(setting.controls for setting in world.feeder.settings):
        yield solve_batch(network, network.initial_positions, demand[1:])
        return
    with closing(open_plant(world, day)) as plant:
        plant.before_midnight(demand[0], sun[0])
        size = max(1, _NODE_STEPS_AT_ONCE // network.size)
        for rows in (slice(start, start + size) for start in range(1, len(sun), size)):
            yield measure(network, [plant.step(*step) for step in zip(demand[rows], sun[rows], strict=True)])


def _side_by_side(world: World, keys: Sequence[DayKey]) -> Floats | None:
    """The largest excess on these days in the batch flow; None if they need OpenDSS."""
    step_minutes, storage = world.scenario.time.step_minutes, world.storage
    if unmodelled(world.network, step_minutes):
        return None
    days, actuators = [draw_day(world, key) for key in keys], Actuators(world, "none")
    plant = BatchPlant(world.network, step_minutes, np.array([day.shape_day for day in days]))
    reached = np.full(len(world.limits.names), -np.inf)
    for row, storage_kw in enumerate(storage.scheduled_kw):
        demand = np.array([world.demand_kva(x.load[row], x.sources_kva[row], x.sun[row]) for x in days])
        demand += storage_kw @ storage.spread
        actuators.run(demand)
        if not row:
            plant.before_midnight(demand)
            continue
        if not (state := plant.step(demand)).converged.all():
            return None
        reached = np.maximum(reached, excess(world.limits, state.readings).max(axis=0))
    return reached


def _keep(name: tuple[object, ...], reached: Floats) -> None:
    _solved[name] = reached
    while len(_solved) > max(2 * _TRAINING_DAYS, min(2000, _VALUES_KEPT // len(reached))):
        _solved.popitem(last=False)
