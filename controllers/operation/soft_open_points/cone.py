"""The second-order-cone branch flow with converters (equations 9 to 20), for one set of port powers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.context import Context
from feeders.errors import JobError
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.branch_flow import BASE_KVA, branch_flow
from feeders.powerflow.network import Positions

TIGHT_KVA = 0.02
"""The relaxation is tight if it invents less power than this, in all its branches and converters."""
_RESERVE_PRICE, _EXCESS_PRICE = 0.02, 2.0  # for one percent, against losses in per unit


@dataclass(frozen=True, eq=False)
class Operation:
    vector: Floats
    """Of `Resources`."""
    excess_percent: float
    """As `worst_percent` counts it."""
    voltage_pu: dict[str, float]
    invented_kva: float

    @property
    def is_tight(self) -> bool:
        return self.invented_kva <= TIGHT_KVA


@dataclass(frozen=True, eq=False)
class Cut:
    """No dispatch passes the limits by less than `need(demand)` − `per_kva`·sizes."""

    constant: float
    per_port: Complexes
    per_kva: Floats

    def need(self, demand_kva: Complexes) -> Floats:
        return np.asarray(self.constant + (demand_kva @ self.per_port.conj()).real)


class Cone:
    """Squared voltages v and currents ℓ, and the flows P and Q at the head of the branch into each bus."""

    def __init__(self, context: Context, positions: Positions) -> None:
        self.context, self.tree = context, branch_flow(context.network, positions, context.limits)
        buses, count = len(self.tree.buses), len(context.units.converters)
        self._demand, self._kva = cp.Parameter((2, buses)), cp.Parameter(count)
        self._reserve = cp.Parameter(nonneg=True)
        self._v, self._l, self._p, self._q = (cp.Variable(buses) for _ in range(4))
        self._kw, self._kvar, self._apparent = (cp.Variable(2 * count) for _ in range(3))
        self._sizes, self._excess = cp.Variable(count), cp.Variable()
        self._sized, self._balances = self._sizes == self._kva, self._balance_rows()
        self._rows = [
            self._sized,
            *self._balances,
            *self._branch_rows(),
            *self._converter_rows(),
            *self._limit_rows(),
        ]
        self._lost = np.repeat(context.units.loss_share, 2) @ self._apparent
        # Without a price, the current in a branch that has almost no resistance could be anything.
        self._losses = np.maximum(self.tree.impedance.real, 1e-5) @ self._l + self._lost

    def least_losses(self, demand_kva: Complexes, reserve_percent: float = 0.0) -> Operation:
        """It keeps `reserve_percent` from every limit if it can, and else comes as near as it can."""
        self._reserve.value = reserve_percent
        return self._solve(self._operating, demand_kva, self.context.units.kva)

    def safest(self, demand_kva: Complexes, kva: Floats) -> tuple[Operation, Cut]:
        """The dispatch furthest from every limit with converters of these sizes, and what its dual proves."""
        kva = np.maximum(kva, 1e-3)  # a cone with no inside has no useful dual
        found = self._solve(self._defending, demand_kva, kva)
        active, reactive = (-row.dual_value / BASE_KVA for row in self._balances)
        per_port = (active + 1j * reactive) @ self.tree.bus_of_port
        per_kva = np.maximum(self._sized.dual_value, 0) / BASE_KVA
        constant = found.excess_percent - (demand_kva @ per_port.conj()).real + per_kva @ kva
        return found, Cut(float(constant), per_port, per_kva)

    @cached_property
    def _operating(self) -> Any:
        prices = _RESERVE_PRICE * cp.pos(self._excess + self._reserve) + _EXCESS_PRICE * cp.pos(self._excess)
        return cp.Problem(cp.Minimize(100 * (self._losses + prices)), self._rows)

    @cached_property
    def _defending(self) -> Any:
        return cp.Problem(cp.Minimize(self._excess + 0.01 * self._losses), self._rows)

    @cached_property
    def _from_parent(self) -> Any:
        """Axes [bus, its parent]."""
        parent = self.tree.parent
        return sparse.csr_array(
            (np.ones(len(parent) - 1), (np.arange(1, len(parent)), parent[1:])), 2 * parent.shape
        )

    @cached_property
    def _head(self) -> Any:
        """The squared voltage at the head of each branch's impedance."""
        source = self.tree.source_pu**2 * (self.tree.parent < 0)
        return cp.multiply(self.tree.ratio**2, self._from_parent @ self._v + source)

    def _balance_rows(self) -> list[Any]:
        tree, ends = self.tree, self.context.units.ends
        at_bus = sparse.csr_array(tree.bus_of_port @ ends.reshape(-1, ends.shape[2]).T)
        rows = []
        for k, (flow, given, part) in enumerate(
            [(self._p, self._kw, np.real), (self._q, self._kvar, np.imag)]
        ):
            absorbed = cp.multiply(part(tree.impedance), self._l) + cp.multiply(part(tree.shunt), self._v)
            rows.append(flow - self._from_parent.T @ flow - absorbed + at_bus @ given == self._demand[k])
        return rows

    def _branch_rows(self) -> list[Any]:
        z, head = self.tree.impedance, self._head
        drop = 2 * (cp.multiply(z.real, self._p) + cp.multiply(z.imag, self._q))
        return [
            self._v == head - drop + cp.multiply(np.abs(z) ** 2, self._l),
            cp.SOC(self._l + head, cp.vstack([2 * self._p, 2 * self._q, self._l - head])),
        ]

    def _converter_rows(self) -> list[Any]:
        units = self.context.units
        both = np.repeat(np.eye(len(units.converters)), 2, axis=0)
        sizes, var_share = both @ self._sizes, both @ [x.var_share for x in units.converters]
        return [
            both.T @ (self._kw + cp.multiply(both @ units.loss_share, self._apparent)) == 0,
            cp.SOC(self._apparent, cp.vstack([self._kw, self._kvar])),
            self._apparent <= sizes,
            cp.abs(self._kvar) <= cp.multiply(var_share, sizes),
        ]

    def _limit_rows(self) -> list[Any]:
        tree = self.tree
        limited, rated = (np.flatnonzero(np.isfinite(x)) for x in (tree.band_pu[:, 0], tree.rating))
        voltage, (low, high) = self._v[limited], tree.band_pu[limited].T
        rows = [
            cp.multiply(500 / low, low**2 - voltage) <= self._excess,
            cp.multiply(500 / high, voltage - high**2) <= self._excess,
        ]
        if len(rated):
            rows.append(cp.multiply(50 / tree.rating[rated] ** 2, self._l[rated]) - 50 <= self._excess)
        return rows

    def _solve(self, problem: Any, demand_kva: Complexes, kva: Floats) -> Operation:
        tree, units = self.tree, self.context.units
        at_bus = tree.bus_of_port @ demand_kva / BASE_KVA
        self._demand.value, self._kva.value = np.stack([at_bus.real, at_bus.imag]), kva / BASE_KVA
        outcome = self.context.solver.solve_cone(problem)
        if not outcome.found:
            raise JobError(f"the cone solver ended with status {outcome.status}")
        kw, kvar = (BASE_KVA * x.value.reshape(-1, 2) for x in (self._kw, self._kvar))
        vector = np.zeros(len(units))
        vector[units.converted] = np.column_stack([kw[:, 1], kvar]).ravel()
        spare = self._l.value - (self._p.value**2 + self._q.value**2) / self._head.value
        lost = BASE_KVA * self._lost.value - units.loss_share @ np.hypot(kw, kvar).sum(axis=1)
        return Operation(
            units.within_ratings(vector, kva),
            float(self._excess.value),
            dict(zip(tree.buses, np.sqrt(np.maximum(self._v.value, 0)).tolist(), strict=True)),
            float(BASE_KVA * np.abs(tree.impedance) @ np.abs(spare) + abs(lost)),
        )
