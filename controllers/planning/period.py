"""One period of a plan as linear constraints on what is built, each step's vars and curtailment, and taps.

The *quantities* are those of `HalfPlanes`, then the differences between phases in percent, the substation's
kW and the modes of the losses. Each constraint bounds the real part of a multiple of one quantity. The
first constraints are the limits; the others may be passed, at a price.

On a large feeder the limits are only those of the *watched* voltages and currents, which `screening` picks.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.existing import limits_in_training
from controllers.formulation.devices.inverters import spare_kvar
from controllers.formulation.devices.settings import TapsAndCapacitors
from controllers.formulation.half_planes import current_percent, half_planes, voltage_percent
from controllers.formulation.network import PERCENT, sampled_pairs
from controllers.formulation.piecewise import FACES, square_pieces
from controllers.planning.assets import Assets
from controllers.planning.curvature import FIRST_SQUARE, loss_modes
from controllers.planning.forecasts import PeriodScenarios
from controllers.planning.prices import Prices
from feeders.errors import JobError
from feeders.linear.model import Effects, LinearModel
from feeders.linear.rows import Rows
from feeders.model.limits import Limits
from feeders.model.ports import Complexes, Floats, Ints
from feeders.powerflow.batch import solve_volts
from feeders.powerflow.network import Positions


@dataclass(frozen=True, eq=False)
class Operation:
    """How a period is run. The arrays have axes [step, inverter]."""

    settings: Floats
    """The positions of the settings that may move."""
    kvar: Floats
    curtailed_kva: Floats
    """The curtailed share times the inverter's size, which keeps the problem linear."""


class Period:
    def __init__(self, assets: Assets, scenarios: PeriodScenarios, prices: Prices) -> None:
        self.assets, self.scenarios, self.prices = assets, scenarios, prices
        world, options = assets.world, assets.world.scenario.controller
        self.own = assets.in_period(scenarios.number)
        self.steps, self.inverters = scenarios.available.shape
        self.movable = assets.context.movable
        self.settings = TapsAndCapacitors(assets.context, assets.positions, move_price=0.0)
        self.site_ports = np.arange(len(world.network.ports), len(assets.network.ports))
        self.ports = np.concatenate([world.inverters.ports, self.site_ports])
        self._sites = slice(len(world.inverters.ports), None)
        self.limits = limits = limits_in_training(world)
        self.watched: Ints = np.arange(
            0 if assets.is_large else len(limits.terminals) + len(limits.conductors)
        )
        """In rising order, of all the limited voltages and then all the rated currents."""
        self.eased: Floats = np.zeros(len(limits.names))
        """How many percent further each limit may go, because the feeder breaks it by itself."""
        self._pairs, self._pair_weight = sampled_pairs(world.limits.phase_pairs)
        self._pieces = square_pieces(FIRST_SQUARE * max(float(world.load_weights_kw.sum()), 1.0))

        # p² + q² ≤ s², by the chord from no curtailment to the most, which lies inside the circle.
        shares = np.append(
            world.inverters.var_limit_kvar / world.inverters.kva, [assets.table.var_share] * assets.pv.stop
        )
        self.most_share = np.where(scenarios.available > 1e-6, options.max_curtailment, 0.0)
        alone = np.append(~world.inverters.hosted, [True] * assets.pv.stop)  # a station gets no vars freed
        self.spare, self.most_kvar = (
            spare_kvar(1.0, shares, scenarios.peak * (1 - cut))
            for cut in (0 * self.most_share, self.most_share * alone)
        )
        """Vars for each kVA, with no curtailment and with the most; axes [step, inverter]."""
        self.freed = (self.most_kvar - self.spare) / np.maximum(self.most_share, 1e-12)

    def idle(self) -> Operation:
        return Operation(np.asarray(self.settings.resting), *np.zeros((2, self.steps, self.inverters)))

    def inverter_kva(self, sizes: Floats) -> Floats:
        return np.concatenate([self.assets.world.inverters.kva, sizes[self.assets.pv]])

    def positions(self, operation: Operation) -> Positions:
        moved = dict(zip(self.movable, np.rint(operation.settings).astype(int).tolist(), strict=True))
        return tuple(moved.get(*pair) for pair in enumerate(self.assets.positions))

    def linearise(self, sizes: Floats, operation: Operation) -> None:
        """Takes the slopes at the period's mean, and anchors the constraints."""
        self.around, self._point = (sizes, operation), self.demand_kva(sizes, operation).mean(axis=0)
        self.assets.models.pop(self.scenarios, None)
        model = self.model
        self.moves = model.per_setting(self.movable)
        self._priced_slopes = np.vstack(
            [self._priced(model.per_port(self.ports)), loss_modes(model, self.ports)]
        )
        self._solve_forecast(sizes, operation)
        self.watch(self.watched)

    @property
    def model(self) -> LinearModel:
        """At the sizes and operation `around`. On a large feeder only one period at a time keeps its own."""
        assets = self.assets
        if self.scenarios not in assets.models:
            if assets.is_large:
                assets.models.clear()
            name, positions = assets.world.scenario.controller.linear_model, self.positions(self.around[1])
            assets.models[self.scenarios] = LinearModel(assets.network, positions, self._point, name)
        return assets.models[self.scenarios]

    def watch(self, watched: Ints) -> None:
        """Lists the constraints with the limits of these voltages and currents, where last anchored."""
        limits, self.watched = self.limits, watched
        nodes, rated = np.split(watched, [np.searchsorted(watched, len(limits.terminals))])
        rated = rated - len(limits.terminals)
        self._limits = replace(
            limits,
            terminals=limits.terminals[nodes],
            low_pu=limits.low_pu[nodes],
            high_pu=limits.high_pu[nodes],
            conductors=limits.conductors[rated],
            rating_a=limits.rating_a[rated],
        )
        parts = np.stack(
            quantity_rows(self.model, self._limits).slopes(np.arange(len(watched) + len(rated))), 1
        )
        slopes = parts[: len(watched)].astype(complex)
        slopes[len(nodes) :] += 1j * parts[len(watched) :]
        own, inverters = len(self.assets.world.network.ports), slopes[..., self.ports]
        self.port_slopes = slopes[..., :own].reshape(len(watched), 2 * own)
        """Axes [watched quantity, kW at each of the world's ports then kvar]."""
        if self.assets.is_large:
            self.port_slopes = self.port_slopes.astype(np.complex64)
        priced_kw, priced_kvar = np.split(self._priced_slopes, 2, axis=1)
        self.per_kw = np.vstack([inverters[:, 0], priced_kw])
        self.per_kvar = np.vstack([inverters[:, 1], priced_kvar])
        """Axes [quantity, inverter]."""
        at = self._quantities(self.model.point)[:, 0]
        self._substation, self._modes = len(at) - 1, np.arange(len(at), len(self.per_kw))
        self.per_move = np.pad(self._quantities(self.moves), ((0, len(self._modes)), (0, 0)))
        self.per_size = self.per_kw[:, self._sites] @ self.assets.unit_kw.T
        self._list_constraints(at)
        count = len(limits.terminals)
        self.limit: Ints = np.concatenate([nodes, count + nodes, 2 * count + rated.repeat(FACES)])
        """The limit of each of the first constraints, as an index into `Limits.names`."""
        self.bound[: len(self.limit)] += self.eased[self.limit]
        self._origin = np.zeros((len(self.per_kw), self.steps), dtype=complex)
        self._origin[self._modes] = -self._rise(*self.around)[self._modes].mean(axis=1, keepdims=True)
        self._shift()

    def _list_constraints(self, at: Complexes) -> None:
        world, hours, limits = self.assets.world, self.scenarios.hours, self._limits
        nodes, rated = len(limits.terminals), len(limits.conductors)
        currents, pairs = np.arange(nodes, nodes + rated), np.arange(nodes + rated, self._substation)
        planes = half_planes(limits, at[currents])
        # |d| is σ·d in the cost, plus twice what passes −σ·d ≤ 0. Most signs σ never change.
        signs = np.where(at[pairs].real < 0, -1.0, 1.0)
        pair_price = hours * self.prices.imbalance_pu_hour * self._pair_weight / PERCENT
        energy_price, squares = hours * self.prices.substation_kwh, 2 * len(self._modes)
        edges, slopes = self._pieces
        families: list[tuple[ArrayLike, ...]] = [  # quantities, multiples, bounds and prices
            (planes.quantity, planes.multiple, planes.bound, 0.0),
            (pairs, -signs, 0.0, 2 * pair_price),
            (
                self._modes.repeat(2 * len(edges)),
                np.resize(np.repeat([1.0, -1.0], len(edges)), squares * len(edges)),
                np.tile(edges, squares),
                energy_price * np.tile(slopes, squares),
            ),
        ]
        fields = zip(*(np.broadcast_arrays(*family) for family in families), strict=True)
        self.quantity, self.multiple, self.bound, self.row_price = map(np.concatenate, fields)
        phases = np.array([world.feeder.terminals[index].phase for index in limits.terminals], np.intp)
        self.group: Ints = np.concatenate([-2 * phases, -2 * phases - 1, currents.repeat(FACES)])
        """Constraints that rise and fall together: one side of a phase, or the faces of a conductor."""
        self.price: Floats = np.zeros(len(self.per_kw))
        """Of each quantity."""
        self.price[pairs], self.price[self._substation] = pair_price * signs, energy_price
        self.curtailment_price = hours * self.prices.curtailed_kwh * self.scenarios.available

    def anchor(self, sizes: Floats, operation: Operation) -> None:
        """Shifts every step's quantities to equal the nonlinear flow of its forecast under this plan."""
        self._solve_forecast(sizes, operation)
        self._shift()

    def _solve_forecast(self, sizes: Floats, operation: Operation) -> None:
        network, positions = self.assets.network, self.positions(operation)
        volts = solve_volts(network, positions, self.demand_kva(sizes, operation))
        if not np.isfinite(volts).all():
            raise JobError("The power flow of the forecast does not converge, so no plan can be checked.")
        phasors = network.with_sources(network.phasors(volts.T, positions))
        readings = network.readings(phasors)
        self.voltage_pu, self.anchored = readings.voltage_pu, (sizes, operation)
        self.flow = Effects(
            readings.voltage_pu.T, phasors[network.current_rows].copy(), readings.substation_kw
        )
        """The whole network at each step of the forecast, under the sizes and operation last `anchored`."""

    def _shift(self) -> None:
        true = self._quantities(self.flow)
        true[self._substation] -= self._curvature_kw(self.quantities(*self.anchored))
        self._origin[: len(true)] = true - self._rise(*self.anchored)[: len(true)]

    def quantities(self, sizes: Floats, operation: Operation | None = None) -> Complexes:
        """Axes [quantity, step]. With no `operation`: with all its numbers at zero."""
        zero = Operation(np.zeros(len(self.movable)), *np.zeros((2, self.steps, self.inverters)))
        return self._origin + self._rise(sizes, operation or zero)

    def rows_of(self, values: np.ndarray, rows: Ints | slice = slice(None)) -> Floats:
        """From an array over quantities to one over constraints."""
        return np.asarray((self.multiple[rows, None] * values[self.quantity[rows]]).real)

    def terms(self, sizes: Floats, operation: Operation) -> dict[str, float]:
        """The period's part in the mean representative day."""
        values, hours = self.quantities(sizes, operation).real, self.scenarios.hours
        pairs = values[self._substation - self._pairs.shape[1] : self._substation]
        return {
            "substation_kwh": hours * float((values[self._substation] + self._curvature_kw(values)).sum()),
            "imbalance_pu_hour": hours * self._pair_weight * float(np.abs(pairs).sum()) / PERCENT,
            "curtailed_kwh": hours * float((self.scenarios.available * operation.curtailed_kva).sum()),
        }

    def cost(self, sizes: Floats, operation: Operation) -> float:
        return sum(getattr(self.prices, name) * value for name, value in self.terms(sizes, operation).items())

    def _curvature_kw(self, quantities: np.ndarray) -> Floats:
        edges, slopes = self._pieces
        return (np.maximum(np.abs(quantities[self._modes])[..., None] - edges, 0) @ slopes).sum(axis=0)

    def _added_kva(self, sizes: Floats, operation: Operation) -> Complexes:
        """Axes [step, inverter]."""
        added = self.scenarios.available * operation.curtailed_kva - 1j * operation.kvar
        added[:, self._sites] += (
            self.scenarios.streams[self.assets.stream].T * sizes[self.own]
        ) @ self.assets.unit_kw
        return added

    def demand_kva(self, sizes: Floats, operation: Operation) -> Complexes:
        demand = self.scenarios.forecast_kva.copy()
        demand[:, self.ports] += self._added_kva(sizes, operation)
        return demand

    def _rise(self, sizes: Floats, operation: Operation) -> Complexes:
        added = self._added_kva(sizes, operation).T
        return (
            self.per_kw @ added.real
            + self.per_kvar @ added.imag
            + (self.per_move @ operation.settings)[:, None]
        )

    def _quantities(self, effects: Effects) -> Complexes:
        limited = voltage_percent(self._limits, effects), current_percent(self._limits, effects)
        return np.concatenate([*limited, self._priced(effects)])

    def _priced(self, effects: Effects) -> Floats:
        one, other = PERCENT * effects.voltage_pu[self._pairs]
        return np.concatenate([one - other, effects.substation_kw[None]])


def quantity_rows(model: LinearModel, limits: Limits) -> Rows:
    """In percent: the limited voltages, the rated currents' real parts, then their imaginary parts."""
    meters, per_amp = model.network.current_rows.start + limits.conductors, PERCENT / limits.rating_a
    multiples = np.concatenate([np.full(len(limits.terminals), PERCENT), per_amp, -1j * per_amp])
    return Rows(model, np.concatenate([limits.terminals, meters, meters]), multiples)
