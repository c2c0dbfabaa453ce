"""Each transformer's loading, temperatures and ageing over one day."""

from typing import Any

import numpy as np

from feeders.model.ports import Floats
from feeders.model.thermal import DISTRIBUTION, heating
from feeders.model.transformers import real_transformers
from scenarios.world import World

FIGURES = {
    "transformer_max_percent": "max_percent",
    "hot_spot_max_c": "hot_spot_max_c",
    "ageing_hours": "ageing_hours",
}
"""Each key of a summary is the largest value in this column."""
_UNITS_AT_ONCE = 256


class Transformers:
    """The real units of a feeder. Each of a bank is its own."""

    def __init__(self, world: World) -> None:
        self._world, self.units = world, real_transformers(world.feeder)
        first = {x.name: row for row, (x, phase) in enumerate(world.network.conductors) if phase == 0}
        rows = [[first[x.name] + min(phase, x.phases - 1) for x in self.units] for phase in range(3)]
        self._rows = np.array(rows, dtype=np.intp)
        """Axes [phase, unit]; a unit with fewer phases repeats its last."""
        self._nameplate_a = np.array([unit.nameplate_a for unit in self.units], dtype=float)

    def loading(self, current_a: Floats) -> Floats:
        """As a share of the nameplate; from axes [case, conductor] to [case, unit]."""
        return np.asarray(current_a.take(self._rows, axis=1).max(axis=1) / self._nameplate_a)

    def columns(self, current_a: Floats) -> dict[str, Any]:
        """Figures by unit, from one day's currents with axes [step, conductor]."""
        return self._columns(self.loading(current_a))

    def figures_by_day(self, loading: np.ndarray) -> dict[str, Floats]:
        """`figures` of each day, NaN for None, from `loading` with axes [day, step, unit]."""
        days, steps, units = loading.shape
        figures = {key: np.full(days, np.nan) for key in FIGURES}
        if not units:
            return figures
        # Days that converged throughout pass for more units of one day.
        together = 1 if np.isnan(loading).any() else max(_UNITS_AT_ONCE // units, 1)
        for first in range(0, days, together):
            some = slice(first, first + together)
            columns = self._columns(loading[some].transpose(1, 0, 2).reshape(steps, -1).astype(float))
            for key, column in FIGURES.items():
                figures[key][some] = columns[column].reshape(-1, units).max(axis=1)
        return figures

    def _columns(self, loading: Floats) -> dict[str, Any]:
        scenario, step = self._world.scenario, self._world.scenario.time.step_minutes
        solved = np.isfinite(loading).all(axis=1)
        # A step that did not converge keeps the loading of the last that did.
        loading = loading[np.maximum.accumulate(np.where(solved, np.arange(len(loading)), solved.argmax()))]
        # A peak that begins with the run has not lasted all of the evening before.
        before = np.minimum(loading[0], np.sqrt((loading**2).mean(axis=0)))
        oil_c, hot_spot_c, ageing_hours = heating(
            loading, step, scenario.limits.ambient_c, DISTRIBUTION.settled_k(before)
        )
        return {
            "max_percent": 100 * loading.max(axis=0),
            "max_minute": loading.argmax(axis=0) * step,
            "minutes_above_nameplate": (loading > 1).sum(axis=0) * step,
            "top_oil_max_c": oil_c.max(axis=0),
            "hot_spot_max_c": hot_spot_c.max(axis=0),
            "ageing_hours": ageing_hours.sum(axis=0),
        }

    def figures(self, current_a: Floats) -> dict[str, float | None]:
        """Each is that of the unit where it is largest; None with no unit, or no step that converged."""
        if not self.units or np.isnan(current_a).all():
            return dict.fromkeys(FIGURES)
        columns = self.columns(current_a)
        return {key: float(columns[column].max()) for key, column in FIGURES.items()}

    def table(self, current_a: Floats) -> dict[str, Any]:
        limits = self._world.limits
        rating_a = dict(zip(limits.conductors.tolist(), limits.rating_a.tolist(), strict=True))
        return {
            "transformer": [unit.name for unit in self.units],
            "kva": [unit.nameplate.kva for unit in self.units if unit.nameplate],
            "limit_percent": 100
            * np.array([rating_a.get(x, np.nan) for x in self._rows[0]])
            / self._nameplate_a,
            **self.columns(current_a),
        }
