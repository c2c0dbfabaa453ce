"""A surge that comes before the vehicles do harms little, and says little about the feeder."""

from collections.abc import Iterator

import numpy as np

from cosim.simulation.record import Record
from scenarios.schema.fields import MINUTES_A_DAY, clock_text


def early_surges(record: Record) -> Iterator[str]:
    """Warnings of each surge whose chargers have more than twice as many vehicles later on the first day."""
    scenario, occupancy = record.world.scenario, record.park.occupancy
    minutes, step = record.world.minutes, scenario.time.step_minutes
    for position, attack in enumerate(scenario.attack):
        if attack.kind != "surge":
            continue
        rows = np.flatnonzero((minutes >= attack.strike_minute) & (minutes < MINUTES_A_DAY))
        if not len(rows):
            continue
        owned = record.orders[rows[0]] > 0
        plugged = [int(occupancy.during(x, step).in_use[owned].sum()) for x in minutes[rows].tolist()]
        if max(plugged) > 2 * plugged[0]:
            yield (
                f"attack.{position} strikes at {attack.strike}, when {plugged[0]:,} of its {owned.sum():,} "
                f"chargers have a vehicle. At {clock_text(int(minutes[rows[np.argmax(plugged)]]))}, "
                f"{max(plugged):,} have one, so a later strike may do more harm. `cosim attack --kind surge` "
                "searches the whole evening."
            )
