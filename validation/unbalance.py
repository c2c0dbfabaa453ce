"""The worst voltage unbalance of each step of a day."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from feeders.model.feeder import Feeder
from feeders.model.ports import GROUND, Complexes, Floats, Ints
from feeders.model.unbalance import DEFINITIONS, three_phase_buses, unbalance_percent

WORST_KEYS = tuple(f"{x.key}_percent" for x in DEFINITIONS)
COUNT_KEYS = tuple(f"{x.key}_steps" for x in DEFINITIONS)
PLACE_KEYS = tuple(f"{x.key}_{part}" for x in DEFINITIONS for part in ("bus", "minute"))


class Unbalance:
    def __init__(self, feeder: Feeder, blocks: Iterable[Complexes]) -> None:
        """`blocks` give the day's node voltages, some steps at a time; axes [step, node]."""
        buses = three_phase_buses(feeder)
        self.buses, worst, places = list(buses), [], []
        nodes = np.array(list(buses.values()) or [[GROUND] * 3]).T
        for volts in blocks:
            corners = np.where(nodes == GROUND, 0, volts[:, nodes]).swapaxes(0, 1)
            percent = np.nan_to_num(unbalance_percent(corners), nan=-1.0)
            worst.append(percent.max(axis=2))
            places.append(percent.argmax(axis=2))
        self.percent: Floats = np.where((found := np.hstack(worst)) < 0, np.nan, found)
        """At the worst bus; axes [definition, step]. NaN with no solution, or no bus of three phases."""
        self._bus: Ints = np.hstack(places)

    def figures(self, minutes: Ints) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for x, percent, bus in zip(DEFINITIONS, self.percent, self._bus, strict=True):
            found: tuple[Any, ...] = (None,) * 4
            if not np.isnan(percent).all():
                step, above = np.nanargmax(percent), int((percent > x.level_percent).sum())
                found = (float(percent[step]), self.buses[bus[step]], int(minutes[step]), above)
            figures |= zip(
                (f"{x.key}_{k}" for k in ("percent", "bus", "minute", "steps")), found, strict=True
            )
        return figures
