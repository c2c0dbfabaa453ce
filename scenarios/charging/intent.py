"""The charging of one step: what the stations mean to do, and what flows. Powers are means over the step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feeders.model.ports import Floats
from scenarios.charging.occupancy import Presence
from scenarios.charging.orders import Orders, Waiting


class Draw(NamedTuple):
    """What flows in a step."""

    pole_kw: Floats
    """Axes [..., pole]."""
    vehicle_kw: Floats
    """For each entry of the step's `Presence`; negative where it feeds the grid."""
    waiting: Waiting | None = None


class Span(NamedTuple):
    """Minutes of a step under one tariff. The arrays have an entry for each vehicle of its `Presence`."""

    minutes: slice
    share: Floats
    """Of the whole step: for how long it is plugged in during these minutes."""
    wanted_kw: Floats
    """What these minutes add to its mean power."""


@dataclass(frozen=True, eq=False)
class Intent:
    """What the stations mean to do in a step."""

    present: Presence
    spans: list[Span]
    vehicle_kw: Floats
    """What each vehicle of `present` wants."""
    vehicle_room_kw: Floats
    """What it would take if forced on: a vehicle takes power until it leaves or its battery is full."""
    most_kw: Floats
    """Each pole's rating, or its own cap if that is lower; axes [..., pole] or [pole]."""
    without_caps: "Callable[[], Intent] | None" = None

    @cached_property
    def uncapped(self) -> "Intent":
        """As it would be if no pole had a cap of its own. Read it before the vehicles take their energy."""
        return self.without_caps() if self.without_caps else self

    @cached_property
    def wanted_kw(self) -> Floats:
        """Axes [..., pole], as are those of `room_kw`."""
        return self.present.by_pole(self.vehicle_kw)

    @cached_property
    def room_kw(self) -> Floats:
        return self.present.by_pole(self.vehicle_room_kw)

    @cached_property
    def minute_wanted_kw(self) -> Floats:
        """As a cap meets it, even over the minutes in which it may be drawn; axes [minute, ..., pole]."""
        present, least = self.present, 1 / self.present.step_minutes
        return np.concatenate(
            [present.by_minute(x.wanted_kw / np.maximum(x.share, least), x.minutes) for x in self.spans]
        )

    @cached_property
    def minute_room_kw(self) -> Floats:
        return self.present.by_minute(self.vehicle_room_kw / self.present.share)


class StepCharging(NamedTuple):
    """The charging of one step of a simulated day."""

    intent: Intent
    intended: Draw
    """What would flow with no attack."""
    orders: Orders | None
    drawn: Draw
