"""The experiments of section IV of Prabawa and Choi's hierarchical paper, and its findings."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.results.result import Result
from cosim.studies.declaration import (
    Claim,
    Experiment,
    Rows,
    Section,
    Study,
    Verdict,
    figures,
    listed,
    rises,
    value_of,
)
from scenarios.schema.scenario import Scenario

BETAS = (0.68, 0.85, 0.95)
UNSEEN_DAYS = 10
LOSSES_KWH = {  # Tables 3 and 6
    (33, "1-1"): [1629.6], (33, "1-2"): [1633.0, 1633.7, 1636.6], (33, "1-3"): [1630.8, 1631.0, 1631.2],
    (33, "1-4"): [1633.5, 1634.2, 1637.1], (33, "2-1"): [1496.2], (33, "2-2"): [1496.2, 1500.1, 1510.0],
    (33, "2-3"): [1496.4, 1497.7, 1499.7], (33, "2-4"): [1497.0, 1515.6, 1516.2],
    (69, "1-4"): [1589.7, 1600.6, 1612.3], (69, "2-4"): [1460.6, 1472.0, 1489.8],
}  # fmt: skip
BY_WEIGHT_KWH = {0.5: [1508.0, 1517.0, 1518.2], 0.7: LOSSES_KWH[33, "2-4"], 0.9: [1493.2, 1502.6, 1505.4]}
SECONDS = {33: (263.3, 271.8, 199.9), 69: (640.5, 349.8, 620.6)}
CASES = [f"{curves}-{uncertain}" for curves in (1, 2) for uncertain in (1, 2, 3, 4)]


def forecast_and_unseen(scenario: Scenario, days: int) -> Result:
    """One schedule in OpenDSS: on the forecast day, and on `days` days with errors."""
    import cosim

    result = cosim.simulate(scenario.model_copy(update={"forecast": True}))
    if days:
        test = cosim.montecarlo(scenario, days).summary
        served = 1 - test["vehicles_short"] / test["vehicles_left"] if test["vehicles_left"] else None
        result.summary["unseen"] = {
            "served_share": served,
            **{x: test[x] for x in ("confidence", "losses_kwh")},
        }
    return result


def name(buses: int, case: str, beta: float = 0.95) -> str:
    return f"{case}{'' if case[-1] == '1' else f', β {beta}'}{', 69 buses' * (buses == 69)}"


def case_of(buses: int, case: str, beta: float = 0.95) -> Experiment:
    """The first digit is for fixed or optimised curves; the second for no error, PV, vehicles, or both."""
    options = {
        "curves": "fixed" if case[0] == "1" else "optimised",
        "risk_model": "gaussian" if case[-1] in "24" else "deterministic",
        "vehicles": "chance" if case[-1] in "34" else "likeliest",
    }
    paper = LOSSES_KWH.get((buses, case))
    return Experiment(
        name(buses, case, beta),
        {"controller.hierarchical": options, "controller.risk": round(1 - beta, 2)},
        f"{paper[BETAS.index(beta) % len(paper)]:,.1f} kWh" if paper else "",
        f"bus{buses}-smart-stations",
        f"{__name__}:forecast_and_unseen",
        x=None if case[-1] == "1" else beta,
        series=f"Case {case}",
        in_quick=beta == 0.95 and case[-1] in ("14" if buses == 33 else "4"),
        arguments={"days": UNSEEN_DAYS},
    )


def cases(buses: int, *chosen: str) -> list[Experiment]:
    return [
        case_of(buses, case, beta) for case in chosen for beta in (BETAS[-1:] if case[-1] == "1" else BETAS)
    ]


def weighted(weight: float, beta: float) -> Experiment:
    base = case_of(33, "2-4", beta)
    weights = {"loss_weight": weight, "deviation_weight": round(1 - weight, 1)}
    return replace(
        base,
        name=f"ω₁ {weight}, β {beta}",
        overrides={**base.overrides, **{f"controller.hierarchical.{key}": x for key, x in weights.items()}},
        paper=f"{BY_WEIGHT_KWH[weight][BETAS.index(beta)]:,.1f} kWh",
        x=weight,
        series=f"β {beta}",
        in_quick=base.in_quick and weight != 0.5,
        arguments={"days": UNSEEN_DAYS * (weight == 0.7)},
    )


def over_beta(rows: Rows, key: str, case: str, buses: int = 33) -> list[Any]:
    return figures(rows, key, [name(buses, case, beta) for beta in BETAS])


def saves(buses: int) -> Claim:
    def judge(rows: Rows) -> Verdict:
        pairs = [(x.name, x.name.replace("1-", "2-", 1)) for x in cases(buses, *CASES[:4]) if x.name in rows]
        ours, planned = (
            [1 - value_of(rows[new], key) / value_of(rows[old], key) for old, new in pairs]
            for key in ("losses_kwh", "own.planned_losses_kwh")
        )
        text = f"{min(ours):.1%} to {max(ours):.1%} in OpenDSS; "
        text += f"the optimiser's own {min(planned):.1%} to {max(planned):.1%}"
        return text, abs(np.mean(ours) - 0.08) <= 0.02

    paper = "7.4 % to 9.1 %" if buses == 33 else "7.6 % to 8.1 %"
    return Claim(
        f"On {buses} buses, optimised curves cut the losses by about 8 % (6 % to 10 %)", paper, judge
    )


def losses_rise(case: str, what: str) -> Claim:
    def judge(rows: Rows) -> Verdict:
        losses = over_beta(rows, "losses_kwh", case)
        return f"{listed(losses)} kWh, at gaps up to {max(over_beta(rows, 'own.gap', case)):.2%}", rises(
            losses
        )

    return Claim(
        f"Under {what}, the losses rise with β (case {case})", f"{listed(LOSSES_KWH[33, case])} kWh", judge
    )


def voltages_rise(rows: Rows) -> Verdict:
    old, new = ([rows[name(33, case)][key] for key in ("v_min_pu", "v_max_pu")] for case in ("1-4", "2-4"))
    return f"{old[0]:.4f} to {old[1]:.4f} pu, then {new[0]:.4f} to {new[1]:.4f}", new[0] > old[0] and new[
        1
    ] > old[1] + 1e-3


def bands_above_one(rows: Rows) -> Verdict:
    starts = [knots[1] for x in over_beta(rows, "own", "2-4") for knots in value_of(x, "curves_pu").values()]
    return f"They begin at {min(starts):.2f} to {max(starts):.2f} pu", min(starts) > 1


def series(rows: Rows, case: str, ending: str, beta: float = 0.95) -> np.ndarray:
    by_period = rows[name(33, case, beta)]["own"]["by_period"]
    return np.array([values for key, values in by_period.items() if key.endswith(ending)])


def more_vars(rows: Rows) -> Verdict:
    old, new = (series(rows, case, ".kvar").sum(axis=0).mean() for case in ("1-4", "2-4"))
    return f"A mean of {old:z,.0f} kvar, then {new:,.0f}", new > old


def taps_move_more(rows: Rows) -> Verdict:
    old, new = (rows[name(33, case)]["tap_operations"] for case in ("1-4", "2-4"))
    return f"{old} steps with fixed curves, {new} with optimised", new > old


def batteries_stay_lower(rows: Rows) -> Verdict:
    run = [("2-1", 0.95), *(("2-4", beta) for beta in BETAS if name(33, "2-4", beta) in rows)]
    most = [series(rows, case, ".storage_kwh", beta).max() for case, beta in run]
    return f"At most {listed(most, '.0f')} kWh, from no uncertainty on", rises([-x for x in most], 1.0)


def vehicles_are_served(rows: Rows) -> Verdict:
    shares = over_beta(rows, "unseen.served_share", "2-4")
    if None in shares:
        return "No vehicle left within the run", False
    promised = BETAS[-len(shares) :]
    return f"{listed(shares, '.1%')} on unseen days", all(
        x >= beta for x, beta in zip(shares, promised, strict=True)
    )


def weights_trade(rows: Rows) -> Verdict:
    names = [f"ω₁ {weight}, β 0.95" for weight in BY_WEIGHT_KWH]
    losses, deviation = (figures(rows, key, names) for key in ("losses_kwh", "own.deviation_pu_hours"))
    return f"{listed(losses)} kWh; {listed(deviation, '.3f')} pu·h", losses[-1] < losses[0] and deviation[
        -1
    ] > deviation[0]


def larger_is_slower(rows: Rows) -> Verdict:
    small, large = (over_beta(rows, "own.planning_seconds", "2-4", buses) for buses in (33, 69))
    return f"{listed(small, '.0f')} s, then {listed(large, '.0f')} s", sum(large) > sum(small)


CLAIMS = [
    saves(33),
    saves(69),
    Claim(
        "Optimised curves raise the lowest and the highest voltage",
        "0.9493 to 1.0248 pu, then 0.9499 to 1.0501",
        voltages_rise,
    ),
    Claim("Every optimised dead band lies above 1 pu", "Figures 5 and 14", bands_above_one),
    Claim("Optimised curves inject more vars", "Figure 9", more_vars),
    Claim("The tap changer moves more with optimised curves", "Figures 7 and 8", taps_move_more),
    losses_rise("1-4", "both uncertainties with fixed curves"),
    losses_rise("2-4", "both uncertainties with optimised curves"),
    Claim("A higher β keeps the batteries further from full", "Figure 12", batteries_stay_lower),
    Claim(
        "Vehicles reach their targets with probability β",
        "By its constraints; not tested",
        vehicles_are_served,
    ),
    Claim(
        "More weight on the losses lowers them, and raises the deviation",
        "1,518.2 to 1,505.4 kWh; 0.0001 to 0.024",
        weights_trade,
    ),
    Claim(
        "69 buses take longer than 33",
        f"{listed(SECONDS[33], '.0f')} s, then {listed(SECONDS[69], '.0f')} s",
        larger_is_slower,
    ),
]
COLUMNS = (
    "losses_kwh", "own.planned_losses_kwh", "v_min_pu", "v_max_pu", "own.var_error_share",
    "unseen.served_share", "own.gap", "own.planning_seconds",
)  # fmt: skip
COMPARED = [case_of(33, "1-1"), case_of(33, "1-4"), *cases(33, "2-1", "2-4")]

STUDY = Study(
    title="Hierarchical Volt/VAR control with smart charging stations (Prabawa and Choi)",
    source='Prabawa and Choi, "Hierarchical Volt-VAR optimization framework considering voltage control of '
    'smart electric vehicle charging stations under uncertainty"',
    sections=[
        *(
            Section(
                f"The eight cases on {buses} buses",
                "Cases 1 have fixed curves, and cases 2 optimised ones. After the dash: 1 no uncertainty, "
                "2 of PV, 3 of vehicles, 4 of both. Figures are OpenDSS's on the forecast day, but for those "
                "called planned or unseen.",
                cases(buses, *CASES),
                COLUMNS,
                "curves",
                ("losses_kwh", "unseen.served_share"),
                "β",
            )
            for buses in (33, 69)
        ),
        Section("The curves", "On 33 buses.", COMPARED, (), "q-v"),
        Section(
            "Taps and capacitors",
            "",
            COMPARED,
            ("tap_operations", "capacitor_operations"),
            "periods",
            (".tap", ".steps"),
        ),
        Section(
            "Storage, charging and vars",
            "",
            COMPARED,
            (),
            "periods",
            (".storage_kwh", ".vehicle_kw", ".kvar"),
        ),
        Section(
            "The weights",
            "Case 2-4 on 33 buses, with ω₂ = 1 − ω₁.",
            [weighted(weight, beta) for weight in BY_WEIGHT_KWH for beta in BETAS],
            ("losses_kwh", "own.planned_losses_kwh", "own.deviation_pu_hours", "own.gap"),
            "curves",
            ("losses_kwh", "own.deviation_pu_hours"),
            "ω₁",
        ),
    ],
    claims=CLAIMS,
    quick_overrides={"time.step_minutes": 60, "time.dispatch_minutes": 360},
    quick_arguments={"days": 2},
    explain=lambda rows: [
        "The paper's load and sun curves are in a figure that we do not have, so compare ratios, not kWh.",
        "Where the losses at two values of β differ by less than the solver's gap, their order says little.",
        "Where a battery cannot hold the margin for a day's PV error, it stays at the middle of its range "
        "and the dispatch counts as degraded. The paper's form of that constraint has its sign reversed.",
    ],
)
