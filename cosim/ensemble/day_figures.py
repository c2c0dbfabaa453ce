"""The figures that `summarise` gives for one day, gathered step by step for a block of days."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from cosim.simulation.summary import SHORT_KWH, hour_after, written_band_pu
from feeders.controls.batch_plant import BatchState
from feeders.model.limits import Limits
from feeders.model.ports import Floats, Ints
from validation.batch_days import Block, Step
from validation.day_ahead import Schedule, clipped_setpoints
from validation.tally import Judge, Tally
from validation.unbalance import COUNT_KEYS, WORST_KEYS
from validation.violations import imbalance_pu

_ENERGIES = (
    *("substation", "losses", "load", "pv", "pv_curtailed", "generator", "station", "storage"),
    *("converter_losses", "shed"),
)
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
        self._band_pu = written_band_pu(world)
        self._has_controls = any(setting.controls for setting in world.feeder.settings)
        for step in block.run(schedule):
            self._add(step)

    def tally(self, dispatches: int) -> Tally:
        world, judge, sums, schedule = self._world, self.judge, self._sums, self._schedule
        time, limits, extremes = world.scenario.time, world.limits, judge.extremes
        tally = judge.tally(self._site_kw)
        known, hour = tally.by_day[0], 60 // time.step_minutes
        moves = np.abs(np.diff(self._positions, axis=0)).sum(axis=0)
        kinds = np.array([setting.kind for setting in world.feeder.settings], dtype=str)
        after = np.array([hour_after(acting, hour) for acting in self._acting])
        onset_pu = self._onset_pu if self._has_controls else (known["v_min_pu"], known["v_max_pu"])
        solved = np.where(known["converged_steps"], known["converged_steps"], np.nan)
        loading = 100 * extremes.most_a[:, limits.conductors] / limits.rating_a
        figures = {
            "steps": time.steps,
            "unsettled_steps": sums["unsettled"].astype(int),
            "dispatches": dispatches,
            "degraded_dispatches": sum(bool(setpoints.degraded) for setpoints in schedule),
            "clipped_setpoints": clipped_setpoints(world, schedule),
            **{f"{name}_kwh": sums[name] * time.step_minutes / 60 for name in _ENERGIES},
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
        figures |= {
            f"{x}_operations": moves[:, kinds == x].sum(axis=1) for x in ("tap", "capacitor", "switch")
        }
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
            sums["widened_load_steps"] += ((voltage < self._band_pu[0]) | (voltage > self._band_pu[1])).any(1)
        if self._has_controls:
            self._add_onsets(state)
        self._add_charging(step)

    def _powers_kw(self, step: Step) -> dict[str, Floats]:
        """As `powers_kw`. Only the feeder's loads draw another power than they are told."""
        world, network, state = self._world, self._world.network, step.state
        kw = state.demand_kva.real
        own, is_pv = kw[:, network.own_source_ports], network.own_kinds == "pvsystem"
        powers = {
            "substation": state.readings.substation_kw,
            "losses": state.readings.substation_kw - state.drawn_kw,
            "load": state.drawn_kw - kw[:, network.load_ports.stop :].sum(axis=1),
            "station": kw[:, world.station_ports].sum(axis=1),
        }
        if len(world.pv_ports):
            output = -kw[:, world.inverters.ports].sum(axis=1)
            powers["pv"] = output - own[:, is_pv].sum(axis=1)
            powers["pv_curtailed"] = np.maximum(
                world.inverters.available_kw(step.sun).sum(axis=1) - output, 0
            )
        if len(world.units) or not is_pv.all():
            powers["generator"] = -own[:, ~is_pv].sum(axis=1) - kw[:, world.units.generator_ports].sum(axis=1)
            powers["converter_losses"] = kw[:, world.units.converter_ports].sum(axis=1)
            powers["losses"] += powers["converter_losses"]
        if len(world.storage):
            powers["storage"] = step.storage_kw @ (world.storage.station < 0)
        if any(setpoints.shed_kw for setpoints in self._schedule):
            served_kw = kw[:, network.load_ports].sum(axis=1)
            powers["shed"] = np.maximum(world.load_kw(step.load) - served_kw, 0).round(6)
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
        mean_kwh = (np.maximum(step.needed_kwh, 0) + np.maximum(batteries.need_kwh[present.vehicle], 0)) / 2
        self._waiting_kwh += present.by_pole(mean_kwh * present.share)
        if charging.orders is not None:
            taken = charging.orders > 0
            change = (charging.drawn.pole_kw - charging.intended.pole_kw) * taken
            raised, lowered = np.count_nonzero([change > 1e-9, change < -1e-9], axis=2)
            sums["attacked_pole_steps"] += np.count_nonzero(taken, axis=1)
            sums["altered_pole_steps"] += raised + lowered
            self._acting[:, 0, step.number], self._acting[:, 1, step.number] = raised, lowered

    def _vehicles(self) -> dict[str, Floats | Ints | float]:
        block, time = self._block, self._world.scenario.time
        day = np.repeat(np.arange(len(block.days)), [len(x.vehicles) for x in block.days])
        leaves = np.concatenate([x.vehicles.departure_minute for x in block.days])
        need_kwh = block.batteries.need_kwh if block.batteries else np.zeros(len(day))
        left = (leaves > 0) & (leaves <= time.steps * time.step_minutes)
        unmet_kwh = np.where(left & (need_kwh > 1e-9), need_kwh, 0.0)
        waiting = self._waiting_kwh * time.step_minutes / 60
        return {
            "ev_unmet_kwh": np.bincount(day, unmet_kwh),
            "ev_waiting_kwh_h": waiting.sum(axis=1),
            "ev_waiting_mean_kwh_h": waiting.sum(axis=1) / np.maximum(block.chargers, 1),
            "ev_waiting_worst_kwh_h": waiting.max(axis=1, initial=0),
            "chargers": block.chargers,
            "ev_delayed_kwh": np.bincount(day, block.backlog.vehicle_withheld_kwh) if block.backlog else 0.0,
            "vehicles_left": np.bincount(day, left).astype(int),
            "vehicles_short": np.bincount(day, unmet_kwh > SHORT_KWH).astype(int),
        }
