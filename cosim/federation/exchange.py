"""What crosses between the feeder and its peers in each step.

The feeder acts at the middle of a step on the federation's clock. So a plain peer that wakes at each step's
start finds the last measurement waiting, and its answer is in time for that step.
"""

import cmath
import math
from collections import Counter

import numpy as np

from controllers.interface import Controller, Observation, Setpoints
from cosim.federation import messages
from cosim.federation.connection import Connection, Lost, Wiring
from cosim.simulation.loop import Simulation
from feeders.errors import InputError
from scenarios.attacks.federate import FederateAttack
from scenarios.attacks.interface import Takeover

PUBLICATIONS = {
    "description": ("string", ""),
    "measurements": ("string", ""),
    "truth": ("string", ""),
    "substation_kw": ("double", "kW"),
    "substation_kvar": ("double", "kVAR"),
    "substation_kva": ("complex", "kVA"),
    "phase_kva": ("complex_vector", "kVA"),
}
SOURCE_RANGE_PU = (0.3, 1.5)
"""Anything else is volts or kilovolts, or a collapse that steps of minutes cannot follow."""


class Federate(Controller):
    """Hands the loop the setpoints that have arrived since the last step."""

    def __init__(self) -> None:
        self.arrived: list[Setpoints] = []

    def step(self, obs: Observation) -> Setpoints | None:
        arrived, self.arrived = self.arrived, []
        return messages.merged(arrived)


class Exchange:
    def __init__(self, connection: Connection, wiring: Wiring) -> None:
        self._connection, self._wiring = connection, wiring
        self.controller, self._overrides = Federate(), Takeover()
        self.received: Counter[str] = Counter()
        self.last_minute: dict[str, int] = {}
        """By role: the step for which its last value came."""
        self.source_pu: list[float] = []
        """By step; NaN while the source has its own voltage."""
        self._source: tuple[float, float | None] | None = None

    def publish(self, simulation: Simulation) -> None:
        connection = self._connection
        for key, observe in (("measurements", simulation.observe), ("truth", simulation.truth)):
            if connection.is_heard(key):
                connection.publish(key, messages.observation_text(observe()))
        if np.isfinite(kva := simulation.substation_kva()).all():  # or else the last power stands
            total = complex(kva.sum())
            connection.publish("substation_kw", total.real)
            connection.publish("substation_kvar", total.imag)
            connection.publish("substation_kva", total)
            connection.publish("phase_kva", kva.tolist())

    def receive(self, simulation: Simulation) -> None:
        """Waits for all that the peers have to say about the coming step."""
        time, done = simulation.time, simulation.steps_done
        for role in self._connection.updates_until(60 * time.step_minutes * (done + 0.5)):
            try:
                self._read(role)
            except InputError as error:
                sender = self._wiring.roles.get(role, "a peer")
                raise Lost(f"The {role.replace('_', ' ')} from {sender!r} cannot be used: {error}") from None
            self.received[role] += 1
            self.last_minute[role] = done * time.step_minutes
        # A peer may leave as soon as it has seen the last step begin.
        if self._wiring.in_loop and done < time.steps - 1:
            for name in sorted(self._connection.gone() & self._wiring.in_loop):
                raise Lost(
                    f"The peer {name!r} left the federation. If it has no more to say, it should ask for "
                    f"the end of the day ({60 * time.step_minutes * time.steps} s) before it leaves."
                )
        for intrusion in simulation.intrusions:
            if isinstance(intrusion.attacker, FederateAttack):
                intrusion.attacker.overrides = self._overrides
        if self._source:
            simulation.plant.set_source(*self._source)
        self.source_pu.append(self._source[0] if self._source else math.nan)

    def _read(self, role: str) -> None:
        if role == "setpoints":
            self.controller.arrived += messages.read_setpoints(self._connection.text(role))
        elif role == "overrides":
            self._overrides = messages.read_overrides(self._connection.text(role))
        else:
            self._source = _source(self._connection.number(role), self._connection.unit(role))


def _source(voltage: complex | float, unit: str) -> tuple[float, float | None]:
    """Its magnitude, and its angle in degrees if it has one."""
    low, high = SOURCE_RANGE_PU
    pu = abs(voltage) if isinstance(voltage, complex) else voltage
    if unit.lower().replace(".", "") not in ("", "pu", "puv") or not low <= pu <= high:
        raise InputError(f"{f'{voltage:g} {unit}'.strip()} is no voltage in per unit, from {low} to {high}.")
    return pu, math.degrees(cmath.phase(voltage)) if isinstance(voltage, complex) else None
