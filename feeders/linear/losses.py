"""The losses around an operating point, as a convex quadratic in some settings and port powers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feeders.errors import JobError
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
    network, currents = model.network, effects.current_a
    curvature = (currents.conj().T @ (_resistance_ohm(network) @ currents)).real / 1000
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
    sizes = np.sqrt(np.maximum(curvature.diagonal(), 1e-30))  # steps and kW are far apart in scale
    values, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    kept = values > 1e-6
    modes = (vectors[:, kept] * np.sqrt(values[kept])).T * sizes
    return Losses(here_kw, rises * np.append(steps, np.ones(len(changed_kw))), modes)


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
