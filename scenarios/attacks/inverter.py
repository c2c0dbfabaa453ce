"""The attack `inverter`: PV and battery inverters absorb or inject vars, trip, or follow shifted curves."""

from feeders.errors import InputError
from scenarios.attacks.interface import Attacker, InverterView
from scenarios.attacks.ownership import nothing_owned, owned
from scenarios.devices.meters import matching
from scenarios.schema.attack_table import Attack
from scenarios.schema.inverter_tables import InverterOrder, InverterTable


class InverterAttack(Attacker):
    def __init__(self, options: InverterTable, attack: Attack, key: str) -> None:
        self._options, self._attack, self._key = options, attack, key
        self._orders: dict[str, InverterOrder] | None = None

    def command_inverters(self, view: InverterView) -> dict[str, InverterOrder]:
        if self._orders is None:
            self._orders = dict.fromkeys(self._choose(view), self._options)
        return self._orders

    def _choose(self, view: InverterView) -> list[str]:
        if not (names := list(view.kva)):
            raise InputError(
                f"{self._key} has no inverter to attack{' at its stations' * bool(self._attack.stations)}. "
                "That takes a [[pv]], a [[storage]], a station with kva or storage, or a PVSystem or Storage "
                "in the model."
            )
        chosen = matching(names, self._options.inverters, f"{self._key}.inverters")
        names = [name for name, on in zip(names, chosen, strict=True) if on]
        taken = owned(names, self._attack, view.rng)
        if self._attack.share and not taken:
            raise nothing_owned(self._key, self._attack, len(names), "inverters")
        return taken
