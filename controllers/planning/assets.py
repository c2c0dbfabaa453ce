"""What a plan may build, as one vector of sizes.

The vector holds the PV kVA on each phase of each site. For stations there follow each site's poles, then
what each site's battery draws in each period.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.context import Context, movable_settings
from controllers.planning.candidates import default_candidates, is_large
from feeders.errors import InputError, suggest
from feeders.linear.model import LinearModel
from feeders.model.ports import Floats, Ints
from feeders.powerflow.network import Network, Positions
from scenarios.profiles import ARRIVAL_PROFILES
from scenarios.schema.attack_table import Attack
from scenarios.schema.device_tables import PV, Poles, Station, Storage
from scenarios.schema.plan_table import LARGE_FEEDER_SECONDS, PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World

SUN, VEHICLES, STEADY = range(3)
"""What an asset's power follows."""
DUST = 5e-3  # kVA or kW below which nothing is built


@dataclass(frozen=True)
class Design:
    sizes: Floats
    capital_usd: float


def resolve_table(world: World) -> PlanTable:
    """The scenario's `[plan]` with every default written out, and checked against the feeder."""
    scenario, feeder = world.scenario, world.feeder
    table = scenario.plan or PlanTable()
    most_poles = min(table.max_poles or table.poles, table.poles)
    defaults = {
        "candidates": default_candidates(world)[0] if table.candidates is None else None,
        "max_kva": float(f"{max(world.load_weights_kw.sum(), 0) / 30:.3g}"),
        "seasons": min(4, len(set(scenario.time.months))) if table.objective == "annual" else 1,
        "max_storage_kw": most_poles * table.pole_kw,
    }
    table = table.model_copy(update={k: v for k, v in defaults.items() if getattr(table, k) is None})
    if is_large(world) and "time_limit_seconds" not in table.model_fields_set:
        table = table.model_copy(update={"time_limit_seconds": LARGE_FEEDER_SECONDS})
    table = table.model_copy(update={"max_poles": most_poles, "arrivals": table.arrivals.lower()})
    candidates, seen = table.candidates or (), set[str]()
    for bus in candidates:
        try:
            names = {terminal.name for terminal in feeder.terminals_at(bus)}
        except InputError as error:
            raise InputError(f"{scenario.name}: plan.candidates: {error}") from None
        if names & seen:
            raise InputError(f"{scenario.name}: plan.candidates names {bus!r} twice.")
        seen |= names
    if (table.seasons or 1) > len(set(scenario.time.months)):
        raise InputError(f"plan.seasons = {table.seasons} is more than the months in time.months.")
    options = scenario.controller
    movable_settings(world)  # refuses an unknown name
    if table.form == "big-m" and (options.name != "dro" or options.wasserstein_radius == 0):
        raise InputError('plan.form = "big-m" is the exact form of dro, and needs a radius above 0.')
    if table.kind == "stations":
        if table.arrivals not in ARRIVAL_PROFILES:
            raise InputError(
                f"plan.arrivals = {table.arrivals!r}: {suggest(table.arrivals, ARRIVAL_PROFILES)}"
            )
        if table.poles > (sites := min(table.max_sites, len(candidates))) * most_poles:
            raise InputError(f"plan.poles = {table.poles} do not fit in {sites} sites of {most_poles} poles.")
        if scenario.time.hours > 24:
            raise InputError(
                "A plan of stations covers one day at most, since its batteries repeat each day."
            )
    return table


def _held_positions(world: World, table: PlanTable) -> dict[int, int]:
    """By the index of the setting."""
    settings, held = world.feeder.settings, {}
    known = {x.name: index for index, x in enumerate(settings) if x.kind != "switch"}
    for name, position in table.positions.items():
        if (index := known.get(name.lower())) is None:
            raise InputError(f"plan.positions: there is no tap or capacitor {name!r}. {suggest(name, known)}")
        if not (low := settings[index].lowest) <= position <= (high := settings[index].highest):
            raise InputError(f"plan.positions: {name} goes from {low} to {high}, so not to {position}.")
        held[index] = position
    return held


class Assets:
    """Making one checks the plan's input, and is quick."""

    def __init__(self, world: World) -> None:
        table, time = resolve_table(world), world.scenario.time
        period_hours = [(steps.stop - steps.start) * time.step_minutes / 60 for steps in time.periods]
        self.world, self.table, self.period_hours = world, table, period_hours
        self.context = Context(world)
        held = _held_positions(world, table)
        self.context.movable = [k for k in self.context.movable if table.move_settings and k not in held]
        self.positions: Positions = tuple(held.get(*x) for x in enumerate(world.network.initial_positions))
        """Of every tap, capacitor and switch, unless the plan moves it."""
        settings = [world.feeder.settings[index] for index in self.context.movable]
        self.setting_ranges = np.array([x.highest - x.lowest for x in settings], dtype=float)
        self.sites = list(table.candidates or ())
        self.stations = table.kind == "stations"
        connections = [world.feeder.terminals_at(bus) for bus in self.sites]
        added = {f"<site {number}>": terminals for number, terminals in enumerate(connections)}
        self.network = Network(world.feeder, {**world.network.devices, **added})
        """The world's network, with the sites' ports after its own."""
        self.is_large = is_large(world)
        self.models: dict[object, LinearModel] = {}
        """The linear models that the periods keep."""
        self.terminals = [terminal for terminals in connections for terminal in terminals]
        self.site_of: Ints = np.repeat(np.arange(len(self.sites)), [len(item) for item in connections])
        with_pv = {item.bus.partition(".")[0] for item in world.scenario.pv}
        self.is_new = [self.stations or bus.partition(".")[0] not in with_pv for bus in self.sites]

        phases, count = len(self.terminals), len(self.sites) * self.stations
        self.pv, self.poles = slice(0, phases), slice(phases, phases + count)
        self.size = self.poles.stop + count * len(period_hours)
        spread = (self.site_of == np.arange(count)[:, None]) / np.bincount(self.site_of)[self.site_of]
        self.unit_kw: Floats = np.concatenate([-np.eye(phases), spread, spread])
        """What one unit of each of a period's sizes draws at the sites' ports, times its stream."""
        self.stream: Ints = np.repeat([SUN, VEHICLES, STEADY], [phases, count, count])
        self.reference = np.array([table.reference_kva, table.max_poles or 1, 1.0])
        """The size of each stream at which a change counts as kW in the Wasserstein ball."""
        most = [table.max_kva or 0.0, table.max_poles or 0, table.max_storage_kw or 0.0]
        self.most: Floats = np.array(most, dtype=float)[self.stream]

    def in_period(self, number: int) -> Ints:
        """The sizes that act in a period."""
        count = self.poles.stop - self.poles.start
        return np.r_[: self.poles.stop, self.poles.stop + count * number + np.arange(count)]

    def distance(self, sizes: Floats, other: Floats) -> float:
        """The largest change of a size, as a share of the most that it can be."""
        own = self.in_period(0)
        most = np.append(self.most, np.resize(self.most[self.poles.stop :], self.size - len(own)))
        return float((np.abs(sizes - other) / np.maximum(most, DUST)).max(initial=0.0))

    def design(self, sizes: Floats) -> Design:
        return Design(sizes, sum(site["cost_usd"] for site in self.decisions(sizes)))

    def decisions(self, sizes: Floats) -> list[dict[str, Any]]:
        """A record for each site at which something is built."""
        table, found = self.table, []
        for site, bus in enumerate(self.sites):
            phases = np.flatnonzero((self.site_of == site) & (sizes[self.pv] > 0))
            kva = {self.terminals[phase].name: float(sizes[phase]) for phase in phases}
            item: dict[str, Any] = {"bus": bus, "new_site": self.is_new[site], "kva": sum(kva.values(), 0.0)}
            usd = table.site_usd * self.is_new[site] + table.kva_usd * item["kva"]
            if self.stations:
                battery, item["poles"] = self._battery(sizes, site), round(sizes[self.poles][site])
                item["storage_kw"], item["storage_kwh"] = (battery.kw, battery.kwh) if battery else (0.0, 0.0)
                usd += table.pole_usd * item["poles"] + table.storage_usd_per_kw * item["storage_kw"]
                usd += table.storage_usd_per_kwh * item["storage_kwh"]
            if kva or item.get("poles"):
                found.append({**item, "kva_by_phase": kva, "cost_usd": usd})
        return found

    def built(self, sizes: Floats) -> tuple[Scenario, dict[str, int]]:
        """The scenario with the plan in place, and the phase of each new PV system."""
        scenario, phases = self.world.scenario, {}
        taken = {item.name for item in (*scenario.pv, *scenario.station)}

        def named(prefix: str, place: str) -> str:
            stem = prefix + re.sub(r"\W", "_", place)[:50]
            name = next(
                x for x in (stem, *(f"{stem}-{k}" for k in range(2, len(taken) + 3))) if x not in taken
            )
            taken.add(name)
            return name

        systems, stations = list(scenario.pv), []
        for phase in np.flatnonzero(sizes[self.pv]).tolist():
            place = self.terminals[phase].name
            phases[name := named("new_pv", place)] = phase
            systems.append(PV(name=name, bus=place, kva=float(sizes[phase]), var_share=self.table.var_share))
        for site in np.flatnonzero(sizes[self.poles]).tolist():
            station = self.station(named("new_evcs", self.sites[site]), site, round(sizes[self.poles][site]))
            stations.append(station.model_copy(update={"storage": self._battery(sizes, site)}))
        return with_stations(scenario, stations).model_copy(
            update={"pv": tuple(systems), "plan": None}
        ), phases

    def station(self, name: str, site: int, poles: int) -> Station:
        table = self.table
        group = Poles(count=poles, kw=table.pole_kw)
        return Station(
            name=name, bus=self.sites[site], poles=(group,), arrivals=table.arrivals, charging=table.charging
        )

    def _battery(self, sizes: Floats, site: int) -> Storage | None:
        """The smallest that can follow a site's schedule."""
        draw, efficiency = sizes[self.poles.stop + site :: len(self.sites)], self.table.storage_efficiency
        held = np.cumsum([0, *(np.where(draw > 0, efficiency, 1 / efficiency) * draw * self.period_hours)])
        if not draw.any():
            return None
        return Storage(
            kw=float(np.abs(draw).max()),
            kwh=float(np.ptp(held)),
            efficiency=efficiency,
            initial_soc=float(abs(held.min()) / np.ptp(held)),
            schedule_kw=tuple(draw.tolist()),
            schedule_minutes=self.world.scenario.time.dispatch_minutes,
        )


def with_stations(scenario: Scenario, stations: list[Station]) -> Scenario:
    """Every attack, and every threat, reaches the new stations too."""
    names = tuple(station.name for station in stations)

    def widened(attacks: tuple[Attack, ...]) -> tuple[Attack, ...]:
        return tuple(x.model_copy(update={"stations": x.stations and (*x.stations, *names)}) for x in attacks)

    update = {"station": (*scenario.station, *stations), "attack": widened(scenario.attack)}
    return scenario.with_controller(threat=widened(scenario.threat)).model_copy(update=update)
