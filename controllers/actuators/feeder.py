"""Holds a controller's setpoints, and turns them into what the devices do."""

import math
from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from controllers.actuators.checks import Checks
from controllers.actuators.resources import ResourceActuators
from controllers.actuators.stations import StationActuators
from controllers.interface import Droop, Setpoints
from feeders.errors import InputError, some
from feeders.model.ports import Bools, Complexes
from feeders.model.switching import Switching
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Positions
from scenarios.world import World


class Actuators:
    def __init__(self, world: World, controller_name: str) -> None:
        self._world, self._name = world, controller_name
        self.interlocked = False
        """Whether switching that cuts customers off is only refused: it may rest on a lost command."""
        count = len(world.inverters.ports)
        self.positions: dict[int, int] = {}
        """The settings that the controller has taken over, by index."""
        self._settings: dict[str, dict[str, int]] = {"tap": {}, "capacitor": {}, "switch": {}}
        for index, setting in enumerate(world.feeder.settings):
            self._settings[setting.kind][setting.name] = index
        self.stations, self._units = StationActuators(world), ResourceActuators(world)
        self._kvar, self._curtail_kw, self._curtail_share = np.zeros((3, count))
        self._knots_pu, self._span_kvar = np.zeros((4, count)), np.zeros(count)
        self._hosted = bool(world.inverters.hosted.any())
        self._inverters_idle = True

    def apply(
        self, setpoints: Setpoints, minute: int, deaf: Bools | None = None, sender: str | None = None
    ) -> list[str]:
        """Returns a line for each setpoint that was beyond its rating, and clipped."""
        checks = Checks(sender or f"Controller {self._name} at minute {minute}")
        if not isinstance(setpoints, Setpoints):
            raise InputError(
                f"{checks.who} returned {setpoints!r:.60}; it must return cosim.Setpoints or None."
            )
        self._move(checks, "taps", "tap", setpoints.taps)
        self._move(checks, "capacitors", "capacitor", setpoints.capacitors)
        self._switch(checks, setpoints.switches)
        self._set_inverters(checks, setpoints)
        self._units.apply(setpoints, checks)
        self.stations.apply(setpoints, checks, deaf)
        return checks.clipped

    @property
    def placed(self) -> Positions:
        """With the settings that it has not taken over where the file leaves them."""
        return tuple(self.positions.get(*pair) for pair in enumerate(self._world.network.initial_positions))

    @property
    def has_shed(self) -> bool:
        """Whether any load has been given a `shed_kw` so far."""
        return self._units.has_shed

    def frozen(self) -> "Actuators":
        """A copy that later setpoints leave alone."""
        shared = (self._world, self._world.units, self._world.shedding, self._world.feeder, self._settings)
        return deepcopy(self, {id(part): part for part in shared})

    @cached_property
    def _switching(self) -> Switching:
        return Switching(self._world.feeder)

    def run(self, demand_kva: Complexes) -> DroopLaw | None:
        """Sheds load and runs the units, then `run_inverters`."""
        self._units.run(demand_kva)
        return self.run_inverters(demand_kva)

    def run_inverters(self, demand_kva: Complexes) -> DroopLaw | None:
        """Turns the available PV power in `demand_kva` (axes [..., port]) into output and vars, in place.

        Returns the law of the inverters whose vars follow the voltage, if there are any.
        """
        if self._inverters_idle and not self._hosted:
            return None
        inverters = self._world.inverters
        available_kw = -demand_kva.real[..., inverters.ports]
        through_kw = output_kw = np.maximum(available_kw * (1 - self._curtail_share) - self._curtail_kw, 0)
        if self._hosted:  # PV gives way where it and the battery together would pass the rating
            host_kw = inverters.host_kw(demand_kva)
            output_kw = np.minimum(output_kw, inverters.kva + host_kw)
            through_kw = output_kw - host_kw
        spare_kvar = inverters.spare_kvar(through_kw)
        kvar = np.minimum(np.maximum(self._kvar, -spare_kvar), spare_kvar)
        demand_kva[..., inverters.ports] = -(output_kw + 1j * kvar)
        on = self._span_kvar.nonzero()[0]
        if not len(on):
            return None
        return DroopLaw(
            inverters.ports[on],
            self._kvar[on],
            self._knots_pu[:, on],
            self._span_kvar[on],
            spare_kvar[..., on],
        )

    def _switch(self, checks: Checks, given: Mapping[str, int]) -> None:
        before = dict(self.positions)
        self._move(checks, "switches", "switch", given)
        if given and (lost := self._switching.cut_off(self.placed)):
            harm = f"cut off {some(lost, 'bus', 'buses')}"
            if not self.interlocked:
                raise InputError(f"{checks.who}: its switches {harm}. To drop a load, shed it with shed_kw.")
            self.positions = before
            checks.clipped.append(f"switches that would {harm} were left as they stood")

    def _move(self, checks: Checks, field: str, kind: str, given: Mapping[str, int]) -> None:
        for key, value, index in checks.each(field, given, self._settings[kind]):
            setting = self._world.feeder.settings[index]
            number = value if type(value) is int else checks.numbers(key, value, 1).item()
            if math.isfinite(number) and abs(number - round(number)) > 1e-4:
                raise checks.refusal(key, value, "is not a whole number of steps.")
            if not setting.lowest <= number <= setting.highest:
                number = float(checks.clip(key, value, float(number), setting.lowest, setting.highest))
            self.positions[index] = round(number)

    def _set_inverters(self, checks: Checks, setpoints: Setpoints) -> None:
        inverters = self._world.inverters
        for key, value, span in checks.each(
            "kvar", setpoints.kvar, inverters.members | self._world.units.kvar
        ):
            if checks.device not in inverters.members:
                self._units.set(checks, key, value, span)
                continue
            rating = inverters.var_limit_kvar[span]
            self._kvar[span] = checks.within(key, value, -rating, rating)
        for key, value, span in checks.each("curtail_kw", setpoints.curtail_kw, inverters.members):
            self._curtail_kw[span] = checks.within(key, value, 0, inverters.kva[span])
            self._curtail_share[span] = 0
        for key, value, span in checks.each("curtail_share", setpoints.curtail_share, inverters.members):
            shares = checks.within(key, value, 0, np.ones(span.stop - span.start), is_total=False)
            self._curtail_share[span], self._curtail_kw[span] = shares, 0
        for key, value, span in checks.each("droop", setpoints.droop, inverters.members):
            self._set_droop(checks, key, value, span)
        held = (self._kvar, self._curtail_kw, self._curtail_share, self._span_kvar)
        self._inverters_idle = not any(map(np.count_nonzero, held))

    def _set_droop(self, checks: Checks, key: str, droop: Any, span: slice) -> None:
        if droop is None:
            self._span_kvar[span] = 0
            return
        if not isinstance(droop, Droop):
            raise checks.refusal(key, droop, "must be a cosim.Droop or None.")
        knots = checks.numbers(f"{key}.knots_pu", droop.knots_pu, 4, is_total=False)
        centre = checks.numbers(f"{key}.centre_pu", droop.centre_pu, span.stop - span.start, is_total=False)
        if not (np.isfinite([*knots, *centre]).all() and knots[0] < knots[1] <= knots[2] < knots[3]):
            raise InputError(f"{checks.who}: {key} = {droop!r} needs four finite knots in rising order.")
        share = checks.within(f"{key}.share", droop.share, 0, np.ones(1))
        self._knots_pu[:, span] = knots[:, None] + centre - 1
        self._span_kvar[span] = share * self._world.inverters.kva[span]
