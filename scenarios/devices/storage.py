"""Batteries. One signed power each, so none charges and discharges at once."""

import numpy as np

from feeders.model.ports import Floats, Ints
from feeders.powerflow.network import Network
from scenarios.schema.device_tables import Storage
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.scenario import Scenario


class Batteries:
    """Ratings, places and physics, with an entry for each battery. One in a station has its name."""

    def __init__(self, scenario: Scenario, network: Network, minutes: Ints) -> None:
        found: list[tuple[str, int, Storage]] = [
            (x.name, index, x.storage) for index, x in enumerate(scenario.station) if x.storage
        ]
        found += [(x.name, -1, x) for x in scenario.storage]
        batteries = [battery for *_, battery in found]
        self.names = [name for name, *_ in found]
        self.station: Ints = np.array([station for _, station, _ in found], dtype=np.intp)
        """The station that each is in, or −1."""
        self.at_stations: Floats = np.equal.outer(self.station, range(len(scenario.charger_groups))).astype(
            float
        )
        """Axes [battery, station]."""
        self.spread: Floats = network.spread_over(self.names)
        """One kW at each, shared by its phases; axes [battery, port]."""
        rows = [
            (x.kw, x.min_soc * x.kwh, x.initial_soc * x.kwh, x.max_soc * x.kwh, x.efficiency,
             x.discharge_efficiency or x.efficiency)
            for x in batteries
        ]  # fmt: skip
        columns = np.array(rows, dtype=float).reshape(-1, 6).T
        self.kw, self.least_kwh, self.initial_kwh, self.most_kwh = columns[:4]
        self.charge_efficiency, self.discharge_efficiency = columns[4:]
        self._hours = scenario.time.step_minutes / 60

        self.asked_kw: Floats = np.zeros((len(minutes), len(batteries)))
        """What the daily schedules ask for; axes [row, battery]."""
        for index, battery in enumerate(batteries):
            entry = np.minimum(minutes % MINUTES_A_DAY // battery.schedule_minutes, len(battery.schedule_kw))
            self.asked_kw[:, index] = np.append(battery.schedule_kw, 0)[entry] * (minutes >= 0)
        self.scheduled_kw, self.scheduled_kwh = np.zeros((2, *self.asked_kw.shape))
        """What they then draw in each step, and hold after it."""
        held = self.initial_kwh
        for row in range(len(minutes) if batteries else 0):
            self.scheduled_kw[row] = self.power_kw(held, self.asked_kw[row])
            self.scheduled_kwh[row] = held = self.after(held, self.scheduled_kw[row])

    def __len__(self) -> int:
        return len(self.names)

    def scheduled_alone_kw(self, rows: int | slice) -> Floats:
        """By port, what the batteries outside the stations draw on their schedules; axes [..., port]."""
        return (self.scheduled_kw[rows] * (self.station < 0)) @ self.spread

    def power_kw(self, held_kwh: Floats, asked_kw: Floats, hours: float | None = None) -> Floats:
        """As much of what is asked as the rating and the charge allow during `hours`, or one step."""
        least, most = (self.to_reach(held_kwh, end, hours) for end in (self.least_kwh, self.most_kwh))
        return np.minimum(np.maximum(asked_kw, np.maximum(least, -self.kw)), np.minimum(most, self.kw))

    def to_reach(self, held_kwh: Floats, wanted_kwh: Floats, hours: float | None = None) -> Floats:
        rate = (wanted_kwh - held_kwh) / (hours or self._hours)
        return np.where(rate > 0, rate / self.charge_efficiency, rate * self.discharge_efficiency)

    def after(self, held_kwh: Floats, power_kw: Floats, hours: float | None = None) -> Floats:
        rate = np.where(power_kw > 0, power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency)
        return np.minimum(np.maximum(held_kwh + rate * (hours or self._hours), self.least_kwh), self.most_kwh)
