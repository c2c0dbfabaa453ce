"""The figures of a finished day."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.simulation.record import Record
from feeders.catalogue import is_bundled_feeder
from feeders.errors import JobError
from feeders.model.limits import broken, excess
from feeders.model.ports import Bools, Floats
from feeders.opendss.reading.preparation import MODEL_BAND_PU
from feeders.powerflow.network import Readings
from scenarios.schema.scenario import Scenario
from validation.transformers import Transformers
from validation.violations import existing_figures, imbalance_pu, longest_run, reading_at

_LISTED = 20
_SHORT_KWH = 1e-3
_NEGLIGIBLE_KWH = 0.1
_OWN = ("pvsystem", "generator", "storage")
_FOREIGN_TOTAL = {"isource": "generator", "vccs": "generator", "indmach012": "load"}


def powers_kw(record: Record, readings: Readings) -> dict[str, Floats]:
    """The feeder's totals at each step; NaN where it did not converge.

    substation + pv + generator = load + station + storage + losses. The losses include the converters', and
    `storage` is what batteries outside the stations draw, less what they give.
    """
    world, network = record.world, record.world.network
    volts, converged = record.volts[1:], np.isfinite(readings.substation_kw)
    drawn = network.drawn_kva(record.demand_kva[1:], volts).real
    own = {
        kind: drawn[:, network.own_source_ports][:, network.own_kinds == kind].sum(axis=1) for kind in _OWN
    }
    foreign = _foreign_kw(record)
    output = -drawn[:, world.inverters.ports].sum(axis=1)
    available = world.inverters.available_kw(record.day.sun[1:]).sum(axis=1)
    converters = drawn[:, world.units.converter_ports].sum(axis=1)
    powers = {
        "substation": readings.substation_kw,
        "losses": network.losses_kw(volts, record.positions[1:]) + converters + foreign["losses"],
        "load": drawn[:, network.load_ports].sum(axis=1) + foreign["load"],
        "pv": output - own["pvsystem"],
        "pv_curtailed": np.maximum(
            available + record.demand_kva[1:, world.inverters.ports].real.sum(axis=1), 0
        )
        + [state.curtailed_kw for state in record.states[1:]],
        "generator": -own["generator"]
        - foreign["generator"]
        - drawn[:, world.units.generator_ports].sum(axis=1),
        "station": drawn[:, world.station_ports].sum(axis=1),
        "storage": own["storage"] + record.storage_kw[1:] @ (world.storage.station < 0),
        "converter_losses": converters,
        "shed": record.shed_kw(slice(1, None), record.demand_kva[1:]),
    }
    return {name: np.where(converged, values + 0.0, np.nan) for name, values in powers.items()}


def _foreign_kw(record: Record) -> dict[str, Floats]:
    """What the elements that are no ports draw, by the total that it belongs to."""
    names, states = record.world.feeder.foreign, record.states[1:]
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
    world, converged = record.world, np.isfinite(readings.substation_kw)
    limits, nodes = record.limits, len(world.limits.terminals)
    at_onset = replace(readings, voltage_pu=record.onset_pu(readings))
    excesses = excess(limits, at_onset)
    passing = (broken(limits, excesses) & ~broken(limits, excess(limits, readings)))[:, : 2 * nodes]
    voltage, worst = at_onset.voltage_pu[converged][:, limits.terminals], []
    for side in (slice(0, nodes), slice(nodes, 2 * nodes)):
        if passing[:, side].any():
            depth = np.where(passing[:, side], excesses[:, side], -np.inf)
            step, node = (int(x) for x in np.unravel_index(depth.argmax(), depth.shape))
            worst.append({
                "limit": limits.names[side.start + node],
                "steps": int(passing[:, side].any(axis=1).sum()),
                "worst_minute": int(world.minutes[step + 1]),
                "worst": reading_at(limits, side.start + node, float(depth[step, node])),
            })  # fmt: skip
    return {
        "v_min_onset_pu": float(voltage.min()) if voltage.size else None,
        "v_max_onset_pu": float(voltage.max()) if voltage.size else None,
        "onset_violation_steps": int(passing.any(axis=1).sum()),
        "onset_violations": worst,
    }


def _beyond_written_band(record: Record) -> int:
    """The steps in which a load kept its model at a voltage where its file makes it an impedance."""
    network, bands = record.world.network, record.world.feeder.written_bands
    if not bands or is_bundled_feeder(record.world.scenario.feeder):
        return 0
    low, high = (
        np.array([bands.get(x.name, (0, np.inf)) for x in network.feeder.loads])
        .reshape(-1, 2)[network.load_of_port]
        .T
    )
    voltage = np.abs(network.incidence[network.load_ports] @ record.volts[1:].T).T
    return int(
        (((voltage < low) & (low > MODEL_BAND_PU[0])) | ((voltage > high) & (high < MODEL_BAND_PU[1])))
        .any(axis=1)
        .sum()
    )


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
    limits, minutes, step = record.limits, world.minutes[1:], world.scenario.time.step_minutes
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
        "ev_waiting_kwh_h": float(record.waiting_kwh_h.sum()),
        "chargers": len(world.poles.kw),
        "ev_delayed_kwh": record.withheld_kwh,
        "vehicles_left": int(_have_left(record).sum()),
        "vehicles_short": int((unmet_kwh(record) > _SHORT_KWH).sum()),
        "attacked_pole_steps": int(taken.sum()),
        "altered_pole_steps": int((taken & (np.abs(record.pole_kw - record.intended_kw) > 1e-9)).sum()),
        "v_min_pu": stated(np.min, voltage),
        "v_max_pu": stated(np.max, voltage),
        "v_min_anywhere_pu": stated(np.min, readings.voltage_pu[converged]),
        "v_max_anywhere_pu": stated(np.max, readings.voltage_pu[converged]),
        **_onsets(record, readings),
        "widened_load_steps": _beyond_written_band(record),
        "imbalance_pu": stated(np.mean, imbalance_pu(limits, readings.voltage_pu[converged])),
        "max_loading_percent": stated(
            np.max, 100 * readings.current_a[:, limits.conductors][converged] / world.limits.rating_a
        ),
        **Transformers(world).figures(readings.current_a),
        "voltage_violation_steps": int(breaks[:, : 2 * nodes].any(axis=1).sum()),
        "current_violation_steps": int(breaks[:, 2 * nodes :].any(axis=1).sum()),
        "unsafe_steps": int((breaks.any(axis=1) | ~converged).sum()),
        "attack_hour_unsafe_steps": int(((breaks.any(axis=1) | ~converged) & _after_onsets(record)).sum()),
        "broken_limits": int(np.count_nonzero(counts)),
        "violations": violations,
        **existing_figures(limits),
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
