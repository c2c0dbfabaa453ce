"""The caps that chargers keep to when they hear nothing from `envelope`."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.caps import ChargerCaps
from controllers.operation.envelope.problem import EnvelopeProblem, find_room
from controllers.operation.hourly.problem import Problem, hourly_devices
from controllers.uncertainty.risk import RiskModel
from feeders.errors import JobError
from feeders.model.ports import Floats


def default_caps_kw(
    context: Context, caps: ChargerCaps, risk: RiskModel, samples: int, allowance: Floats
) -> Floats:
    """As much of the floor as fits at every charger at once, in the heaviest period of the training days.

    No command may arrive, so the inverters are left alone. If that has no solution, the chargers stop.
    """
    time, days = context.time, context.days(samples, False)
    load_kw = np.real(days.load[:, 1:] @ np.array([x.kva for x in context.network.feeder.loads]))
    minute = (
        int(load_kw.max(axis=0).argmax()) * time.step_minutes // time.dispatch_minutes * time.dispatch_minutes
    )
    caps.reserve(np.ones(len(context.poles.kw), bool), caps.floor_kw)
    try:
        forecast, standing = context.outlook(minute, None, samples, False), context.network.initial_positions
        devices = hourly_devices(
            context, forecast, risk, standing, minute, context.storage.initial_kwh, 0.0, False
        )
        most_kw = context.at_sites(caps.by_site(caps.upper))
        problem = Problem(devices.decision(devices.resting), forecast, risk, None, most_kw)
        room = find_room(problem, forecast, allowance, np.zeros(len(context.limits.names)))
        return EnvelopeProblem(context, room, caps).solve().cap_kw
    except JobError:
        return caps.lower
