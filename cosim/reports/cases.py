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
        values = self.frames["chargers"]["total_kw"] if name == "charging_kw" else self.frames["series"][name]
        return np.array(values, float)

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
    stations = list(layout["stations"])
    own |= stored.get("run") or {
        "chargers": charger_frames(
            list(layout["stations"].values()), day.of(stations, "kw"), day.of(stations, "attacked_poles")
        )
    }
    frames = stored | {"run": own}
    return [
        Case(key, title, result.summary.get(key, result.summary), frames[key])
        for key, title in named_days(result.summary, bool(result.scenario.attack)).items()
        if key in frames
    ]
