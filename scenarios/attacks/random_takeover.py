"""The load-altering attacks of Prabawa and Choi: poles forced on (Type A), off (Type B), or a mix."""

import numpy as np

from feeders.model.ports import Floats, Ints
from scenarios.charging.orders import EVEN_IF_EMPTY, FORCE_OFF, FORCE_ON, PAST_FIRMWARE, PAST_LIMIT, Orders
from scenarios.schema.attack_table import Attack
from scenarios.time_windows import in_window


def force_on(attack: Attack) -> int:
    """The order by which this attack turns a pole on."""
    past = PAST_LIMIT * attack.overrides_limit + PAST_FIRMWARE * attack.overrides_firmware
    return FORCE_ON + EVEN_IF_EMPTY * (not attack.needs_vehicle) + past


def draw_orders(rng: np.random.Generator, attack: Attack, minutes: Ints, poles: int) -> Orders:
    """Orders for one station; axes [step, pole].

    Where share × poles is not whole, it is rounded up or down at random so that the mean is right.
    The draws do not depend on the share or the window, so a stronger attack holds the weaker one.
    """
    if attack.pole_numbers is not None:
        taken = np.outer(
            in_window(minutes, attack.start, attack.end), np.isin(range(poles), attack.pole_numbers)
        )
        return np.asarray(taken * (force_on(attack) if attack.kind == "on" else FORCE_OFF), dtype=np.int8)
    chance, mix, choice = rng.spawn(3)
    taken = np.floor(round(attack.share * poles, 9) + chance.random(len(minutes)))
    taken *= in_window(minutes, attack.start, attack.end)
    on_share: Floats | float = float(attack.kind == "on")
    if attack.kind == "mixed":
        on_share = mix.normal(attack.on_share_mean, attack.on_share_sd, len(minutes))
        on_share = np.minimum(np.maximum(on_share, 0.0), 1.0)
    # Each pole's place in a random order; the first are forced on and the next off.
    place = np.arange(poles)[None].repeat(len(minutes), axis=0)
    choice.permuted(place, axis=1, out=place)
    orders = (place < taken[:, None]) * np.int8(FORCE_OFF)
    orders[place < np.rint(on_share * taken)[:, None]] = force_on(attack)
    return np.asarray(orders, dtype=np.int8)
