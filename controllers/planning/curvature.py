"""The losses that a linear model misses. Without them a large inverter's vars would seem free.

A change v of the ports' kW and kvar adds vᵀHv of losses beyond its first-order effect. Its leading *modes*,
m = Mv, carry nearly all of that as Σm², and each square is bounded from below by its tangents.
"""

import numpy as np

from feeders.linear.model import LinearModel
from feeders.model.ports import Floats, Ints
from feeders.powerflow.batch import solve_volts

MODES = 32
FIRST_SQUARE = 1e-4
"""The first tangent touches where a square is this share of the feeder's load."""


def loss_modes(model: LinearModel, ports: Ints) -> Floats:
    """M, with axes [mode, kW at each of `ports` then kvar]."""
    network = model.network
    volts = solve_volts(network, model.positions, model.demand_kva[None])[0]
    drawn = network.spread[:, ports].toarray().astype(complex)
    impedance = network.incidence[ports] @ network.factors(model.positions).solve(drawn)
    per_kw = np.diag(1 / (network.incidence[ports] @ volts).conj())
    currents = np.hstack([per_kw, -1j * per_kw])
    values, vectors = np.linalg.eigh(
        (currents.conj().T @ (impedance + impedance.conj().T) @ currents).real / 2
    )
    kept = slice(max(len(values) - MODES, 0), None)
    return np.asarray((vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))).T)
