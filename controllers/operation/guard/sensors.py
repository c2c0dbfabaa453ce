"""The meters that the chargers cannot forge, and their slopes to the ports' powers."""

from functools import cached_property

import numpy as np
from scipy import sparse

from controllers.context import Context
from controllers.interface import Observation
from controllers.operation.guard.freshness import Freshness
from feeders.linear.model import LinearModel
from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Network, Positions

MOST_METERS = 60
"""Of voltages, and again of currents. The cost of a step grows with the square of their number."""
_MODEL_PU, _MODEL_SHARE, _MODEL_A, _MODEL_KW = 2e-4, 1e-3, 0.05, 0.01
"""Standard deviations by which even an exact meter may differ from our nonlinear flow."""


def solve_phasors(network: Network, positions: Positions, demand_kva: Complexes) -> Complexes:
    """The rows of `Network.phasors` on the nonlinear flow, as one case; NaN if it does not converge."""
    return network.with_sources(
        network.phasors(solve_volts(network, positions, demand_kva[None]).T, positions)
    )


class Sensors:
    """Some voltages, then some currents, then the substation's power.

    Where there are too many, half of the currents are those that the chargers change most for their size.
    The rest, and the voltages, are spread evenly over the feeder's list.
    """

    def __init__(self, context: Context, model: LinearModel, groups_kva: Complexes) -> None:
        self._context, metered, network = context, context.meters.metered, context.network
        self._voltages = _evenly(np.flatnonzero(metered["voltage_pu"]), MOST_METERS)
        currents = np.flatnonzero(metered["current_a"])
        if len(currents) > MOST_METERS:
            change_a = np.abs(model.respond(groups_kva).current_a[currents])
            share = change_a / (np.abs(model.point.current_a[currents]) + change_a + _MODEL_A)
            rank = np.argsort(np.argsort(-share, axis=0), axis=0).min(axis=1)
            best, rest = np.split(currents[np.argsort(rank, kind="stable")], [MOST_METERS // 2])
            currents = np.union1d(best, _evenly(np.sort(rest), MOST_METERS // 2))
        self._currents = currents
        self.rows: Ints = np.append(self._voltages, network.current_rows.start + currents)
        """Of `Network.phasors`; the substation's power has none."""
        self.currents = slice(len(self._voltages), len(self.rows))

    def read(self, obs: Observation, fresh: Freshness) -> tuple[Floats, Bools]:
        """The readings, and which of them are fresh."""
        seen = self._context.readings(obs)
        values = self.pick(seen.voltage_pu[0], seen.current_a[0], seen.substation_kw)
        return values, self.pick(fresh.of("voltage_pu"), fresh.of("current_a"), fresh.of("substation_kw"))

    def pick(self, voltages: np.ndarray, currents: np.ndarray, substation: np.ndarray) -> np.ndarray:
        """From values for every terminal and conductor, along the first axis."""
        return np.concatenate([voltages[self._voltages], currents[self._currents], substation])

    def spread(self, values: Floats) -> Floats:
        """Standard deviations: the stated noise, and the error of the model."""
        table = self._context.meters_table
        spread = np.hypot(table.power_noise_share, _MODEL_SHARE) * np.abs(values)
        spread[: self.currents.start] = np.hypot(table.voltage_noise_pu, _MODEL_PU)
        spread[self.currents] += _MODEL_A
        spread[-1] += _MODEL_KW
        return np.asarray(spread)


class Slopes:
    """Of the sensors, around one state. A current's is that of its phasor, and the others are real."""

    def __init__(self, sensors: Sensors, model: LinearModel) -> None:
        self._sensors, self._model, network = sensors, model, model.network
        point = solve_phasors(network, model.positions, model.demand_kva)[:, 0]
        volts, amps = network.source_v_rows, network.source_a_rows
        source = model.weights(np.arange(volts.start, amps.stop), np.append(point[amps], point[volts]).conj())
        meters = model.weights(sensors.rows, np.ones(len(sensors.rows), complex))
        parts = [
            meters.real,
            sparse.csr_array(source.real.sum(axis=0)[None] / 1000),
            meters[sensors.currents].imag,
        ]
        real, imaginary = np.split(model.adjoint(sparse.vstack(parts, format="csr")), [len(sensors.rows) + 1])
        self._per_port = real.astype(complex)
        self._per_port[sensors.currents] += 1j * imaginary

    def to(self, changes_kva: Complexes) -> Complexes:
        """From axes [cause, port], dense or sparse, to [sensor, cause]."""
        per_kw, per_kvar = np.split(self._per_port, 2, axis=1)
        return np.asarray(changes_kva.real @ per_kw.T + changes_kva.imag @ per_kvar.T).T

    @cached_property
    def per_setting(self) -> Complexes:
        """For one position up of each tap and capacitor, and 0 for a switch; axes [sensor, setting]."""
        settings = self._model.network.feeder.settings
        slopes = np.zeros((len(self._per_port), len(settings)), complex)
        if moving := [k for k, x in enumerate(settings) if x.kind != "switch" and x.highest > x.lowest]:
            effects = self._model.per_setting(moving)
            slopes[:, moving] = self._sensors.pick(
                effects.voltage_pu, effects.current_a, effects.substation_kw[None]
            )
        return slopes


def _evenly(places: Ints, most: int) -> Ints:
    return (
        places if len(places) <= most else places[np.linspace(0, len(places) - 1, most).round().astype(int)]
    )
