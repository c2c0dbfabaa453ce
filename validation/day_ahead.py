"""Carries out a day-ahead schedule, and faces it with samples whose steps are independent cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.actuators.feeder import Actuators
from controllers.interface import Setpoints
from controllers.registry import short_name
from feeders.errors import InputError, some
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Positions, Readings
from scenarios.days.samples import Days
from scenarios.world import World

Schedule = Sequence[Setpoints]
_READINGS_AT_ONCE = 3_000_000


@dataclass(frozen=True)
class Period:
    """One dispatch period of some days, as cases that run through the steps of each day in turn."""

    steps: slice
    positions: Positions
    demand_kva: Complexes
    droop: DroopLaw | None


def days_at_once(world: World) -> int:
    """How many days to solve together. It depends on the scenario alone, and so do the results."""
    return int(
        np.clip(_READINGS_AT_ONCE // (world.scenario.time.steps * world.network.current_rows.stop), 1, 50)
    )


def obstacle(world: World, schedule: Schedule) -> str | None:
    """Why `face` only approximates this schedule, if that is so."""
    if world.network.unmodelled:
        return f"the batch flow does not model {some(world.network.unmodelled, 'element')}"
    settings = list(enumerate(world.feeder.settings))
    for _, actuators in carried_out(world, schedule):
        if free := [
            item.name for index, item in settings if item.controls and index not in actuators.positions
        ]:
            return f"the feeder's own controls move {some(free, 'setting')}"
    if world.volt_watt:
        return "chargers follow their voltage"
    if any(setpoints.charger_limit_kw for setpoints in schedule):
        return "the schedule caps chargers"
    return beyond_setpoints(world, schedule)


def beyond_setpoints(world: World, schedule: Schedule) -> str | None:
    """Why the vehicles and batteries do not follow their own rules and the drawn attack, if that is so."""
    if any(attack.is_plug_in for attack in world.scenario.attack):
        return "an attacker reacts to the running feeder"
    if not world.scenario.has_perfect_telemetry and any(x != Setpoints() for x in schedule):
        return "meters and links stand between the controller and the feeder"
    for _, actuators in carried_out(world, schedule):
        if how := actuators.stations.taken_over:
            return f"the schedule {how}"
    return None


def periods(
    world: World, schedule: Schedule, days: Days, levels_kw: Floats | None = None
) -> Iterator[Period]:
    """With `levels_kw`, each period of each day is scaled to have begun at that period's load."""
    for number, (steps, actuators) in enumerate(carried_out(world, schedule)):
        demand = days.demand_kva(world, steps, None if levels_kw is None else levels_kw[number])
        demand = demand.reshape(-1, demand.shape[2])
        droop = actuators.run(demand)
        yield Period(steps, actuators.placed, demand, droop)


def face(world: World, schedule: Schedule, days: Days, levels_kw: Floats | None = None) -> Readings:
    """Readings with a case for each step of each day."""
    network, shape = world.network, (len(days), world.scenario.time.steps)
    # Meters lead in memory, as they do in the batch flow.
    voltage, current = (
        np.empty((len(network.terminal_names), *shape)),
        np.empty((len(network.conductors), *shape)),
    )
    substation = np.empty(shape)
    for period in periods(world, schedule, days, levels_kw):
        flow = solve_batch(network, period.positions, period.demand_kva, period.droop, long_job=True)
        block = (len(days), period.steps.stop - period.steps.start)
        voltage[:, :, period.steps] = flow.voltage_pu.T.reshape(len(voltage), *block)
        current[:, :, period.steps] = flow.current_a.T.reshape(len(current), *block)
        substation[:, period.steps] = flow.substation_kw.reshape(block)
    cases = substation.size
    return Readings(voltage.reshape(-1, cases).T, current.reshape(-1, cases).T, substation.ravel())


def clipped_setpoints(world: World, schedule: Schedule) -> int:
    actuators = Actuators(world, short_name(world.scenario.controller.name))
    minutes = world.scenario.time.dispatch_minutes
    return sum(len(actuators.apply(setpoints, number * minutes)) for number, setpoints in enumerate(schedule))


def carried_out(world: World, schedule: Schedule) -> Iterator[tuple[slice, Actuators]]:
    name, spans = short_name(world.scenario.controller.name), world.scenario.time.periods
    if len(schedule) != len(spans):
        raise InputError(
            f"Controller {name} scheduled {len(schedule)} periods, but the run has {len(spans)}."
        )
    actuators = Actuators(world, name)
    for steps, setpoints in zip(spans, schedule, strict=True):
        actuators.apply(setpoints, steps.start * world.scenario.time.step_minutes)
        yield steps, actuators
