"""What an operator's action means: each entry, from −1 to 1, spans the range of one setpoint."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from controllers.interface import Droop, Fallback, Setpoints
from cosim.gym.choices import Names, action_array, chosen
from feeders.errors import InputError, some
from feeders.model.ports import Bools, Floats
from feeders.model.switching import Switching
from scenarios.devices.meters import SETTING_SIGNALS
from scenarios.world import World

CONTROLS = ("taps", "capacitors", "kvar", "curtail_share", "station_limit_kw")
"""The voltage controls, and the stations' caps."""
ALL_CONTROLS = (
    *CONTROLS, "switches", "curtail_kw", "droop", "storage_kw", "firm_pv_kw", "firm_pv_share", "generator_kw",
    "generator_kvar", "compensator_kvar", "converter_kw", "converter_kvar", "shed_kw", "vehicle_kw",
    "charger_limit_kw", "charger_fallback",
)  # fmt: skip
_BY_PHASE = ("kvar", "curtail_share", "curtail_kw", "generator_kw", "generator_kvar", "compensator_kvar")
_BY_CHARGER = ("vehicle_kw", "charger_limit_kw", "charger_fallback")
SPLITTABLE = (*_BY_PHASE, "converter_kvar", *_BY_CHARGER)
_WHOLE = {kind: field for field, kind in SETTING_SIGNALS.items()}
_FIELDS = {"generator_kvar": "kvar", "compensator_kvar": "kvar"}
_DROOP_PARTS, _DROOP_RANGE = ("share", "centre_pu"), np.array([[0, 0.95], [1, 1.05]])


class Lever(NamedTuple):
    """One setpoint of one device."""

    control: str
    device: str
    values: slice
    """Its place among `Actions.values`: one total, or one for each phase, end or charger."""

    @property
    def field(self) -> str:
        """Of `Setpoints`."""
        return _FIELDS.get(self.control, self.control)


class Actions:
    def __init__(self, world: World, controls: Names, split: Names = ()) -> None:
        if isinstance(controls, str) and controls == "all":
            controls = [name for name in ALL_CONTROLS if name != "curtail_kw"]
        controls, split = (
            chosen(controls, ALL_CONTROLS, "control"),
            chosen(split, SPLITTABLE, "split control"),
        )
        _check_together(controls, split)
        self._world, self.levers, self.names = world, list[Lever](), list[str]()
        ranges, entries = list[Floats](), list[int]()
        for control, device, ends in _ranges(world):
            if control not in controls:
                continue
            first, parts = len(self.names), ends.shape[1]
            if control == "droop" or control in split:
                labels = _DROOP_PARTS if control == "droop" else range(parts)
                self.names += [f"{control}.{device}.{part}" for part in labels]
            else:
                self.names.append(f"{control}.{device}")
                if control in _BY_PHASE:  # the actuators share a total among the phases
                    ends = ends[:, :1] if control == "curtail_share" else ends.sum(axis=1, keepdims=True)
            self.levers.append(Lever(control, device, slice(len(entries), len(entries) + ends.shape[1])))
            entries += np.resize(range(first, len(self.names)), ends.shape[1]).tolist()
            ranges.append(ends)
        if not self.levers:
            raise InputError(f"The scenario has nothing to set among {', '.join(controls)}.")
        self.controls = {lever.control for lever in self.levers}
        """Those that the scenario has a device for."""
        self._entry = np.array(entries)
        self._low, high = np.concatenate(ranges, axis=1)
        self._span = high - self._low
        # Beyond its range, one of CONTROLS is left for the actuators to clip, which count that.
        counted = np.concatenate([[x.control in CONTROLS] * len(self._entry[x.values]) for x in self.levers])
        self._reach = np.where(counted, 1e6, 1.0)
        self._switches = [lever for lever in self.levers if lever.control == "switches"]

    def values(self, action: Floats) -> Floats:
        """In the devices' own units, from axes [..., entry]."""
        held = np.minimum(np.maximum(action.take(self._entry, axis=-1), -self._reach), self._reach)
        return self._low + (held + 1) / 2 * self._span

    def setpoints(self, action: Any, minute: int | None) -> Setpoints:
        values = self.values(action_array(action, (len(self.names),), self.names)).tolist()
        fields: dict[str, Any] = {}
        for lever in self.levers:
            control, own = lever.control, values[lever.values]
            value = own[0] if len(own) == 1 else own
            if control in ("taps", "capacitors", "switches"):
                value = round(value)
            elif control == "droop":
                value = Droop(share=own[0], centre_pu=own[1])
            elif control == "charger_fallback":
                value = Fallback(self._expiry(minute), value)
            fields.setdefault(lever.field, {})[lever.device] = value
        if self._switches and (lost := self._cut_off(list(fields["switches"].values()))):
            del fields["switches"]
            fields["degraded"] = f"switches that would cut off {some(lost, 'bus', 'buses')} were not moved"
        return Setpoints(**fields)

    def cuts_off(self, values: Floats) -> Bools:
        """For each day of `values` (axes [day, value]): whether its switches would cut a bus off."""
        states = np.rint(values[:, [lever.values.start for lever in self._switches]]).astype(int)
        distinct, which = np.unique(states, axis=0, return_inverse=True)
        return np.array([bool(self._cut_off(state)) for state in distinct.tolist()])[which.ravel()]

    def _cut_off(self, closed: list[int]) -> list[str]:
        network = self._world.network
        switching: Switching = network.keep("switching", lambda: Switching(network.feeder))
        moved = dict(zip(switching.switches.values(), closed, strict=True))
        return switching.cut_off(tuple(moved.get(*pair) for pair in enumerate(network.initial_positions)))

    def _expiry(self, minute: int | None) -> int:
        """When the next caps are due to have arrived."""
        if minute is None:
            raise InputError("charger_fallback needs the time: call setpoints(action, obs.minute).")
        time, delay = self._world.scenario.time, self._world.scenario.communications.delay_minutes
        return minute + time.dispatch_minutes + math.ceil(delay / time.step_minutes) * time.step_minutes


def _check_together(controls: tuple[str, ...], split: tuple[str, ...]) -> None:
    if "curtail_kw" in controls and "curtail_share" in controls:
        raise InputError("Each of curtail_kw and curtail_share replaces the other. Choose one.")
    for control, needed in (("charger_fallback", "charger_limit_kw"), ("firm_pv_share", "firm_pv_kw")):
        if control in controls and needed not in controls:
            raise InputError(f"The control {control} does nothing without {needed}. Add that to `controls`.")
    if idle := [name for name in split if name not in controls]:
        raise InputError(f"`split` names {idle[0]}, which is not among the controls.")


def _ranges(world: World) -> Iterator[tuple[str, str, Floats]]:
    """Each control of each device, with its lowest and highest values; axes [2, phase or end or charger]."""
    inverters, units, poles, storage = world.inverters, world.units, world.poles, world.storage

    def each(
        control: str, members: dict[str, slice], low: Any, high: Any
    ) -> Iterator[tuple[str, str, Floats]]:
        ends = np.array(np.broadcast_arrays(low, high), dtype=float)
        return ((control, name, ends[:, span]) for name, span in members.items() if span.stop > span.start)

    def one(control: str, name: str, low: float, high: float) -> tuple[str, str, Floats]:
        return control, name, np.array([[low], [high]], dtype=float)

    yield from (one(_WHOLE[x.kind], x.name, x.lowest, x.highest) for x in world.feeder.settings)
    yield from each("kvar", inverters.members, -inverters.var_limit_kvar, inverters.var_limit_kvar)
    yield from each("curtail_share", inverters.members, 0, np.ones_like(inverters.kva))
    yield from (one("station_limit_kw", name, 0, poles.kw[x].sum()) for name, x in poles.members.items())
    yield from each("curtail_kw", inverters.members, 0, inverters.kva)
    yield from (("droop", name, _DROOP_RANGE) for name in inverters.members)
    yield from (one("storage_kw", name, -kw, kw) for name, kw in zip(storage.names, storage.kw, strict=True))
    for station in (x for x in world.scenario.station if x.storage and x.kva):
        yield one("firm_pv_kw", station.name, 0, station.kva or 0)
        yield one("firm_pv_share", station.name, 0, 1)
    ends = units.lower, units.upper
    yield from each("generator_kw", units.kw, *ends)
    yield from each("generator_kvar", {name: units.kvar[name] for name in units.kw}, *ends)
    yield from each("compensator_kvar", {k: x for k, x in units.kvar.items() if k not in units.kw}, *ends)
    firsts = units.first_entry
    yield from each("converter_kw", {name: slice(k, k + 1) for name, k in firsts.items()}, *ends)
    yield from each("converter_kvar", {name: slice(k + 1, k + 3) for name, k in firsts.items()}, *ends)
    most_kw = world.load_weights_kw * max(world.scenario.load.peak, 1)
    yield from (
        one("shed_kw", name, 0, most_kw[k]) for name, k in world.shedding.names.items() if most_kw[k] > 0
    )
    yield from each("vehicle_kw", poles.members, poles.least_kw, poles.kw)
    yield from each("charger_limit_kw", poles.members, 0, poles.kw)
    yield from each("charger_fallback", poles.members, 0, poles.kw)
