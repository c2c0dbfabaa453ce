"""Wasserstein chance constraints: b ≥ aᵀξ with probability 1 − β, under every distribution within δ.

Both forms follow Xie, "On distributionally robust chance constrained programs with Wasserstein
distance", as equations 46 to 51 of Prabawa and Choi state it.
"""

from typing import TYPE_CHECKING

import numpy as np

from feeders.model.ports import Floats

if TYPE_CHECKING:
    from controllers.formulation.expression import Affine, Expression
    from controllers.formulation.program import Program


def least_bound(values: Floats, risk: float, radius: float, norm: Floats | float = 1.0) -> Floats:
    """The least b that holds, for sample values aᵀξ with axes [..., sample] and `norm` = ‖a‖*.

    Sort the values from the largest, L₁ ≥ L₂ ≥ …, with weights cᵢ = clip(βN − i + 1, 0, 1). The constraint
    is Σ cᵢ·max(b − Lᵢ, 0) ≥ δN‖a‖*, so b = min over k of (δN‖a‖* + Σ_{i≥k} cᵢLᵢ) / Σ_{i≥k} cᵢ.
    At δ = 0 this gives the limit as δ falls to 0.
    """
    return np.asarray(_bounds(values, risk, radius, norm).min(axis=-1))


def cvar_bound(values: Floats, risk: float, radius: float = 0.0, norm: Floats | float = 1.0) -> Floats:
    """The term k = 1 of `least_bound`: the mean of the worst share `risk`, plus δ‖a‖*/β.

    It is convex in the values and the norm, never below the least bound, and equal to it when βN ≤ 1.
    """
    return _bounds(values, risk, radius, norm)[..., -1]


def _bounds(values: Floats, risk: float, radius: float, norm: Floats | float) -> Floats:
    count = np.shape(values)[-1]
    weights = np.clip(round(risk * count, 9) - np.arange(count), 0, 1)
    weights = weights[weights > 0][::-1]
    largest = np.sort(values, axis=-1)[..., count - len(weights) :]
    budget = radius * count * np.asarray(norm)[..., None]
    return np.asarray((budget + np.cumsum(weights * largest, axis=-1)) / np.cumsum(weights))


def add_big_m(
    program: "Program", slacks: "Expression", risk: float, radius: float, norm: "Affine", big_m: float
) -> None:
    """The same constraint with a binary for each sample. It needs δ > 0.

    `slacks` are the expressions b − aᵀξ, one for each sample, and may depend on the decision in any
    linear way. `big_m` must exceed their magnitudes.
    """
    level = program.variables("level")
    shortfall = program.variables("shortfall", -np.inf, 0, len(slacks))
    distance = program.variables("distance", shape=len(slacks))
    safe = program.variables("sample is safe", 0, 1, len(slacks), integer=True)
    program.constrain(
        "chance",
        (risk * level + shortfall.sum() / len(slacks)) / radius >= norm,
        shortfall + level <= distance,
        distance <= slacks + big_m * (1 - safe),
        distance <= big_m * safe,
    )


def worst_distribution(values: Floats, distances: Floats, radius: float) -> Floats:
    """The weights on N samples, within `radius` of 1/N each, that give `values` their largest mean.

    At a price λ for distance, each sample's mass goes where value − λ·distance is largest. The price is
    bisected until the mass moved spends the radius, and the two plans around that price are mixed.
    """
    count = len(values)
    targets = np.flatnonzero(values > values.min())
    gains, lengths = values[targets] - values[:, None], distances[:, targets]
    if not len(targets) or radius == 0:
        return np.full(count, 1 / count)

    def moved(price: float) -> tuple[Floats, float]:
        best = (gains - price * lengths).argmax(axis=1)
        gain, length = (x[np.arange(count), best] for x in (gains, lengths))
        goes = gain > price * length
        places = np.where(goes, targets[best], np.arange(count))
        return np.bincount(places, minlength=count) / count, float(length[goes].sum()) / count

    low, high = 0.0, 2 * float(np.ptp(values)) / float(lengths[lengths > 0].min(initial=1e30))
    if moved(low)[1] <= radius:
        return moved(low)[0]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if moved(middle)[1] > radius else (low, middle)
    (far, over), (near, under) = moved(low), moved(high)
    return near + (far - near) * (radius - under) / (over - under)
