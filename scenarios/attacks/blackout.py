"""The attack `blackout`: links carry nothing, so measurements freeze and commands are lost."""

import numpy as np

from scenarios.attacks.interface import Attacker, LinkView
from scenarios.attacks.ownership import nothing_owned, owned
from scenarios.devices.meters import matching
from scenarios.schema.attack_table import Attack
from scenarios.schema.telemetry_tables import BlackoutTable


class Blackout(Attacker):
    def __init__(self, options: BlackoutTable, attack: Attack, key: str) -> None:
        self._options, self._attack, self._key = options, attack, key
        self._links: list[str] | None = None

    def block_links(self, view: LinkView) -> list[str]:
        if self._links is None:
            chosen = matching(view.links, self._options.links, f"{self._key}.links")
            self._links = owned(
                [view.links[k] for k in np.flatnonzero(chosen).tolist()], self._attack, view.rng
            )
            if self._attack.share and not self._links:
                raise nothing_owned(self._key, self._attack, int(chosen.sum()), "links")
        return self._links
