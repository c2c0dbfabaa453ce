"""A scenario placed on its feeder: the network with its devices, the limits and the data sources."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from feeders.errors import InputError, some
from feeders.feeder import Feeder
from feeders.model.elements import Terminal
from feeders.model.limits import find_limits
from feeders.model.ports import Complexes, Floats, Ints
from feeders.model.transformers import NAMEPLATE_MULTIPLE
from feeders.powerflow.network import Network
from feeders.survey import check_simulable, suspicions
from scenarios.attacks.left_out import OSCILLATIONS, left_out, shifts_curves
from scenarios.charging.chargers import Chargers
from scenarios.charging.fleet import Fleet
from scenarios.charging.homes import HomeChargers, place_homes
from scenarios.charging.volt_watt import find_curves
from scenarios.days.own import OwnDays
from scenarios.devices.equipment import equipped_feeder, two_ends
from scenarios.devices.inverter_list import InverterList
from scenarios.devices.inverters import find_inverters, inverter_of
from scenarios.devices.meters import MeterList
from scenarios.devices.resources import Resources, end_of
from scenarios.devices.shedding import Shedding
from scenarios.devices.storage import Batteries
from scenarios.profiles import Arrivals, open_arrivals, open_load, open_sun
from scenarios.profiles.typical import typical
from scenarios.schema.scenario import PORT_TABLES, Scenario

MAX_NODE_STEPS = 100_000_000
"""Nodes times steps of one run: its voltages alone then take 1.6 GB."""


class World:
    def __init__(self, scenario: Scenario, feeder: Feeder | None = None, long_job: bool = False) -> None:
        """`long_job` says that many days will follow, so that loading compiled code pays."""
        self.scenario, self.long_job = scenario, long_job
        self.feeder = feeder = feeder or equipped_feeder(scenario)
        time, limits = scenario.time, scenario.limits
        if len(feeder.nodes) * time.steps > MAX_NODE_STEPS:
            raise InputError(
                f"{len(feeder.nodes):,} nodes times {time.steps:,} steps is past the limit of "
                f"{MAX_NODE_STEPS:,}. Shorten time.hours or lengthen time.step_minutes."
            )
        check_simulable(feeder)
        self.homes = place_homes(scenario, feeder)
        self.network = network = _network(feeder, tuple(_connections(scenario, feeder, self.homes).items()))
        is_format_1 = scenario.format_version == 1
        self.limits = find_limits(
            network,
            limits.band.get("v_min_pu"),
            limits.band.get("v_max_pu"),
            limits.ratings_a,
            limits.transformer_loading or (None if is_format_1 else NAMEPLATE_MULTIPLE),
            None if limits.standard == "none" else limits.standard,
            rate_regulators=is_format_1,
        )
        """As stated. A day is judged by `controllers.existing.limits_of_day`."""
        self.minutes: Ints = np.arange(-1, time.steps) * time.step_minutes
        """The start of each step, after one step of the evening before that gives the first measurement."""

        self.own = OwnDays(scenario, feeder)
        self.load = open_load(scenario.load.profile, scenario.load.read_options, scenario.load.date)
        self.sun = open_sun(scenario.solar.profile, scenario.solar.read_options, scenario.solar.date)
        if scenario.load.typical:
            self.load = typical(self.load, time.months, time.step_minutes, True, scenario.load.load_factor)
        if scenario.solar.typical:
            self.sun = typical(self.sun, time.months, time.step_minutes, False)
        self.arrivals: list[Arrivals] = [
            Fleet(x) if x.fleet else open_arrivals(x.arrivals, x.read_options, x.day)
            for x in scenario.station
        ]
        self.arrivals += [open_arrivals(x.arrivals, x.read_options, x.day) for x in scenario.homes]
        self.poles = Chargers(scenario, self.homes)
        _check_pole_numbers(scenario, self.homes)
        self.storage = Batteries(scenario, network, self.minutes)
        self.inverters = find_inverters(scenario, network)
        self.units, self.shedding = Resources(scenario, network), Shedding(network)

        sites = [network.devices[station.name] for station in scenario.station]
        sites += [site.terminals for group in self.homes for site in group.sites]
        sizes = np.array([len(terminals) for terminals in sites], dtype=np.intp)
        self.station_ports = slice(len(network.ports) - int(sizes.sum()), len(network.ports))
        self.site_of_port: Ints = np.repeat(np.arange(len(sites)), sizes)
        """For each of `station_ports`, as is `site_share`: the part of its site's power that it carries."""
        self.site_share: Floats = 1 / sizes[self.site_of_port]
        self.volt_watt = find_curves(
            scenario.charger_groups, self.poles, self.station_ports, self.site_of_port, network.ports.base_v
        )
        own_ports = np.arange(len(network.ports))[network.own_source_ports]
        self.pv_ports: Ints = np.concatenate(
            [own_ports[network.own_kinds == "pvsystem"], self.inverters.ports]
        )
        self._source_share = 1 / np.array([len(x.ports) for x in feeder.own_sources])[network.source_of_port]
        self.load_weights_kw: Floats = np.array([load.kva.real for load in feeder.loads])
        seen = (self.inverters, self.limits, self.storage, self.units)
        for shared in (*(x for part in seen for x in vars(part).values()), network.nominal_kva):
            if isinstance(shared, np.ndarray):
                shared.flags.writeable = False  # a controller sees these, and must not change the plant
        if not scenario.has_perfect_telemetry:
            _ = self.meters  # which refuses a name that the feeder lacks

    @cached_property
    def meters(self) -> MeterList:
        return MeterList(self)

    @cached_property
    def inverter_list(self) -> InverterList:
        return InverterList(self)

    def __reduce__(self) -> tuple[type, tuple[Scenario]]:
        return World, (self.scenario,)  # factorisations cannot be copied, and are soon made again

    @property
    def is_measured(self) -> bool:
        """Whether days come from the dates of a user's file, or of the model's shapes."""
        return self.own.picks_dates or any(
            source.measured for source in (self.load, self.sun, *self.arrivals)
        )

    @property
    def warnings(self) -> list[str]:
        """For a job that runs the scenario's one day."""
        return self.warnings_of(many_days=self.scenario.day > 0 or self.scenario.forecast)

    def warnings_of(self, many_days: bool) -> list[str]:
        notes = [note for source in (self.load, self.sun, *self.arrivals) for note in source.notes]
        notes += self.own.notes()
        notes += [note for group in self.homes for note in group.notes]
        plan = self.scenario.plan.kind if self.scenario.plan else None
        trains = self.scenario.controller.learns
        notes += self.own.unseen_notes() if many_days or trains else ()
        if self.scenario.controller.name in ("hierarchical", "two-stage", "reserves"):
            notes += [
                f"The controller plans as if vehicles at {x.name} did not taper, so they may leave short."
                for x in self.scenario.station
                if x.taper_soc < x.target_soc
            ]
        if self.scenario.controller.name in ("two-stage", "reserves") or plan in ("switching", "reserves"):
            notes += [
                f"{x.table.name} is planned as one aggregator, with its power spread evenly over its "
                "chargers and no taper. So a limit near a few homes may break, and vehicles may leave short. "
                "Simulated days are judged with each charger where it is."
                for x in self.homes
            ]
        if self.volt_watt and (trains or plan):
            notes.append(
                "Training days and linear models leave volt_watt out, so they take the chargers to draw in "
                "full at any voltage. Simulated days have it."
            )
        if self.scenario.controller.name in ("hierarchical", "two-stage", "reserves") or plan:
            notes += [
                f"Where charging at {x.name} is scheduled, that is done without its limit_kw, "
                "so vehicles may leave short."
                for x in self.scenario.charger_groups
                if x.limit_kw
            ]
        if self.scenario.controller.name in ("reserves", "guard", "envelope"):
            notes += [
                f"The controller ignores the vehicle_kw of {x.name}, so its vehicles may leave short."
                for x in self.scenario.station
                if x.vehicle_kw
            ]
        if self.scenario.controller.name == "reserves" and self.scenario.time.step_minutes == 60:
            notes.append("reserves acts once a step, so in hourly steps it may pay far more than planned.")
        if plan:
            then = "So is its test." if plan == "soft-open-points" else "Its test days have every attack."
            notes += left_out(self.scenario, "A plan is made against", then)
        elif trains:
            then = "So no margin or radius is sized for that. Simulated days have every attack."
            notes += left_out(self.scenario, "Training days have", then)
        notes += [OSCILLATIONS] * shifts_curves(self.scenario)
        notes += self._blind_spots() if trains else ()
        return list(dict.fromkeys([*suspicions(self.network, self.limits), *notes, *self.scenario.notes]))

    def _blind_spots(self) -> Iterator[str]:
        """What of the feeder's own day a controller's training days and linear models leave out."""
        feeder, table = self.feeder, self.feeder.timetable
        if names := [feeder.own_sources[index].name for index in table.dispatched]:
            yield f"In training days, {some(names, 'element')} do what they did on the first of them."
        if names := [
            x.name for x in feeder.sources if x.name in table.others and table.others[x.name].varies
        ]:
            yield f"Linear models and the batch flow hold {some(names, 'source')} at the nominal voltage."

    def empty_days(self, shape: tuple[int, int]) -> tuple[Floats | Complexes, Complexes, Floats]:
        """Room for the `load`, `sources_kva` and `sun` of some days and rows."""
        feeder = self.feeder
        load: Floats | Complexes = np.empty(
            (*shape, len(feeder.loads)), feeder.timetable.factor_type if self.own.loads else float
        )
        return load, np.empty((*shape, len(feeder.own_sources)), complex), np.empty(shape)

    def demand_kva(
        self, load: Floats | Complexes, sources_kva: Complexes, sun: Floats, site_kw: Floats | None = None
    ) -> Complexes:
        """Nominal port powers with PV at its available output; axes [..., port].

        `load` has axes [..., load], `sources_kva` [..., source], `sun` [...] and `site_kw` [..., site].
        """
        network = self.network
        demand = np.zeros((*np.shape(sun), len(network.ports)), dtype=complex)
        demand[..., network.load_ports] = (
            load[..., network.load_of_port] * network.nominal_kva[network.load_ports]
        )
        demand[..., network.own_source_ports] = sources_kva[..., network.source_of_port] * self._source_share
        demand[..., self.inverters.ports] = -self.inverters.available_kw(sun)
        if site_kw is not None:
            self.place_stations(demand, site_kw)
        return demand

    def place_stations(self, demand_kva: Complexes, site_kw: Floats) -> None:
        """Writes powers with axes [..., site], as from `Chargers.by_site`, to their ports."""
        if site_kw.shape[-1] != len(self.poles.site_starts):
            raise ValueError("Chargers at homes need a power for each site, not one for each station.")
        demand_kva[..., self.station_ports] = site_kw[..., self.site_of_port] * self.site_share

    def station_kw(self, pole_kw: Floats, storage_kw: Floats) -> Floats:
        """At each station's meter, from axes [..., pole] and [..., battery]."""
        by_station = self.poles.by_station(pole_kw)
        return by_station + storage_kw @ self.storage.at_stations if len(self.storage) else by_station

    def shed_kw(self, load: Floats | Complexes, demand_kva: Complexes) -> Floats:
        """What port powers with axes [..., port] lack of the nominal demand at these multiples."""
        served_kw = demand_kva.real[..., self.network.load_ports].sum(axis=-1)
        return np.maximum(self.network.load_kw(load) - served_kw, 0).round(6)

    def sum_by_site(self, values: Floats) -> Floats:
        """From axes [..., port of `station_ports`] to [..., site]."""
        starts = np.flatnonzero(np.diff(self.site_of_port, prepend=-1))
        return np.add.reduceat(values, starts, axis=-1) if len(starts) else values

    def add_storage(self, site_kw: Floats, storage_kw: Floats) -> Floats:
        """Adds in place what the stations' own batteries draw, from axes [..., battery]."""
        count = len(self.scenario.station)
        site_kw[..., :count] += storage_kw @ self.storage.at_stations[:, :count]
        return site_kw


def _check_pole_numbers(scenario: Scenario, homes: list[HomeChargers]) -> None:
    for attack in (*scenario.attack, *scenario.threat):
        for group in homes:
            name, count = group.table.name, len(group.home)
            if name in (attack.stations or [name]) and max(attack.pole_numbers or [-1]) >= count:
                raise InputError(
                    f"{scenario.name}: pole_numbers: {name} has {count:,} chargers, numbered from 0."
                )


def _connections(
    scenario: Scenario, feeder: Feeder, homes: list[HomeChargers]
) -> dict[str, tuple[Terminal, ...]]:
    connections: dict[str, tuple[Terminal, ...]] = {}
    for kind in PORT_TABLES:
        devices = getattr(scenario, kind)
        for index, device in enumerate(devices):
            key, place = ("buses", list(device.buses)) if kind == "converter" else ("bus", device.bus)
            try:
                if kind == "converter":
                    ends = two_ends(feeder, device.buses)
                    connections |= {end_of(device.name, k): end for k, end in enumerate(ends)}
                else:
                    connections[device.name] = feeder.terminals_at(device.bus)
            except InputError as error:
                raise InputError(f"{scenario.name}: {kind}.{index}.{key} = {place!r}: {error}") from None
    connections |= {x.table.name: tuple(end for site in x.sites for end in site.terminals) for x in homes}
    # The ports of all inverters come first, side by side, and those of the stations and homes last.
    inverters = {inverter_of(x.name): connections[x.name] for x in scenario.station if x.kva}
    return {**{x.name: connections[x.name] for x in scenario.pv}, **inverters, **connections}


@lru_cache(maxsize=4)  # a network keeps its factorisations, which later days use again
def _network(feeder: Feeder, connections: tuple[tuple[str, tuple[Terminal, ...]], ...]) -> Network:
    return Network(feeder, dict(connections))
