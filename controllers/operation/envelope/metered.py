"""Training days that go on from what each load's meter shows.

The total load says little of one cable: a works behind it keeps its own hours, whatever the weather does to
the homes. A mild day scaled up to a hot day's total then overloads that cable by far more than any day did.
"""

import numpy as np

from controllers.context import Context
from controllers.formulation.network import PERCENT
from controllers.interface import Observation
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.model.limits import excess
from feeders.model.ports import Complexes, Floats

_STEEPEST = 2.0
_CLOSER = 0.7
"""The meters are used if they leave less than this share of the loads' spread."""


def metered_outlook(context: Context, obs: Observation, samples: int) -> ForecastScenarios | None:
    """Each load goes on from its last reading as it changed on each training day.

    Where it stands higher than on that day, its changes grow with it. Returns None where one reading says
    little of the period, as that of a single home does.
    """
    network, levels, time = context.network, obs.load_levels, context.time
    steps = time.periods[obs.minute // time.dispatch_minutes]
    load = context.days(samples, False).load
    before, after = load[:, steps.start, None], load[:, steps.start + 1 : steps.stop + 1]
    change, nominal_kva = after - before, network.nominal_kva[network.load_ports]

    def spread(values: Floats | Complexes) -> float:
        return float(values.real.max(axis=1).std(axis=0)[network.load_of_port] @ np.abs(nominal_kva))

    if levels is None or spread(change) >= _CLOSER * spread(after):
        return None
    moved = levels + change * np.clip(np.abs(levels) / np.maximum(np.abs(before), 1e-9), 1, _STEEPEST)
    least = np.minimum(after.real, np.minimum(levels.real, 0))  # no load begins to export
    moved += np.maximum(least - moved.real, 0)
    usual = context.outlook(obs.minute, None, samples, False)
    usual.samples_kva[..., network.load_ports] = moved[..., network.load_of_port] * nominal_kva
    return usual


def overload_alone(context: Context, obs: Observation) -> Floats:
    """By how much the households alone passed each rating at this reading, in percent; axes [limit].

    `no-worse` moves the rating at least that far for the whole day, on the feeder's own controls. Where those
    would stand is unknown, so this is the lesser of two estimates, and no voltage limit is moved at all.
    """
    network, limits = context.network, context.limits
    found = np.zeros(len(limits.names))
    if obs.load_levels is None or not obs.minute or context.limits_table.existing == "count":
        return found
    drawn_kva, loads = context.measured_kva(obs), network.load_ports
    drawn_kva[loads] = obs.load_levels[network.load_of_port] * network.nominal_kva[loads]
    alone_kva = drawn_kva - context.at_sites(context.site_kw(obs))
    rated, standing = (
        np.arange(2 * len(limits.terminals), len(found)),
        context.positions(obs.taps, obs.capacitors),
    )
    drawn, alone = excess(limits, context.power_flow(np.array([drawn_kva, alone_kva]), standing), rated)
    [as_written] = excess(limits, context.power_flow(alone_kva), rated)
    [measured] = excess(limits, context.readings(obs), rated)
    found[rated] = np.fmax(np.minimum(as_written, measured - (drawn - alone)), 0)
    return PERCENT * found * obs.converged
