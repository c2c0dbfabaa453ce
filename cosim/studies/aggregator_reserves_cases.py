"""The experiments of Lu, Xia, Gu, Chan and Shahidehpour, and ours that show why a finding does not hold."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cosim.studies.declaration import Experiment

SCENARIO, UNSEEN_DAYS = "bus33-reserves", 10
Keys = Mapping[str, Any]
Sweeps = Mapping[str, list[Experiment]]
"""By the letter of the paper's section."""


def prices(reserve: float = 0.005, delay: float = 0.06, max_delay: float = 2.0) -> dict[str, float]:
    keys = {"reserve_usd_per_kwh": reserve, "delay_usd_per_kwh": delay, "max_delay": max_delay}
    return {f"controller.reserves.{key}": value for key, value in keys.items()}


def known(scale: float) -> Keys:
    return {"plan.risk_model": "deterministic", "plan.demand_scale": scale}


def sweep(
    label: str, values: Iterable[float], keys: Callable[[float], Keys], quick: bool = False, days: int = 0
) -> list[Experiment]:
    """In the paper's hourly steps. The quick version runs at most the two ends."""
    given = list(values)
    return [
        Experiment(
            f"{label} {x:g}",
            {"time.step_minutes": 60, **keys(x)},
            scenario=SCENARIO,
            x=x,
            in_quick=quick and x in (given[0], given[-1]),
            arguments={"days": days},
        )
        for x in given
    ]


TITLES = {
    "A": "Demand known in advance",
    "B": "Without and with delay",
    "C": "The price of delay",
    "D": "The price of reserves",
    "E": "The compensators",
    "F": "The load",
    "G": "The covariance",
    "H": "The limit on delay",
}
_SWEPT: dict[str, tuple[str, tuple[float, ...], tuple[float, ...], Callable[[float], Keys]]] = {
    "A": ("Demand ×", (0.75, 1, 1.25), (0.75, 1, 1.25), known),
    "B": ("Hours of delay", (0, 2), (0, 2), lambda x: prices(0.01, 0.03, x)),
    "C": ("Delay, ¢", (3, 6, 9, 12), (3, 12), lambda x: prices(0.01, x / 100)),
    "D": ("Reserve, ¢", (0.25, 0.5, 0.75, 1), (0.25, 1), lambda x: prices(x / 100, 0.12)),
    "E": ("kvar", (200, 300, 400, 500), (400, 500), lambda x: {f"compensator.{k}.kvar": x for k in range(6)}),
    "F": ("Load ×", (0.9, 1, 1.1, 1.2), (0.9, 1), lambda x: {"load.peak": x}),
    "G": ("Covariance ×", (1, 2, 3, 4), (1, 4), lambda x: {"plan.covariance_scale": x}),
    "H": ("Delay limit", (0.5, 1, 1.5, 2), (0.5, 2), lambda x: {**prices(0.005, 0.02, x), "load.peak": 1.2}),
}
"""A label, the paper's values, those that are repeated at other sizes, and the keys for a value."""
PAPER: Sweeps = {key: sweep(label, values, keys, True) for key, (label, values, _, keys) in _SWEPT.items()}


def _ends(letter: str, training_set: int) -> list[Experiment]:
    label, values, _, keys = _SWEPT[letter]
    fresh = {"controller.training_set": training_set, "plan.gap": 0.001}
    return sweep(f"Set {training_set}: {label}", (values[0], values[-1]), lambda x: {**keys(x), **fresh})


TRAINING_SETS = range(1, 6)
REPEATED = {letter: [_ends(letter, k) for k in TRAINING_SETS] for letter in "DG"}
"""The two ends of the sweeps that move the delay too little for one set of days and one search to show."""


def _resized(poles: int) -> Sweeps:
    size = {f"station.{k}.poles.0.count": poles for k in (0, 1)}

    def one(label: str, values: Iterable[float], keys: Callable[[float], Keys]) -> list[Experiment]:
        return sweep(f"{poles} poles: {label}", values, lambda x: {**keys(x), **size})

    return {key: one(label, values, keys) for key, (label, _, values, keys) in _SWEPT.items()}


SIZES = {poles: _resized(poles) for poles in (200, 280)}
"""The stations at buses 15 and 18, whose size the paper does not give."""

CHEAP_DELAY = sweep("Delay at 2 ¢, demand ×", (1, 1.25), lambda x: {**known(x), **prices(delay=0.02)})
NARROWER = sweep("Smaller covariance ×", (0.25, 0.5), lambda x: {"plan.covariance_scale": x})
FREE_RESERVES = sweep(
    "Free reserves, covariance ×", (1, 4), lambda x: {"plan.covariance_scale": x, **prices(reserve=0)}
)
DEAR_RESERVES = sweep(
    "Reserves at 2 ¢, covariance ×", (1, 4), lambda x: {"plan.covariance_scale": x, **prices(reserve=0.02)}
)
WIDER_SEARCH = sweep("Starts", (30,), lambda x: {"plan.starts": x, "plan.directions": 8})
SUPPORTS = [
    *sweep("Support, σ", (2, 3, 5), lambda x: {"plan.support_sigmas": x}, days=2),
    Experiment(
        "Support fitted to whole days",
        {"time.step_minutes": 60, "plan.support_sigmas": None},
        scenario=SCENARIO,
        in_quick=False,
        arguments={"days": 2},
    ),
]
_BILLED: dict[str, Keys] = {
    **{x: {"plan.risk_model": x} for x in ("deterministic", "moments", "dro")},
    "moments, by prices": {"controller.reserves.reserves_first": False},
}
BILLED = [
    Experiment(name, keys, scenario=SCENARIO, in_quick=name != "dro", arguments={"days": UNSEEN_DAYS})
    for name, keys in _BILLED.items()
]
