"""A simulated day's tables, held against its limits."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.results.frames import Judged
from cosim.results.result import Result
from feeders.model.ports import Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Worst:
    element: str
    minute: int
    value: float


@dataclass(frozen=True, eq=False)
class Band:
    by_node: Floats
    """Axes [low or high, node]."""

    @property
    def v_min_pu(self) -> float:
        """With `v_max_pu`, the band around those of all nodes."""
        return float(self.by_node[0].min())

    @property
    def v_max_pu(self) -> float:
        return float(self.by_node[1].max())

    def levels(self, side: int, nodes: Bools | slice = slice(None)) -> list[float]:
        """The different lower (0) or upper (1) limits."""
        return sorted(set(self.by_node[side, nodes].round(4).tolist()))

    def text(self, side: int) -> str:
        levels = self.levels(side)
        return f"{levels[0]:g}" if len(levels) == 1 else f"{levels[0]:g} to {levels[-1]:g}"


def stated_band(result: Result) -> Band:
    """An older run folder has one band, in its scenario."""
    layout, table = result.layout, result.scenario.limits
    one = [[limit] * len(layout["nodes"]) for limit in (table.v_min_pu, table.v_max_pu)]
    return Band(np.array(layout.get("band_pu", one)))


class Steps:
    """The steps of a day, from midnight."""

    def __init__(self, minutes: Ints, step_minutes: int) -> None:
        self.minutes, self.step_minutes = minutes, step_minutes
        self.end_minute = len(minutes) * step_minutes
        self.converged: Bools = np.ones(len(minutes), dtype=bool)


class Day(Steps):
    """Arrays have axes [step], [step, node] or [step, conductor]; only those with limits are here."""

    def __init__(self, result: Result) -> None:
        layout, tables = result.layout, result.tables
        self.devices = tables["devices"]
        super().__init__(self.devices.index.to_numpy(), result.scenario.time.step_minutes)
        self.converged = self.devices["converged"].to_numpy() > 0
        self.nodes, self.conductors = list(layout["nodes"]), list(layout["ratings_a"])
        self.voltage_pu: Floats = _columns(tables["voltages"], self.nodes)
        ratings_a = np.array(list(layout["ratings_a"].values()))
        self.loading_percent: Floats = 100 * _columns(tables["currents"], self.conductors) / ratings_a
        self.limits = stated_band(result)
        self.low_pu, self.high_pu = np.array(layout.get("judged_band_pu", self.limits.by_node))
        """By which each node was judged."""
        allowed_percent = np.array(layout.get("judged_percent", 100.0))
        self.judged = Judged(
            self.voltage_pu, self.loading_percent, self.low_pu, self.high_pu, allowed_percent
        )
        self.under, self.over, self.overloaded = self.judged.flags()
        self.broken: Bools = self.under.any(axis=1) | self.over.any(axis=1) | self.overloaded.any(axis=1)
        self.stations = [*layout["stations"], *layout.get("homes", ())]
        self.attacked: Bools = self.of(self.stations, "attacked_poles").sum(axis=1) > 0
        """Where a charger was taken."""
        self.attacked_otherwise: Bools = _other_attacks(tables.get("events"), self.minutes)
        """Where meters, links or inverters were."""
        self.is_paired = any(f"{name}.baseline_kw" in self.devices for name in self.stations)
        self.unattacked_kw = self.of(self.stations, "baseline_kw" if self.is_paired else "intended_kw")
        """On the day without the attack if that was run, or else as intended; axes [step, station]."""
        self.base_v: Floats | None = np.array(layout["base_v"]) if "base_v" in layout else None

    def of(self, devices: list[str], quantity: str) -> Floats:
        """Axes [step, device]."""
        return self.devices[[f"{name}.{quantity}" for name in devices]].to_numpy(float)

    def lowest(self) -> Worst:
        return self._at(self.voltage_pu, self.nodes, np.nanargmin(self.voltage_pu))

    def highest(self) -> Worst:
        return self._at(self.voltage_pu, self.nodes, np.nanargmax(self.voltage_pu))

    def most_loaded(self) -> Worst:
        return self._at(self.loading_percent, self.conductors, np.nanargmax(self.loading_percent))

    def furthest(self, kind: str) -> Worst:
        """The most extreme of the readings that are `under`, `over` or `overloaded`."""
        rated = kind == "overloaded"
        values, names = (self.loading_percent, self.conductors) if rated else (self.voltage_pu, self.nodes)
        places = np.flatnonzero(getattr(self, kind))
        beyond = values.flat[places]
        return self._at(values, names, places[beyond.argmin() if kind == "under" else beyond.argmax()])

    def _at(self, values: Floats, names: list[str], flat_index: np.intp) -> Worst:
        step, column = np.unravel_index(flat_index, values.shape)
        return Worst(names[column], int(self.minutes[step]), float(values[step, column]))


def _other_attacks(events: "pd.DataFrame | None", minutes: Ints) -> Bools:
    """Their events name the attack, where those of an attack on chargers name a station."""
    under_way = np.zeros(len(minutes), int)
    for minute, kind, detail in () if events is None else events[["minute", "kind", "detail"]].to_numpy():
        if kind.startswith("attack-") and re.match(r"attack\.\d+ \(", detail):
            under_way[minutes >= minute] += 1 if kind == "attack-start" else -1
    return under_way > 0


def _columns(table: "pd.DataFrame", names: list[str]) -> Floats:
    """With no copy, where they are all of its columns."""
    return (table if names == list(table.columns) else table[names]).to_numpy(float)


def runs(flags: Bools) -> Ints:
    """The first step of each run of true flags, and the step after its last; axes [run, 2]."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
