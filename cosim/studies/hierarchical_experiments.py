"""The experiments of section IV of Prabawa and Choi's hierarchical paper, and those that explain ours."""

from dataclasses import replace
from typing import Any

from cosim.results.result import Result
from cosim.studies.declaration import Experiment, Section
from scenarios.schema.scenario import Scenario
from validation.intervals import clopper_pearson

OWN = "controller.hierarchical"
AS_IN_THE_PAPER = {
    "time.step_minutes": 60,
    "controller.gaussian_errors": "sun",
    f"{OWN}.loss_model": "nominal-voltage",
    f"{OWN}.var_headroom": False,
    f"{OWN}.max_tap_operations": 24 * 32,  # no limit
    f"{OWN}.max_capacitor_operations": 24,
}
BETAS = (0.68, 0.85, 0.95)
UNSEEN_DAYS = 50
LOSSES_KWH = {  # Tables 3 and 6
    (33, "1-1"): [1629.6], (33, "1-2"): [1633.0, 1633.7, 1636.6], (33, "1-3"): [1630.8, 1631.0, 1631.2],
    (33, "1-4"): [1633.5, 1634.2, 1637.1], (33, "2-1"): [1496.2], (33, "2-2"): [1496.2, 1500.1, 1510.0],
    (33, "2-3"): [1496.4, 1497.7, 1499.7], (33, "2-4"): [1497.0, 1515.6, 1516.2],
    (69, "1-4"): [1589.7, 1600.6, 1612.3], (69, "2-4"): [1460.6, 1472.0, 1489.8],
}  # fmt: skip
BY_WEIGHT_KWH = {0.5: 1518.2, 0.7: 1516.2, 0.9: 1505.4}  # Table 5, at β = 0.95
WEIGHTS = (0.5, 0.7, 0.9, 0.99, 0.999)
PEAKS = (0.8, 0.9, 1.0, 1.1)
PANELS_KW = {0.8: 500, 0.9: 560, 1.0: 625}
"""By the forecast PV power at noon, as a share of the inverters' rating. The bundled panels are 500 kW."""
BUNDLED_SUN, FULL_SUN = 0.8, 1.0
TIMED_SETS = (1, 2)
FLOW, MOVED = "true losses", "station 65 at bus 46"
_VARIANTS: dict[str, dict[str, Any]] = {
    FLOW: {f"{OWN}.loss_model": "flow"},
    MOVED: {"station.1.bus": "46"},  # the end of a lateral with little load
}


def forecast_and_unseen(scenario: Scenario, days: int) -> Result:
    """One schedule in OpenDSS: on the forecast day, and on `days` days with errors."""
    import cosim

    result = cosim.simulate(scenario.model_copy(update={"forecast": True}))
    # Most experiments would repeat this warning. The study's notes give it once, with the shares' range.
    result.summary["warnings"] = [x for x in result.summary["warnings"] if "has room for only" not in x]
    if days:
        test = cosim.montecarlo(scenario, days).summary
        result.summary["unseen"] = unseen = {x: test[x] for x in ("confidence", "losses_kwh")}
        if left := test["vehicles_left"]:  # each vehicle draws its own pattern
            served = left - test["vehicles_short"]
            low, high = clopper_pearson(served, left)
            unseen |= {"served_share": served / left, "served_share_low": low, "served_share_high": high}
    return result


def case_of(buses: int, case: str, beta: float = 0.95) -> Experiment:
    """The first digit is for fixed or optimised curves; the second for no error, PV, vehicles, or both."""
    options = {
        f"{OWN}.curves": "fixed" if case[0] == "1" else "optimised",
        f"{OWN}.risk_model": "gaussian" if case[-1] in "24" else "deterministic",
        f"{OWN}.vehicles": "chance" if case[-1] in "34" else "likeliest",
    }
    paper = LOSSES_KWH[buses, case]
    return Experiment(
        f"{case}{'' if case[-1] == '1' else f', β {beta}'}{', 69 buses' * (buses == 69)}",
        {**options, "controller.risk": round(1 - beta, 2)},
        f"{paper[BETAS.index(beta) % len(paper)]:,.1f} kWh",
        f"bus{buses}-smart-stations",
        f"{__name__}:forecast_and_unseen",
        x=None if case[-1] == "1" else beta,
        series=f"Case {case}",
        in_quick=beta == 0.95 and case[-1] in "14",
        arguments={"days": UNSEEN_DAYS * (buses == 33 and case == "2-4")},
    )


def cases(buses: int, *chosen: str) -> list[Experiment]:
    return [
        case_of(buses, case, beta) for case in chosen for beta in (BETAS[-1:] if case[-1] == "1" else BETAS)
    ]


def _changed(base: Experiment, label: str, keys: dict[str, Any], **fields: Any) -> Experiment:
    changes: dict[str, Any] = {"paper": "", "in_quick": False, "arguments": {"days": 0}, **fields}
    return replace(base, name=f"{base.name}, {label}", overrides={**base.overrides, **keys}, **changes)


def variant(base: Experiment, label: str) -> Experiment:
    return _changed(base, label, _VARIANTS[label], series=f"{base.series}, {label}")


def sunny(base: Experiment, noon: float = FULL_SUN) -> Experiment:
    """With larger panels behind the same inverters.

    The search for curves ends at its first schedule, whose gap is reported: the solver narrows it no further.
    """
    if noon == BUNDLED_SUN:
        return base
    keys: dict[str, Any] = {
        key: PANELS_KW[noon] for k in (0, 1) for key in (f"pv.{k}.kw", f"station.{k}.pv_kw")
    }
    keys |= {f"{OWN}.gap": 0.1} if base.overrides[f"{OWN}.curves"] == "optimised" else {}
    return _changed(
        base,
        f"noon PV {noon:.0%}".replace("%", " %"),
        keys,
        x=base.x,
        in_quick=base.in_quick,
        paper=base.paper,
    )


def compared(buses: int, noon: float) -> list[list[Experiment]]:
    """Cases 1-4, and cases 2-4. Between the bundled sun and the full one only the last β is run."""
    betas = BETAS if noon in (BUNDLED_SUN, FULL_SUN) else BETAS[-1:]
    return [[sunny(case_of(buses, case, beta), noon) for beta in betas] for case in ("1-4", "2-4")]


def timed() -> list[list[Experiment]]:
    """Pairs of 33 and 69 buses, which run one after the other. Each has training days of its own."""
    return [
        [
            _changed(case_of(buses, "2-4", beta), f"set {k}", {"controller.training_set": k})
            for buses in (33, 69)
        ]
        for k in TIMED_SETS
        for beta in BETAS
    ]


def weighted(base: Experiment) -> list[Experiment]:
    is_the_papers = base.name == case_of(33, "2-4").name
    return [
        _changed(
            base,
            f"ω₁ {x}",
            {f"{OWN}.loss_weight": x, f"{OWN}.deviation_weight": round(1 - x, 3)},
            x=x,
            paper=f"{BY_WEIGHT_KWH[x]:,.1f} kWh" if is_the_papers and x in BY_WEIGHT_KWH else "",
            in_quick=is_the_papers and x in (WEIGHTS[0], WEIGHTS[-1]),
        )
        for x in WEIGHTS
    ]


def loaded(case: str) -> list[Experiment]:
    return [_changed(case_of(33, case), f"load {x}", {"load.peak": x}, x=x) for x in PEAKS]


FIXED, OPTIMISED = case_of(33, "1-4"), case_of(33, "2-4")
FEW_STEPS = [_changed(sunny(OPTIMISED), f"{x} tap steps", {f"{OWN}.max_tap_operations": x}) for x in (12, 18)]
_PLANNED = "own.planned_losses_kwh"
_COLUMNS = (_PLANNED, "losses_kwh", "v_min_pu", "v_max_pu", "tap_operations", "own.gap")
_COMPARED = [FIXED, OPTIMISED, sunny(FIXED), sunny(OPTIMISED)]
_IN_FULL_SUN = [x for buses in (33, 69) for kind in compared(buses, FULL_SUN) for x in kind]
SECTIONS = [
    Section(
        "The eight cases on 33 buses",
        "Cases 1 have fixed curves, and cases 2 optimised ones. After the dash: 1 no uncertainty, 2 of PV, "
        "3 of vehicles, 4 of both. Planned losses are by the paper's formula, as are its own figures. The "
        "other figures are OpenDSS's, on the forecast day unless they are called unseen.",
        cases(33, *(case for buses, case in LOSSES_KWH if buses == 33)),
        (*_COLUMNS, "own.var_error_share", "unseen.served_share"),
        "curves",
        (_PLANNED, "unseen.served_share"),
        "β",
    ),
    Section(
        "On 69 buses",
        "",
        cases(69, "1-4", "2-4"),
        (*_COLUMNS, "own.var_error_share"),
        "curves",
        (_PLANNED,),
        "β",
    ),
    Section(
        "With PV that reaches its rating",
        "Above, the forecast PV peaks at 80 % of the inverters' rating, which leaves room for nearly any "
        "curve. Here larger panels fill the inverters at noon. A high dead band then needs a high voltage at "
        "that hour, or it would ask for vars that do not fit.",
        _IN_FULL_SUN,
        _COLUMNS,
    ),
    Section(
        "The sun",
        "The paper does not publish its PV curve. At β = 0.95.",
        [
            replace(
                sunny(case_of(buses, case), noon),
                x=noon,
                series=f"Case {case}, {buses} buses",
                in_quick=False,
            )
            for buses in (33, 69)
            for case in ("1-4", "2-4")
            for noon in PANELS_KW
        ],
        _COLUMNS,
        "curves",
        (_PLANNED, "v_max_pu", "tap_operations"),
        "PV at noon, as a share of its rating",
    ),
    Section("The curves", "On 33 buses.", _COMPARED, (), "q-v"),
    Section(
        "Taps and capacitors",
        "",
        [*_COMPARED, variant(OPTIMISED, FLOW)],
        ("tap_operations", "capacitor_operations"),
        "periods",
        (".tap", ".steps"),
    ),
    Section(
        "Storage, charging and vars",
        "",
        [case_of(33, "1-1"), FIXED, *cases(33, "2-1", "2-4")],
        (),
        "periods",
        (".storage_kwh", ".vehicle_kw", ".kvar"),
    ),
    Section(
        "The weights",
        "On 33 buses at β = 0.95, with ω₂ = 1 − ω₁. The paper stops at 0.9.",
        [x for base in (OPTIMISED, variant(OPTIMISED, FLOW), FIXED) for x in weighted(base)],
        (_PLANNED, "losses_kwh", "own.deviation_pu_hours", "own.gap"),
        "curves",
        (_PLANNED, "own.deviation_pu_hours"),
        "ω₁",
    ),
    Section(
        "The load",
        "The paper does not publish its load curve. Ours peaks at 1, the feeder's nominal load.",
        [*loaded("1-4"), *loaded("2-4")],
        _COLUMNS,
        "curves",
        (_PLANNED,),
        "Peak load",
    ),
    Section(
        "One change at a time",
        "These experiments are not in the paper. They show why a finding does or does not hold.",
        [
            *(variant(x, FLOW) for x in (FIXED, OPTIMISED)),
            *FEW_STEPS,
            *(variant(sunny(case_of(69, case)), MOVED) for case in ("1-4", "2-4")),
        ],
        _COLUMNS,
    ),
    Section(
        "The time to plan",
        "Case 2-4 on each feeder in turn.",
        [x for pair in timed() for x in pair],
        ("own.planning_cpu_seconds", "own.gap"),
    ),
]
