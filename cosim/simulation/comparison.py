"""The two days that a run is compared with: without the attack, and without the controller."""

from dataclasses import dataclass, replace
from typing import Any, Self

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
    limits, clock = record.limits, (record.world.minutes[1:], record.world.scenario.time.step_minutes)

    def harm(of: Readings, excused: Bools) -> tuple[Bools, int, list[dict[str, Any]]]:
        """The failures of these readings; then the steps and the `damage` of those that are not `excused`."""
        excesses = excess(limits, of)
        failed = failures(limits, of, excesses)
        new = caused(failed, excused)
        return failed, int(new.any(axis=1).sum()), damage(limits, excesses, new, *clock)

    settled, steps, violations = harm(readings, baseline.settled)
    _, onset_steps, onset_violations = harm(
        _at_onset(record, readings), settled | baseline.settled | baseline.onset
    )
    return {
        "attack_unsafe_steps": steps,
        "attack_violations": violations,
        "attack_onset_steps": onset_steps,
        "attack_onset_violations": onset_violations,
    }


def _at_onset(record: Record, readings: Readings) -> Readings:
    return replace(readings, voltage_pu=record.onset_pu(readings))
