"""The top oil, hot spot and ageing of oil-immersed transformers, by the loading guide IEC 60076-7."""

from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Floats


@dataclass(frozen=True)
class Cooling:
    """A naturally cooled distribution transformer, whose hot spot is 110 °C at full load in air of 30 °C."""

    oil_rise_k: float = 55.0
    hot_spot_rise_k: float = 25.0
    loss_ratio: float = 5.0
    x: float = 0.8
    y: float = 1.6
    k11: float = 1.0
    k21: float = 1.0
    k22: float = 2.0
    oil_minutes: float = 180.0
    winding_minutes: float = 4.0

    def settled_k(self, loading: Floats) -> Floats:
        """Where the three rises of `heating` end under a constant loading; axes [..., rise, unit]."""
        oil = self.oil_rise_k * ((1 + self.loss_ratio * loading**2) / (1 + self.loss_ratio)) ** self.x
        winding = self.hot_spot_rise_k * loading**self.y
        return np.stack([oil, self.k21 * winding, (self.k21 - 1) * winding], axis=-2)


DISTRIBUTION = Cooling()


def heating(
    loading: Floats, step_minutes: float, ambient_c: float, start_k: Floats, cooling: Cooling = DISTRIBUTION
) -> tuple[Floats, Floats, Floats]:
    """Top oil and hot spot at the end of each step in °C, and the hours of life that the step used.

    Three rises each approach their settled value, exactly for a loading K that holds through a step:

        k11 τo     dΔo/dt = Δor ((1 + R K²) / (1 + R))^x − Δo
        k22 τw     dΔ1/dt = k21 Δhr K^y − Δ1
        (τo / k22) dΔ2/dt = (k21 − 1) Δhr K^y − Δ2

    Top oil is θa + Δo, and the hot spot θh is θa + Δo + Δ1 − Δ2. Thermally upgraded paper ages at the rate
    exp(15000 / 383 − 15000 / (θh + 273)), which is integrated within each step by Gauss's rule.

    loading: K, the current over that of the nameplate; axes [step, unit], as have the results.
    step_minutes: the length of each step.
    ambient_c: θa, in °C.
    start_k: Δo, Δ1 and Δ2 before the first step, in kelvin; axes [rise, unit].
    cooling: Δor, Δhr, R, the exponents and the time constants τo and τw.
    """
    c = cooling
    minutes = np.array([[c.k11 * c.oil_minutes], [c.k22 * c.winding_minutes], [c.oil_minutes / c.k22]])
    settled, decay = c.settled_k(loading), np.exp(-step_minutes / minutes)
    gap, rises = np.empty_like(settled), start_k
    for step, target in enumerate(settled):
        gap[step] = rises - target
        rises = target + gap[step] * decay

    signs = np.array([1.0, 1.0, -1.0])
    settled_c = ambient_c + signs @ settled

    def hot_spot_c(after_minutes: float) -> Floats:
        return np.asarray(settled_c + (signs * np.exp(-after_minutes / minutes[:, 0])) @ gap)

    points, weights = np.polynomial.legendre.leggauss(3 + int(step_minutes // 5))
    ageing_hours = np.zeros(loading.shape)
    for point, weight in zip((points + 1) / 2 * step_minutes, weights / 2 * step_minutes / 60, strict=True):
        ageing_hours += weight * np.exp(15000 / 383 - 15000 / (hot_spot_c(point) + 273))
    return ambient_c + settled[:, 0] + gap[:, 0] * decay[0], hot_spot_c(step_minutes), ageing_hours
