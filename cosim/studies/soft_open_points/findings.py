"""The paper's findings, judged on the study's rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from cosim.studies.declaration import Claim, Row, Rows, figures, listed
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, observed, ordered, rises
from cosim.studies.soft_open_points.experiments import (
    BUNDLED_HEADROOM_A,
    HEADROOMS_A,
    LEAST_HEADROOM_A,
    MODELS,
    RADII_KW,
    RISKS,
    SCENARIOS,
    STATIONS,
    at_headroom,
    bootstrapped,
)
from cosim.studies.soft_open_points.intervals import difference, over_sets
from feeders.model.ports import Floats

_HELD, _FIRST_STEP, _LEVEL = "scenario_confidence", "first_step_confidence", 0.95
_ATTACKS = [f"At {bus}, 69 buses" for bus in STATIONS[69]]
Plans = Mapping[str, Row]
"""By risk model."""


def _percent(figure: Figure) -> str:
    return f"{figure:.1%} ({figure.low:.1%} to {figure.high:.1%})"


def _shares(row: Row) -> Floats:
    """Axes [training set, test]."""
    return np.array([x["test_shares"] for x in row["sets"]])


def _costs(row: Row) -> list[Figure]:
    return [Figure.optimum(x["cost_usd"], x["gap"]) for x in row["sets"]]


def _gain(row: Row, over: Row, value: Callable[[Floats, Floats], Floats]) -> Figure:
    """A function of two plans' costs over the training sets, widened by the solver's gaps."""
    (cost, low, high), (other, other_low, other_high) = (
        np.array([(x.value, x.low, x.high) for x in _costs(plan)]).T for plan in (row, over)
    )
    least, most = over_sets(value(low, other_high)), over_sets(value(high, other_low))
    return Figure(float(value(cost, other).mean()), least.low, most.high)


def _without_plan(*rows: Row) -> Finding | None:
    if short := [row for row in rows if row["status"] == "infeasible"]:
        return Finding("No plan is feasible", Verdict.UNTESTED, short[0]["why"] or "")
    return None


def attacks_break(rows: Rows) -> Finding:
    overloads, sags = (figures(rows, f"{kind}_violation_steps", _ATTACKS) for kind in ("current", "voltage"))
    return Finding(
        f"Of {len(sags)} attacks, {sum(map(bool, overloads))} overload a line, by ratings that are ours, and "
        f"{sum(map(bool, sags))} break the voltage limit",
        observed(any(overloads) and any(sags)),
        f"The highest loading is {max(figures(rows, 'max_loading_percent', _ATTACKS)):.1f}%, and the lowest "
        f"voltage {min(figures(rows, 'v_min_pu', _ATTACKS)):.4f} pu",
    )


def converters_hold(rows: Rows) -> Finding:
    bare = sum(figures(rows, "unsafe_steps", _ATTACKS))
    before, after = (
        sum(figures(rows, f"converters.unsafe_steps_{x}_reaction", _ATTACKS)) for x in ("before", "after")
    )
    return Finding(
        f"{bare} unsafe steps fall to {after} after re-dispatch, and to {before + after} with first "
        "steps counted",
        observed(not after) if bare or after else Verdict.UNTESTED,
        f"The plan holds {rows['dro, 69 buses'][_HELD]:.1%} of days" if after else "No attack breaks a limit",
    )


def switches_fail(row: Row) -> Finding:
    share = Figure.interval(row, "switches_confidence")
    why = f"With no defence {row['unprotected_confidence']:.1%} of days are held"
    return Finding(f"The radial states found hold {_percent(share)} of days", above(_LEVEL, share), why)


def costs_rise(plans: Plans) -> Finding:
    """The three problems of one training set are nested, so each set decides it, to within the gaps.

    A mean over the sets would not: a set in which one plan saves a site widens the interval of the step.
    """
    rows = [plans[model] for model in MODELS]
    if missing := _without_plan(*rows):
        return missing
    in_each = [ordered(costs) for costs in zip(*map(_costs, rows), strict=True)]
    steps = np.diff([[x.value for x in _costs(row)] for row in rows], axis=0)
    return Finding(
        f"Means of {listed((row['cost_usd'] for row in rows), ',.0f $')}. The order is shown in "
        f"{sum(map(bool, in_each))} of {len(in_each)} training sets, and the least steps are "
        f"{listed(steps.min(axis=1), ',.0f $')}",
        every(in_each),
        f"The largest gap is {max(x['gap'] or 0 for row in rows for x in row['sets']):.2%}",
    )


def confidences_rise(plans: Plans) -> Finding:
    rows = [plans[model] for model in MODELS]
    if missing := _without_plan(*rows):
        return missing
    gains = [_shares(safer) - _shares(other) for other, safer in pairwise(rows)]
    steps = [difference(x) for x in gains]
    in_each = np.all([x.mean(axis=1) > 0 for x in gains], axis=0)
    return Finding(
        f"{listed((row[_HELD] for row in rows), '.1%')}; the steps are {' and '.join(map(_percent, steps))}",
        every(above(step, 0) for step in steps),
        f"The order is seen in {in_each.sum()} of {len(in_each)} training sets",
    )


def robust_is_dear(plans: Plans) -> Finding:
    ours, robust = plans["dro"], plans["robust"]
    if missing := _without_plan(ours, robust):
        return missing
    if not all(x["cost_usd"] for x in ours["sets"]):
        return Finding("The dro plan builds nothing", Verdict.UNTESTED)
    more = _gain(robust, ours, lambda dear, cheap: dear / cheap - 1)
    pairs = [
        f"{a['cost_usd'] / b['cost_usd'] - 1:.0%} ({a['sites']} sites against {b['sites']})"
        for a, b in zip(robust["sets"], ours["sets"], strict=True)
    ]
    verdict = every([above(more, 0.2), above(0.4, more)])
    return Finding(f"{_percent(more)} more", verdict, f"By training set: {', '.join(pairs)}")


def tests_hold(row: Row, level: float) -> Finding:
    """A test that is below the level by chance leaves it untested."""
    if missing := _without_plan(row):
        return missing
    shares, share = _shares(row), Figure.interval(row, _HELD)
    below, verdict = int((shares < level).sum()), above(share, level)
    spread = np.sqrt(share.value * (1 - share.value) * shares.shape[1] / row["days"])
    return Finding(
        f"{_percent(share)}; {below} of {shares.size} tests are below, and the worst has {shares.min():.1%}",
        Verdict.UNTESTED if verdict and below else verdict,
        f"By chance alone, a test of {row['days'] // shares.shape[1]:,} days has a standard deviation "
        f"of {spread:.1%}",
    )


def holds_98(rows: Rows) -> Finding:
    found = tests_hold(rows["dro, 69 buses"], 0.98)
    radii = [(x, rows[name]) for x in RADII_KW if (name := f"Radius {x:g}") in rows]
    many = [rows[name] for x in SCENARIOS if (name := bootstrapped(x)) in rows]
    why = (
        "The constraint asks only for 95%. What a plan holds beyond that is the weight that the radius can "
        "move, which grows as the scenarios lie closer. The paper has a million. With "
        f"{listed((row['samples'] for row in many), ',d scenarios')}, weight moves over "
        f"{listed((row['distance_moved_kw'] for row in many), '.0f kW')}, and the same radius holds "
        f"{listed((row[_HELD] for row in many), '.1%')} of unseen days. The paper's radius also has no unit: "
        f"on the first training set, {listed((x for x, _ in radii), 'g kW')} hold "
        f"{listed((row[_HELD] for _, row in radii), '.1%')}"
    )
    return Finding(found.ours, found.verdict, why)


def every_set_holds(row: Row) -> Finding:
    if missing := _without_plan(row):
        return missing
    shares = [Figure.interval(x, _HELD) for x in row["sets"]]
    return Finding(
        listed((x.value for x in shares), ".1%"),
        every(above(x, _LEVEL) for x in shares),
        f"The worst set's plan holds {_percent(min(shares, key=lambda x: x.value))} of {row['days']:,} days",
    )


def chance_falls_short(plans: Plans) -> Finding:
    """Tests below the level count only if the plan is not shown to be above it."""
    if missing := _without_plan(row := plans["stochastic"]):
        return missing
    shares, share = _shares(row), Figure.interval(row, _HELD)
    below, is_above = int((shares < _LEVEL).sum()), bool(above(share, _LEVEL))
    return Finding(
        f"{_percent(share)}; {below} of {shares.size} tests are below, and the worst has {shares.min():.1%}",
        observed(not is_above) if bool(below) != is_above else Verdict.UNTESTED,
        f"With no converter {row['unprotected_confidence']:.1%} of days are held",
    )


def first_step_holds(row: Row) -> Finding:
    if missing := _without_plan(row):
        return missing
    if _FIRST_STEP not in row:
        return Finding("Not measured", Verdict.UNTESTED, "No day was tested for it")
    share = Figure.interval(row, _FIRST_STEP)
    return Finding(
        f"{_percent(share)} of {row['first_step_days']:,} days",
        above(share, _LEVEL),
        "The converters still have the dispatch of the step before. Once re-dispatched, the same plan holds "
        f"{row['sets'][0][_HELD]:.1%} of days; with no converter "
        f"{row['unprotected_confidence']:.1%} are held",
    )


def trend(label: str, values: Sequence[float], way: Callable[..., Verdict], rows: Rows) -> Finding:
    """Each confidence is taken against the first, on the same test days."""
    chosen = [rows[name] for x in values if (name := f"{label} {x:g}") in rows]
    if missing := _without_plan(*chosen):
        return missing
    costs = way(_costs(row)[0] for row in chosen)
    shares = way([Figure(0, 0, 0), *(difference(_shares(row) - _shares(chosen[0])) for row in chosen[1:])])
    return Finding(
        "; ".join(
            listed((x[key] for x in chosen), form) for key, form in (("cost_usd", ",.0f $"), (_HELD, ".1%"))
        ),
        every([costs, shares]),
        f"Cost: {costs.value}; confidence: {shares.value}. The plans have "
        f"{listed((row['sets'][0]['sites'] for row in chosen), 'd sites')}, and give up "
        f"{listed((row['sets'][0]['days_given_up'] for row in chosen), 'd training days')}",
    )


_OF_THE_PLANS: list[tuple[str, str, Callable[[Plans], Finding]]] = [
    ("Chance-constrained costs less than dro, and that less than robust", "$414K, $420K, $540K", costs_rise),
    ("They hold more unseen days in the same order", "Figure 6, of the first two", confidences_rise),
    ("The robust plan costs about 30 % more (20 % to 40 %)", "29 %", robust_is_dear),
    ("The dro plan holds 95 % in every test", "All ten", lambda plans: tests_hold(plans["dro"], _LEVEL)),
    (
        "It holds 95 % from every training set",
        "From its one set",
        lambda plans: every_set_holds(plans["dro"]),
    ),
    ("The chance-constrained plan falls below 95 % in some tests", "Four of ten", chance_falls_short),
]
_SWITCHES, _OVERLOADS = (
    "Reconfiguration alone is not enough",
    "Undefended, attacks overload lines and sag voltages",
)
_AT_ONCE = "The dro plan holds 95 % with the attack's first step counted"
_NINETY_EIGHT = "The dro plan even holds 98 % in every test"


def _over_sets(judge: Callable[[Plans], Finding], rows: Rows) -> Finding:
    return judge({model: rows[f"{model}, 69 buses"] for model in MODELS})


CLAIMS = [
    Claim(_OVERLOADS, "7 of 10, and 2", attacks_break),
    Claim("Re-dispatched converters hold every one of those attacks", "Figures 12 and 13", converters_hold),
    Claim(
        _SWITCHES,
        "It fails at 7 of 10 stations",
        lambda rows: switches_fail(rows[at_headroom("Switches", BUNDLED_HEADROOM_A)]),
    ),
    *(
        Claim(claim, paper, partial(_over_sets, judge), nested=judge is costs_rise)
        for claim, paper, judge in _OF_THE_PLANS
    ),
    Claim(
        _AT_ONCE,
        "Not measured: its converters act at once",
        lambda rows: first_step_holds(rows[at_headroom("dro", BUNDLED_HEADROOM_A)]),
    ),
    Claim(_NINETY_EIGHT, "All ten", holds_98),
    Claim("A larger ε lowers cost and confidence", "Figures 7 and 8", partial(trend, "ε", RISKS, falls)),
    Claim("A larger radius raises both", "Figures 9 and 10", partial(trend, "Radius", RADII_KW, rises)),
    Claim(
        "On 141 buses, the dro plan holds 95 % in every test",
        "Figure 14",
        lambda rows: tests_hold(rows["dro, 141 buses"], _LEVEL),
    ),
]


def by_headroom(rows: Rows) -> dict[str, list[Verdict]]:
    """The verdict of each finding that the sweep repeats, at each of `HEADROOMS_A`."""
    verdicts: dict[str, list[Verdict]] = {}
    for amps in HEADROOMS_A:
        plans, bare = {x: rows[at_headroom(x, amps)] for x in MODELS}, rows[at_headroom("Switches", amps)]
        for claim, verdict in {
            _OVERLOADS: observed(bool(bare["stations_that_overload"] and bare["stations_that_sag"])),
            _SWITCHES: switches_fail(bare).verdict,
            **{claim: judge(plans).verdict for claim, _, judge in _OF_THE_PLANS},
            _AT_ONCE: first_step_holds(plans["dro"]).verdict,
            _NINETY_EIGHT: tests_hold(plans["dro"], 0.98).verdict,
        }.items():
            verdicts.setdefault(claim, []).append(verdict)
    return verdicts


def notes(rows: Rows) -> list[str]:
    said = [
        "The paper gives no ratings, and its load curve and driving data are not ours, so compare orders and "
        f"shares, not dollars. The findings are judged with {BUNDLED_HEADROOM_A} A of headroom, which is "
        "little enough to build the overloads in."
    ]
    if any(at_headroom(model, amps) not in rows for amps in HEADROOMS_A for model in MODELS):
        return said  # the quick version, which supports no verdict
    if rows[at_headroom("stochastic", LEAST_HEADROOM_A)]["status"] == "infeasible":
        said.append(f"With {LEAST_HEADROOM_A} A, no plan is feasible.")
    said.append("At each headroom, from the first training set alone:")
    for claim, verdicts in by_headroom(rows).items():
        places = {x: [a for a, y in zip(HEADROOMS_A, verdicts, strict=True) if y is x] for x in Verdict}
        ranges = (f"{x.value} at {listed(amps, 'g A')}" for x, amps in places.items() if amps)
        said.append(f"{claim}: {'; '.join(ranges)}.")
    return said
