"""The record of a day that ended early."""

from copy import copy
from dataclasses import replace

import numpy as np

from cosim.simulation.record import Record
from scenarios.world import World

_BY_ROW = (
    "intended_kw", "pole_kw", "delayed_kwh", "caused_unmet_kwh", "storage_kw", "storage_kwh", "orders",
    "attacks_on", "port_rows", "_volts", "states", "measurements",
)  # fmt: skip


def steps_so_far(record: Record, steps: int) -> Record:
    """The same record, as that of a run which was only `steps` long."""
    scenario, rows, day = record.world.scenario, slice(steps + 1), record.day
    time = scenario.time.model_copy(update={"hours": steps * scenario.time.step_minutes / 60})
    cut = copy(record)
    cut.limits = record.limits  # under `no-worse`, those of the whole day
    cut.world = World(scenario.model_copy(update={"time": time}), record.world.feeder)
    cut.day = replace(day, load=day.load[rows], sources_kva=day.sources_kva[rows], sun=day.sun[rows])
    for name in _BY_ROW:
        setattr(cut, name, getattr(record, name)[rows])
    cut.inverter_steps = np.asarray(record.inverter_steps[:, rows])
    cut.events = [event for event in record.events if event[0] < steps * time.step_minutes]
    return cut
