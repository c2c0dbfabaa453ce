"""Volt-watt in the chargers: each may draw only a share of its rating, which falls with its voltage."""

from collections.abc import Sequence

import numpy as np

from feeders.model.ports import Floats, Ints
from feeders.powerflow.volt_watt import VoltWatt, VoltWattCurves
from scenarios.charging.chargers import Chargers
from scenarios.charging.intent import Draw, StepCharging
from scenarios.charging.orders import EVEN_IF_EMPTY, PAST_FIRMWARE
from scenarios.schema.device_tables import GridRules

_NOMINAL_V = 230.0
_REAL_VOLTS_V = (215, 255)


def find_curves(
    groups: Sequence[GridRules], poles: Chargers, ports: slice, site_of_port: Ints, base_v: Floats
) -> VoltWattCurves | None:
    """On a supply of 220 to 240 V the knots are real volts. On any other they are shares of 230 V."""
    if not len(poles.kw) or not any(x.volt_watt for x in groups):
        return None
    group = poles.station[poles.site_starts]
    base_v = base_v[ports][site_of_port.searchsorted(np.arange(len(group)))]
    base_v = np.where((_REAL_VOLTS_V[0] <= base_v) & (base_v <= _REAL_VOLTS_V[1]), base_v, _NOMINAL_V)
    low_pu, high_pu = np.array([x.volt_watt_v for x in groups])[group].T / base_v
    floor = np.array([x.volt_watt_floor if x.volt_watt else 1.0 for x in groups])[group]
    return VoltWattCurves(ports, site_of_port, low_pu, high_pu, floor)


class Throttle:
    """One step's charging under the curves. Give `search` to the plant, then read `charging`."""

    def __init__(self, curves: VoltWattCurves, poles: Chargers, asked: StepCharging) -> None:
        self._poles, self._asked, present = poles, asked, asked.intent.present
        self._full_kw = self._plugged_kw = poles.kw * present.by_pole(present.share)
        self._obeys = curves.floor[poles.site] < 1
        self._still_obeys = self._obeys
        if asked.orders is not None:
            self._full_kw = np.where(asked.orders & EVEN_IF_EMPTY, poles.kw, self._full_kw)
            self._still_obeys = self._obeys & ((asked.orders & PAST_FIRMWARE) == 0)
        self.search = VoltWatt(curves, self._cut_kw, len(np.atleast_2d(self._full_kw)))

    def charging(self) -> StepCharging:
        """What really flowed, and what would have at the same voltages with no attack."""
        asked = self._asked
        share = self.search.share[:, self._poles.site].reshape(self._full_kw.shape)
        return asked._replace(
            intended=self._held(asked.intended, np.where(self._obeys, share * self._plugged_kw, np.inf)),
            drawn=self._held(asked.drawn, np.where(self._still_obeys, share * self._full_kw, np.inf)),
        )

    def _cut_kw(self, share: Floats) -> Floats:
        over_kw = self._asked.drawn.pole_kw - share[:, self._poles.site] * self._full_kw
        return self._poles.by_site(np.where(self._still_obeys & (over_kw > 1e-9), over_kw, 0.0))

    def _held(self, draw: Draw, most_kw: Floats) -> Draw:
        over = draw.pole_kw > most_kw + 1e-9
        kept = np.divide(most_kw, draw.pole_kw, out=np.ones(over.shape), where=over)
        vehicle_kw = draw.vehicle_kw * self._asked.intent.present.at_poles(kept)
        return draw._replace(pole_kw=draw.pole_kw * kept, vehicle_kw=vehicle_kw)
