"""A cap for each home charger and each station, and what one more kW of it is worth."""

from collections.abc import Sequence

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block, Fields
from controllers.formulation.piecewise import priced_amount
from controllers.formulation.program import Program
from controllers.interface import Plugged
from feeders.model.ports import Bools, Floats

_FLOOR_USD, _NEED_USD, _SPARE_USD = 100.0, 1.0, 0.01
"""For a kWh of cap: up to the floor, up to what a vehicle can use, and beyond. Each outweighs the next."""
_RARE = 0.01
"""No floor is kept for an arrival that is less likely."""
_EMPTY, _PATIENT, _HURRIED, _SOON_HOURS = 0.1, 0.5, 20.0, 2.0
"""Weights on the floor: of an empty charger, of any vehicle, and more for one with few hours to spare."""
_DEAF = 1000.0
_FLOOR_EDGES = np.append(0, 0.5 ** np.arange(5, -1, -1))  # fine near 0, so that a little room reaches all
_NEED_EDGES, _SPARE_EDGES = np.linspace(0, 1, 7), np.linspace(0, 1, 4)


class ChargerCaps(Block):
    """The most that each station, then each home charger, may draw in the period that begins at `minute`.

    A cap is no power: any part of it may be drawn. So the block has no `changes_kva`, and each limit counts
    only the caps that harm it. Their worth is concave, about weight·log(cap), which shares room fairly.
    """

    name = "cap kW"

    def __init__(
        self,
        context: Context,
        vehicles: Sequence[Plugged],
        minute: int,
        hours: float,
        floor_kw: float,
        arriving: Floats,
    ) -> None:
        """`arriving` is the chance that a vehicle comes to one charger in this period, by station."""
        self._context, poles, stations = context, context.poles, len(context.stations)
        at_homes = np.flatnonzero(poles.station >= stations)
        self._of_pole = poles.station.copy()
        self._of_pole[at_homes] = stations + np.arange(len(at_homes))
        self.site = np.append(np.arange(stations), poles.site[at_homes])
        """Where each cap's power enters the grid."""

        need_kwh, stay_hours = np.zeros((2, len(poles.kw)))
        for x in vehicles:
            pole = poles.members[x.station].start + x.pole
            need_kwh[pole], stay_hours[pole] = max(x.need_kwh, 0), (x.departure_minute - minute) / 60
        usable_kw = np.minimum(poles.kw, need_kwh / np.clip(stay_hours, 1 / 60, hours))
        due_kw = np.minimum(poles.kw, need_kwh / np.maximum(stay_hours, 1 / 60))
        chance = arriving[poles.station] * (stay_hours < hours)
        may_arrive = chance >= _RARE
        self.upper = self._rating_kw = self._summed(poles.kw)
        self.lower = 0 * self.upper
        self.floor_kw = self._summed(np.minimum(floor_kw, np.where(may_arrive, poles.kw, usable_kw)))
        self._usable_kw = np.maximum(self._summed(usable_kw), self.floor_kw)
        # From 1 to 5: need over time left, as a share of the charger.
        self._weight = 1 + 4 * self._summed(due_kw) / self.upper
        # Where floors do not fit, a vehicle that can wait for the night yields to one that cannot.
        slack_hours = np.maximum(stay_hours - need_kwh / np.maximum(poles.kw, 1e-9), 0)
        haste = (need_kwh > 0) * (_PATIENT + _HURRIED / (1 + slack_hours / _SOON_HOURS) ** 2)
        self._first = np.full(len(self.site), _EMPTY)
        np.maximum.at(self._first, self._of_pole, haste)
        self._expected = np.where(self._summed(chance) > 0, 1.0, 0.1)

    def add_cost(self, program: Program, hours: Floats) -> None:
        bands = [
            (self.lower, self.floor_kw, _FLOOR_EDGES, _FLOOR_USD * self._first),
            (self.floor_kw, self._usable_kw, _NEED_EDGES, _NEED_USD * self._weight),
            (self._usable_kw, self.upper, _SPARE_EDGES, _SPARE_USD * self._expected),
        ]
        widths, prices = [], []
        for low, high, parts, usd in bands:
            edges = low[:, None] + np.outer(high - low, parts)
            share = (edges[:, 1:] + edges[:, :-1]) / 2 / self._rating_kw[:, None]
            widths.append(np.diff(edges))
            prices.append(-hours * usd[:, None] / (share + 0.002))
        worth = priced_amount(program, "worth of caps", np.hstack(widths), np.hstack(prices))
        program.constrain("caps", program[self.name] == worth)

    def by_site(self, cap_kw: Floats) -> Floats:
        return np.bincount(self.site, cap_kw, len(self._context.poles.site_starts)).astype(float)

    def label(self, cap: int) -> str:
        """A station's name, or a home charger's table and number."""
        poles = self._context.poles
        pole = int(np.argmax(self._of_pole == cap))
        name = self._context.charger_groups[poles.station[pole]].name
        return name if cap < len(self._context.stations) else f"{name}[{pole - poles.members[name].start}]"

    def setpoints(self, values: Floats) -> Fields:
        """A station's poles are rid of any cap of their own."""
        stations, kw = [x.name for x in self._context.stations], np.clip(values, 0, self.upper)
        return {
            "station_limit_kw": dict(zip(stations, kw.tolist(), strict=False)),
            "charger_limit_kw": self.by_charger(kw) | dict.fromkeys(stations),
        }

    def by_charger(self, cap_kw: Floats) -> dict[str, Floats]:
        """For each station or table of homes. A station's cap is shared by its poles' ratings."""
        poles, of_pole = self._context.poles, self._of_pole
        kw = cap_kw[of_pole] * (poles.kw / self._rating_kw[of_pole])
        return {name: kw[span] for name, span in poles.members.items() if span.stop > span.start}

    def reserve(self, poles: Bools, cap_kw: Floats) -> None:
        """These chargers will draw up to `cap_kw` whatever they are told, so they come first."""
        deaf = self._summed(poles.astype(float)) > 0
        self.floor_kw, self._first = np.where(deaf, cap_kw, self.floor_kw), np.where(deaf, _DEAF, self._first)
        self._usable_kw, self.upper = np.where(deaf, cap_kw, [self._usable_kw, self.upper])

    def _summed(self, by_pole: Floats) -> Floats:
        return np.bincount(self._of_pole, by_pole, len(self.site)).astype(float)
