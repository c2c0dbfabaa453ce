"""The days that a run sets side by side: quiet, attacked, and attacked under its controller."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.reports.day import Day
from cosim.reports.effects import named_days
from cosim.results.frames import charger_frames, grid_frames
from cosim.results.result import Result
from feeders.model.ports import Bools, Floats


@dataclass(frozen=True)
class Case:
    key: str
    """`baseline`, `undefended`, or `run` for the day of the tables."""
    title: str
    summary: Any
    frames: dict[str, Any]

    def series(self, name: str) -> Floats:
        """A value for each step: one of the grid's series, or the chargers' `total_kw` or `any_taken`."""
        return np.array((self.frames["chargers"] | self.frames["series"])[name], float)

    def flags(self, name: str) -> Bools:
        return self.series(name) > 0

    @property
    def converged(self) -> Bools:
        return np.isfinite(self.series("v_min_pu"))


def cases_of(result: Result, day: Day) -> list[Case]:
    """An older folder has no frames of its comparison days, and no power of its home chargers by bus."""
    layout, stored = result.layout, result.frames
    own = grid_frames(day.judged, list(layout["nodes"].values()), day.conductors)
    own["series"]["attacked"] = (day.attacked | day.attacked_otherwise).astype(int).tolist()
    if "run" in stored:
        own |= stored["run"]
    else:
        buses = [layout["stations"].get(name, "") for name in day.stations]  # homes count, but stand nowhere
        kw, taken = (day.of(day.stations, quantity) for quantity in ("kw", "attacked_poles"))
        own["chargers"] = charger_frames(buses, kw, taken)
    frames = stored | {"run": own}
    return [
        Case(key, title, result.summary.get(key, result.summary), frames[key])
        for key, title in named_days(result.summary, bool(result.scenario.attack)).items()
        if key in frames
    ]
