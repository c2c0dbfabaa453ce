"""A station's own vehicles, whose days follow a table of driving patterns."""

import datetime

import numpy as np

from scenarios.profiles import Sessions
from scenarios.profiles.year import AnyDate
from scenarios.schema.device_tables import Station
from scenarios.schema.fields import clock_minute


class Fleet(AnyDate):
    """Each vehicle draws its pattern by itself. The arrays have an entry for each pattern."""

    vehicles_per_pole = 1.0

    def __init__(self, station: Station) -> None:
        self._vehicles, patterns = station.pole_count, station.fleet
        arrival, stay = np.array([[clock_minute(x.arrive), x.stay_minutes] for x in patterns]).T
        self.patterns = Sessions(arrival, stay, np.array([x.kwh for x in patterns]))
        weights = np.array([x.probability for x in patterns])
        self.probability = weights / weights.sum()
        self.likeliest = int(weights.argmax())

    def draw(self, rng: np.random.Generator, date: datetime.date, mean_count: float | None) -> Sessions:
        return self._sessions(rng.choice(len(self.probability), self._vehicles, p=self.probability))

    def forecast(self) -> Sessions:
        return self._sessions(np.full(self._vehicles, self.likeliest))

    def _sessions(self, chosen: np.ndarray) -> Sessions:
        chosen = chosen[np.argsort(self.patterns.arrival_minute[chosen], kind="stable")]
        return Sessions(*(values[chosen] for values in vars(self.patterns).values()))
