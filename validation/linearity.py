"""The error of a linear model against OpenDSS's Newton solution."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from feeders.linear.lindistflow import LinDistFlow
from feeders.linear.model import LinearModel
from feeders.model.ports import Complexes, Floats
from feeders.opendss.plant import Plant, measure
from feeders.powerflow.network import Network, Positions, Readings
from feeders.powerflow.newton import solve_newton
from scenarios.world import World

FEEDER_SPREAD = 0.05
LOAD_SPREAD = 0.10
_NEWTON = "Set algorithm=newton tolerance=1e-10 maxiterations=500"


class Reference:
    """OpenDSS's Newton solver at fixed settings. Use it in a `with` block."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._plants = [Plant(network, [_NEWTON]), Plant(network)]
        self.coarse_cases = 0
        """Cases that only OpenDSS's usual solver could solve, to 1e-8."""
        self.check_pu: list[float] = []
        """Differences from a true Newton-Raphson on our own matrices."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for plant in self._plants:
            plant.close()

    def solve(self, positions: Positions, demand_kva: Complexes, check: bool = False) -> Readings:
        """With `check`, the first case is solved by our own Newton-Raphson too."""
        for plant in self._plants:
            for setting, position in enumerate(positions):
                plant.hold(setting, position)
        states = []
        for demand in demand_kva:
            state = self._plants[0].solve(demand)
            if state.status == "diverged":
                state = self._plants[1].solve(demand)
                self.coarse_cases += state.status != "diverged"
            states.append(state)
        if check and states[0].status != "diverged":
            volts, _ = solve_newton(self.network, positions, states[0].demand_kva)
            ours, theirs = (self.network.feeder.voltage_pu(item) for item in (volts, states[0].volts))
            self.check_pu.append(float(np.abs(ours - theirs).max()))
        return measure(self.network, states)


def perturbations(rng: np.random.Generator, world: World, point_kva: Complexes, cases: int) -> Complexes:
    """Changes of port power, with axes [case, port]: the whole feeder ±5 %, and each load ±10 %."""
    network, change = world.network, np.zeros((cases, len(point_kva)), dtype=complex)
    whole = 1 + rng.uniform(-FEEDER_SPREAD, FEEDER_SPREAD, (cases, 1))
    each = 1 + rng.uniform(-LOAD_SPREAD, LOAD_SPREAD, (cases, len(world.feeder.loads)))
    change[:, network.load_ports] = point_kva[network.load_ports] * (
        (whole * each)[:, network.load_of_port] - 1
    )
    return change


def predict(model: LinearModel, demand_kva: Complexes, positions: Positions) -> Readings:
    """The model's readings, with settings that may differ from those of its operating point."""
    moves = np.subtract(positions, model.positions)
    moved = np.flatnonzero(moves)
    if not len(moved):
        return model.predict(demand_kva)
    if isinstance(model, LinDistFlow):
        return LinDistFlow(model.network, positions).predict(demand_kva)
    parts = (model.point, model.respond(demand_kva - model.demand_kva), model.per_setting(moved.tolist()))
    voltage, current, power = (
        point + change + per_move @ moves[moved, None]
        for point, change, per_move in zip(*(vars(part).values() for part in parts), strict=True)
    )
    return Readings(voltage.T, np.abs(current).T, power)


@dataclass
class Errors:
    """Absolute errors of one model, gathered over cases."""

    world: World
    cases: int = 0
    by_node_pu: Floats | float = 0.0
    """The largest at each node that has limits."""
    rows: list[dict[str, Any]] = field(default_factory=list)
    """One for each call of `add`."""
    _worst: dict[str, tuple[float, int, int]] = field(default_factory=dict)

    def add(self, minute: int, predicted: Readings, true: Readings) -> None:
        solved, nodes = np.isfinite(true.substation_kw), self.world.limits.terminals
        if not solved.any():
            return
        errors = {
            "v": np.abs(predicted.voltage_pu - true.voltage_pu)[solved][:, nodes],
            "p": np.abs(predicted.substation_kw - true.substation_kw)[solved, None]
            / self.world.feeder.base_kva,
            "i": np.abs(predicted.current_a - true.current_a)[solved],
        }
        row: dict[str, Any] = {"minute": minute, "cases": int(solved.sum())}
        for name, values in errors.items():
            largest = values.max(axis=0) if values.size else np.zeros(1)
            row[_key(name, "max")], row[_key(name, "mean")] = (
                largest.max(),
                values.sum() / max(values.size, 1),
            )
            if name not in self._worst or largest.max() > self._worst[name][0]:
                self._worst[name] = (float(largest.max()), int(largest.argmax()), minute)
        self.by_node_pu = np.maximum(self.by_node_pu, errors["v"].max(axis=0))
        self.cases += row["cases"]
        self.rows.append(row)

    def summary(self) -> dict[str, Any]:
        network, figures = self.world.network, dict[str, Any](cases=self.cases)
        places = {
            "v": ("node", [network.terminal_names[index] for index in self.world.limits.terminals]),
            "i": ("conductor", network.conductor_names),
        }
        for name, (largest, place, minute) in self._worst.items():
            figures[_key(name, "max")] = largest
            total = sum(row[_key(name, "mean")] * row["cases"] for row in self.rows)
            figures[_key(name, "mean")] = float(total / self.cases)
            figures[f"{name}_worst_minute"] = minute
            if name in places and places[name][1]:
                figures[f"{name}_worst_{places[name][0]}"] = places[name][1][place]
        return figures


def _key(quantity: str, statistic: str) -> str:
    return f"{quantity}_{statistic}_error_{'a' if quantity == 'i' else 'pu'}"
