"""The study's experiments, and the sections that show them."""

import math
from typing import Any

from cosim.studies.declaration import Experiment, Section

MODELS = {"stochastic": "$414K", "dro": "$420K", "robust": "$540K"}
STATIONS = {69: (12, 21, 29, 37, 40, 45, 50, 54, 61, 64), 141: (20, 25, 42, 48, 91, 125)}
SETS = {69: 8, 141: 1}
RISKS, RADII_KW = (0.02, 0.05, 0.1, 0.2), (0.0, 1.0, 2.0, 3.0)
POOLED = {"A third of a set": 1 / 3, "One set": 1.0, "Three sets": 3.0}
SCENARIOS = (1_500, 40_000, 1_000_000)
"""From a training set's size to the paper's."""
LOAD_ERROR = 0.03
BUNDLED_HEADROOM_A, HEADROOMS_A, LEAST_HEADROOM_A = 10, (10, 15, 20), 5
"""At the least only the chance-constrained plan is sought. If it is infeasible, so are the others."""
_SIZES: dict[int, dict[str, Any]] = {
    69: {"controller.samples": 1500, "plan.test_days": 300},
    141: {"plan.test_days": 600},
}
_LARGE_TESTS: dict[int, dict[str, Any]] = {69: {"plan.test_days": 1500}, 141: {}}
"""Chance moves a test of 1,500 days by half a point, and the plans lie about three times that apart."""
_HELD = ("scenario_confidence", "first_step_confidence")
_UNDEFENDED = ("stations_that_overload", "stations_that_sag", "unprotected_confidence", "switches_confidence")


def _experiment(
    name: str, job: str = "planned", buses: int = 69, keys: dict[str, Any] | None = None, **more: Any
) -> Experiment:
    overrides = {"plan.risk_model": "dro", **_SIZES[buses], **(keys or {})}
    scenario = f"bus{buses}-soft-open-points"
    return Experiment(name, overrides, scenario=scenario, job=f"{__package__}.jobs:{job}", **more)


def at_headroom(what: str, amps: float) -> str:
    return f"{what}, {amps:g} A"


def bootstrapped(count: int) -> str:
    return f"{count:,} scenarios"


def _over_sets(buses: int, note: str, columns: tuple[str, ...]) -> Section:
    return Section(
        f"The plans on {buses} buses",
        f"{note} stochastic is the paper's plain chance constraint. Days held after re-dispatch are the "
        "paper's measure.",
        [
            _experiment(
                f"{model}, {buses} buses",
                buses=buses,
                keys={"plan.risk_model": model, **_LARGE_TESTS[buses]},
                paper=paper * (buses == 69),
                series=model,
                in_quick=buses == 69 or model == "dro",
                arguments={"sets": SETS[buses]},
            )
            for model, paper in MODELS.items()
        ],
        (*columns, "cost_usd", "scenario_confidence", "lowest_test_confidence"),
        "tests",
    )


def _attacks(buses: int) -> Section:
    return Section(
        f"One day's attack on each station of {buses} buses",
        "From 20:00 to 21:00, in OpenDSS. The first three figures are with no defence.",
        [
            _experiment(
                f"At {bus}, {buses} buses",
                "one_attack",
                buses,
                in_quick=bus == 64,
                arguments={"station": f"evcs{bus}"},
            )
            for bus in STATIONS[buses]
        ],
        (
            "max_loading_percent", "v_min_pu", "unsafe_steps", "converters.unsafe_steps_before_reaction",
            "converters.unsafe_steps_after_reaction", "switches.unsafe_steps_after_reaction",
        ),
    )  # fmt: skip


def _varied(title: str, key: str, label: str, values: tuple[float, ...], axis: str) -> Section:
    ends = (values[0], values[-1])
    return Section(
        title,
        "The dro plan on 69 buses, from the first training set.",
        [_experiment(f"{label} {x:g}", keys={key: x}, x=x, in_quick=x in ends) for x in values],
        ("built", "cost_usd", "scenario_confidence"),
        "curves",
        ("cost_usd", "scenario_confidence"),
        axis,
    )


SECTIONS = [
    _over_sets(
        69,
        f"Each model is trained on {SETS[69]} sets of days. Means and intervals are over the sets and the "
        "test days. What the first set's plans build is under the ratings' headroom.",
        (),
    ),
    Section(
        "As many scenarios as the paper has",
        "The more scenarios, the closer they lie, and the more weight the same radius moves. So fewer may be "
        "given up. Each scenario gives each station one of the days of three training sets. The sizes are "
        "the least that meet the dro constraint on the line from the stochastic plan to the robust one.",
        [
            _experiment(
                bootstrapped(count),
                "bootstrapped",
                keys=_LARGE_TESTS[69],
                x=round(math.log10(count), 2),
                in_quick=count == SCENARIOS[-1],
                arguments={"scenarios": count, "pooled": 3.0},
            )
            for count in SCENARIOS
        ],
        ("distance_moved_kw", "given_up_share", "scenario_confidence", "lowest_test_confidence"),
        "curves",
        ("scenario_confidence",),
        "Scenarios (power of ten)",
    ),
    _varied("The allowed risk", "controller.risk", "ε", RISKS, "ε"),
    _varied("The radius", "controller.radius_kw", "Radius", RADII_KW, "Radius (kW)"),
    Section(
        "The number of samples",
        "On 69 buses. Each plan has the training days of the one before, and more.",
        [
            _experiment(
                f"{name}, {model}",
                keys={"plan.risk_model": model},
                x=round(pooled, 2),
                series=model,
                in_quick=pooled < 1,
                arguments={"pooled": pooled},
            )
            for name, pooled in POOLED.items()
            for model in ("dro", "robust")
        ],
        ("samples", "built", "cost_usd", "scenario_confidence"),
        "curves",
        ("cost_usd", "scenario_confidence"),
        "Training sets pooled",
    ),
    Section(
        "An error in the other load",
        "In the paper only the vehicles are uncertain. Here the first set's dro plan meets test days whose "
        f"other load is off by a standard deviation of {100 * LOAD_ERROR:g} %, drawn anew each hour.",
        [_experiment("Load error", arguments={"load_error": LOAD_ERROR})],
        ("scenario_confidence", "unprotected_confidence"),
    ),
    _attacks(69),
    Section(
        "The ratings' headroom",
        "The paper gives no ratings. The headroom is what each line on a loop has to spare above its "
        "unattacked peak. On 69 buses, from the first training set.",
        [
            _experiment(
                at_headroom(model, amps),
                keys={"plan.risk_model": model} | ({} if amps in HEADROOMS_A else {"plan.test_days": 30}),
                x=amps if amps in HEADROOMS_A else None,
                series=model,
                in_quick=amps == BUNDLED_HEADROOM_A and model == "dro",
                arguments={
                    "more_a": amps - BUNDLED_HEADROOM_A,
                    "first_step": model == "dro" and amps < HEADROOMS_A[-1],  # dearer the more days hold
                },
            )
            for amps in (LEAST_HEADROOM_A, *HEADROOMS_A)
            for model in MODELS
            if amps in HEADROOMS_A or model == "stochastic"
        ],
        ("built", "cost_usd", *_HELD),
        "curves",
        ("cost_usd", *_HELD),
        "Headroom (A)",
    ),
    Section(
        "No defence, and switches alone",
        "On 69 buses, over the days of the first test. A station counts if its attack breaks such a limit "
        "on any of them. Every line and each tie has a switch. Their radial states are searched, so that "
        "share may be low.",
        [
            _experiment(
                at_headroom("Switches", amps),
                "undefended",
                x=amps,
                in_quick=amps == HEADROOMS_A[-1],
                arguments={"more_a": amps - BUNDLED_HEADROOM_A},
            )
            for amps in HEADROOMS_A
        ],
        _UNDEFENDED,
        "curves",
        ("unprotected_confidence", "switches_confidence"),
        "Headroom (A)",
    ),
    _over_sets(141, "From one training set.", ("built",)),
    _attacks(141),
    Section(
        "No defence, and switches alone, on 141 buses",
        "As on 69 buses, with the bundled headroom.",
        [_experiment("Switches, 141 buses", "undefended", 141, in_quick=False)],
        _UNDEFENDED,
    ),
]  # fmt: skip
