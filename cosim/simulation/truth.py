"""A recorded step as an `Observation`: what perfect meters would tell the controller."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.interface import Meters, Observation, Plugged
from feeders.model.ports import Floats, Ints
from scenarios.charging.chargers import VehicleBatteries
from scenarios.world import World

if TYPE_CHECKING:
    from cosim.simulation.record import Record

Places = dict[str, dict[str, int]]
"""By kind of meter and by name, where its value stands in an array."""


def meter_places(world: World) -> Places:
    names = {
        "terminal": world.network.terminal_names,
        "conductor": world.network.conductor_names,
        "pv": list(world.inverters.members),
        "station": list(world.poles.members),
        "storage": world.storage.names,
    }
    index = {kind: {name: place for place, name in enumerate(listed)} for kind, listed in names.items()}
    for kind in ("tap", "capacitor", "switch"):
        index[kind] = {
            item.name: place for place, item in enumerate(world.feeder.settings) if item.kind == kind
        }
    return index


def observe(record: "Record", row: int, index: Places) -> Observation:
    """`row` must be the latest, since the vehicles are read as they now stand."""
    world, state = record.world, record.states[row]
    inverters, readings = world.inverters, record.last_readings()
    minute, leaves = row * world.scenario.time.step_minutes, record.day.vehicles.departure_minute
    output_kva = -state.demand_kva[inverters.ports]

    def by_system(values: Floats) -> Meters:
        return Meters(index["pv"], [float(values[span].sum()) for span in inverters.members.values()])

    return Observation(
        minute=minute,
        converged=state.status != "diverged",
        voltage_pu=Meters(index["terminal"], readings.voltage_pu[0]),
        current_a=Meters(index["conductor"], readings.current_a[0]),
        substation_kw=float(readings.substation_kw[0]),
        load_kw=float(world.network.load_kw(record.day.load[row])),
        taps=Meters(index["tap"], state.positions),
        capacitors=Meters(index["capacitor"], state.positions),
        pv_kw=by_system(output_kva.real),
        pv_kvar=by_system(output_kva.imag),
        pv_available_kw=by_system(inverters.available_kw(record.day.sun[row])),
        station_kw=Meters(index["station"], record.station_kw(row).tolist()),
        station_intended_kw=Meters(index["station"], record.station_kw(row, intended=True).tolist()),
        storage_kwh=Meters(index["storage"], record.storage_kwh[row].tolist()),
        vehicles=_Parked(world, record.batteries, record.park.occupancy.at(minute)),
        switches=Meters(index["switch"], state.positions),
        delayed_kwh=Meters(index["station"], record.delayed_kwh[row].tolist()),
        storage_kw=Meters(index["storage"], record.storage_kw[row].tolist()),
        unmet_kwh=float(record.batteries.need_kwh[(leaves > 0) & (leaves <= minute)].clip(0).sum()),
        caused_unmet_kwh=float(record.caused_unmet_kwh[row]),
        shed_kw=float(record.shed_kw(row, state.demand_kva)),
        service_kw=_Services(world, record.pole_kw[row]) if world.homes else (),
        service_intended_kw=_Services(world, record.intended_kw[row]) if world.homes else (),
        load_levels=record.day.load[row].copy(),
    )


class _Services(Sequence[float]):
    """The power at each service of homes, summed when it is first read."""

    def __init__(self, world: World, pole_kw: Floats) -> None:
        self._poles, self._first, self._pole_kw = world.poles, len(world.scenario.station), pole_kw.copy()

    @cached_property
    def _kw(self) -> tuple[float, ...]:
        return tuple(self._poles.by_site(self._pole_kw)[self._first :].tolist())

    def __getitem__(self, place: Any) -> Any:
        return self._kw[place]

    def __iter__(self) -> Iterator[float]:
        return iter(self._kw)

    def __len__(self) -> int:
        return len(self._poles.site_starts) - self._first

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._kw == tuple(other)

    def __repr__(self) -> str:
        return repr(self._kw)


class _Parked(Sequence[Plugged]):
    """Copies of a few arrays. The records are made when they are first read, which most steps never do."""

    def __init__(self, world: World, batteries: VehicleBatteries, plugged: Ints) -> None:
        self._table, self._poles = world.poles, np.flatnonzero(plugged)
        there, visits = plugged[self._poles], batteries.vehicles
        self._columns = (
            batteries.kw[there],
            batteries.need_kwh[there],
            visits.spare_kwh[there],
            visits.departure_minute[there],
            batteries.stored_kwh(there),
        )

    @cached_property
    def _records(self) -> tuple[Plugged, ...]:
        table, names = self._table, list(self._table.members)
        stations = table.station[self._poles]
        columns = (stations, self._poles - table.starts[stations], *self._columns)
        return tuple(
            Plugged(names[station], pole, kw, need, need + spare, leaves, stored)
            for station, pole, kw, need, spare, leaves, stored in zip(
                *(x.tolist() for x in columns), strict=True
            )
        )

    def __getitem__(self, place: Any) -> Any:
        return self._records[place]

    def __len__(self) -> int:
        return len(self._poles)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._records == tuple(other)

    def __repr__(self) -> str:
        return repr(self._records)
