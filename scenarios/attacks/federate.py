"""The attack `federate`: another federate of a co-simulation chooses the chargers."""

from feeders.errors import InputError
from scenarios.attacks.interface import Attacker, AttackView, Takeover


class FederateAttack(Attacker):
    overrides: Takeover | None = None
    """What the other federate sent last. The co-simulation sets it before each step."""

    def step(self, view: AttackView) -> Takeover:
        if self.overrides is None:
            raise InputError(
                'An attack of kind "federate" gets its orders from another process, so only `cosim federate` '
                "can run it. Add --no-attack to run this day without it."
            )
        return self.overrides
