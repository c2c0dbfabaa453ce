"""The botnet `surge`: it owns the same chargers all day, holds them off, and starts them together."""

import numpy as np

from feeders.model.ports import Ints
from scenarios.attacks.random_takeover import force_on
from scenarios.charging.orders import FORCE_OFF, Orders
from scenarios.schema.attack_table import Attack
from scenarios.time_windows import in_window


def surge_orders(rng: np.random.Generator, attack: Attack, minutes: Ints, poles: int) -> Orders:
    """Orders for one station or table of homes; axes [step, pole]. A larger share keeps the smaller's."""
    assert attack.strike is not None
    owned = np.zeros(poles, np.int8)
    if attack.pole_numbers is None:
        owned[rng.permutation(poles)[: round(attack.share * poles)]] = 1
    else:
        owned[list(attack.pole_numbers)] = 1
    order = np.where(in_window(minutes, attack.strike, attack.end), force_on(attack), FORCE_OFF)
    return np.outer((order * in_window(minutes, attack.start, attack.end)).astype(np.int8), owned)
