"""The limits as linear constraints, by LinDistFlow (equations 9, 10, 13 to 23, 27 and 28).

LinDistFlow gives the slopes. The constant terms come from the nonlinear flow at the forecast, and so hold the
losses and the loads' own models. Constraints are in the unit of `worst_percent`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.context import Context
from controllers.formulation.expression import Expression
from controllers.formulation.generation import LazyConstraints, worst_of_groups
from controllers.formulation.half_planes import current_percent, half_planes
from controllers.formulation.limits import FEASIBLE
from controllers.formulation.network import PERCENT
from controllers.formulation.piecewise import INRADIUS
from controllers.formulation.program import Program, Solution
from feeders.linear.lindistflow import LinDistFlow
from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Positions

KINDS_OF_LIMIT = ("a lower voltage limit", "an upper voltage limit", "a rating", "the power factor")
SUBSTATION_KW = -2
"""Its place among the quantities."""
_ROWS_A_KIND = 2
_PER_VOLTAGE_PERCENT = 10  # `worst_percent` counts a voltage in 0.001 pu


def parts(kva: Complexes) -> Floats:
    return np.concatenate([kva.real, kva.imag], axis=-1)


class Slopes:
    """Of one topology. The constraints are `matrix`·quantities ≤ `bound`.

    The quantities are the squared voltages (for their lower limits, then for their upper ones), the currents'
    two parts, and the substation's kW and kvar.
    """

    def __init__(
        self,
        context: Context,
        changes_kva: Complexes,
        positions: Positions,
        peak_kva: Complexes,
        margin_percent: float,
        power_factor: float | None = None,
    ) -> None:
        limits, model = context.limits, LinDistFlow(context.network, positions)
        effects = model.sensitivities
        squared = model.squared(effects.voltage_pu)[limits.terminals]
        current = current_percent(limits, effects)
        totals = np.kron(np.eye(2), np.ones(len(peak_kva)))
        self.per_port: Floats = np.concatenate([squared, squared, current.real, current.imag, totals])
        self.per_port[np.abs(self.per_port) < 1e-12] = 0
        self.per_decision: Floats = self.per_port @ parts(changes_kva).T

        planes = half_planes(limits, current @ parts(peak_kva))
        multiple, bound = planes.on_squares()
        unit = np.where(planes.is_current, 1 / INRADIUS, _PER_VOLTAGE_PERCENT)
        entries = unit * multiple, (np.arange(len(bound)), planes.limit)
        by_limit = sparse.csr_array(entries, shape=(len(bound), len(limits.names)))
        tangent = np.tan(np.arccos(power_factor or 1))
        substation = np.array([[-tangent, 1], [-tangent, -1]]) * PERCENT / context.network.feeder.base_kva
        on_parts = sparse.hstack([by_limit.real, -by_limit.imag[:, 2 * len(squared) :]])
        self.matrix = sparse.csr_array(sparse.block_diag([on_parts, substation * bool(power_factor)]))
        self.bound: Floats = np.append(unit * bound - margin_percent, [0, 0])
        self.kind: Ints = np.append(np.digitize(planes.limit, [len(squared), 2 * len(squared)]), [3, 3])
        """Of each constraint, as an index into `KINDS_OF_LIMIT`."""


@dataclass(frozen=True, eq=False)
class Flows:
    """One period. Its quantities are `constant` + slopes·(port powers)."""

    slopes: Slopes
    positions: Positions
    constant: Floats
    losses_kw: float
    margin_percent: Floats | float = 0.0
    """Kept from each constraint, beyond the margin that all have."""

    def at(self, demand_kva: Complexes) -> Floats:
        return self.constant + self.slopes.per_port @ parts(demand_kva)


def _by_topology(slopes: Sequence[Slopes]) -> dict[Slopes, list[int]]:
    """The periods of each, which one matrix product can then serve."""
    return {x: [t for t, own in enumerate(slopes) if own is x] for x in dict.fromkeys(slopes)}


def quantities(flows: Sequence[Flows], demand_kva: Complexes) -> Floats:
    """`Flows.at` for each period; axes [period, quantity]."""
    found = np.array([x.constant for x in flows])
    for slopes, periods in _by_topology([x.slopes for x in flows]).items():
        found[periods] += parts(demand_kva[periods]) @ slopes.per_port.T
    return found


def calibrate(context: Context, slopes: Slopes, positions: Positions, steps_kva: Complexes) -> Flows | None:
    """Exact at the mean of `steps_kva` for power, and at their worst for each limit; None if one diverges."""
    network, limits = context.network, context.limits
    volts = solve_volts(network, positions, steps_kva)
    if not np.isfinite(volts).all():
        return None
    phasors = network.with_sources(network.phasors(volts.T, positions))
    squared = np.abs(phasors[network.voltage_rows][limits.terminals]) ** 2
    amps = phasors[network.current_rows][limits.conductors]
    current = amps[np.arange(len(amps)), np.abs(amps).argmax(axis=1)] * PERCENT / limits.rating_a
    kva = (phasors[network.source_v_rows] * phasors[network.source_a_rows].conj()).sum(axis=0).mean() / 1000
    true = np.concatenate([squared.min(axis=1), squared.max(axis=1), parts(current), [kva.real, kva.imag]])
    losses_kw = network.losses_kw(volts, np.tile(np.array(positions, np.intp), (len(volts), 1))).mean()
    return Flows(slopes, positions, true - slopes.per_port @ parts(steps_kva.mean(axis=0)), float(losses_kw))


class FlowLimits:
    """The limits of some periods in a program, whose `decisions` have axes [period, variable].

    They are numbered period by period, and written as they are violated. Each kind of limit may be passed
    in each period by its `excess`, in percent.
    """

    def __init__(self, program: Program, slopes: Sequence[Slopes], decisions: Expression) -> None:
        self._program, self._slopes, self._decisions, self._kind = program, slopes, decisions, slopes[0].kind
        self._periods = _by_topology(slopes)
        self.excess = program.variables("excess", shape=(len(slopes), len(KINDS_OF_LIMIT)))
        self._headroom = np.zeros((len(slopes), len(self._kind)))
        self._program_row = np.zeros(self._headroom.size, dtype=np.intp)
        self._group = self.excess.columns[:, self._kind].ravel()
        self.lazy = LazyConstraints(self._write, self._violated, np.zeros(self._headroom.size, dtype=bool))

    def start_from(self, idle: Floats, margins: Sequence[Floats | float]) -> None:
        """`idle` are the quantities before any decision; axes [period, quantity]."""
        for slopes, periods in self._periods.items():
            self._headroom[periods] = slopes.bound - (slopes.matrix @ idle[periods].T).T
        for headroom, margin in zip(self._headroom, margins, strict=True):
            headroom -= margin
        written = self.lazy.written
        self._program.bound_rows(self._program_row[written], upper=self._headroom.ravel()[written])

    def port_prices(self, solution: Solution, substation_usd: Floats) -> Floats:
        """The cost of one more kW at each port, then one more kvar; axes [period, port]."""
        duals, written = np.zeros(self._headroom.shape), self.lazy.written
        duals.ravel()[written] = solution.duals(self._program_row[written])
        prices = np.array([x.per_port[SUBSTATION_KW] for x in self._slopes]) * substation_usd[:, None]
        for t in np.flatnonzero(duals.any(axis=1)).tolist():
            prices[t] -= (self._slopes[t].matrix.T @ duals[t]) @ self._slopes[t].per_port
        return prices

    def _violated(self, solution: Solution, left_out: Bools) -> Ints:
        chosen, rises = solution[self._decisions], np.empty(self._headroom.shape)
        for slopes, periods in self._periods.items():
            rises[periods] = (slopes.matrix @ (slopes.per_decision @ chosen[periods].T)).T
        excess = (rises - self._headroom - solution[self.excess][:, self._kind]).ravel()
        return worst_of_groups(excess, left_out & (excess > FEASIBLE), self._group, _ROWS_A_KIND)

    def _write(self, numbers: Ints) -> None:
        """`numbers` ascend by period."""
        periods, rows = np.divmod(numbers, len(self._kind))
        slopes = [
            self._slopes[t].matrix[rows[periods == t]] @ self._slopes[t].per_decision
            for t in np.unique(periods)
        ]
        left = (self._decisions[periods] * np.concatenate(slopes)).sum(-1) - self.excess[
            periods, self._kind[rows]
        ]
        self._program_row[numbers] = self._program.constrain("limits", left <= self._headroom[periods, rows])
