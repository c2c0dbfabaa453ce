"""The two days that a run is compared with: without the attack, and without the controller."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from controllers.registry import sample_count
from cosim.simulation.record import Record
from feeders.model.limits import excess
from feeders.model.ports import Bools
from feeders.powerflow.network import Readings
from scenarios.schema.scenario import Scenario
from validation.attribution import caused, damage, failures


def undefended(scenario: Scenario) -> Scenario:
    """The same days and attack under `none`. The samples stay, since a forecast day is their mean."""
    table = scenario.controller
    plain = scenario.without_options(set(table.model_extra or ()))
    return plain.with_controller(name="none", samples=sample_count(table))


@dataclass(frozen=True)
class Failures:
    """Of one day, with axes [step, limit]: once the feeder's own controls have settled, and before."""

    settled: Bools
    onset: Bools

    @classmethod
    def of(cls, record: Record, readings: Readings) -> Self:
        limits = record.limits
        return cls(failures(limits, readings), failures(limits, _at_onset(record, readings)))


def attack_effect(record: Record, readings: Readings, baseline: Failures) -> dict[str, Any]:
    """The keys of a run's summary that say what its attack caused."""
    world, own = record.world, Failures.of(record, readings)
    limits, clock = record.limits, (world.minutes[1:], world.scenario.time.step_minutes)
    lasting = caused(own.settled, baseline.settled)
    passing = caused(own.onset & ~own.settled, baseline.onset | baseline.settled)
    return {
        "attack_unsafe_steps": int(lasting.any(axis=1).sum()),
        "attack_violations": damage(limits, excess(limits, readings), lasting, *clock),
        "attack_onset_steps": int(np.count_nonzero(passing.any(axis=1))),
        "attack_onset_violations": damage(
            limits, excess(limits, _at_onset(record, readings)), passing, *clock
        ),
    }


def _at_onset(record: Record, readings: Readings) -> Readings:
    return replace(readings, voltage_pu=record.onset_pu(readings))
