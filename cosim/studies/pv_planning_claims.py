"""The findings of Prabawa and Choi, each as a test on our figures, and its cause where it does not hold.

A finding is judged on the feeder on which the paper states it. A cause is quoted from other experiments.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cosim.studies import pv_planning_causes as cause
from cosim.studies.declaration import Claim, Row, Rows, listed
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, observed, ordered, rises
from cosim.studies.pv_planning_figures import (
    CAPITAL,
    COST,
    CURTAILMENT,
    ENERGY,
    IMBALANCE,
    ON_37,
    ON_FLAT_DAY,
    TESTED_ENERGY,
    WORST_HOUR,
    caveat,
    changes,
    column,
    figure,
    mean,
    named,
    words,
)

RISK_MODELS = ("robust", "dro", "stochastic")
_STEPS_AN_HOUR, _HOURS, _MOST_CURTAILED, _CONFIDENCE = 12, 24, 0.2, 0.95


def attacked_forecast(key: str, rows: Rows) -> Finding:
    calm, attacked = rows["Case 1"], named(rows, "Case 2 at").values()
    ours = f"{calm[key]:.2%} with no attack; {listed((x[key] for x in attacked), '.2%')} with one"
    if others := named(rows, f"{ON_37}Case 2 at").values():
        ours += f". On IEEE 37, {rows[f'{ON_37}Case 1'][key]:.2%}; {listed((x[key] for x in others), '.2%')}"
    verdicts = (
        above(Figure.interval(x, key), Figure.interval(calm, key)) if x[key] else Verdict.FAILS
        for x in attacked
    )
    return Finding(ours, every(verdicts))


def dro_is_feasible(rows: Rows) -> Finding:
    plans = [*named(rows, "Case 4 at").values(), *named(rows, f"{ON_37}Case 4 at").values()]
    statuses = [row["status"] for row in plans]
    ours = ", ".join(f"{statuses.count(x)} of {len(plans)} are {x}" for x in dict.fromkeys(statuses))
    ours += f"; {listed((row['confidence'] for row in plans), '.2%')} of unseen hours are safe"
    verdicts = (
        Verdict.UNTESTED if x == "time-limit" else observed(x in ("optimal", "feasible")) for x in statuses
    )
    return Finding(ours, every(verdicts))


def _attacks(rows: Rows, feeder: str) -> list[tuple[Row, Row]]:
    return [(rows[f"{feeder}Case 3"], row) for row in named(rows, f"{feeder}Case 4 at").values()]


def attack_raises(key: str, rows: Rows) -> Finding:
    ours, pairs = changes(_attacks(rows, ""), key), _attacks(rows, "")
    if others := _attacks(rows, ON_37):
        ours += f". On IEEE 37, {changes(others, key)}"
    return Finding(ours, every(rises(column(pair, key)) for pair in pairs))


def _plannings(rows: Rows, feeder: str) -> list[tuple[Row, Row]]:
    before = named(rows, f"{feeder}Case 4 at")
    return [(row, rows[name.replace("Case 4", "Case 6")]) for name, row in before.items()]


def energy_saved(
    feeder: str, j1: tuple[float, float], added_kva: float, existing_kva: float, losses_kw: float, rows: Rows
) -> Finding:
    """`j1`, before and after, and the PV are the paper's. The losses are those at the full published load."""
    claimed = (j1[0] - j1[1]) / _STEPS_AN_HOUR
    new, freed, losses = (_HOURS * kw / 1000 for kw in (added_kva, _MOST_CURTAILED * existing_kva, losses_kw))
    pairs = _plannings(rows, feeder)
    built = listed((after["added_kva"] for _, after in pairs), ",.0f kVA")
    ours = f"{built} built; energy {changes(pairs, ENERGY)}" if pairs else "Not run"
    if (most := new + freed + losses) >= claimed:
        shares = (Figure.near(1 - after[ENERGY] / before[ENERGY]) for before, after in pairs)
        return Finding(ours, every(above(share, 0.9 * (1 - j1[1] / j1[0])) for share in shares))
    why = (
        f"The paper saves {claimed:.1f} of {j1[0] / _STEPS_AN_HOUR:.1f} MWh a day with {added_kva:g} kVA. In "
        f"full sun for 24 hours that gives {new:.1f} MWh. No more curtailment of the existing PV would add "
        f"{freed:.1f}, and no losses at all {losses:.1f}: at most {most:.1f} MWh."
    )
    return Finding(ours, Verdict.IMPOSSIBLE, why)


def planning_balances(rows: Rows) -> Finding:
    feeders = {name: _plannings(rows, x) for name, x in (("IEEE 13", ""), ("IEEE 37", ON_37))}
    ours = "; ".join(f"{changes(pairs, IMBALANCE)} on {name}" for name, pairs in feeders.items() if pairs)
    return Finding(ours, every(falls(column(x, IMBALANCE)) for pairs in feeders.values() for x in pairs))


def built_where_attacked(rows: Rows) -> Finding:
    plans = {bus: rows[f"Case 6 at {bus}"] for bus in ("633", "645")}
    ours = "; ".join(f"attacked at {bus}: {row['built']}" for bus, row in plans.items())
    verdicts = (
        observed(any(site["bus"] == bus for site in row["decisions"]))
        if row["decisions"]
        else Verdict.UNTESTED
        for bus, row in plans.items()
    )
    return Finding(ours, every(verdicts))


def ranked(key: str, form: str, rows: Rows) -> Finding:
    sets = {name: named(rows, f"{name}, set") for name in RISK_MODELS}
    if not all(sets.values()):
        return Finding("Not run", Verdict.UNTESTED)
    means = [mean(column(plans.values(), key)) for plans in sets.values()]
    every_plan = {name: row for plans in sets.values() for name, row in plans.items()}
    return Finding(listed((x.value for x in means), form) + caveat(every_plan), ordered(means[::-1]))


def _confidences(rows: Rows, name: str) -> tuple[str, list[Figure]]:
    plans = named(rows, f"{name}, set").values()
    shares = [Figure.interval(row, WORST_HOUR) for row in plans]
    ours = f"{listed((x.value for x in shares), '.1%')} in the least safe hour"
    ours += f"; {listed((x['day_confidence'] for x in plans), '.1%')} of whole days"
    return ours if shares else "Not run", shares


def always_safe(rows: Rows) -> Finding:
    ours, shares = _confidences(rows, "robust")
    return Finding(ours, every(observed(x.value == 1) for x in shares))


def dro_reaches(rows: Rows) -> Finding:
    ours, shares = _confidences(rows, "dro")
    return Finding(ours, every(above(x, _CONFIDENCE) for x in shares))


def stochastic_falls_short(rows: Rows) -> Finding:
    ours, shares = _confidences(rows, "stochastic")
    verdicts = [above(_CONFIDENCE, x) for x in shares]
    some = Verdict.HOLDS if any(verdicts) else Verdict.UNTESTED
    return Finding(ours, Verdict.FAILS if set(verdicts) == {Verdict.FAILS} else some)


def _curtails(plans: Rows) -> bool:
    """Whether any of them does so by more than its gap."""
    return any(x.low > 0 for x in column(plans.values(), CURTAILMENT))


def sweep(start: str, rising: str, falling: str | None, rows: Rows) -> Finding:
    """A sweep of curtailment in which no plan curtails is judged on the flat day."""

    def described(plans: Rows) -> str:
        return "; against ".join(words(plans.values(), x) for x in (falling, rising) if x) + caveat(plans)

    plans, flat, others = (named(rows, f"{x}{start} =") for x in ("", ON_FLAT_DAY, ON_37))
    ours = described(plans) if plans else "Not run"
    if rising == CURTAILMENT and not _curtails(plans) and flat:
        plans, ours = flat, f"{ours}. Judged on the flat day: {described(flat)}"
    verdicts = [rises(column(plans.values(), rising))]
    verdicts += [falls(column(plans.values(), falling))] if falling else []
    return Finding(ours + (f". On IEEE 37, {described(others)}" if others else ""), every(verdicts))


def attack_type(kind: str, key: str, rows: Rows) -> Finding:
    """Judged on Table 6 of the paper and its Table 7, with mixed poles; or as in `sweep`, on the flat day."""

    def pair(poles: str) -> dict[str, Row]:
        return {f"{poles}, {name}": rows[f"{poles}, {name}"] for name in ("no attack", kind)}

    flat, tables = f"{ON_FLAT_DAY}8 kW poles", ("8 kW poles", "Mixed poles")
    pairs = {x: pair(x) for x in (*tables, flat, f"{ON_37}8 kW poles") if named(rows, x)}
    ours = "; ".join(f"{x}: {words(plans.values(), key)}{caveat(plans)}" for x, plans in pairs.items())
    judged = [pairs[x] for x in tables if x in pairs]
    if key == CURTAILMENT and not any(map(_curtails, judged)) and flat in pairs:
        judged, ours = [pairs[flat]], f"{ours}. Judged on the flat day"
    return Finding(ours or "Not run", every(rises(column(plans.values(), key)) for plans in judged))


def faster_poles(rows: Rows) -> Finding:
    pair = [rows[f"{poles} poles, no attack"] for poles in ("8 kW", "Mixed")]
    verdicts = (rises(figure(row, key) for row in pair) for key in (ENERGY, CAPITAL))
    return Finding(f"{words(pair, ENERGY)}; {words(pair, CAPITAL)}", every(verdicts))


def solve_times(rows: Rows) -> Finding:
    plans = [rows[f"{feeder}Five minutes"] for feeder in ("", ON_37)]
    small, large = (Figure.seconds(row["planning_seconds"]) for row in plans)
    ours = f"{small:.0f} s on IEEE 13 and {large:.0f} s on IEEE 37, by the clock"
    ours += f", building {listed((row['added_kva'] for row in plans), ',.0f kVA')}"
    return Finding(ours, every([above(218, small), above(1258, large)]))


def linear_error(rows: Rows) -> Finding:
    fixed, jacobian = (
        [rows[f"Linear error on IEEE {x}"]["models"][name]["v_max_error_pu"] for x in (13, 37)]
        for name in ("fixed-point", "jacobian")
    )
    ours = f"{listed(fixed, '.1e')} pu with its model; {listed(jacobian, '.1e')} pu with ours"
    return Finding(ours, every([observed(fixed[0] <= 3.1e-3), observed(fixed[1] <= 2.9e-3)]))


def explain(rows: Rows) -> list[str]:
    powers = [rows[x][ENERGY] / _HOURS / 1000 for x in ("Case 3", f"{ON_37}Case 4 at 703") if x in rows]
    attack_kw = (rows["Case 4 at 633"][ENERGY] - rows["Case 3"][ENERGY]) / _HOURS
    return [
        "The paper publishes neither its load, its substation's voltage nor the value of its ratings. They "
        "are set from its baselines, which are therefore no findings. The substation draws "
        f"{listed(powers, '.2f MW')} on average, against its 1.99 on IEEE 13 and 1.73 on IEEE 37. The taps "
        "are the lowest at which Case 1 holds. Lines have OpenDSS's emergency rating of 600 A, since Case 1 "
        f"passes its normal one of 400 A. Case 5 then builds {rows['Case 5']['added_kva']:,.0f} kVA, "
        "against the paper's 121.",
        f"The attack at 633 adds {attack_kw:.0f} kW on average. In the paper's Table 3 it adds "
        f"{1000 * (608.29 - 572.81) / (_STEPS_AN_HOUR * _HOURS):.0f} kW, although the 8 poles that it takes "
        "can draw only 64. So its effects here are smaller than there.",
        "Its sun and vehicles are not published either, so only orderings and trends can be compared. Our "
        "confidence is joint, over every limit and step of an hour, in nonlinear power flow.",
    ]


def _claim(
    claim: str, paper: str, judge: Callable[[Rows], Finding], why: Callable[[Rows], str], nested: bool = False
) -> Claim:
    def with_cause(rows: Rows) -> Finding:
        found = judge(rows)
        is_explained = not found.verdict and cause.can_be_shown(rows)
        return replace(found, why=why(rows)) if is_explained else found

    return Claim(claim, paper, with_cause, nested)


CLAIMS = [
    _claim(
        "An attack makes the plan on the forecast break voltage limits",
        "0 % to 2.11, 2.96 % of buses",
        partial(attacked_forecast, "bus_violation_share"),
        cause.phases_cancel,
    ),
    _claim(
        "An attack makes it overload lines",
        "0 % to 4.72, 7.17 % of lines",
        partial(attacked_forecast, "line_violation_share"),
        cause.emergency_rating,
    ),
    _claim(
        "dro stays feasible under attack with nothing built",
        "feasible in all five",
        dro_is_feasible,
        cause.built_only_if_needed,
    ),
    Claim("An attack raises substation energy", "+6.19, +5.78 %", partial(attack_raises, ENERGY)),
    _claim(
        "An attack raises imbalance",
        "+2.16, +1.78 %",
        partial(attack_raises, IMBALANCE),
        cause.attacked_phase,
    ),
    Claim(
        "Planning takes a fifth off the energy of IEEE 13",
        "J₁ 608.29 to 485.39, with 119 kVA",
        partial(energy_saved, "", (608.29, 485.39), 119, 200, 112.39),
    ),
    Claim(
        "Planning takes a quarter off that of IEEE 37",
        "J₁ 496.82 to 372.60, with 44 kVA",
        partial(energy_saved, ON_37, (496.82, 372.6), 44, 450, 152.34),
    ),
    Claim("Planning lowers imbalance on both", "−17, −18 %; −15 to −18 %", planning_balances),
    _claim(
        "New PV goes to the attacked bus", "92 kVA at 633; 89 kVA at 645", built_where_attacked, cause.far_end
    ),
    _claim(
        "Energy: robust > dro > stochastic",
        "J₁ 512.69, 484.26, 468.39",
        partial(ranked, TESTED_ENERGY, ",.0f kWh"),
        cause.caution_buys_sun,
    ),
    Claim(
        "PV cost: robust > dro > stochastic", "$167,599, $136,223, $125,316", partial(ranked, COST, ",.0f $")
    ),
    Claim("robust is always safe", "100 %", always_safe),
    Claim("dro reaches 95 % with 20 samples", "about 98 %", dro_reaches),
    Claim("stochastic falls short of 95 %", "in several of five sets", stochastic_falls_short),
    _claim(
        "A larger radius costs energy", "rises", partial(sweep, "δ", ENERGY, None), cause.caution_buys_sun
    ),
    Claim("A larger radius costs more PV", "rises", partial(sweep, "δ", COST, None), nested=True),
    _claim(
        "A higher ω₁ trades imbalance for energy",
        "energy falls, imbalance rises",
        partial(sweep, "ω₁", IMBALANCE, ENERGY),
        cause.pv_lowers_both,
    ),
    _claim(
        "A higher ω₃ trades curtailment for capital",
        "capital falls, curtailment rises",
        partial(sweep, "ω₃", CURTAILMENT, CAPITAL),
        cause.little_to_curtail,
    ),
    _claim(
        "Type A raises the cost of PV",
        "$141K to $152K; $162K to $183K",
        partial(attack_type, "Type A", CAPITAL),
        cause.type_a_by_phase,
    ),
    _claim(
        "Type B raises the cost of curtailment",
        "$204 to $245 in both",
        partial(attack_type, "Type B", CURTAILMENT),
        cause.little_to_curtail,
    ),
    Claim(
        "Faster poles raise energy and the cost of PV", "J₁ 483.42 to 629.32; $141K to $162K", faster_poles
    ),
    Claim("A plan takes minutes at most", "192 to 218 s; 1,052 to 1,258 s, with Gurobi", solve_times),
    _claim(
        "The linear model is within about 3e-3 pu", "3.1e-3, 2.9e-3 pu", linear_error, cause.far_from_no_load
    ),
]
