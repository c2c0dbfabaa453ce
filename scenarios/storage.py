"""The stations' batteries, which follow their schedules."""

import numpy as np

from feeders.ports import Floats, Ints
from scenarios.fields import MINUTES_A_DAY
from scenarios.schema import Scenario


def run_storage(scenario: Scenario, minutes: Ints) -> tuple[Floats, Floats]:
    """The power drawn in each step, and the energy held after it; axes [row, station]."""
    power_kw, held_kwh = np.zeros((2, len(minutes), len(scenario.station)))
    hours = scenario.time.step_minutes / 60
    for index, station in enumerate(scenario.station):
        if not (battery := station.storage):
            continue
        held, efficiency = battery.initial_soc * battery.kwh, battery.efficiency
        for row, minute in enumerate(minutes.tolist()):
            entry = minute % MINUTES_A_DAY // battery.schedule_minutes
            asked = battery.schedule_kw[entry] if minute >= 0 and entry < len(battery.schedule_kw) else 0.0
            kw = min(max(asked, -held * efficiency / hours), (battery.kwh - held) / efficiency / hours)
            held += kw * hours * (efficiency if kw > 0 else 1 / efficiency)
            power_kw[row, index], held_kwh[row, index] = kw, held
    return power_kw, held_kwh
