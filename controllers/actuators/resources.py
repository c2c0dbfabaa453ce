"""The setpoints of the generators, compensators and converters, and the load that is shed."""

import numpy as np

from controllers.actuators.checks import Checks
from controllers.interface import Setpoints
from feeders.model.ports import Complexes, Floats
from scenarios.devices.resources import Resources
from scenarios.world import World


def setpoints_of(units: Resources, vector: Floats) -> dict:
    """The fields of `Setpoints` that put the units at `vector`."""
    held = units.within_ratings(vector)
    converters = list(zip(units.converters, held[units.converted].reshape(-1, 3).tolist(), strict=True))
    return {
        "generator_kw": {name: held[span] for name, span in units.kw.items()},
        "kvar": {name: held[span] for name, span in units.kvar.items()},
        "converter_kw": {x.name: kw for x, (kw, *_) in converters},
        "converter_kvar": {x.name: kvar for x, (_, *kvar) in converters},
    }


class ResourceActuators:
    def __init__(self, world: World) -> None:
        self._units, self._shedding = world.units, world.shedding
        self._converters = world.units.first_entry
        self._asked, self._shed_kw = np.zeros(len(world.units)), np.zeros(len(world.feeder.loads))
        self._demand_kva: Complexes | None = None
        self.has_shed = False

    def set(self, checks: Checks, key: str, value: object, span: slice, is_total: bool = True) -> None:
        self._asked[span] = checks.within(
            key, value, self._units.lower[span], self._units.upper[span], is_total
        )

    def apply(self, setpoints: Setpoints, checks: Checks) -> None:
        """Call it after `set` has had the vars."""
        for key, value, span in checks.each("generator_kw", setpoints.generator_kw, self._units.kw):
            self.set(checks, key, value, span)
        for key, value, first in checks.each("converter_kw", setpoints.converter_kw, self._converters):
            self.set(checks, key, value, slice(first, first + 1))
        for key, value, first in checks.each("converter_kvar", setpoints.converter_kvar, self._converters):
            self.set(checks, key, value, slice(first + 1, first + 3), is_total=False)
        for key, value, load in checks.each("shed_kw", setpoints.shed_kw, self._shedding.names):
            self._shed_kw[load] = checks.within(key, value, 0, np.array([1e12]))[0]
            self.has_shed = True
        if len(self._asked):
            held = self._units.within_ratings(self._asked)
            if setpoints.converter_kw or setpoints.converter_kvar:
                for name, first in self._converters.items():
                    asked = self._asked[first : first + 3]
                    checks.clip(
                        f"converter {name!r} (kW, kvar, kvar)", asked, asked, *[held[first : first + 3]] * 2
                    )
            self._demand_kva = self._units.demand_kva(held)

    def run(self, demand_kva: Complexes) -> None:
        """In place; axes [..., port]."""
        if self.has_shed and self._shed_kw.any():
            self._shedding.shed(demand_kva, self._shed_kw)
        if self._demand_kva is not None:
            demand_kva += self._demand_kva
