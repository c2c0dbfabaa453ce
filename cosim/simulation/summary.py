"""The figures of a finished day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.simulation import formulas
from cosim.simulation.breaches import Breaches, extremes
from cosim.simulation.record import Record
from cosim.simulation.telemetry.figures import channel_figures
from feeders.errors import JobError
from feeders.model.ports import Floats, Ints
from feeders.opendss.plant import PlantState
from feeders.powerflow.network import Readings
from scenarios.schema.scenario import Scenario
from validation.transformers import Transformers
from validation.violations import existing_figures, imbalance_pu, longest_run, reading_at

_LISTED = 20
_NEGLIGIBLE_KWH = 0.1
_FOREIGN_TOTAL = {"isource": "generator", "vccs": "generator", "indmach012": "load"}


def powers_kw(record: Record, readings: Readings) -> dict[str, Floats]:
    """Each of `formulas.POWERS` at each step; NaN where the power flow did not converge."""
    if not record.powers_kw:
        parts = [_powers_kw(record, span, states) for span, states in record.blocks()]
        totals = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        record.powers_kw = {
            name: np.where(np.isfinite(readings.substation_kw), values + 0.0, np.nan)
            for name, values in {"substation": readings.substation_kw, **totals}.items()
        }
    return record.powers_kw


def _powers_kw(record: Record, span: slice, states: list[PlantState]) -> dict[str, Floats]:
    world, network = record.world, record.world.network
    rows = slice(span.start + 1, span.start + 1 + len(states))
    volts, demand_kva = np.array([x.volts for x in states]), np.array([x.demand_kva for x in states])
    drawn = network.drawn_kva(demand_kva, volts).real
    foreign = _foreign_kw(world.feeder.foreign, states)
    powers = {name: np.zeros(len(states)) for name in formulas.POWERS if name != "substation"}
    powers |= formulas.device_powers_kw(
        world, drawn, demand_kva.real, record.day.sun[rows], record.storage_kw[rows], foreign["generator"]
    )
    losses = network.losses_kw(volts, record.positions[rows])
    return powers | {
        "losses": losses + powers["converter_losses"] + foreign["losses"],
        "load": drawn[:, network.load_ports].sum(axis=1) + foreign["load"],
        "pv_curtailed": powers["pv_curtailed"] + [state.curtailed_kw for state in states],
        "shed": record.shed_kw(rows, demand_kva),
    }


def _foreign_kw(names: Sequence[str], states: list[PlantState]) -> dict[str, Floats]:
    """What the elements that are no ports draw, by the total that it belongs to."""
    totals = {name: np.zeros(len(states)) for name in ("load", "generator", "losses")}
    for name, kw in zip(
        names, np.transpose([x.foreign_kw or [0.0] * len(names) for x in states]), strict=True
    ):
        total = _FOREIGN_TOTAL.get(name.partition(".")[0], "losses")
        generating = np.minimum(kw, 0) * (total == "load")  # an induction machine may do either
        totals[total] += kw - generating
        totals["generator"] += generating
    return totals


def _onsets(record: Record, readings: Readings) -> dict[str, Any]:
    """Voltages after the loads changed, and before a tap or capacitor could answer."""
    world, limits, nodes = record.world, record.limits, len(record.limits.terminals)
    steps, at_onset = record.onsets(readings)
    settled = replace(at_onset, voltage_pu=readings.voltage_pu[steps])
    onset, worst = Breaches.of(limits, at_onset), []
    passing = onset.flags & ~Breaches.of(limits, settled, onset.which).flags
    for side in range(2):
        if (flags := passing & (onset.which // nodes == side)).any():
            depth = np.where(flags, onset.excesses, -np.inf)
            step, column = np.unravel_index(depth.argmax(), depth.shape)
            worst.append({
                "limit": limits.names[onset.which[column]],
                "steps": int(flags.any(axis=1).sum()),
                "worst_minute": int(world.minutes[steps[step] + 1]),
                "worst": reading_at(limits, int(onset.which[column]), float(depth[step, column])),
            })  # fmt: skip
    voltage = record.onset_range_pu(readings)
    return {
        "v_min_onset_pu": _stated(np.min, voltage),
        "v_max_onset_pu": _stated(np.max, voltage),
        "onset_violation_steps": int(passing.any(axis=1).sum()),
        "onset_violations": worst,
    }


def _stated(reduce: Any, values: Floats) -> float | None:
    """Of the values that are known; None if there is none."""
    known = values[~np.isnan(values)]
    return float(reduce(known)) if known.size else None


def _beyond_written_band(record: Record) -> int:
    network, band = record.world.network, formulas.written_band_pu(record.world)
    if band is None:
        return 0
    across, steps = network.incidence[network.load_ports], 0
    for _, states in record.blocks():
        voltage = np.abs(across @ np.array([state.volts for state in states]).T).T
        steps += int(formulas.is_beyond(band, voltage).sum())
    return steps


def unmet_kwh(record: Record) -> Floats:
    """For each vehicle that left during the run, what it still lacked of its driver's target."""
    left = formulas.have_left(record.world, record.day.vehicles.departure_minute)
    return formulas.unmet_at_departure_kwh(record.batteries.need_kwh, left)


def _altered_inverters(record: Record) -> list[Ints]:
    """How many in each step, if an attacker may take any."""
    return [record.inverter_steps[1, 1:]] if record.inverter_steps.size else []


def summarise(record: Record, readings: Readings) -> dict[str, Any]:
    world = record.world
    limits, minutes, step = record.limits, world.minutes[1:], world.scenario.time.step_minutes
    converged = np.isfinite(readings.substation_kw)
    found, ends = Breaches.of(limits, readings), extremes(readings)
    excesses, breaks, is_rating = found.excesses, found.flags, found.which >= 2 * len(limits.terminals)
    voltage = ends.voltage_pu[:, limits.terminals]
    imbalance = np.concatenate([imbalance_pu(limits, readings.voltage_pu[x]) for x, _ in record.blocks()])
    events = Counter(kind for _, kind, _ in record.events)
    altered = formulas.altered_poles(record.orders[1:], record.pole_kw[1:], record.intended_kw[1:])
    after_attack = formulas.hour_after(world, np.vstack([altered, *_altered_inverters(record)]) > 0)
    unsafe = breaks.any(axis=1) | ~converged

    counts = breaks.sum(axis=0)
    violations = []
    for column in np.lexsort((-np.fmax.reduce(excesses), -counts))[:_LISTED]:
        limit, worst = int(found.which[column]), int(np.nanargmax(excesses[:, column]))
        violations.append({
            "limit": limits.names[limit],
            "steps": int(counts[column]),
            "longest_minutes": int(longest_run(breaks[:, column])) * step,
            "first_minute": int(minutes[breaks[:, column].argmax()]),
            "worst_minute": int(minutes[worst]),
            "worst": reading_at(limits, limit, float(excesses[worst, column])),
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
        "ev_waiting_kwh_h": float(record.waiting_kwh_h.sum()),
        "ev_waiting_mean_kwh_h": float(record.waiting_kwh_h.sum()) / max(len(world.poles.kw), 1),
        "ev_waiting_worst_kwh_h": float(record.waiting_kwh_h.max(initial=0)),
        "chargers": len(world.poles.kw),
        "ev_delayed_kwh": record.withheld_kwh,
        "vehicles_left": int(formulas.have_left(world, record.day.vehicles.departure_minute).sum()),
        "vehicles_short": int((unmet_kwh(record) > formulas.SHORT_KWH).sum()),
        "attacked_pole_steps": int((record.orders > 0).sum()),
        "altered_pole_steps": int(altered.sum()),
        **{
            f"{name}_inverter_steps": int(counts.sum())
            for name, counts in zip(("attacked", "altered"), record.inverter_steps, strict=True)
            if len(counts)
        },
        **channel_figures(record),
        "v_min_pu": _stated(np.min, voltage),
        "v_max_pu": _stated(np.max, voltage),
        "v_min_anywhere_pu": _stated(np.min, ends.voltage_pu),
        "v_max_anywhere_pu": _stated(np.max, ends.voltage_pu),
        **_onsets(record, readings),
        "widened_load_steps": _beyond_written_band(record),
        "imbalance_pu": _stated(np.mean, imbalance[converged]),
        **record.unbalance.figures(minutes),
        "max_loading_percent": _stated(
            np.max, 100 * ends.current_a[:, limits.conductors] / world.limits.rating_a
        ),
        **Transformers(world).figures(readings.current_a),
        "voltage_violation_steps": int(breaks[:, ~is_rating].any(axis=1).sum()),
        "current_violation_steps": int(breaks[:, is_rating].any(axis=1).sum()),
        "unsafe_steps": int(unsafe.sum()),
        "attack_hour_unsafe_steps": int((unsafe & after_attack).sum()),
        "broken_limits": int(np.count_nonzero(counts)),
        "violations": violations,
        **existing_figures(limits),
        **{key: int(x) for key, x in formulas.operations(world.feeder, record.positions[1:]).items()},
        "solver_seconds": record.solver_seconds,
    }


def troubles(figures: Mapping[str, Any]) -> list[str]:
    """Warnings of what went wrong in the days behind `figures`, other than violations."""
    counts = {
        "did not converge: counted as unsafe, and left out of the energies": (
            figures["steps"] - figures["converged_steps"], "step"
        ),
        "ended with the feeder's own controls still moving": (figures.get("unsettled_steps"), "step"),
        "kept a load's model beyond its vminpu or vmaxpu, where OpenDSS would make it an impedance; "
        'load.profile = "own" leaves those as written': (figures.get("widened_load_steps"), "step"),
        "fell short of what was asked (degraded)": (figures.get("degraded_dispatches"), "dispatch"),
        "left the voltage band at the onset, before the feeder's taps and capacitors moved. The counts of "
        "unsafe steps and hours are of the settled voltages": (figures.get("onset_violation_steps"), "step"),
        "went beyond a rating and had to be clipped": (figures.get("clipped_setpoints"), "setpoint"),
        "broke with no charger at all (see existing_violations), and counted only where the day went beyond "
        "that level and its allowance": (figures.get("existing_limits"), "limit"),
    }  # fmt: skip
    return [
        f"{count:,} {noun}{('es' if noun == 'dispatch' else 's') * (count > 1)} {what}."
        for what, (count, noun) in counts.items()
        if count
    ]


def still_withheld(record: Record) -> list[str]:
    """A warning, if the run ends before the controller has made up for what it held back."""
    if (kwh := float(record.delayed_kwh[-1].clip(0).sum())) <= _NEGLIGIBLE_KWH:
        return []
    return [
        f"The run ends with {kwh:,.1f} kWh still withheld by the controller from vehicles that are plugged "
        "in. That energy is not counted as unmet, and no bill has paid for it."
    ]


def never_converged(scenario: Scenario) -> JobError:
    return JobError(
        f"{scenario.name}: the power flow does not converge at any step. The feeder cannot carry this "
        f"demand: lower load.peak (now {scenario.load.peak:g}), or the power of the poles."
    )
