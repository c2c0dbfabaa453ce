"""The first stage of a plan in a program: where to build, and how much."""

import numpy as np

from controllers.formulation.devices.storage import stored_kw
from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.generation import generate_rows
from controllers.formulation.program import Program, Solution
from controllers.planning.assets import DUST, Assets, Design
from feeders.errors import JobError


class Investment:
    """`sizes` is the vector of `Assets`. One dollar of capital adds `price` to the objective."""

    def __init__(self, program: Program, assets: Assets, price: float) -> None:
        self._program, self._assets, table = program, assets, assets.table
        new, most_kva = np.array(assets.is_new, dtype=bool), table.max_kva or 0.0
        site = program.variables("site is opened", ~new, 1, integer=True)
        self.sizes = program.variables("PV kVA", 0, most_kva, assets.pv.stop)
        program.constrain("PV only at open sites", self.sizes <= most_kva * site[assets.site_of])
        program.constrain("number of new sites", site[new].sum() <= table.max_sites)
        capital_usd = table.site_usd * site[new].sum() + table.kva_usd * self.sizes.sum()
        if assets.stations:
            poles = program.variables("poles", 0, table.max_poles or 0, len(new), integer=True)
            program.constrain("every pole is built", poles.sum() == table.poles)
            program.constrain(
                "poles only at open sites", poles >= site, poles <= (table.max_poles or 0) * site
            )
            draw_kw, batteries_usd = self._add_batteries(site)
            self.sizes = concatenate([self.sizes, poles, draw_kw.reshape(-1)])
            capital_usd += table.pole_usd * table.poles + batteries_usd
        program.cost("capital", price * capital_usd)

    def solve(self, gap: float, seconds: float | None = None) -> Solution:
        """Solves the whole program."""
        solution = generate_rows(lambda: self._program.solve(gap, seconds=seconds), self._forbid_waste)
        if not solution.found:
            raise JobError(
                f"The solver ended with status {solution.outcome.status} and no plan. Raise "
                "controller.time_limit_seconds, shorten time.hours or name fewer plan.candidates. "
                'plan.form = "big-m" is only for small cases.'
            )
        return solution

    def read(self, solution: Solution) -> tuple[Design, float]:
        """What it builds, and the proven bound on the program's cost."""
        sizes, bound = solution[self.sizes].round(6), solution.outcome.bound
        sizes[np.abs(sizes) < DUST] = 0
        return self._assets.design(sizes), -np.inf if bound is None else bound

    def _add_batteries(self, site: Expression) -> tuple[Expression, Expression]:
        """What each draws, with axes [period, site], and their price. Each ends the day as it began."""
        program, table, hours = self._program, self._assets.table, np.array(self._assets.period_hours)
        most_kw, efficiency = table.max_storage_kw or 0.0, table.storage_efficiency
        kw, kwh = (program.variables(name, shape=len(site)) for name in ("battery kW", "battery kWh"))
        draw_kw = program.variables("storage kW", -most_kw, most_kw, (len(hours), len(site)))
        stored = program.variables("stored kWh", shape=draw_kw.shape)
        gain_kw = stored_kw(program, draw_kw, most_kw, efficiency, efficiency, exclusive=False)
        following = np.roll(np.arange(len(hours)), -1)
        program.constrain("storage energy", stored[following] == stored + hours[:, None] * gain_kw)
        through_kw = program["charge kW"] + program["discharge kW"]
        program.constrain("battery size", kw <= most_kw * site, through_kw <= kw, stored <= kwh)
        return draw_kw, (table.storage_usd_per_kw * kw + table.storage_usd_per_kwh * kwh).sum()

    def _forbid_waste(self, solution: Solution) -> int:
        """A battery gets a binary only in the periods where it charges and discharges at once."""
        if not self._assets.stations:
            return 0
        both = np.minimum(solution["charge kW"], solution["discharge kW"]) > DUST
        self._program.matrices.integer[self._program.blocks["is charging"][both]] = True
        return int(both.sum())
