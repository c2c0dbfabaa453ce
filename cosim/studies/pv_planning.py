"""The experiments of section 5 of Prabawa and Choi. Its findings are judged in `pv_planning_claims`."""

from typing import Any

from cosim.studies.declaration import Experiment, Section, Study
from cosim.studies.pv_planning_claims import CLAIMS, RISK_MODELS, explain
from scenarios.schema.scenario import ONE_PERIOD

ONE_HOUR = {f"controller.{key}": value for key, value in ONE_PERIOD.items()}
NO_ATTACK: dict[str, Any] = {"attack": []}
NO_BUILDING = {"plan.max_kva": 0, "plan.candidates": []}
FORECAST = {**NO_BUILDING, "controller.name": "deterministic"}
PLANNED = ("status", "built", "cost_usd", "substation_kwh", "imbalance_pu", "confidence")


def at(bus: int, kind: str = "mixed") -> dict[str, Any]:
    return {"attack.0.stations": [f"evcs{bus}"], "attack.0.kind": kind}


def swept(name: str, key: str, values: tuple[float, ...], quick: tuple[float, ...]) -> list[Experiment]:
    return [Experiment(f"{name} = {x:g}", {**at(645), key: x}, x=x, in_quick=x in quick) for x in values]


def types(prefix: str, scenario: str, papers: tuple[str, str, str]) -> list[Experiment]:
    attacks = {"no attack": NO_ATTACK, "Type A": at(645, "on"), "Type B": at(645, "off")}
    pairs = zip(attacks.items(), papers, strict=True)
    return [Experiment(f"{prefix}, {name}", keys, paper, scenario) for (name, keys), paper in pairs]


ON_IEEE_37 = {
    703: ("J₁ 496.82, J₂ 220.75", "J₁ 372.60, J₂ 187.13; 44 kVA at 711, 725, 744"),
    706: ("J₁ 503.60, J₂ 219.84", "J₁ 369.57, J₂ 179.59; 47 kVA at 725, 744"),
    710: ("J₁ 505.97, J₂ 221.26", "J₁ 381.18, J₂ 181.95; 40 kVA at 711, 744"),
}
ANNUAL = {**at(645), "plan.objective": "annual", "time.step_minutes": 20}

SECTIONS = [
    Section(
        "Cases 1 and 2: planning on the forecast",
        "The paper gives the share of buses and of lines with a violation; we give the share of steps.",
        [
            Experiment("Case 1", {**FORECAST, **NO_ATTACK}, "voltage 0 %, current 0 %"),
            Experiment("Case 2 at 633", {**FORECAST, **at(633)}, "voltage 2.11 %, current 4.72 %"),
            Experiment("Case 2 at 645", {**FORECAST, **at(645)}, "voltage 2.96 %, current 7.17 %"),
        ],
        ("test.voltage_violation_steps", "test.current_violation_steps", "test.steps", "confidence"),
        chart="limits",
    ),
    Section(
        "Cases 3 to 6 on IEEE 13: building nothing, and planning",
        "The paper's J₁ and J₂ look like sums over 288 steps: J₁ = 12 × MWh, J₂ = 288 × imbalance.",
        [
            Experiment("Case 3", {**NO_BUILDING, **NO_ATTACK}, "J₁ 572.81, J₂ 74.46"),
            Experiment("Case 4 at 633", {**NO_BUILDING, **at(633)}, "J₁ 608.29, J₂ 76.07"),
            Experiment("Case 4 at 645", {**NO_BUILDING, **at(645)}, "J₁ 605.95, J₂ 75.79"),
            Experiment("Case 5", NO_ATTACK, "J₁ 483.42, J₂ 61.17; $141K at 671, 645"),
            Experiment("Case 6 at 633", at(633), "J₁ 485.39, J₂ 62.78; $139K at 671, 633"),
            Experiment("Case 6 at 645", at(645), "J₁ 484.26, J₂ 62.50; $136K at 671, 645"),
        ],
        (*PLANNED, "gap", "planning_seconds"),
        chart="limits",
    ),
    Section(
        "Cases 4 and 6 on IEEE 37",
        "",
        [
            Experiment(
                f"Case {case} at {bus}", {**keys, **at(bus)}, paper, "ieee37-attack", in_quick=bus == 703
            )
            for bus, papers in ON_IEEE_37.items()
            for case, keys, paper in zip((4, 6), (NO_BUILDING, {}), papers, strict=True)
        ],
        (*PLANNED, "gap", "planning_seconds"),
        chart="limits",
    ),
    Section(
        "Three risk models on five training sets",
        "Case 6 at 645. The paper's means: robust J₁ 512.69 and $167,599; dro 484.26 and $136,223; "
        "stochastic 468.39 and $125,316. Our energy here is that of the test days, the same for all.",
        [
            Experiment(
                f"{name}, set {number}",
                {**at(645), "controller.name": name, "controller.training_set": number},
                x=number,
                series=name,
                in_quick=number == 0,
            )
            for name in RISK_MODELS
            for number in range(5)
        ],
        ("status", "built", "cost_usd", "test.substation_kwh", "confidence"),
        "curves",
        ("confidence", "test.substation_kwh", "cost_usd"),
        "Training set",
    ),
    Section(
        "The Wasserstein radius",
        "Case 6 at 645. The paper gives its radius no unit.",
        swept("δ", "controller.radius_kw", (0, 1, 2, 4, 8, 16), (0, 1, 8)),
        PLANNED,
        "curves",
        ("substation_kwh", "cost_usd", "confidence"),
        "Radius, kW",
    ),
    Section(
        "The weight of energy",
        "Case 6 at 645.",
        swept("ω₁", "plan.energy_weight", (0.1, 1, 10, 25, 50), (0.1, 10, 50)),
        PLANNED,
        "curves",
        ("substation_kwh", "imbalance_pu"),
        "ω₁",
    ),
    Section(
        "The weight of capital",
        "Case 6 at 645.",
        swept("ω₃", "plan.capital_weight", (0.1, 0.5, 1.2, 2, 3), (0.1, 1.2)),
        (*PLANNED, "curtailment_usd"),
        "curves",
        ("capital_usd", "curtailment_usd"),
        "ω₃",
    ),
    Section(
        "Type A against Type B, and mixed charger powers",
        "Attacked at 645. The paper's figures are its deployment cost and its curtailment cost.",
        [
            *types("8 kW poles", "ieee13-attack", ("$141K, $204", "$152K, $162", "$136K, $245")),
            *types("Mixed poles", "ieee13-fast-chargers", ("$162K, $204", "$183K, $162", "$167K, $245")),
        ],
        (*PLANNED, "curtailment_usd"),
    ),
    Section(
        "Linear error",
        "Against OpenDSS's Newton solver. The paper's model is fixed-point; our plans use jacobian.",
        [
            Experiment("IEEE 13", ONE_HOUR, "3.1e-3 largest, 2.2e-3 mean", job="linearity"),
            Experiment("IEEE 37", ONE_HOUR, "2.9e-3 largest, 2.1e-3 mean", "ieee37-attack", "linearity"),
        ],
        [
            f"models.{name}.v_{kind}_error_pu"
            for name in ("fixed-point", "jacobian")
            for kind in ("max", "mean")
        ],
    ),
    Section(
        "Beyond the paper",
        "Case 6 at 645 with the taps held as in the paper, and with a year's costs (four seasons, 20-minute "
        "steps); then new stations under a stronger attack.",
        [
            Experiment("Taps and capacitors held", {**at(645), "plan.move_settings": False}),
            Experiment("Annual, building nothing", {**ANNUAL, **NO_BUILDING}, in_quick=False),
            Experiment("Annual", ANNUAL, in_quick=False),
            Experiment("Stations", {}, scenario="ieee13-stations"),
        ],
        (*PLANNED, "objective"),
    ),
]

STUDY = Study(
    title="PV planning and curtailment against attacks on EV charging (Prabawa and Choi)",
    source='Prabawa and Choi, "Distributionally robust PV planning and curtailment considering cyber attacks '
    'on electric vehicle charging under PV/load uncertainties"',
    sections=SECTIONS,
    claims=CLAIMS,
    overrides={"plan.test_days": 500},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 240,
        "controller.samples": 20,
        "plan.test_days": 10,
        "plan.gap": 0.01,
    },
    explain=explain,
)
