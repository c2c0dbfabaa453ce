"""The experiments of section 5 of Prabawa and Choi. Its findings are judged in `pv_planning_claims`."""

from collections.abc import Mapping
from typing import Any

from cosim.studies.declaration import Experiment, Section, Study
from cosim.studies.pv_planning_claims import CLAIMS, RISK_MODELS, explain
from cosim.studies.pv_planning_figures import WORST_HOUR
from scenarios.schema.controller_table import ONE_PERIOD

Keys = Mapping[str, Any]

ONE_HOUR = {f"controller.{key}": value for key, value in ONE_PERIOD.items()}
NO_ATTACK: dict[str, Any] = {"attack": []}
NO_BUILDING = {"plan.max_kva": 0, "plan.candidates": []}
FORECAST = {**NO_BUILDING, "controller.name": "deterministic"}
FREE_CURTAILMENT = {"plan.curtailment_usd_per_kwh": 0}
ANNUAL = {"plan.objective": "annual", "time.dispatch_minutes": 180}
_POLES = [{"count": count, "kw": kw} for count, kw in ((40, 8), (20, 12), (5, 120), (3, 240))]
MIXED_POLES = {f"station.{k}.poles": _POLES for k in range(3)}
LIGHT = {"load.peak": 0.68}
"""A load at which IEEE 13 needs no new PV."""

PLANNED = ("status", "built", "cost_usd", "substation_kwh", "imbalance_pu")
SHARES = ("bus_violation_share", "line_violation_share")
ATTACKED = {13: (633, 645), 37: (703, 706, 710)}
"""The stations that the paper attacks, one at a time, on each feeder."""
LOADS = {13: (0.68, 0.71, 0.73, 0.77), 37: (0.85, 0.88)}
FORECAST_LOADS = {13: (0.75, 0.76, 0.77, 0.78), 37: (0.85, 0.88)}
TRAINING_SETS = 5
_JOBS = "cosim.studies.pv_planning_jobs"
_MEAN_LOAD = 0.565
"""Of the published load of IEEE 13: the substation then draws the paper's 1.99 MW."""
_LINES = "650632 632633 632645 632670 645646 670671 671680 671684 671692 684611 684652 692675"
AT_400_A = {"limits.ratings_a": {f"line.{name}": 400 for name in _LINES.split()}}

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
        more |= {"job": f"{_JOBS}:attacked_forecast", "arguments": {"days": 200}}
    elif not tested:
        more |= {"arguments": {"days": 0}}
    name = name if feeder == 13 else f"IEEE 37, {name}"
    paper = PAPER.get(name.replace("IEEE 37, Case", "Case") if " at " in name else name, "")
    return Experiment(name, keys, paper, f"ieee{feeder}-pv-planning", **{"in_quick": False, **more})


def at(bus: int) -> dict[str, Any]:
    return {"attack.0.stations": [f"evcs{bus}"]}


def on_phase(phase: str) -> dict[str, Any]:
    """The attack on bus 645 of IEEE 13, as much of it as one phase gets, with the forecast left as it is."""
    bus = {"a": "632.1", "b": "645.2", "c": "645.3"}[phase]
    stations = [{"bus": str(x), "poles": _POLES[:1]} for x in (633, 645, 675)]
    empty = {"name": "empty", "bus": bus, "poles": [{"count": 20, "kw": 8}], "vehicles_per_day": 0}
    return {"station": [*stations, empty], "attack.0.stations": ["empty"]}


def taps(position: int) -> dict[str, Any]:
    """Of IEEE 13."""
    return {"plan.positions": dict.fromkeys(("reg1", "reg2", "reg3"), position)}


def flattened(peak: float) -> dict[str, Any]:
    """IEEE 13 at the paper's mean load, with this peak."""
    return {"load.peak": peak, "load.load_factor": _MEAN_LOAD / peak}


FLAT_DAY = {**flattened(0.595), **taps(-1)}
"""A load factor of 0.95, and again the lowest taps at which Case 1 holds."""
CASES = {1: {**FORECAST, **NO_ATTACK}, 2: FORECAST, 4: NO_BUILDING, 5: NO_ATTACK, 6: {}}
"""The even ones are attacked at the scenario's own station: 645, or 703."""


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


def over_loads(numbers: tuple[int, ...], swept_loads: Mapping[int, tuple[float, ...]]) -> list[Experiment]:
    return [
        item
        for feeder, loads in swept_loads.items()
        for case in numbers
        for item in swept(feeder, f"Case {case}, load", "load.peak", loads, CASES[case], f"Case {case}")
    ]


def at_400_amps(numbers: tuple[int, ...], peaks: tuple[float, ...]) -> list[Experiment]:
    return [
        experiment(
            13,
            f"400 A, Case {case}, peak = {peak:g}",
            {**AT_400_A, **taps(0), **flattened(peak), **CASES[case]},
            x=peak,
            series=f"Case {case}",
        )
        for case in numbers
        for peak in peaks
    ]


def types(feeder: int, poles: str, keys: Keys) -> list[Experiment]:
    attacks = {"no attack": NO_ATTACK, "Type A": {"attack.0.kind": "on"}, "Type B": {"attack.0.kind": "off"}}
    return [experiment(feeder, f"{poles}, {name}", {**keys, **x}) for name, x in attacks.items()]


def linearity(name: str, feeder: int, keys: Keys, paper: str = "") -> Experiment:
    scenario = f"ieee{feeder}-pv-planning"
    return Experiment(
        f"Linear error on {name}",
        {**ONE_HOUR, **keys},
        paper,
        scenario,
        "linearity",
        in_quick=name == "IEEE 13",
    )


def year_round(name: str, keys: Keys, scenario: str = "ieee13-attack") -> Experiment:
    return Experiment(name, {"time.step_minutes": 60, **keys}, scenario=scenario, in_quick=False)


SECTIONS = [
    Section(
        "Cases 1 and 2: planning on the forecast",
        "Nothing is uncertain but the attack. A share counts the buses, or the lines, with a violation, over "
        "every step of 200 attacked days. The taps were set from Case 1, so it is no finding.",
        [item for feeder in ATTACKED for item in cases(feeder, 1, FORECAST)],
        ("status", *SHARES, "confidence"),
        chart="limits",
    ),
    *(
        Section(
            f"Cases 3 to 6 on IEEE {feeder}: building nothing, and planning",
            "The paper's J₁ and J₂ look like sums over 288 steps: J₁ = 12 × MWh, J₂ = 288 × imbalance.",
            [*cases(feeder, 3, NO_BUILDING), *cases(feeder, 5, {})],
            (*PLANNED, "confidence", "day_confidence", "gap"),
            chart="limits",
        )
        for feeder in ATTACKED
    ),
    Section(
        "The load, under the plan on the forecast",
        "The paper does not publish its load. At 0.77 and 0.88, the feeders draw its mean powers.",
        over_loads((1, 2), FORECAST_LOADS),
        ("status", *SHARES, "substation_kwh"),
        "curves",
        ("bus_violation_share",),
        "Peak, as a share of the published load",
    ),
    Section(
        "The load, under dro",
        "Case 4 builds nothing. Case 5 may build and has no attack; Case 6 has both.",
        over_loads((4, 5, 6), LOADS),
        PLANNED,
        "curves",
        ("added_kva", "imbalance_pu"),
        "Peak, as a share of the published load",
    ),
    Section(
        "The substation's voltage",
        "The paper does not publish it. A tap is 0.625 %. The lowest at which Case 1 holds are +2 and +11.",
        [
            *(
                experiment(13, f"Case {case}, taps at {x:+d}", {**CASES[case], **taps(x)})
                for case, positions in ((1, (1, 2)), (4, (3, 4)), (6, (3, 4)))
                for x in positions
            ),
            experiment(37, "Case 1, taps at +10", {**CASES[1], "plan.positions": {"reg1a": 10, "reg1c": 10}}),
            experiment(13, "Flat day, Case 1, taps at -2", {**FLAT_DAY, **CASES[1], **taps(-2)}),
            experiment(13, "Flat day, Case 1, taps at -1", {**FLAT_DAY, **CASES[1]}),
        ],
        ("status", "built", "substation_kwh"),
    ),
    Section(
        "Lines of 400 A, under the plan on the forecast",
        "OpenDSS's normal rating, in place of its emergency one, on IEEE 13 with neutral taps. The day keeps "
        "the paper's mean load, and is flattened to each peak.",
        [
            *at_400_amps((1, 2), (0.65, 0.66, 0.67)),
            experiment(13, "400 A, Case 1, not flattened", {**AT_400_A, **CASES[1]}),
        ],
        ("status", *SHARES, "substation_kwh"),
    ),
    Section(
        "Lines of 400 A, under dro",
        "The same, at the peaks between which PV becomes necessary and stops being enough. The last rows "
        "keep the measured shape at a lower mean, and have no noise on the loads.",
        [
            *at_400_amps((5, 6), (0.59, 0.6, 0.61)),
            *(
                experiment(
                    13,
                    f"400 A, no noise, {name}, load = {peak:g}",
                    {**AT_400_A, **taps(0), "load.noise": 0, "load.peak": peak, **attack},
                )
                for peak in (0.6, 0.62)
                for name, attack in (("no attack", NO_ATTACK), ("Type A", {"attack.0.kind": "on"}))
            ),
        ],
        PLANNED,
    ),
    Section(
        "Three risk models on five training sets",
        "Case 6 on IEEE 13, each on the same 500 unseen days, whose energy is given here. The paper's "
        "means: robust J₁ 512.69 and $167,599; dro 484.26 and $136,223; stochastic 468.39 and $125,316.",
        [
            experiment(
                13,
                f"{name}, set {number}",
                {"controller.name": name, "controller.training_set": number},
                tested=True,
                job=f"{_JOBS}:plan_by_hour",
                arguments={"days": 500, "plans": TRAINING_SETS},
                x=number,
                series=name,
            )
            for name in RISK_MODELS
            for number in range(TRAINING_SETS)
        ],
        ("status", "built", "cost_usd", "test.substation_kwh", "confidence", WORST_HOUR, "day_confidence"),
        "curves",
        (WORST_HOUR, "test.substation_kwh", "cost_usd"),
        "Training set",
    ),
    Section(
        "The Wasserstein radius",
        "Case 6. The paper gives its radius no unit.",
        [
            *swept(13, "δ", "controller.radius_kw", (0, 0.5, 1, 2, 4)),
            *swept(37, "δ", "controller.radius_kw", (0, 1)),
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
        "Case 6. The flat day has the same mean load, and a load factor of 0.95: limits bind at noon too.",
        [
            *swept(13, "ω₃", "plan.capital_weight", (0.1, 0.5, 1.2, 2, 3)),
            *swept(13, "Flat day, ω₃", "plan.capital_weight", (0.5, 1.2, 3), FLAT_DAY, "flat day"),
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
        [
            *types(13, "8 kW poles", {}),
            *types(13, "Mixed poles", MIXED_POLES),
            *types(13, "Flat day, 8 kW poles", FLAT_DAY),
            *types(37, "8 kW poles", {}),
        ],
        (*PLANNED, "curtailment_usd"),
    ),
    Section(
        "Causes",
        "Each varies a case above, to show why a finding does not hold. To attack one phase, 20 empty poles "
        "are added there and attacked in place of the station. Bus 645 has no phase a, so that is at 632. "
        "The rows that build nothing with another ω₁ or δ are at a load of 0.68, where Case 4 is feasible.",
        [
            *(
                experiment(13, f"Only {bus} may be built at", {**at(bus), "plan.candidates": [str(bus)]})
                for bus in ATTACKED[13]
            ),
            *(experiment(13, f"Case 2 on phase {x}", {**on_phase(x), **CASES[2]}) for x in "bc"),
            *(experiment(13, f"Case 4 on phase {x}", {**on_phase(x), **CASES[4]}) for x in "abc"),
            *(experiment(13, f"Type A on phase {x}", {**on_phase(x), "attack.0.kind": "on"}) for x in "bc"),
            experiment(13, "Type A at 633", {**at(633), "attack.0.kind": "on"}),
            experiment(13, "PV pays, at a load of 0.68", {**LIGHT, "plan.capital_weight": 0.6}),
            *(
                experiment(
                    13, f"Nothing built, ω₁ = {x:g}", {**LIGHT, **NO_BUILDING, "plan.energy_weight": x}
                )
                for x in (0.1, 10, 50)
            ),
            *(
                experiment(
                    13, f"Nothing built, δ = {x:g}", {**LIGHT, **NO_BUILDING, "controller.radius_kw": x}
                )
                for x in (0, 2)
            ),
            experiment(13, "Free curtailment, Type B", {**FREE_CURTAILMENT, "attack.0.kind": "off"}),
            experiment(13, "Free curtailment, ω₃ = 3", {**FREE_CURTAILMENT, "plan.capital_weight": 3}),
        ],
        (*PLANNED, "pv_curtailed_kwh", "bus_violation_share"),
    ),
    Section(
        "Linear error",
        "Against OpenDSS's Newton solver. The paper's model is fixed-point; our plans use jacobian.",
        [
            linearity("IEEE 13", 13, {}, "3.1e-3 largest, 2.2e-3 mean"),
            linearity("IEEE 37", 37, {}, "2.9e-3 largest, 2.1e-3 mean"),
            *(linearity(f"IEEE {x} at a load of 0.45", x, {"load.peak": 0.45}) for x in ATTACKED),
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
        "three hours. Stations places 90 more poles under a stronger attack. Steps are an hour long.",
        [
            year_round("Year, on the forecast", FORECAST),
            year_round("Year, dro", {}),
            year_round("Year, δ = 4", {"controller.radius_kw": 4}),
            year_round("Annual, building nothing", {**ANNUAL, **NO_BUILDING}),
            year_round("Annual", ANNUAL),
            year_round("Stations", {}, "ieee13-stations"),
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
    overrides={"plan.test_days": 200},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 240,
        "plan.test_days": 10,
        "plan.gap": 0.01,
    },
    quick_arguments={"days": 3},
    explain=explain,
)
