"""The findings of Prabawa and Choi, each as a test on our figures.

A difference counts only if it is larger than the plans' own tolerance, so equal figures confirm nothing.
"""

from collections.abc import Sequence
from functools import partial
from statistics import fmean

from cosim.studies.declaration import TOLERANCE, Claim, Row, Rows, Verdict, listed, rises, value_of

RISK_MODELS = ("robust", "dro", "stochastic")


def named(rows: Rows, start: str) -> list[Row]:
    return [row for name, row in rows.items() if name.startswith(start)]


def is_feasible(row: Row) -> bool:
    return not row.get("infeasible_limits")


def feasible(rows: Rows, start: str) -> tuple[list[Row], str]:
    """The cost of a plan that breaks its limits is no optimum, so it is left out, and the words say so."""
    names = [name for name, row in rows.items() if name.startswith(start) and not is_feasible(row)]
    return list(filter(is_feasible, named(rows, start))), f"; infeasible: {', '.join(names)}" * bool(names)


def column(rows: Sequence[Row], key: str) -> list[float]:
    return [value_of(row, key) for row in rows]


def change(before: Row, after: Row, key: str) -> float:
    return float(after[key] / before[key] - 1)


def forecast_plans(rows: Rows, kind: str) -> list[float]:
    tests = [row["test"] for row in (rows["Case 1"], *named(rows, "Case 2"))]
    return [test[f"{kind}_violation_steps"] / test["steps"] for test in tests]


def calm_forecast(rows: Rows) -> Verdict:
    share = forecast_plans(rows, "voltage")[0]
    return f"a voltage limit breaks in {share:.1%} of the steps", share == 0


def attacked_forecast(kind: str, rows: Rows) -> Verdict:
    calm, *attacked = forecast_plans(rows, kind)
    ours = f"{calm:.1%} of the steps with no attack; {listed(attacked, '.1%')} with one"
    return ours, all(rises([calm, share]) for share in attacked)


def dro_is_feasible(rows: Rows) -> Verdict:
    plans = named(rows, "Case 4")
    count = sum(row["status"] == "optimal" for row in plans)
    return f"{count} of {len(plans)} are feasible with nothing built", count == len(plans)


def attack_costs(rows: Rows) -> Verdict:
    energy, imbalance = (
        [change(rows["Case 3"], row, key) for row in named(rows, "Case 4 at 6")] for key in _TERMS
    )
    ours = f"energy {listed(energy, '+.2%')}; imbalance {listed(imbalance, '+.2%')}"
    # Imbalance is too small a part of the objective for the gap to settle a change of a percent.
    return ours, min(energy) > TOLERANCE


def planning_helps(feeder: str, rows: Rows) -> Verdict:
    pairs = list(zip(named(rows, f"Case 4 at {feeder}"), named(rows, f"Case 6 at {feeder}"), strict=True))
    energy, imbalance = ([change(*pair, key) for pair in pairs] for key in _TERMS)
    built = listed((after["added_kva"] for _, after in pairs), ",.0f")
    ours = f"{built} kVA built; energy {listed(energy, '+z.2%')}; imbalance {listed(imbalance, '+z.2%')}"
    return ours, max(*energy, *imbalance) < -TOLERANCE


def built_where_attacked(rows: Rows) -> Verdict:
    plans = {bus: rows[f"Case 6 at {bus}"] for bus in ("633", "645")}
    ours = "; ".join(f"attacked at {bus}: {row['built']}" for bus, row in plans.items())
    return ours, all(bus in column(row["decisions"], "bus") for bus, row in plans.items())


def ordered(key: str, form: str, least: float, rows: Rows) -> Verdict:
    every = list(zip(*(named(rows, f"{name}, set") for name in RISK_MODELS), strict=True))
    sets = [plans for plans in every if all(map(is_feasible, plans))]
    if not sets:
        return "on no training set are all three feasible", False
    means = [fmean(column(plans, key)) for plans in zip(*sets, strict=True)]
    scope = f", over the {len(sets)} sets on which all are feasible" * (len(sets) < len(every))
    return listed(means, form) + scope, rises(means[:0:-1], least) and rises(means[1::-1], least)


def confidences(rows: Rows, name: str) -> tuple[str, list[float]]:
    shares = column(named(rows, f"{name}, set"), "confidence")
    return f"{listed(shares, '.1%')} of the hours", shares


def always_safe(rows: Rows) -> Verdict:
    ours, shares = confidences(rows, "robust")
    return ours, min(shares) == 1


def dro_reaches(rows: Rows) -> Verdict:
    ours, shares = confidences(rows, "dro")
    cases = column([*named(rows, "Case 5"), *named(rows, "Case 6")], "confidence")
    return f"{ours}; {min(cases):.1%} to {max(cases):.1%} in cases 5 and 6", min(*shares, *cases) >= 0.95


def stochastic_falls_short(rows: Rows) -> Verdict:
    ours, shares = confidences(rows, "stochastic")
    return ours, min(shares) < 0.95


def follows(start: str, key: str, form: str, least: float, rows: Rows) -> Verdict:
    plans, left_out = feasible(rows, start)
    return listed(column(plans, key), form) + left_out, rises(column(plans, key), least)


def trades(
    start: str, falling: tuple[str, str], rising: tuple[str, str], least: float, rows: Rows
) -> Verdict:
    plans, left_out = feasible(rows, start)
    down, up = (column(plans, key) for key, _ in (falling, rising))
    ours = f"{listed(down, falling[1])}; against {listed(up, rising[1])}{left_out}"
    return ours, rises(down[::-1]) and rises(up, least)


def attack_type(kind: str, key: str, rows: Rows) -> Verdict:
    pairs = [[rows[f"{x} poles, {name}"][key] for name in ("no attack", kind)] for x in ("8 kW", "Mixed")]
    ours = "; ".join(f"${before:,.0f} to ${after:,.0f}" for before, after in pairs)
    left_out = feasible(rows, "8 kW")[1] + feasible(rows, "Mixed")[1]
    holds = all(rises(pair, 1.0) for pair in pairs) and not left_out
    return f"{ours} (8 kW poles; mixed poles){left_out}", holds


def faster_poles(rows: Rows) -> Verdict:
    pair = [rows[f"{poles} poles, no attack"] for poles in ("8 kW", "Mixed")]
    energy, capital = column(pair, "substation_kwh"), column(pair, "capital_usd")
    ours = f"{energy[0]:,.0f} to {energy[1]:,.0f} kWh; ${capital[0]:,.0f} to ${capital[1]:,.0f}"
    left_out = feasible(rows, "Mixed poles, no attack")[1]
    return ours + left_out, rises(energy) and rises(capital, 1.0) and not left_out


def solve_times(rows: Rows) -> Verdict:
    small, large = (column(named(rows, f"Case 6 at {digit}"), "planning_seconds") for digit in "67")
    ours = f"{listed(small, '.0f')} s on IEEE 13; {listed(large, '.0f')} s on IEEE 37"
    return ours, max(small) <= 218 and max(large) <= 1258


def linear_error(rows: Rows) -> Verdict:
    fixed, jacobian = (
        [row["models"][name]["v_max_error_pu"] for row in named(rows, "IEEE")]
        for name in ("fixed-point", "jacobian")
    )
    ours = f"{listed(fixed, '.1e')} pu with its model; {listed(jacobian, '.1e')} pu with ours"
    return ours, fixed[0] <= 3.1e-3 and fixed[1] <= 2.9e-3


def explain(rows: Rows) -> list[str]:
    unbuilt = [(name, rows[name]["why"]) for name in ("Case 6 at 645", "Case 6 at 703") if rows[name]["why"]]
    notes = [f"{name} builds nothing. {why}" for name, why in unbuilt]
    if unbuilt:
        notes.append(
            "The paper's objective weighs the whole capital against one day, so PV is built only where a "
            "limit cannot be held without it, and here taps and capacitors hold the limits for nothing. A "
            "finding about what is built cannot hold where nothing is."
        )
    notes.append(
        "The paper's load, sun and vehicles are not published, so ours differ: only orderings and trends can "
        "be compared. Our confidence is joint, over every limit and step of an hour, in nonlinear power flow."
    )
    return notes


_TERMS = ("substation_kwh", "imbalance_pu")
_KWH, _PU, _USD = ("substation_kwh", ",.0f kWh"), ("imbalance_pu", ".3f pu"), ("capital_usd", ",.0f $")
# Each training set has a forecast of its own, so only the test days can compare them.
_TESTED_KWH = ("test.substation_kwh", ",.0f kWh")

CLAIMS = [
    Claim("With no attack, planning on the forecast breaks no limit", "0 %", calm_forecast),
    Claim(
        "An attack makes that plan break voltage limits",
        "0 % to 2.11, 2.96 %",
        partial(attacked_forecast, "voltage"),
    ),
    Claim("An attack makes it overload lines", "0 % to 4.72, 7.17 %", partial(attacked_forecast, "current")),
    Claim("dro stays feasible under attack", "feasible in all five", dro_is_feasible),
    Claim(
        "An attack raises substation energy",
        "energy +6.19, +5.78 %; imbalance +2.16, +1.78 %",
        attack_costs,
    ),
    Claim(
        "Planning lowers energy and imbalance on IEEE 13",
        "about −20 % and −17 %",
        partial(planning_helps, "6"),
    ),
    Claim("Planning lowers them on IEEE 37", "−25 to −27 % and −15 to −18 %", partial(planning_helps, "7")),
    Claim("New PV goes to the attacked bus", "92 kVA at 633; 89 kVA at 645", built_where_attacked),
    Claim(
        "Energy: robust > dro > stochastic", "J₁ 512.69, 484.26, 468.39", partial(ordered, *_TESTED_KWH, 0.0)
    ),
    Claim(
        "PV cost: robust > dro > stochastic",
        "$167,599, $136,223, $125,316",
        partial(ordered, "cost_usd", ",.0f $", 1.0),
    ),
    Claim("robust is always safe", "100 %", always_safe),
    Claim("dro reaches 95 % with 20 samples", "about 98 %", dro_reaches),
    Claim("stochastic falls short of 95 %", "in several of five sets", stochastic_falls_short),
    Claim("A larger radius costs energy", "rises", partial(follows, "δ", *_KWH, 0.0)),
    Claim("A larger radius costs more PV", "rises", partial(follows, "δ", "cost_usd", ",.0f $", 1.0)),
    Claim(
        "A higher ω₁ trades imbalance for energy",
        "energy falls, imbalance rises",
        partial(trades, "ω₁", _KWH, _PU, 0.0),
    ),
    Claim(
        "A higher ω₃ trades curtailment for capital",
        "capital falls, curtailment rises",
        partial(trades, "ω₃", _USD, ("curtailment_usd", ",.0f $"), 1.0),
    ),
    Claim(
        "Type A raises the cost of PV",
        "$141K to $152K; $162K to $183K",
        partial(attack_type, "Type A", "capital_usd"),
    ),
    Claim(
        "Type B raises the cost of curtailment",
        "$204 to $245 in both",
        partial(attack_type, "Type B", "curtailment_usd"),
    ),
    Claim(
        "Faster poles raise energy and the cost of PV", "J₁ 483.42 to 629.32; $141K to $162K", faster_poles
    ),
    Claim("A plan takes minutes at most", "192 to 218 s; 1,052 to 1,258 s, with Gurobi", solve_times),
    Claim("The linear model is within about 3e-3 pu", "3.1e-3, 2.9e-3 pu", linear_error),
]
