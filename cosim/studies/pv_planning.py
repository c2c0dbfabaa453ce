"""The experiments of section 5 of Prabawa and Choi. Its findings are judged in `pv_planning_claims`."""

from collections.abc import Mapping
from typing import Any

from cosim.studies.declaration import Experiment, Section, Study
from cosim.studies.pv_planning_claims import CLAIMS, RISK_MODELS, explain
from scenarios.schema.scenario import ONE_PERIOD

Keys = Mapping[str, Any]

ONE_HOUR = {f"controller.{key}": value for key, value in ONE_PERIOD.items()}
NO_ATTACK: dict[str, Any] = {"attack": []}
NO_BUILDING = {"plan.max_kva": 0, "plan.candidates": []}
FORECAST = {**NO_BUILDING, "controller.name": "deterministic"}
FREE_CURTAILMENT = {"plan.curtailment_usd_per_kwh": 0}
ANNUAL = {"plan.objective": "annual", "time.dispatch_minutes": 180}
SAMPLES = {"stochastic": {"controller.samples": 200}}
_POLES = [{"count": count, "kw": kw} for count, kw in ((40, 8), (20, 12), (5, 120), (3, 240))]
MIXED_POLES = {
    f"station.{k}.{key}": x for k in range(3) for key, x in (("poles", _POLES), ("arrivals", "public"))
}

PLANNED = ("status", "built", "cost_usd", "substation_kwh", "imbalance_pu")
SHARES = ("bus_violation_share", "line_violation_share")
ATTACKED = {13: (633, 645), 37: (703, 706, 710)}
"""The stations that the paper attacks, one at a time, on each feeder."""
LOADS = {13: (0.57, 0.59, 0.6, 0.61, 0.62), 37: (0.6, 0.63, 0.65)}
FORECAST_LOADS = {13: (0.6, 0.62, 0.63, 0.64, 0.65, 0.66, 0.77), 37: (0.6, 0.63, 0.66)}

PAPER = {
    "Case 1": "voltage 0 %, current 0 %",
    "Case 2 at 633": "voltage 2.11 %, current 4.72 %",
    "Case 2 at 645": "voltage 2.96 %, current 7.17 %",
    "Case 3": "J₁ 572.81, J₂ 74.46",
    "Case 4 at 633": "J₁ 608.29, J₂ 76.07",
    "Case 4 at 645": "J₁ 605.95, J₂ 75.79",
    "Case 5": "J₁ 483.42, J₂ 61.17; $141K at 671, 645",
    "Case 6 at 633": "J₁ 485.39, J₂ 62.78; $139K at 671, 633",
    "Case 6 at 645": "J₁ 484.26, J₂ 62.50; $136K at 671, 645",
    "Case 4 at 703": "J₁ 496.82, J₂ 220.75",
    "Case 4 at 706": "J₁ 503.60, J₂ 219.84",
    "Case 4 at 710": "J₁ 505.97, J₂ 221.26",
    "Case 6 at 703": "J₁ 372.60, J₂ 187.13; 44 kVA at 711, 725, 744",
    "Case 6 at 706": "J₁ 369.57, J₂ 179.59; 47 kVA at 725, 744",
    "Case 6 at 710": "J₁ 381.18, J₂ 181.95; 40 kVA at 711, 744",
    "8 kW poles, no attack": "$141K, $204",
    "8 kW poles, Type A": "$152K, $162",
    "8 kW poles, Type B": "$136K, $245",
    "Mixed poles, no attack": "$162K, $204",
    "Mixed poles, Type A": "$183K, $162",
    "Mixed poles, Type B": "$167K, $245",
}


def experiment(feeder: int, name: str, keys: Keys, tested: bool = False, **more: Any) -> Experiment:
    """A plan in the paper's setting. Only one that is `tested` meets unseen days."""
    if keys.get("controller.name") == "deterministic":
        more |= {"job": "cosim.studies.pv_planning_forecast:attacked_forecast", "arguments": {"days": 30}}
    elif not tested:
        more |= {"arguments": {"days": 0}}
    name = name if feeder == 13 else f"IEEE 37, {name}"
    paper = PAPER.get(name.replace("IEEE 37, Case", "Case") if " at " in name else name, "")
    return Experiment(name, keys, paper, f"ieee{feeder}-pv-planning", **{"in_quick": False, **more})


def at(bus: int) -> dict[str, Any]:
    return {"attack.0.stations": [f"evcs{bus}"]}


def cases(feeder: int, calm: int, keys: Keys) -> list[Experiment]:
    """An odd case, with no attack, and the even one after it."""
    attacks = {f"Case {calm}": NO_ATTACK, **{f"Case {calm + 1} at {x}": at(x) for x in ATTACKED[feeder]}}
    return [
        experiment(feeder, name, {**keys, **attack}, tested=True, in_quick=feeder == 13)
        for name, attack in attacks.items()
    ]


def swept(
    feeder: int, name: str, key: str, values: tuple[float, ...], keys: Keys | None = None, series: str = ""
) -> list[Experiment]:
    """Of Case 6, unless `keys` make it another."""
    series = ", ".join(filter(None, (f"IEEE {feeder}", series)))
    return [
        experiment(feeder, f"{name} = {x:g}", {**(keys or {}), key: x}, x=x, series=series) for x in values
    ]


def over_loads(case: int, keys: Keys, swept_loads: Mapping[int, tuple[float, ...]]) -> list[Experiment]:
    return [
        item
        for feeder, loads in swept_loads.items()
        for item in swept(feeder, f"Case {case}, load", "load.peak", loads, keys, f"Case {case}")
    ]


def types(feeder: int, poles: str, keys: Keys) -> list[Experiment]:
    attacks = {"no attack": NO_ATTACK, "Type A": {"attack.0.kind": "on"}, "Type B": {"attack.0.kind": "off"}}
    return [experiment(feeder, f"{poles}, {name}", {**keys, **x}) for name, x in attacks.items()]


def linearity(name: str, feeder: int, keys: Keys, paper: str = "") -> Experiment:
    scenario = f"ieee{feeder}-pv-planning"
    return Experiment(
        f"Linear error on {name}", {**ONE_HOUR, **keys}, paper, scenario, "linearity", in_quick=feeder == 13
    )


def year_round(name: str, keys: Keys) -> Experiment:
    return Experiment(name, {"time.step_minutes": 60, **keys}, in_quick=False)


SECTIONS = [
    Section(
        "Cases 1 and 2: planning on the forecast",
        "Nothing is uncertain but the attack. A share counts the buses, or the lines, with a violation, over "
        "every step of 30 attacked days. Case 1 is a baseline from which the load was set, and no finding.",
        [item for feeder in ATTACKED for item in cases(feeder, 1, FORECAST)],
        ("status", *SHARES, "confidence"),
        chart="limits",
    ),
    *(
        Section(
            f"Cases 3 to 6 on IEEE {feeder}: building nothing, and planning",
            "The paper's J₁ and J₂ look like sums over 288 steps: J₁ = 12 × MWh, J₂ = 288 × imbalance.",
            [*cases(feeder, 3, NO_BUILDING), *cases(feeder, 5, {})],
            (*PLANNED, "confidence", "gap"),
            chart="limits",
        )
        for feeder in ATTACKED
    ),
    Section(
        "The load, under the plan on the forecast",
        "The paper does not publish its load. At 0.77, IEEE 13 draws the paper's mean of 1.99 MW.",
        [*over_loads(1, {**FORECAST, **NO_ATTACK}, FORECAST_LOADS), *over_loads(2, FORECAST, FORECAST_LOADS)],
        ("status", *SHARES, "substation_kwh"),
        "curves",
        SHARES,
        "Peak, as a share of the published load",
    ),
    Section(
        "The load, under dro",
        "Case 4 builds nothing, and Case 6 may.",
        [*over_loads(4, NO_BUILDING, LOADS), *over_loads(6, {}, LOADS)],
        PLANNED,
        "curves",
        ("added_kva", "imbalance_pu"),
        "Peak, as a share of the published load",
    ),
    Section(
        "Three risk models on five training sets",
        "Case 6 on IEEE 13; stochastic has 200 samples, not the paper's 1,000. "
        "The paper's means: robust J₁ 512.69 and $167,599; dro 484.26 and $136,223; "
        "stochastic 468.39 and $125,316. Our energy here is that of the test days, the same for all.",
        [
            experiment(
                13,
                f"{name}, set {number}",
                {"controller.name": name, "controller.training_set": number, **SAMPLES.get(name, {})},
                tested=True,
                x=number,
                series=name,
            )
            for name in RISK_MODELS
            for number in range(5)
        ],
        ("status", "built", "cost_usd", "test.substation_kwh", "confidence", "day_confidence"),
        "curves",
        ("confidence", "test.substation_kwh", "cost_usd"),
        "Training set",
    ),
    Section(
        "The Wasserstein radius",
        "Case 6. The paper gives its radius no unit.",
        [
            *swept(13, "δ", "controller.radius_kw", (0, 0.5, 1, 1.25, 1.5)),
            *swept(37, "δ", "controller.radius_kw", (0, 1, 1.5)),
        ],
        PLANNED,
        "curves",
        ("substation_kwh", "cost_usd"),
        "Radius, kW",
    ),
    Section(
        "The weight of energy",
        "Case 6.",
        [
            *swept(13, "ω₁", "plan.energy_weight", (0.1, 1, 10, 25, 50)),
            *swept(37, "ω₁", "plan.energy_weight", (1, 10)),
        ],
        PLANNED,
        "curves",
        ("substation_kwh", "imbalance_pu"),
        "ω₁",
    ),
    Section(
        "The weight of capital",
        "Case 6.",
        [
            *swept(13, "ω₃", "plan.capital_weight", (0.1, 0.5, 1.2, 2, 3)),
            *swept(37, "ω₃", "plan.capital_weight", (1.2, 3)),
        ],
        (*PLANNED, "curtailment_usd"),
        "curves",
        ("capital_usd", "curtailment_usd"),
        "ω₃",
    ),
    Section(
        "Type A against Type B, and mixed charger powers",
        "Cases 5 and 6. The paper's figures are its deployment cost and its curtailment cost.",
        [*types(13, "8 kW poles", {}), *types(13, "Mixed poles", MIXED_POLES), *types(37, "8 kW poles", {})],
        (*PLANNED, "curtailment_usd"),
    ),
    Section(
        "Causes",
        "Each varies a case above, to show why a finding does not hold. The station on one phase is at a "
        "load of 0.54, which leaves room for it. For phase a it stands at the next bus, 632.",
        [
            *(
                experiment(13, f"Only {bus} may be built at", {**at(bus), "plan.candidates": [str(bus)]})
                for bus in ATTACKED[13]
            ),
            *(
                experiment(
                    13,
                    f"Station 645 on phase {phase}, {name}",
                    {**NO_BUILDING, **attack, "station.1.bus": node, "load.peak": 0.54},
                )
                for phase, node in (("a", "632.1"), ("b", "645.2"), ("c", "645.3"))
                for name, attack in (("no attack", NO_ATTACK), ("attacked", {}))
            ),
            experiment(
                13,
                "stochastic at a load of 0.62",
                {"controller.name": "stochastic", **SAMPLES["stochastic"], "load.peak": 0.62},
                tested=True,
            ),
            experiment(13, "Free curtailment, Type B", {**FREE_CURTAILMENT, "attack.0.kind": "off"}),
            experiment(13, "Free curtailment, ω₃ = 3", {**FREE_CURTAILMENT, "plan.capital_weight": 3}),
        ],
        (*PLANNED, "pv_curtailed_kwh", "confidence", "day_confidence"),
    ),
    Section(
        "Linear error",
        "Against OpenDSS's Newton solver. The paper's model is fixed-point; our plans use jacobian.",
        [
            linearity("IEEE 13", 13, {}, "3.1e-3 largest, 2.2e-3 mean"),
            linearity("IEEE 37", 37, {}, "2.9e-3 largest, 2.1e-3 mean"),
            linearity("IEEE 37 at a load of 0.45", 37, {"load.peak": 0.45}),
        ],
        [
            f"models.{name}.v_{kind}_error_pu"
            for name in ("fixed-point", "jacobian")
            for kind in ("max", "mean")
        ],
    ),
    Section(
        "The paper's 288 steps",
        "Case 6 with steps of five minutes, where the other experiments have fifteen.",
        [experiment(feeder, "Five minutes", {"time.step_minutes": 5}) for feeder in ATTACKED],
        (*PLANNED, "gap", "planning_seconds"),
    ),
    Section(
        "Beyond the paper: the whole year",
        "IEEE 13 with our ratings, days of all twelve months, taps and capacitors that move, and all three "
        "stations attacked. Annual counts a year's costs over four seasons, with taps that move every "
        "three hours. Steps are an hour long.",
        [
            year_round("Year, on the forecast", FORECAST),
            year_round("Year, dro", {}),
            year_round("Year, δ = 4", {"controller.radius_kw": 4}),
            year_round("Annual, building nothing", {**ANNUAL, **NO_BUILDING}),
            year_round("Annual", ANNUAL),
        ],
        (*PLANNED, "confidence", "objective"),
    ),
]

STUDY = Study(
    title="PV planning and curtailment against attacks on EV charging (Prabawa and Choi)",
    source='Prabawa and Choi, "Distributionally robust PV planning and curtailment considering cyber attacks '
    'on electric vehicle charging under PV/load uncertainties"',
    sections=SECTIONS,
    claims=CLAIMS,
    overrides={"plan.test_days": 100},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 240,
        "plan.test_days": 10,
        "plan.gap": 0.01,
    },
    quick_arguments={"days": 3},
    explain=explain,
)
