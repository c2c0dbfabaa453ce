"""The caps that chargers keep to when they hear nothing from `envelope`."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.caps import ChargerCaps
from controllers.operation.envelope.problem import EnvelopeProblem, find_room
from controllers.operation.hourly.problem import hourly_devices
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
    load_kw = context.network.load_kw(days.load[:, 1:])
    minute = (
        int(load_kw.max(axis=0).argmax()) * time.step_minutes // time.dispatch_minutes * time.dispatch_minutes
    )
    caps.reserve(np.ones(len(context.poles.kw), bool), caps.floor_kw)
    try:
        forecast, standing = context.outlook(minute, None, samples, False), context.network.initial_positions
        devices = hourly_devices(
            context, forecast, risk, standing, minute, context.storage.initial_kwh, 0.0, False
        )
        room = find_room(devices, caps, forecast, risk, allowance, np.zeros(len(context.limits.names)))
        return EnvelopeProblem(context, room, caps).solve().cap_kw
    except JobError:
        return caps.lower
