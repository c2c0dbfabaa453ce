"""The figures of a finished day."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.record import Record
from feeders.errors import JobError
from feeders.limits import broken, excess
from feeders.network import Readings
from feeders.ports import Bools, Floats
from scenarios.schema import Scenario
from validation.violations import imbalance_pu, longest_run, reading_at

_LISTED = 20
_SHORT_KWH = 1e-3


def powers_kw(record: Record, readings: Readings) -> dict[str, Floats]:
    """The feeder's totals at each step; NaN where it did not converge.

    substation + pv + generator = load + station + losses, where the losses include the converters'.
    """
    world, network = record.world, record.world.network
    volts, converged = record.volts[1:], np.isfinite(readings.substation_kw)
    drawn = network.drawn_kva(record.demand_kva[1:], volts).real
    own = drawn[:, network.own_source_ports]
    output = -drawn[:, world.inverters.ports].sum(axis=1)
    available = world.inverters.available_kw(record.day.sun[1:]).sum(axis=1)
    converters = drawn[:, world.units.converter_ports].sum(axis=1)
    powers = {
        "substation": readings.substation_kw,
        "losses": network.losses_kw(volts, record.positions[1:]) + converters,
        "load": drawn[:, network.load_ports].sum(axis=1) + [state.foreign_kw for state in record.states[1:]],
        "pv": output - own[:, world.own_is_pv].sum(axis=1),
        "pv_curtailed": np.maximum(
            available + record.demand_kva[1:, world.inverters.ports].real.sum(axis=1), 0
        ),
        "generator": -own[:, ~world.own_is_pv].sum(axis=1)
        - drawn[:, world.units.generator_ports].sum(axis=1),
        "station": drawn[:, world.station_ports].sum(axis=1),
        "converter_losses": converters,
        "shed": record.shed_kw(slice(1, None), record.demand_kva[1:]),
    }
    return {name: np.where(converged, values + 0.0, np.nan) for name, values in powers.items()}


def unmet_kwh(record: Record) -> Floats:
    """For each vehicle that left during the run, what it still lacked of its driver's target."""
    need = np.where(record.batteries.need_kwh > 1e-9, record.batteries.need_kwh, 0.0)
    return np.where(_have_left(record), need, 0.0)


def _have_left(record: Record) -> Bools:
    leaves, time = record.day.vehicles.departure_minute, record.world.scenario.time
    return (leaves > 0) & (leaves <= time.steps * time.step_minutes)


def _after_onsets(record: Record) -> Bools:
    """The hour after an attack raises a pole's power, or lowers one, for the first time in an hour."""
    hour, change = 60 // record.world.scenario.time.step_minutes, record.pole_kw[1:] - record.intended_kw[1:]
    after = np.zeros(len(change), bool)
    for sign in (1, -1):
        acting = np.flatnonzero(((record.orders[1:] > 0) & (sign * change > 1e-9)).any(axis=1))
        for first in acting[np.diff(acting, prepend=-hour - 1) > hour]:
            after[first : first + hour] = True
    return after


def summarise(record: Record, readings: Readings) -> dict[str, Any]:
    world = record.world
    limits, minutes, step = world.limits, world.minutes[1:], world.scenario.time.step_minutes
    converged = np.isfinite(readings.substation_kw)
    excesses = excess(limits, readings)
    breaks, nodes = broken(limits, excesses), len(limits.terminals)
    voltage = readings.voltage_pu[converged][:, limits.terminals]
    moves = np.abs(np.diff(record.positions[1:], axis=0)).sum(axis=0)
    kinds = np.array([setting.kind for setting in world.feeder.settings], dtype=str)
    events = Counter(kind for _, kind, _ in record.events)
    taken = record.orders > 0

    def stated(reduce: Any, values: Floats) -> float | None:
        return float(reduce(values)) if values.size else None

    counts = breaks.sum(axis=0)
    violations = []
    for limit in sorted(np.flatnonzero(counts), key=lambda k: (-counts[k], -np.nanmax(excesses[:, k])))[
        :_LISTED
    ]:
        worst = int(np.nanargmax(excesses[:, limit]))
        violations.append({
            "limit": limits.names[limit],
            "steps": int(counts[limit]),
            "longest_minutes": int(longest_run(breaks[:, limit])) * step,
            "first_minute": int(minutes[breaks[:, limit].argmax()]),
            "worst_minute": int(minutes[worst]),
            "worst": reading_at(limits, int(limit), float(excesses[worst, limit])),
        })  # fmt: skip
    return {
        "steps": len(minutes),
        "converged_steps": int(converged.sum()),
        "unsettled_steps": events["unsettled"],
        "dispatches": record.dispatches,
        "degraded_dispatches": events["degraded"],
        "clipped_setpoints": events["clipped"],
        **{
            f"{name}_kwh": float(np.nansum(kw)) * step / 60
            for name, kw in powers_kw(record, readings).items()
        },
        "ev_unmet_kwh": float(unmet_kwh(record).sum()),
        "ev_delayed_kwh": float(np.maximum(np.diff(record.delayed_kwh, axis=0), 0).sum()),
        "vehicles_left": int(_have_left(record).sum()),
        "vehicles_short": int((unmet_kwh(record) > _SHORT_KWH).sum()),
        "attacked_pole_steps": int(taken.sum()),
        "altered_pole_steps": int((taken & (np.abs(record.pole_kw - record.intended_kw) > 1e-9)).sum()),
        "v_min_pu": stated(np.min, voltage),
        "v_max_pu": stated(np.max, voltage),
        "imbalance_pu": stated(np.mean, imbalance_pu(limits, readings.voltage_pu[converged])),
        "max_loading_percent": stated(np.max, 100 * (1 + excesses[converged, 2 * nodes :])),
        "voltage_violation_steps": int(breaks[:, : 2 * nodes].any(axis=1).sum()),
        "current_violation_steps": int(breaks[:, 2 * nodes :].any(axis=1).sum()),
        "unsafe_steps": int((breaks.any(axis=1) | ~converged).sum()),
        "attack_hour_unsafe_steps": int(((breaks.any(axis=1) | ~converged) & _after_onsets(record)).sum()),
        "broken_limits": int(np.count_nonzero(counts)),
        "violations": violations,
        **{f"{kind}_operations": int(moves[kinds == kind].sum()) for kind in ("tap", "capacitor", "switch")},
        "solver_seconds": record.solver_seconds,
    }


def troubles(figures: Mapping[str, Any]) -> list[str]:
    """Warnings of what went wrong in the days behind `figures`, other than violations."""
    counts = {
        "did not converge: counted as unsafe, and left out of the energies": (
            figures["steps"] - figures["converged_steps"], "step"
        ),
        "ended with the feeder's own controls still moving": (figures.get("unsettled_steps"), "step"),
        "fell short of what was asked (degraded)": (figures.get("degraded_dispatches"), "dispatch"),
        "went beyond a rating and had to be clipped": (figures.get("clipped_setpoints"), "setpoint"),
    }  # fmt: skip
    return [
        f"{count:,} {noun}{('es' if noun == 'dispatch' else 's') * (count > 1)} {what}."
        for what, (count, noun) in counts.items()
        if count
    ]


def never_converged(scenario: Scenario) -> JobError:
    return JobError(
        f"{scenario.name}: the power flow does not converge at any step. The feeder cannot carry this "
        f"demand: lower load.peak (now {scenario.load.peak:g}), or the power of the poles."
    )
