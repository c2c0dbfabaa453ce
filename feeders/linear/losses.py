"""The losses around an operating point, as a convex quadratic in some settings and port powers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feeders.errors import JobError
from feeders.linear.lindistflow import LinDistFlow
from feeders.linear.model import Effects, LinearModel
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Network, Positions


@dataclass(frozen=True, eq=False)
class Losses:
    """kw + slopes·d + |modes·d|² for a change d of the decisions."""

    kw: float
    slopes: Floats
    modes: Floats
    """Axes [mode, decision]."""

    def at(self, change: Floats) -> Floats:
        """From axes [..., decision]."""
        return np.asarray(self.kw + change @ self.slopes + ((change @ self.modes.T) ** 2).sum(axis=-1))


def losses_around(
    model: LinearModel, settings: list[int], changes_kva: Complexes, effects: Effects
) -> Losses:
    """`effects` are `model.levers(settings, changes_kva)`.

    The curvature is Σ R·|ΔI|² over the branches. The slopes make one unit of each decision exact.
    """
    network, curvature = model.network, _products_kw(model.network, effects.current_a)
    here_kw, *changed_kw = _losses_kw(
        network, model.positions, model.demand_kva + np.pad(changes_kva, ((1, 0), (0, 0)))
    )
    steps, moved_kw = [], []
    for index in settings:
        steps.append(1 if model.positions[index] < network.feeder.settings[index].highest else -1)
        moved = tuple(at + steps[-1] * (k == index) for k, at in enumerate(model.positions))
        moved_kw += _losses_kw(network, moved, model.demand_kva[None])
    rises = np.array([*moved_kw, *changed_kw]) - here_kw - curvature.diagonal()
    if not np.isfinite(rises).all():
        raise JobError("The power flow does not converge near the point of linearisation.")
    return Losses(here_kw, rises * np.append(steps, np.ones(len(changed_kw))), _modes(curvature))


def nominal_losses_around(model: LinearModel, settings: list[int], changes_kva: Complexes) -> Losses:
    """Σ r·(P² + Q²)/V² over the branches, with flows that carry no losses and V the unloaded feeder's.

    That feeder has its taps neutral and its capacitors off. So a tap changes nothing here, and a capacitor
    is a fixed number of kvar.
    """
    network, every = model.network, model.network.feeder.settings
    neutral = tuple(
        at if x.kind == "switch" else min(max(0, x.lowest), x.highest)
        for x, at in zip(every, model.positions, strict=True)
    )

    def make() -> tuple[LinDistFlow, Complexes]:
        unloaded, banks = (
            LinDistFlow(network, neutral),
            [k for k, x in enumerate(every) if x.kind == "capacitor"],
        )
        per_step = np.zeros((len(network.conductors), len(every)), complex)
        per_step[:, banks] = unloaded.per_setting(banks).current_a
        return unloaded, per_step

    unloaded, per_step = network.keep(("nominal losses", neutral), make)
    by_ports = unloaded.respond(np.vstack([model.demand_kva, changes_kva])).current_a
    here = unloaded.point.current_a[:, 0] + by_ports[:, 0] + per_step @ np.subtract(model.positions, neutral)
    products = _products_kw(network, np.column_stack([here, per_step[:, settings], by_ports[:, 1:]]))
    return Losses(float(products[0, 0]), 2 * products[0, 1:], _modes(products[1:, 1:]))


def _products_kw(network: Network, currents_a: Complexes) -> Floats:
    """Σ R·Re(Ī·I′) over the branches, for each pair of columns."""
    return np.asarray((currents_a.conj().T @ (_resistance_ohm(network) @ currents_a)).real / 1000)


def _modes(curvature: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(curvature.diagonal(), 1e-30))  # steps and kW are far apart in scale
    values, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    kept = values > 1e-6
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * sizes)


def _losses_kw(network: Network, positions: Positions, demand_kva: Complexes) -> list[float]:
    places = np.tile(np.array(positions, dtype=np.intp), (len(demand_kva), 1))
    return list(network.losses_kw(solve_volts(network, positions, demand_kva), places).tolist())


def _resistance_ohm(network: Network) -> sparse.csr_array:
    """Between the conductors of each branch, seen from its first end."""

    def make() -> sparse.csr_array:
        firsts = [branch for branch, phase in network.conductors if phase == 0]
        blocks = [np.linalg.pinv(x.admittance[: x.phases, : x.phases], 1e-6).real for x in firsts]
        return sparse.csr_array(sparse.block_diag(blocks))

    return network.remember("resistance", (), make)
