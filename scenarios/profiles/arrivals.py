"""The bundled charging sessions: arrival, stay and energy drawn together."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios.profiles.interface import Sessions
from scenarios.profiles.year import DAY_MINUTES, AnyDate


class SessionMixture:
    """A Gaussian mixture over (arrival hour, log of the stay in hours, square root of the energy in kWh)."""

    def __init__(self, figures: Mapping[str, Any]) -> None:
        self._cumulative_weights = np.cumsum(figures["weights"]) / np.sum(figures["weights"])
        self._means = np.array(figures["means"])  # [component, quantity]
        self._factors = np.array(figures["cholesky_factors"])  # [component, quantity, quantity]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[quantity, session]"""
        component = self._cumulative_weights[:-1].searchsorted(rng.random(count))
        deviation = np.einsum("nij,nj->ni", self._factors.take(component, 0), rng.standard_normal((count, 3)))
        return (self._means.take(component, 0) + deviation).T


class FittedArrivals(AnyDate):
    """A Poisson number of sessions a day, from one mixture on working days and another at weekends."""

    def __init__(self, figures: Mapping[str, Any], vehicles_per_pole: float) -> None:
        self.vehicles_per_pole = vehicles_per_pole
        self._rate_by_weekday = np.array(figures["rate_by_weekday"]) / np.mean(figures["rate_by_weekday"])
        self._working_day = SessionMixture(figures["working_day"])
        self._weekend = SessionMixture(figures["weekend"])
        self._longest_stay_minutes = figures["longest_stay_minutes"]
        self._energy_range_kwh = figures["energy_range_kwh"]
        self._highest_power_kw = figures["highest_mean_power_kw"]

    def draw(self, rng: np.random.Generator, date: datetime.date, mean_count: float | None) -> Sessions:
        if mean_count is None:
            raise ValueError("Fitted arrivals have no count of their own: give mean_count.")
        count = rng.poisson(mean_count * self._rate_by_weekday[date.weekday()])
        mixture = self._weekend if date.weekday() >= 5 else self._working_day
        hour, log_stay_hours, root_energy = mixture.draw(rng, count)
        arrival = np.floor(hour * 60).astype(int) % DAY_MINUTES
        # A Gaussian's tails reach past anything that a car or a charger in the record could do.
        stay = np.minimum(np.maximum(np.rint(60 * np.exp(log_stay_hours)), 1.0), self._longest_stay_minutes)
        least_kwh, most_kwh = self._energy_range_kwh
        energy = np.minimum(np.maximum(root_energy**2, least_kwh), most_kwh)
        energy = np.minimum(energy, self._highest_power_kw * stay / 60)
        order = arrival.argsort(kind="stable")
        return Sessions(arrival[order], stay[order].astype(int), energy[order])
