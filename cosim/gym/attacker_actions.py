"""What an attacker's action means. Zeros do nothing, and no action can pass the attack's budget."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cosim.gym.choices import action_array
from feeders.errors import InputError
from feeders.model.ports import Floats
from scenarios.attacks.interface import (
    Attacker,
    AttackView,
    BySignal,
    InverterView,
    LinkView,
    MeterView,
    Takeover,
)
from scenarios.attacks.intrusion import Intrusion
from scenarios.schema.telemetry_tables import SCHEDULES
from scenarios.world import World

TARGETS = ("chargers", "inverters", "meters", "links")
_DEAD_BAND = 1 / 3
_BIAS_PU = 0.05


class AttackActions:
    """Each method gives what the `Attacker` method of the same name would return."""

    def __init__(
        self, world: World, intrusion: Intrusion, targets: Sequence[str], each_charger: bool
    ) -> None:
        attack, meters = world.scenario.attack[intrusion.position], world.meters
        self._each_charger, self.names = each_charger, list[str]()
        self._devices: dict[str, tuple[list[str], slice]] = {}
        self.stations = {
            name: span.stop - span.start
            for name, span in world.poles.members.items()
            if intrusion.reaches(name)
        }
        """How many chargers each station within reach has."""

        def add(group: str, devices: Iterable[str], count: int | None = None) -> None:
            """Nothing is added where the budget allows nothing."""
            if (listed := list(devices)) and attack.budget(len(listed) if count is None else count):
                self._devices[group] = listed, slice(len(self.names), len(self.names) + len(listed))
                self.names += [f"{group}.{device}".rstrip(".") for device in listed]

        for name, count in self.stations.items() if "chargers" in targets else ():
            add(f"chargers.{name}", map(str, range(count)) if each_charger else [""], count)
        for what in ("vars", "trip") if "inverters" in targets else ():
            add(f"inverters.{what}", filter(intrusion.reaches, world.inverter_list))
        for signal in ("voltage_pu", *SCHEDULES) if "meters" in targets else ():
            metered = np.compress(meters.metered[signal], meters.names[signal]).tolist()
            add(f"meters.{signal}", filter(intrusion.reaches, metered) if signal in SCHEDULES else metered)
        if "links" in targets:
            add("links", filter(intrusion.reaches, meters.links))
        if idle := [x for x in targets if not any(group.startswith(x) for group in self._devices)]:
            raise InputError(
                f"The attacker can take no {idle[0]}: none are within its reach, or share = {attack.share:g} "
                "of them rounds down to none."
            )

    def checked(self, action: Any) -> Floats:
        return action_array(action, (len(self.names),), self.names).clip(-1, 1)

    def step(self, action: Any, view: AttackView) -> Takeover:
        action, on, off = self.checked(action), {}, {}
        for name, station in view.stations.items():
            _, values = self._entries(action, f"chargers.{name}")
            if self._each_charger:
                taken = _strongest(np.abs(values), station.budget)
                on[name], off[name] = [k for k in taken if values[k] > 0], [k for k in taken if values[k] < 0]
            elif len(values) and (count := round(abs(values[0]) * station.budget)):
                is_on = values[0] > 0
                change_kw = station.room_kw - station.charging_kw if is_on else station.charging_kw
                # Among equals an empty charger comes first, which an attack that needs no vehicle can use.
                order = np.lexsort((station.plugged, -change_kw))
                (on if is_on else off)[name] = order[:count].tolist()
        return Takeover(on=on, off=off)

    def command_inverters(self, action: Any, view: InverterView) -> dict[str, str]:
        action = self.checked(action)
        (names, kvar), (_, trip) = (self._entries(action, f"inverters.{what}") for what in ("vars", "trip"))
        return {
            names[k]: "trip" if trip[k] > _DEAD_BAND else "inject" if kvar[k] > 0 else "absorb"
            for k in _strongest(np.maximum(np.abs(kvar), trip), view.budget)
        }

    def falsify_meters(self, action: Any, view: MeterView) -> BySignal:
        action, true = self.checked(action), view.readings
        nodes, bias = self._entries(action, "meters.voltage_pu")
        taken = _strongest(np.abs(bias), view.budget["voltage_pu"], 0)
        lies = {"voltage_pu": {nodes[k]: true["voltage_pu"][nodes[k]] + _BIAS_PU * bias[k] for k in taken}}
        for signal, schedule in SCHEDULES.items():
            names, hides = self._entries(action, f"meters.{signal}")
            lies[signal] = {
                names[k]: true[schedule][names[k]] for k in _strongest(hides, view.budget[signal])
            }
        return lies

    def block_links(self, action: Any, view: LinkView) -> list[str]:
        names, values = self._entries(self.checked(action), "links")
        return [names[k] for k in _strongest(values, view.budget)]

    def _entries(self, action: Floats, group: str) -> tuple[list[str], Floats]:
        names, span = self._devices.get(group, ([], slice(0)))
        return names, action[span]


def _strongest(values: Floats, budget: int, above: float = _DEAD_BAND) -> list[int]:
    order = np.argsort(-values, kind="stable")[:budget]
    return list(order[values[order] > above].tolist())


class Puppet(Attacker):
    """Carries out the agent's latest action, under the same checks as any attacker of a user's."""

    actions: AttackActions | None = None
    action: Floats | None = None

    def _play(self, method: str, view: Any) -> Any:
        if self.actions is None and view.minute:
            raise InputError("This attack was played by an agent in an AttackerEnv. Give it another `kind`.")
        return None if self.action is None else getattr(self.actions, method)(self.action, view)


def puppet_kind(targets: Sequence[str]) -> str:
    """As an attack's `kind`. Each choice of targets has a class, whose methods the loop looks at."""
    return f"{__name__}:{_class_name(targets)}"


def _class_name(targets: Sequence[str]) -> str:
    return "AgentOn" + "".join(x.title() for x in TARGETS if x in targets)


def _define_puppets() -> None:
    def playing(method: str) -> Any:
        return lambda self, view: self._play(method, view)

    methods = dict(zip(TARGETS, ("step", "command_inverters", "falsify_meters", "block_links"), strict=True))
    for count in range(len(TARGETS)):
        for targets in combinations(TARGETS, count + 1):
            own = {methods[x]: playing(methods[x]) for x in targets}
            globals()[_class_name(targets)] = type(_class_name(targets), (Puppet,), own)


_define_puppets()
