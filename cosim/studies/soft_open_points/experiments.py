"""The study's experiments, and the sections that show them."""

from typing import Any

from cosim.studies.declaration import Experiment, Section

MODELS = {"stochastic": "$414K; 1,004 s", "dro": "$420K; 2,514 s", "robust": "$540K; 171 s"}
STATIONS = (12, 21, 29, 37, 40, 45, 50, 54, 61, 64)
SETS = {69: 5, 141: 1}
RISKS, RADII_KW = (0.02, 0.05, 0.1, 0.2), (0.0, 0.5, 1.0, 2.0)
POOLED = {"A third of a set": 1 / 3, "One set": 1.0, "Three sets": 3.0}
LOAD_ERROR = 0.03
BUNDLED_HEADROOM_A, HEADROOMS_A, LEAST_HEADROOM_A = 10, (10, 15, 20), 5
"""At the least only the chance-constrained plan is sought. If it is infeasible, so are the others."""
_SIZES: dict[int, dict[str, Any]] = {
    69: {"controller.samples": 1500, "plan.test_days": 300},
    141: {"plan.test_days": 200, "plan.first_step_days": 0},
}
_HELD = ("scenario_confidence", "first_step_confidence")


def _experiment(
    name: str, job: str = "planned", buses: int = 69, keys: dict[str, Any] | None = None, **more: Any
) -> Experiment:
    overrides = {"plan.risk_model": "dro", **_SIZES[buses], **(keys or {})}
    scenario = f"bus{buses}-soft-open-points"
    return Experiment(name, overrides, scenario=scenario, job=f"{__package__}.jobs:{job}", **more)


def at_headroom(what: str, amps: float) -> str:
    return f"{what}, {amps:g} A"


def _over_sets(buses: int) -> Section:
    return Section(
        f"The plans on {buses} buses",
        f"Training sets: {SETS[buses]}. Means and intervals are over the sets and the test days. What is "
        "built, and the first step, are those of the first set. stochastic is the paper's plain chance "
        "constraint. Days held after re-dispatch are the paper's measure.",
        [
            _experiment(
                f"{model}, {buses} buses",
                buses=buses,
                keys={"plan.risk_model": model},
                paper=paper * (buses == 69),
                series=model,
                arguments={"sets": SETS[buses], "first_step": model == "dro"},
            )
            for model, paper in MODELS.items()
            if buses == 69 or model == "dro"
        ],
        ("status", "built", "cost_usd", *_HELD, "lowest_test_confidence", "unprotected_confidence"),
        "tests",
    )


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
    _over_sets(69),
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
    Section(
        "One day's attack on each station",
        "From 20:00 to 21:00, in OpenDSS. The first three figures are with no defence.",
        [
            _experiment(
                f"At {bus}, 69 buses", "one_attack", in_quick=bus == 64, arguments={"station": f"evcs{bus}"}
            )
            for bus in STATIONS
        ],
        (
            "max_loading_percent", "v_min_pu", "unsafe_steps", "converters.max_loading_percent",
            "converters.unsafe_steps_before_reaction", "converters.unsafe_steps_after_reaction",
            "switches.unsafe_steps_after_reaction",
        ),
    ),
    Section(
        "The ratings' headroom",
        "The paper gives no ratings. The headroom is what each line on a loop has to spare above its "
        "unattacked peak. On 69 buses, from the first training set.",
        [
            _experiment(
                at_headroom(model, amps),
                keys={"plan.risk_model": model},
                x=amps,
                series=model,
                in_quick=amps == HEADROOMS_A[-1] and model == "dro",
                arguments={
                    "more_a": amps - BUNDLED_HEADROOM_A,
                    "first_step": model == "dro" and amps < HEADROOMS_A[-1],  # dearer the more days hold
                },
            )
            for amps in (LEAST_HEADROOM_A, *HEADROOMS_A)
            for model in MODELS
            if amps in HEADROOMS_A or model == "stochastic"
        ],
        ("status", "built", "cost_usd", *_HELD),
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
        ("stations_that_overload", "stations_that_sag", "unprotected_confidence", "switches_confidence"),
        "curves",
        ("unprotected_confidence", "switches_confidence"),
        "Headroom (A)",
    ),
    _over_sets(141),
]  # fmt: skip
