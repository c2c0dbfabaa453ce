"""The figures that `summarise` gives for one day, gathered step by step for a block of days."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from cosim.simulation import formulas
from feeders.controls.batch_plant import BatchState
from feeders.model.limits import Limits
from feeders.model.ports import Floats, Ints
from validation.batch_days import Block, Step
from validation.day_ahead import Schedule, clipped_setpoints
from validation.tally import Judge, Tally
from validation.unbalance import COUNT_KEYS, WORST_KEYS
from validation.violations import imbalance_pu

_COUNTS = ("attacked_pole_steps", "altered_pole_steps", "onset_violation_steps", "widened_load_steps")


class DayFigures:
    """Runs the block. Every array has an entry for each day."""

    def __init__(self, block: Block, schedule: Schedule, judged: Sequence[Limits]) -> None:
        self._block, self._schedule, self._judged = block, schedule, judged
        self._world = world = block.world
        days, steps = len(block.days), world.scenario.time.steps
        self.judge = Judge(world, [day.key.number for day in block.days], judged)
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(days))
        self._site_kw = np.empty((days, steps, len(world.poles.site_starts)))
        self._waiting_kwh = np.zeros((days, len(world.poles.kw)))
        self._positions = np.empty((steps, days, len(world.feeder.settings)), np.intp)
        self._acting = np.zeros((days, 2, steps), bool)
        self._onset_pu = np.full((2, days), np.nan)
        self._band_pu = formulas.written_band_pu(world)
        self._has_controls = any(setting.controls for setting in world.feeder.settings)
        for step in block.run(schedule):
            self._add(step)

    def tally(self, dispatches: int) -> Tally:
        world, judge, sums, schedule = self._world, self.judge, self._sums, self._schedule
        time, limits, extremes = world.scenario.time, world.limits, judge.extremes
        tally = judge.tally(self._site_kw)
        known = tally.by_day[0]
        after = np.array([formulas.hour_after(world, acting) for acting in self._acting])
        onset_pu = self._onset_pu if self._has_controls else (known["v_min_pu"], known["v_max_pu"])
        solved = np.where(known["converged_steps"], known["converged_steps"], np.nan)
        loading = 100 * extremes.most_a[:, limits.conductors] / limits.rating_a
        figures = {
            "steps": time.steps,
            "unsettled_steps": sums["unsettled"].astype(int),
            "dispatches": dispatches,
            "degraded_dispatches": sum(bool(setpoints.degraded) for setpoints in schedule),
            "clipped_setpoints": clipped_setpoints(world, schedule),
            **{f"{name}_kwh": sums[name] * time.step_minutes / 60 for name in formulas.POWERS},
            **self._vehicles(),
            **{name: sums[name].astype(int) for name in _COUNTS[:2]},
            "v_min_anywhere_pu": np.fmin.reduce(extremes.lowest_pu, axis=1),
            "v_max_anywhere_pu": np.fmax.reduce(extremes.highest_pu, axis=1),
            "v_min_onset_pu": onset_pu[0],
            "v_max_onset_pu": onset_pu[1],
            **{name: sums[name].astype(int) for name in _COUNTS[2:]},
            "imbalance_pu": sums["imbalance"] / solved,
            # The batch flow reads only magnitudes at most nodes, and unbalance needs their angles.
            **dict.fromkeys(chain(*zip(WORST_KEYS, COUNT_KEYS, strict=True)), np.nan),
            "max_loading_percent": np.fmax.reduce(loading, axis=1, initial=np.nan),
            "attack_hour_unsafe_steps": (judge.unsafe & after).sum(axis=1),
            "broken_limits": judge.broken_limits,
        }
        if world.scenario.limits.existing != "count":
            figures["existing_limits"] = np.array([len(x.existing) for x in self._judged])
        figures |= formulas.operations(world.feeder, self._positions)
        figures["solver_seconds"] = 0.0
        known |= {key: np.broadcast_to(value, len(solved)).copy() for key, value in figures.items()}
        return tally

    def _add(self, step: Step) -> None:
        state, sums, world = step.state, self._sums, self._world
        self.judge.add(slice(step.number, step.number + 1), state.readings)
        self._site_kw[:, step.number], self._positions[step.number] = step.site_kw, state.positions
        sums["unsettled"] += state.unsettled
        values = {**self._powers_kw(step), "imbalance": imbalance_pu(world.limits, state.readings.voltage_pu)}
        all_solved = state.converged.all()
        for name, value in values.items():
            sums[name] += value if all_solved else np.where(state.converged, value, 0)
        if self._band_pu is not None:
            voltage = np.abs(state.port_voltage_pu[:, world.network.load_ports])
            sums["widened_load_steps"] += formulas.is_beyond(self._band_pu, voltage)
        if self._has_controls:
            self._add_onsets(state)
        self._add_charging(step)

    def _powers_kw(self, step: Step) -> dict[str, Floats]:
        """As `powers_kw`. Only the feeder's loads draw another power than they are told."""
        world, state = self._world, step.state
        kw, substation_kw = state.demand_kva.real, state.readings.substation_kw
        powers = formulas.device_powers_kw(world, kw, kw, step.sun, step.storage_kw)
        powers["substation"] = substation_kw
        powers["losses"] = substation_kw - state.drawn_kw + powers.get("converter_losses", 0.0)
        powers["load"] = state.drawn_kw - kw[:, world.network.load_ports.stop :].sum(axis=1)
        if any(setpoints.shed_kw for setpoints in self._schedule):
            powers["shed"] = world.shed_kw(step.load, state.demand_kva)
        return powers

    def _add_onsets(self, state: BatchState) -> None:
        limits, moved = self._world.limits, state.moved
        voltage = state.readings.voltage_pu.take(limits.terminals, axis=1)
        if len(moved):
            onset, settled = state.onset_pu.take(limits.terminals, axis=1), voltage[moved]
            low, high, _ = np.split(self.judge.allowed[moved], [onset.shape[1], 2 * onset.shape[1]], axis=1)
            low, high = limits.low_pu - low, limits.high_pu + high
            passing = ((onset < low) & (settled >= low)) | ((onset > high) & (settled <= high))
            self._sums["onset_violation_steps"][moved] += passing.any(axis=1)
            voltage[moved] = onset
        np.fmin(self._onset_pu[0], voltage.min(axis=1), out=self._onset_pu[0])
        np.fmax(self._onset_pu[1], voltage.max(axis=1), out=self._onset_pu[1])

    def _add_charging(self, step: Step) -> None:
        charging, batteries, sums = step.charging, self._block.batteries, self._sums
        if charging is None or batteries is None:
            return
        present = charging.intent.present
        self._waiting_kwh += formulas.waiting_kwh(
            present, step.needed_kwh, batteries.need_kwh[present.vehicle]
        )
        if charging.orders is not None:
            altered = formulas.altered_poles(
                charging.orders, charging.drawn.pole_kw, charging.intended.pole_kw
            )
            sums["attacked_pole_steps"] += np.count_nonzero(charging.orders > 0, axis=1)
            sums["altered_pole_steps"] += altered.sum(axis=0)
            self._acting[:, :, step.number] = altered.T

    def _vehicles(self) -> dict[str, Floats | Ints | float]:
        block, time = self._block, self._world.scenario.time
        day = np.repeat(np.arange(len(block.days)), [len(x.vehicles) for x in block.days])
        leaves = np.concatenate([x.vehicles.departure_minute for x in block.days])
        need_kwh = block.batteries.need_kwh if block.batteries else np.zeros(len(day))
        left = formulas.have_left(self._world, leaves)
        unmet_kwh = formulas.unmet_at_departure_kwh(need_kwh, left)
        waiting = self._waiting_kwh * time.step_minutes / 60
        return {
            "ev_unmet_kwh": np.bincount(day, unmet_kwh),
            "ev_waiting_kwh_h": waiting.sum(axis=1),
            "ev_waiting_mean_kwh_h": waiting.sum(axis=1) / np.maximum(block.chargers, 1),
            "ev_waiting_worst_kwh_h": waiting.max(axis=1, initial=0),
            "chargers": block.chargers,
            "ev_delayed_kwh": np.bincount(day, block.backlog.vehicle_withheld_kwh) if block.backlog else 0.0,
            "vehicles_left": np.bincount(day, left).astype(int),
            "vehicles_short": np.bincount(day, unmet_kwh > formulas.SHORT_KWH).astype(int),
        }
