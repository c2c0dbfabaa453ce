"""How a vehicle takes less power as its battery fills.

Above `taper_soc` the most that it takes falls in a straight line with the state of charge, from its charger's
rating to `END_SHARE` of that when full. The curve is assumed. It is integrated exactly, so the energy does
not depend on the length of a step.
"""

from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Floats

END_SHARE = 0.2


@dataclass(frozen=True)
class Taper:
    """An entry for each vehicle. Energies are in kWh, or all divided by the same time.

    Rated energy is the charger's rating times the time that it is on: what would flow with no taper.
    """

    room: Floats
    """Left in the battery."""
    band: Floats
    """The room at which the taper begins; 0 for none."""
    end: Floats | float = END_SHARE

    def capped(self, share: Floats) -> "Taper":
        """With each charger held to this share of its rating: the taper begins where it meets the cap."""
        band = self.band * np.maximum(share - END_SHARE, 0) / (1 - END_SHARE)
        meets = share > END_SHARE + 1e-9
        return Taper(self.room, band * meets, END_SHARE / np.where(meets, share, 1))

    def rated(self, energy: Floats) -> Floats:
        """The rated energy in which each takes `energy`."""
        return self._to_fill(self.room) - self._to_fill(self.room - energy)

    def taken(self, rated: Floats) -> Floats:
        """What each takes of this rated energy."""
        left = np.maximum(self._to_fill(self.room) - rated, 0)
        inside = np.minimum(left, -self._scale * np.log(self.end))
        room = left - inside + self.end * self._scale * np.expm1(inside / self._scale)
        return np.asarray(np.clip(self.room - room, 0, rated))

    def _to_fill(self, room: Floats) -> Floats:
        inside = np.clip(room, 0, self.band)
        return np.asarray(room - inside + self._scale * np.log1p(inside / (self.end * self._scale)))

    @property
    def _scale(self) -> Floats:
        return np.maximum(self.band, 1e-300) / (1 - self.end)
