"""Batteries, in a station or on their own. Power is positive when they charge."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.context import Context
from controllers.formulation.devices.block import Block, Devices, Fields
from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program
from feeders.model.ports import Floats

STORAGE_WEAR = 0.25
"""Of the price of energy, for each kWh: above a round trip's losses, so that a battery is a reserve."""


def stored_kw(
    program: Program,
    kw: Expression,
    most_kw: ArrayLike,
    into: ArrayLike,
    out_of: ArrayLike,
    exclusive: bool = True,
) -> Expression:
    """η·charge − discharge/η′ of batteries that draw `kw`, with the efficiencies `into` and `out_of` them.

    "is charging" forbids both powers at once, as far as it is a whole number, which `exclusive` makes it.
    """
    charge = program.variables("charge kW", 0, most_kw, kw.shape)
    discharge = program.variables("discharge kW", 0, most_kw, kw.shape)
    charging = program.variables("is charging", 0, 1, kw.shape, integer=exclusive)
    program.constrain(
        "storage power",
        kw == charge - discharge,
        charge <= charging * most_kw,
        discharge <= (1 - charging) * most_kw,
    )
    return charge * into - discharge / out_of


class StorageReserve(Block):
    """The kW that each battery draws beyond its own schedule, in the one period that begins at `minute`.

    Its rating and its charge bound it. It rests at the power that brings it back to its schedule.
    """

    name = "storage kW"

    def __init__(self, context: Context, minute: int, held_kwh: Floats | None) -> None:
        storage, time = context.storage, context.time
        steps = time.periods[minute // time.dispatch_minutes]
        hours = (steps.stop - steps.start) * time.step_minutes / 60
        held = storage.scheduled_kwh[steps.start] if held_kwh is None else held_kwh
        self._scheduled_kw = own = storage.scheduled_kw[steps.start + 1 : steps.stop + 1].mean(axis=0)
        back = storage.to_reach(held, storage.scheduled_kwh[steps.stop], hours)
        on_course = np.abs(held - storage.scheduled_kwh[steps.start]) < 1e-6
        self.lower, self.upper, returning = (
            storage.power_kw(held, asked, hours) - own for asked in (-storage.kw, storage.kw, back)
        )
        self.resting = np.clip(np.where(on_course, 0.0, returning), self.lower, self.upper)
        self.changes_kva = storage.spread.astype(complex)
        self._names, self._usd_per_kwh = storage.names, context.options.energy_usd_per_kwh

    def add_cost(self, program: Program, hours: Floats) -> None:
        """What a battery takes is given back later, so its energy is refunded and only its wear counts."""
        kw = program[self.name]
        away_kw = program.magnitude("storage wear", kw - self.resting)
        program.cost("storage", (STORAGE_WEAR * away_kw - kw) * (hours * self._usd_per_kwh))

    def setpoints(self, values: Floats) -> Fields:
        told = zip(self._names, self._scheduled_kw.tolist(), values.tolist(), strict=True)
        return {"storage_kw": {name: None if abs(more) < 1e-6 else own + more for name, own, more in told}}


class StorageSchedule(Block):
    """The kW that each battery draws in each of several periods, which its charge ties together:

        E(t) = E(t−1) + hours·(η·charge − discharge/η)

    E is `program["stored kWh"]`, with axes [period, battery]. A binary forbids both powers at once.
    """

    name = "storage kW"

    def __init__(self, context: Context, hours: Floats, held_kwh: Floats) -> None:
        self._storage, self._hours, self._held_kwh = context.storage, hours, held_kwh
        self.lower, self.upper = -context.storage.kw, context.storage.kw
        self.changes_kva = context.storage.spread.astype(complex)

    def add_capability(self, program: Program, devices: Devices) -> None:
        storage, kw = self._storage, program[self.name]
        stored = program.variables("stored kWh", storage.least_kwh, storage.most_kwh, kw.shape)
        gain_kw = stored_kw(program, kw, storage.kw, storage.charge_efficiency, storage.discharge_efficiency)
        before = concatenate([self._held_kwh[None], stored[:-1]])
        program.constrain("storage energy", stored == before + self._hours[:, None] * gain_kw)

    def setpoints(self, values: Floats) -> Fields:
        return {"storage_kw": dict(zip(self._storage.names, values.tolist(), strict=True))}
