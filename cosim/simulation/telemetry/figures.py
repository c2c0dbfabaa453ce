"""What happened between the feeder and its controller in a day."""

import math
from collections.abc import Iterator

from controllers.interface import Controller, overrides
from controllers.registry import short_name
from cosim.simulation.record import Record
from scenarios.attacks.registry import parts_truth_from_telemetry
from scenarios.schema.scenario import Scenario
from scenarios.schema.telemetry_tables import SIGNALS

COUNTS = ("readings", "forged_readings", "stale_readings", "lost_commands", "fallbacks")


def channel_figures(record: Record) -> dict[str, int]:
    """Over every meter. Empty where the controller sees the truth and is obeyed at once."""
    scenario, meters = record.world.scenario, record.world.meters
    if not parts_truth_from_telemetry(scenario):
        return {}
    step = scenario.time.step_minutes
    usual_minutes = math.ceil(scenario.communications.delay_minutes / step) * step
    links = [meters.link[x][meters.metered[x]] for x in SIGNALS]
    told = record.measurements[1:]
    counts = (
        len(told) * sum(map(len, links)),
        sum(int(flags.sum()) for x in told for flags in x.forged.values()),
        sum(int((x.age_minutes[link] > usual_minutes).sum()) for x in told for link in links),
        record.lost_commands,
        record.fallbacks,
    )
    return dict(zip(COUNTS, counts, strict=True))


def idle_attacks(scenario: Scenario, controller: Controller | None, scheduled: bool) -> Iterator[str]:
    """Warnings of attacks on telemetry that this controller does not use. A built-in one may be None."""
    table = scenario.controller
    is_silent = table.name == "none" or (
        controller is not None
        and not scheduled
        and not any(overrides(controller, method) for method in ("dispatch", "step"))
    )
    is_blind = scheduled or table.name == "droop"
    name = f"the schedule of {short_name(table.name)}" if scheduled else short_name(table.name)
    for position, attack in enumerate(scenario.attack):
        which = f"attack.{position} ({attack.kind})"
        if is_silent and attack.kind in ("false-data", "blackout"):
            yield f"{which} cannot change the feeder's day: {name} reads no meter and sends no command."
        elif is_blind and attack.kind == "false-data":
            yield f"{which} cannot change the feeder's day: {name} reads no meter."
