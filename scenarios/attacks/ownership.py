"""Which meters, links or inverters an attack owns for a day."""

from collections.abc import Sequence

import numpy as np

from feeders.errors import InputError
from scenarios.schema.attack_table import Attack


def owned(names: Sequence[str], attack: Attack, rng: np.random.Generator) -> list[str]:
    """The attack's share of `names`, for a whole day. A larger share keeps those of a smaller."""
    return [names[k] for k in np.sort(rng.permutation(len(names))[: attack.budget(len(names))])]


def nothing_owned(key: str, attack: Attack, count: int, what: str) -> InputError:
    return InputError(f"{key}: share = {attack.share:g} of {count} {what} is none of them. Raise the share.")
