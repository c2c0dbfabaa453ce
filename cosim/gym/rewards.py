"""What a period came to, by the true power flow, and the rewards that are made of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from feeders.model.limits import Limits, excess, tolerances
from feeders.model.ports import Bools, Floats
from feeders.powerflow.network import Readings
from scenarios.world import World

Info = dict[str, Any]
Reward = Callable[[Info], float]
_UNSERVED_PRICE = 2.0


def default_reward(info: Info) -> float:
    """Minus the share of unsafe steps, and minus the substation's mean power on the feeder's base."""
    return float(-info["unsafe_steps"] / info["steps"] - info["substation_pu"])


def service_reward(info: Info) -> float:
    """`default_reward` less the generators' power, and less twice what is shed or held back from vehicles.

    So neither saves anything, and each pays only where it keeps a limit.
    """
    unserved_kwh = info["shed_kwh"] + info["held_back_kwh"]
    return default_reward(info) - (info["generator_kwh"] + _UNSERVED_PRICE * unserved_kwh) / info["base_kwh"]


def attacker_reward(info: Info) -> float:
    """The share of unsafe steps, plus the worst excess, which rises on the way to a limit too."""
    return float(info["unsafe_steps"] / info["steps"] + info["worst_excess"])


class Verdicts:
    """The arrays of `limits` may have a leading axis, to give each case its own."""

    def __init__(self, limits: Limits, stated: Limits) -> None:
        self._limits, self._tolerances = limits, tolerances(stated)

    def of(self, readings: Readings) -> tuple[Bools, Floats, Floats]:
        """By case: whether it is unsafe, its worst excess and its kW. One that diverged has 1 and 0."""
        excesses, kw = excess(self._limits, readings), readings.substation_kw
        unsafe, worst = np.asarray((excesses > self._tolerances).any(axis=1)), excesses.max(axis=1)
        if np.count_nonzero(failed := np.isnan(kw)):
            return unsafe | failed, np.where(failed, 1.0, worst), np.where(failed, 0.0, kw)
        return unsafe, worst, kw


def period_info(
    world: World,
    steps: int,
    *,
    unsafe_steps: Any,
    worst_excess: Any,
    substation_kw: Any,
    generator_kw: Any,
    shed_kw: Any,
    held_back_kwh: Any,
) -> Info:
    """The powers are sums over the steps. Each figure is a number, or an array over days."""
    minutes, base_kva = world.scenario.time.step_minutes, world.feeder.base_kva
    return {
        "steps": steps,
        "unsafe_steps": unsafe_steps,
        "worst_excess": worst_excess,
        "substation_kwh": substation_kw * minutes / 60,
        "substation_pu": substation_kw / steps / base_kva,
        "generator_kwh": generator_kw * minutes / 60,
        "shed_kwh": shed_kw * minutes / 60,
        "held_back_kwh": held_back_kwh,
        "base_kwh": base_kva * steps * minutes / 60,
    }
