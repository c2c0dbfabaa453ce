"""The stations' demand on many days. Drawing it is half of a plan's work, so a sweep shares it."""

from collections import OrderedDict
from collections.abc import Sequence

from feeders.model.ports import Floats
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.world import World

_KEPT = 4
_NOT_OF_VEHICLES = {"plan": True, "controller": True, "compensator": True, "load": {"peak"}}
_recent: OrderedDict[tuple[object, ...], Floats] = OrderedDict()


def sites_kw(world: World, keys: Sequence[DayKey]) -> Floats:
    """As `Days.station_kw`. Training days hold the threat, and test days the attack."""
    scenario = world.scenario
    attacks = scenario.threat if keys[0].purpose == "training" else scenario.attack
    if attacks or world.homes or world.is_measured:  # these depend on more than the scenario's text
        return draw_days(world, keys, attacks).station_kw
    key = (scenario.model_dump_json(exclude=_NOT_OF_VEHICLES), *keys)  # type: ignore[arg-type]
    _recent[key] = kw = _recent.pop(key) if key in _recent else draw_days(world, keys, ()).station_kw
    while len(_recent) > _KEPT:
        _recent.popitem(last=False)
    return kw
