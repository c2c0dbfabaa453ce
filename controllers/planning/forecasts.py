"""What each period of each representative day may bring, from the training days."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.context import training_days
from controllers.planning.assets import Assets, with_stations
from feeders.model.ports import Complexes, Floats
from scenarios.days.samples import Days
from scenarios.schema.scenario import Scenario
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class PeriodScenarios:
    """Inverters run in this order: the scenario's own, phase by phase, then the sites'."""

    season: int
    number: int
    steps: slice
    hours: float
    """Of one step, times the season's share of the year."""
    forecast_kva: Complexes
    """With nothing built; axes [step, port]."""
    deviations: np.ndarray
    """From each step's forecast: the world's ports' kW, then their kvar; axes [port, step, sample]."""
    streams: Floats
    """The forecast of each stream, for one unit of an asset; axes [stream, step]."""
    stream_deviations: Floats
    """Axes [stream, step, sample]."""
    available: Floats
    """The forecast kW for each kVA; axes [step, inverter]."""
    peak: Floats
    """The most kW for each kVA that the vars must leave room for; axes [inverter]."""


def in_season(scenario: Scenario, seasons: int, season: int) -> Scenario:
    """The months are shared out in order, December first, so that four seasons are the usual ones."""
    if seasons == 1:
        return scenario
    months = np.array_split(sorted(set(scenario.time.months), key=lambda month: month % 12), seasons)[season]
    time = scenario.time.model_copy(update={"months": tuple(months.tolist())})
    return scenario.model_copy(update={"time": time})


def forecast_scenarios(assets: Assets, samples: int, expects_attack: bool) -> list[PeriodScenarios]:
    world, seasons, found = assets.world, assets.table.seasons or 1, []
    time, inverters, sites = world.scenario.time, world.inverters, assets.pv.stop
    precision = np.float32 if samples > 100 or assets.is_large else float
    for season in range(seasons):
        scenario = in_season(world.scenario, seasons, season)
        days, pole_kw = _training(assets, scenario, samples, expects_attack)
        share = len(set(scenario.time.months)) / len(set(time.months))
        for number, steps in enumerate(time.periods):
            rows, demand = slice(steps.start + 1, steps.stop + 1), days.demand_kva(world, steps)
            forecast, sun = demand.mean(axis=0), np.minimum(days.sun[:, rows], 1.0)
            change = (demand - forecast).T
            streams = np.stack([sun.T, pole_kw[:, rows].T, np.ones_like(sun.T)])
            output = np.dstack(
                [-demand.real[..., inverters.ports] / inverters.kva, np.repeat(sun[..., None], sites, 2)]
            )
            through = np.abs(
                np.dstack([inverters.through_kw(demand) / inverters.kva, output[..., len(inverters.kva) :]])
            )
            found.append(
                PeriodScenarios(
                    season,
                    number,
                    steps,
                    share * time.step_minutes / 60,
                    np.pad(forecast, ((0, 0), (0, sites))),
                    np.concatenate([change.real, change.imag], dtype=precision),
                    streams.mean(axis=2),
                    streams - streams.mean(axis=2, keepdims=True),
                    output.mean(axis=0),
                    (through if expects_attack else through.mean(axis=0)[None]).max(axis=(0, 1)),
                )
            )
    return found


def _training(assets: Assets, scenario: Scenario, samples: int, threat: bool) -> tuple[Days, Floats]:
    """The training days, and the power of one new pole on them; axes [day, row].

    All the sites share the vehicles of one station of the largest size. With a draw of its own for each,
    the plan would pick the site whose few samples were lucky.
    """
    poles = assets.table.max_poles or 1
    if assets.stations:
        scenario = with_stations(scenario, [assets.station("a planned station", 0, poles)])
    days = training_days(World(scenario, assets.world.feeder), samples, threat)
    if not assets.stations:
        return days, np.zeros(days.sun.shape)
    new = len(scenario.station) - 1  # the sites of homes follow it
    return replace(days, station_kw=np.delete(days.station_kw, new, -1)), days.station_kw[..., new] / poles
