"""Inverters that attackers have taken over. They obey the attacker, whatever the controller commands."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from controllers.interface import Observation
from cosim.simulation.record import Record
from feeders.errors import some
from feeders.model.ports import Complexes, Floats
from feeders.opendss.day_plant import DayPlant
from feeders.opendss.plant import PlantState
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.inverter_curves import InverterCurves, output_kva
from scenarios.attacks.intrusion import Intrusion
from scenarios.attacks.left_out import OSCILLATIONS
from scenarios.schema.inverter_tables import KNOTS_PU, InverterOrder

_SAME = 1e-4  # of an inverter's rating
_VAR_SHARE = {"absorb": -1.0, "inject": 1.0}


class Hijack:
    """In each step call `choose`, `override` and `note`, in that order."""

    def __init__(self, record: Record, intrusions: Sequence[Intrusion]) -> None:
        self._record, self._world, self._intrusions = record, record.world, intrusions
        self._inverters = record.world.inverter_list
        self._orders: dict[str, InverterOrder] = {}
        self._holder: dict[str, int] = {}
        self._taken: dict[int, set[str]] = {x.position: set() for x in intrusions}
        self._effective: set[int] = set()
        self._shifted = False
        ports = len(record.world.network.ports)
        self._own_storage_kva = np.zeros(ports, complex)
        record.inverter_steps = np.zeros((2, len(record.world.minutes)), int)
        for intrusion in intrusions:
            if self._world.scenario.attack[intrusion.position].kind == "inverter":
                intrusion.inverter_orders(0, {}, {})  # one that can take nothing is refused before the day

    def choose(
        self, minute: int, demand_kva: Complexes, storage_kw: Floats, truth: Callable[[], Observation]
    ) -> Floats:
        """Asks the attackers. Returns `storage_kw` with the batteries that they take at rest."""
        self._available_kw, self._orders, self._holder = -demand_kva.real, {}, {}
        for intrusion in (x for x in self._intrusions if x.acts("command_inverters", minute)):
            available_kw = {
                name: float(self._available_kw[x.ports].sum()) * x.has_pv + 0.0
                for name, x in self._inverters.items()
            }
            if orders := intrusion.inverter_orders(minute, available_kw, truth().voltage_pu):
                self._orders |= orders
                self._holder |= dict.fromkeys(orders, intrusion.position)
                self._taken[intrusion.position] |= orders.keys()
                self._record.attacked(intrusion.position, minute)
        self._asked_kw, storage_kw = storage_kw, storage_kw.copy()
        storage_kw[[k for name in self._orders if (k := self._inverters[name].battery) is not None]] = 0
        return storage_kw

    def override(self, demand_kva: Complexes, droop: DroopLaw | None, plant: DayPlant) -> DroopLaw | None:
        """Changes the powers that the controller's setpoints gave, in place. Returns the droop left."""
        self._commanded = demand_kva.copy(), droop
        taken = [(self._inverters[name], order) for name, order in self._orders.items()]
        plant.take_over({x.source for x, _ in taken if x.source is not None}, self._available_kw)
        plant.curves = None
        if not taken:
            return droop
        sizes, ports = [len(x.ports) for x, _ in taken], np.concatenate([x.ports for x, _ in taken])

        def by_port(values: Sequence[object]) -> np.ndarray:
            return np.repeat(np.array(values), sizes, axis=0).T

        kva = by_port([x.kva for x, _ in taken])
        limit_kvar = by_port([np.minimum(x.limit_kvar, x.kva) * order.level for x, order in taken])
        var_share = by_port([_VAR_SHARE.get(order.action, 0.0) for _, order in taken])
        kw = self._available_kw[ports] * by_port([x.has_pv and order.action != "trip" for x, order in taken])
        host_kw = np.concatenate(
            [
                np.zeros(len(x.ports)) if x.host_ports is None else demand_kva.real[x.host_ports]
                for x, _ in taken
            ]
        )
        first_kvar = np.where(var_share < 0, *limit_kvar) * by_port([x.priority == "vars" for _, x in taken])
        kw = np.minimum(kw, np.sqrt(kva**2 - first_kvar**2) + host_kw)
        # A station's battery shares its ports with the chargers, unless one inverter carries both.
        other_kw = demand_kva.real[ports] * by_port([not x.has_pv and x.source is None for x, _ in taken])
        demand_kva[ports] = other_kw - output_kva(kw, var_share, host_kw, kva, limit_kvar)
        if (on := by_port([order.action == "shift" for _, order in taken])).any():
            knots_pu = np.add.outer(KNOTS_PU, self._shifts_pu(self._orders)[on])
            plant.curves = InverterCurves(
                ports[on], knots_pu, kw[on], host_kw[on], kva[on], limit_kvar[:, on]
            )
            self._shifted = True
        return droop and droop.without(ports)

    def note(self, row: int, state: PlantState) -> None:
        """Counts the inverters that were taken, and those whose power that changed."""
        network, (commanded, droop) = self._world.network, self._commanded
        if droop and self._orders:
            commanded.imag[droop.ports] = -droop.kvar(np.abs(network.incidence[droop.ports] @ state.volts))
        altered = 0
        for name, x in self._inverters.items():
            is_own_storage = x.source is not None and not x.has_pv
            if name not in self._orders:
                if is_own_storage:
                    self._own_storage_kva[x.ports] = state.demand_kva[x.ports]
                continue
            change = (
                state.demand_kva[x.ports] - (self._own_storage_kva if is_own_storage else commanded)[x.ports]
            )
            if not x.has_pv and x.battery is not None:  # the watts there are the chargers'
                change.real = 0
            stopped_kw = 0.0 if x.battery is None else abs(self._asked_kw[x.battery])
            if not np.max([*np.abs(change), stopped_kw]) <= _SAME * x.kva:
                altered += 1
                self._effective.add(self._holder[name])
        self._record.inverter_steps[:, row] = len(self._orders), altered
        if row == len(self._world.minutes) - 1:
            self._record.notes += [
                *filter(None, map(self._idle, self._taken)),
                *[OSCILLATIONS] * self._shifted,
            ]

    def _shifts_pu(self, orders: Mapping[str, InverterOrder]) -> Floats:
        return np.concatenate(
            [np.array(x.shift_pu)[self._inverters.phases[name]] for name, x in orders.items()]
        )

    def _idle(self, position: int) -> str | None:
        if position in self._effective:
            return None
        if not (taken := sorted(self._taken[position])):
            return f"attack.{position} took no inverter in any step."
        feeder = self._world.feeder
        plain = {name for name, array in feeder.timetable.arrays.items() if array.vars is not None}
        unknown = [x for x in taken if self._inverters[x].source is not None and x not in plain]
        return (
            f"attack.{position} took {some(taken, 'inverter')}, and changed the power of none"
            + f", unless the model's own controls would have moved {some(unknown, 'element')}" * bool(unknown)
            + ". A trip needs output to cut, vars need room in the rating, and a later attack wins."
        )
