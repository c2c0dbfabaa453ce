"""Which of a model's transformers are real units, whose loading is judged."""

from feeders.model.elements import Branch
from feeders.model.feeder import Feeder

NAMEPLATE_MULTIPLE = 1.5
"""The loading allowed where the file gives no rating."""
_IDEAL_PERCENT = 0.5
_REGULATOR_RATIO = (0.85, 1.15)


def real_transformers(feeder: Feeder) -> list[Branch]:
    """All but regulators and source equivalents, whose kVA in a model is no thermal rating.

    A regulator has one voltage on both sides, and a tap control or next to no reactance. A source equivalent
    stands at a source and has next to no reactance. A substation transformer with a tap changer is real.
    """
    tapped = {setting.branch.name for setting in feeder.settings if setting.kind == "tap"}
    sources = {source.buses[0] for source in feeder.sources}

    def is_real(branch: Branch) -> bool:
        if branch.nameplate is None or not branch.nameplate_a or not feeder.live[branch.nodes[0]]:
            return False
        ideal = branch.nameplate.reactance_percent < _IDEAL_PERCENT
        if _REGULATOR_RATIO[0] < branch.nameplate.ratio < _REGULATOR_RATIO[1]:
            return not (ideal or branch.name in tapped)
        return not (ideal and sources.intersection(branch.buses))

    return [branch for branch in feeder.branches if is_real(branch)]
