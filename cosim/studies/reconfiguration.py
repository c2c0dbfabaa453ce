"""The case studies of Feizi, Khodayar and Li, and their findings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cosim.ensemble.campaign import Machines
from cosim.jobs.plans.outcome import in_closed_loop
from cosim.loading import load_scenario
from cosim.results.result import Result
from cosim.studies.declaration import Claim, Experiment, Row, Rows, Section, Study, listed
from cosim.studies.judge import RESOLUTION, Figure, Finding, above, every, ordered, rises
from feeders.model.ports import Floats
from scenarios.schema.scenario import Scenario
from validation.intervals import paired_interval

WAYS = ("deterministic", "stochastic", "dro", "robust")
PAIR = WAYS[1:3]
PAPER_USD = {  # Tables 12 and 23: with vehicle-to-grid, and without
    34: ((5337, 5365, 7923, 10671), (5378, 5405, 7964, 11835)),
    123: ((9545, 14706, 17305, 24067), (9880, 15000, 17612, 27476)),
}
PAPER_SHED_KWH = (0, 4.9, 156.9, 348.4)  # Table 10
BY_SAMPLES_USD = {  # Table 8
    "stochastic": {20: 5544, 40: 5365},
    "dro": {20: 8019, 40: 7923, 60: 7916, 80: 7924, 100: 7908},
}
BY_CONFIDENCE_USD = {0.5: 7815, 0.7: 7897, 0.9: 7914, 0.99: 7923}  # Table 11
UNSEEN_USD = {"stochastic": {40: 5094, 100: 5099}, "dro": {40: 5015, 100: 5040}}  # Table 13
STATIONS, GAP, FEW_SAMPLES = {34: 4, 123: 5}, {34: 0.001, 123: 0.002}, 10
BILLED_DAYS, SAFETY_DAYS, BARE_DAYS, MODEL_DAYS = 16, 80, 12, 300
V2G_TREES = 4
RATING_A, OTHER_RATINGS_A = 35.35, (34.5, 35.0, 37.0)
"""Of the first line of IEEE 34. The first is where `stochastic` sheds as in Table 10, to 0.05 A."""
CONGESTED = {"plan.buy_ahead": False, "load.profile": "flat", "load.peak": 0.72}
"""Only the switches are fixed ahead. The load is the bundled curve's mean, so the charging makes the peak."""


def case(buses: int, way: str, v2g: bool = True) -> Experiment:
    keys = {} if v2g else {f"station.{k}.v2g": False for k in range(STATIONS[buses])}
    is_safety_test = (buses, way, v2g) == (123, "dro", True)
    return Experiment(
        f"{way}{', no V2G' * (not v2g)}, {buses} buses",
        {"plan.risk_model": way, "plan.gap": GAP[buses], **keys},
        f"${PAPER_USD[buses][not v2g][WAYS.index(way)]:,}",
        f"ieee{buses}-switching",
        f"{__name__}:with_and_without_margin" if is_safety_test else "plan",
        in_quick=(buses == 34 and v2g) or is_safety_test,
        arguments={"days": SAFETY_DAYS if is_safety_test else BILLED_DAYS * (v2g and buses == 34)},
    )


def by_v2g(buses: int, way: str, v2g: bool) -> Experiment:
    """On 123 buses, eight more plans with a purchase and all 26 topologies would double the study's time."""
    base = case(buses, way, v2g)
    if buses == 34:
        return base
    return replace(
        base,
        name=f"{way}, {'with' if v2g else 'no'} V2G, 123 buses",
        overrides={**base.overrides, "plan.buy_ahead": False, "plan.max_trees": V2G_TREES, "plan.gap": 0.001},
        job="plan",
        in_quick=False,
        arguments={"days": 0},
    )


def with_and_without_margin(scenario: Scenario, days: int) -> Result:
    """A plan with its test days, the first of which run again with no margin for the forecast's error."""
    import cosim

    result = cosim.plan(scenario, days)
    bare = load_scenario(result.scenario, {"controller.two_stage.error_margin": False})
    tested = in_closed_loop(bare, min(days, BARE_DAYS), Machines())
    assert tested is not None
    summary, bills = tested.summary(), tested.days["own.cost_usd"].to_numpy()
    result.summary["no_margin"] = {
        key: summary[key] for key in ("days", "confidence", "confidence_low", "confidence_high", "v_min_pu")
    }
    result.summary["margin_usd"] = float(np.mean(result.summary["unseen_days_usd"][: len(bills)] - bills))
    return result


def congested(way: str, rating_a: float = RATING_A) -> Experiment:
    return Experiment(
        f"{way}, {rating_a:g} A",
        {**CONGESTED, "limits.ratings_a": {"l1": rating_a}, "plan.risk_model": way},
        f"${PAPER_USD[34][0][WAYS.index(way)]:,}" * (rating_a == RATING_A),
        "ieee34-switching",
        x=rating_a,
        series=way,
        in_quick=rating_a == RATING_A,
        arguments={"days": 0},
    )


def sized(way: str, samples: int) -> Experiment:
    base = congested(way)
    return replace(
        base,
        name=f"{way}, {samples} samples",
        overrides={**base.overrides, "controller.samples": samples},
        paper=f"${BY_SAMPLES_USD[way][samples]:,}",
        x=samples,
        in_quick=samples == 20,
    )


def confident(confidence: float) -> Experiment:
    base = congested("dro")
    return replace(
        base,
        name=f"β {confidence}",
        overrides={**base.overrides, "plan.radius_confidence": confidence},
        paper=f"${BY_CONFIDENCE_USD[confidence]:,}",
        x=confidence,
        series="",
        in_quick=confidence in (0.5, 0.99),
    )


def unseen(way: str, samples: int) -> Experiment:
    """The paper's substation gives nothing beyond its dispatch, so that costs as much as shedding."""
    keys = {"controller.two_stage.imbalance_usd_per_kwh": 20, "plan.model_days": MODEL_DAYS}
    return Experiment(
        f"{way}, {samples} samples, unseen",
        {**keys, "plan.risk_model": way, "controller.samples": samples},
        f"${UNSEEN_USD[way][samples]:,}" if samples in UNSEEN_USD[way] else "",
        "ieee34-switching",
        x=samples,
        series=way,
        in_quick=samples == 40,
        arguments={"days": 0},
    )


def cost(row: Row) -> Figure:
    return Figure.optimum(row["cost_usd"], row["gap"])


def usd(values: list[Figure] | list[float]) -> str:
    return listed(values, "z,.0f $")  # type: ignore[arg-type]


def paired(differences: Floats, least: float = 0.0) -> Figure:
    """Their mean over the days, known no better than to `least`."""
    mean, (low, high) = float(differences.mean()), paired_interval(differences) or (-np.inf, np.inf)
    return Figure(mean, min(low, mean - least), max(high, mean + least))


def dearer_with_caution(buses: int) -> Claim:
    def judge(rows: Rows) -> Finding:
        plans = [rows[case(buses, way).name] for way in WAYS]
        costs = [cost(x) for x in plans]
        return Finding(
            usd(costs), ordered(costs), f"Their gaps are {listed([x['gap'] for x in plans], '.2%')}."
        )

    text = f"On {buses} buses the cost rises from deterministic to stochastic, dro and robust"
    return Claim(text, listed(PAPER_USD[buses][0], ",.0f $"), judge, nested=True)


def v2g_saves(buses: int) -> Claim:
    def judge(rows: Rows) -> Finding:
        pairs = [[cost(rows[by_v2g(buses, way, v2g).name]) for v2g in (False, True)] for way in WAYS]
        unsure = [max(a.value - a.low + b.high - b.value, 0) for a, b in pairs]
        return Finding(
            f"By {usd([a.value - b.value for a, b in pairs])}",
            every(above(*x) for x in pairs),
            f"The plans' gaps leave those savings open by {usd(unsure)}.",
        )

    paper = [b - a for a, b in zip(*PAPER_USD[buses], strict=True)]
    text = f"On {buses} buses vehicle-to-grid lowers every cost"
    return Claim(text, f"By {listed(paper, ',.0f $')}", judge, nested=True)


def _by_rating(rows: Rows, figure: Callable[[Row, Row], str]) -> str:
    """`figure` is of the rows of stochastic and of dro."""
    ratings = [x for x in sorted((RATING_A, *OTHER_RATINGS_A)) if congested("dro", x).name in rows]
    return "; ".join(f"{figure(*(rows[congested(way, x).name] for way in PAIR))} at {x:g} A" for x in ratings)


def _premiums(rows: Rows) -> str:
    return _by_rating(rows, lambda a, b: f"{b['cost_usd'] / max(a['cost_usd'], 1e-9) - 1:.0%}")


def premium(rows: Rows) -> Finding:
    stochastic, dro, robust = (cost(rows[congested(way).name]) for way in WAYS[1:])
    worst = Figure.near(rows[congested("dro").name]["worst_sample_usd"])
    more = [x.value / max(stochastic.value, 1e-9) - 1 for x in (dro, robust, worst)]
    return Finding(
        f"{more[0]:.0%}, and robust {more[1]:.0%}",
        above(dro, Figure(*(1.2 * x for x in vars(stochastic).values()))),
        f"The premium is shed load, so it follows the rating: {_premiums(rows)}. It also follows the radius, "
        f"whose scale the paper does not give: with all the weight on the worst sample it is {more[2]:.0%}.",
    )


def sheds(rows: Rows) -> Finding:
    """That stochastic sheds a little is how the rating was set, and is no part of the finding."""
    kwh = [rows[congested(way).name]["shed_kwh"] for way in WAYS]
    swept = _by_rating(rows, lambda a, b: f"{a['shed_kwh']:z,.0f} and {b['shed_kwh']:z,.0f} kWh")
    return Finding(
        listed(kwh, "z,.0f kWh"),
        ordered(Figure.near(x, 1.0) for x in kwh[1:]),
        f"Stochastic and dro shed {swept}.",
    )


def cheaper_with_samples(rows: Rows) -> Finding:
    """The paper's own series dips on the way, so each later cost is compared with the first."""
    plans = [rows[sized("dro", x).name] for x in BY_SAMPLES_USD["dro"]]
    first, *later = costs = [cost(x) for x in plans]
    moved = [
        (x["cost_usd"] - x["mean_usd"]) / max(x["worst_sample_usd"] - x["mean_usd"], 1e-9) for x in plans
    ]
    return Finding(
        usd(costs),
        every(above(first, x) for x in later),
        f"The radius falls ({listed([x['radius_kw'] for x in plans], ',.0f kW')}), and the cost lies "
        f"{listed(moved, '.0%')} of the way from the mean to the worst sample. But the ball only "
        f"reweights the samples, and the worst of them costs {usd([x['worst_sample_usd'] for x in plans])}.",
    )


def dearer_with_confidence(rows: Rows) -> Finding:
    plans = [rows[confident(x).name] for x in BY_CONFIDENCE_USD]
    costs, worst = [cost(x) for x in plans], [plans[0]["worst_sample_usd"]]
    return Finding(usd(costs), rises(costs), f"No weights cost more than the worst sample, {usd(worst)}.")


def _modelled(rows: Rows, samples: int) -> list[Floats]:
    return [np.array(rows[unseen(way, samples).name]["unseen_model_days_usd"]) for way in PAIR]


def _saving(stochastic: Floats, dro: Floats) -> Figure:
    return paired(stochastic - dro, RESOLUTION * abs(dro.mean()))


def _more(saving: Figure) -> str:
    size = f"${abs(saving.value):,.0f} {'less' if saving.value > 0 else 'more'}"
    return size + f" (± ${saving.high - saving.value:,.0f})" * bool(np.isfinite(saving.high))


def better_unseen(rows: Rows) -> Finding:
    days = {x: _modelled(rows, x) for x in UNSEEN_USD["dro"]}
    savings = {x: _saving(*pair) for x, pair in days.items()}
    bought = [rows[unseen(way, 40).name]["bought_kwh"] for way in PAIR]
    return Finding(
        ", ".join(f"{_more(saving)} with {x} samples" for x, saving in savings.items()),
        every(above(x, 0.0) for x in savings.values()),
        f"With 40 samples dro buys {bought[1] - bought[0]:+,.0f} kWh against stochastic. It can gain only "
        "what stochastic loses by having few samples, and going from 40 to 100 makes stochastic cost "
        f"{_more(_saving(days[40][0], days[100][0]))}. With only {FEW_SAMPLES} samples, dro costs "
        f"{_more(_saving(*_modelled(rows, FEW_SAMPLES)))} than stochastic.",
    )


def controlled(billed: Floats, modelled: Floats) -> Figure:
    """The mean of `billed`, with `modelled` as a control variate: it has the same days first, and many more.

    Most of the scatter between days is in both. So the billed days need only show how far the two differ.
    """
    count = len(billed)
    offset, rest = paired(billed - modelled[:count]), paired(modelled[count:])
    mean, half = (
        offset.value + rest.value,
        float(np.hypot(offset.high - offset.value, rest.high - rest.value)),
    )
    return Figure(mean, mean - half, mean + half)


def better_billed(rows: Rows) -> Finding:
    plans = [rows[case(34, way).name] for way in PAIR]
    (stochastic, dro), model = (
        (np.array(x["unseen_days_usd"]) for x in plans),
        np.subtract(*_modelled(rows, 40)),
    )
    found, least = controlled(stochastic - dro, model), RESOLUTION * abs(dro.mean())
    saving = Figure(found.value, min(found.low, found.value - least), max(found.high, found.value + least))
    return Finding(
        f"{_more(saving)}, from {len(dro)} days in OpenDSS and {len(model)} in the linear model",
        above(saving, 0.0),
        f"In the linear model dro costs {_more(paired(model))}. On the days of both, going from the model to "
        f"the bill adds {_more(paired(stochastic - dro - model[: len(dro)]))} to dro than to stochastic.",
    )


def steadier_unseen(rows: Rows) -> Finding:
    stochastic, dro = _modelled(rows, 40)
    narrower = paired((stochastic - stochastic.mean()) ** 2 - (dro - dro.mean()) ** 2)
    bought = [rows[unseen(way, 40).name]["bought_kwh"] for way in PAIR]
    return Finding(
        f"A standard deviation of ${dro.std():,.0f} against ${stochastic.std():,.0f}",
        above(narrower, 0.0),
        f"They buy {listed(bought[::-1], ',.0f kWh')} ahead.",
    )


def explain(rows: Rows) -> list[str]:
    bought = [rows[case(34, way).name]["bought_kwh"] for way in WAYS]
    safety, shed_kwh = rows[case(123, "dro").name], rows[congested("stochastic").name]["shed_kwh"]
    bare = safety["no_margin"]
    return [
        "The paper's prices, load curve, ratings and diagrams are not in its text, "
        "so compare orders, not dollars.",
        f"On 34 buses the four plans buy {listed(bought, ',.0f kWh')} a day ahead.",
        f"The paper's large premiums are load shed at $20 a kWh, which needs a feeder that is full while the "
        f"vehicles charge. The congested cases have a flat load and {RATING_A:g} A on the first line. That "
        f"rating is set from Table 10, where stochastic sheds {PAPER_SHED_KWH[1]} kWh; here it sheds "
        f"{shed_kwh:z.1f}. The premium of dro over stochastic is {_premiums(rows)}.",
        f"On 123 buses, {_safe(safety)} of the hours are safe in OpenDSS under the plan of dro. With no "
        f"margin for the forecast's error, {_safe(bare)} are. "
        f"The margin costs ${safety['margin_usd']:z,.2f} a day.",
    ]


def _safe(row: Row) -> str:
    low, high = (100 * row[f"confidence_{x}"] for x in ("low", "high"))
    return f"{100 * row['confidence']:.1f} % ({low:.1f} to {high:.1f}, over {row['days']} days)"


def _four_cases(buses: int) -> tuple[Section, Section]:
    billed = ("unseen_usd", "confidence", "test.degraded_dispatches")
    return (
        Section(
            f"The four cases on {buses} buses",
            "The switches and the substation's power are fixed a day ahead. The bill is that of the "
            "controller two-stage in OpenDSS. The paper's costs are with only the switches fixed.",
            [case(buses, way) for way in WAYS],
            ("cost_usd", "gap", "bought_kwh", "switch_operations", *billed, "proven"),
        ),
        Section(
            f"Their dispatch on {buses} buses",
            "Means under each case's worst weights.",
            [case(buses, way) for way in WAYS],
            (),
            "periods",
            ("_kw", ".closed"),
        ),
    )


STUDY = Study(
    title="Two-stage operation with switching, vehicle-to-grid and generators (Feizi, Khodayar and Li)",
    source='Feizi, Khodayar and Li, "Data-driven distributionally robust unbalanced operation of '
    'distribution networks with high penetration of photovoltaic generation and electric vehicles"',
    sections=[
        *_four_cases(34),
        *_four_cases(123),
        Section(
            "Vehicle-to-grid",
            f"On 123 buses only the switches are fixed ahead, among {V2G_TREES} of the topologies.",
            [by_v2g(buses, way, v2g) for buses in STATIONS for way in WAYS for v2g in (True, False)],
            ("cost_usd", "gap"),
        ),
        Section(
            "A congested feeder",
            "On 34 buses with a flat load, by the first line's rating. Only the switches are fixed ahead.",
            [*map(congested, WAYS), *(congested(way, x) for x in OTHER_RATINGS_A for way in PAIR)],
            ("cost_usd", "shed_kwh", "worst_sample_usd", "switch_operations"),
            "curves",
            ("cost_usd", "shed_kwh"),
            "Rating, A",
        ),
        Section(
            "The number of samples",
            "On the congested feeder.",
            [sized(way, x) for way in PAIR for x in BY_SAMPLES_USD[way]],
            ("cost_usd", "radius_kw", "worst_sample_usd", "planning_seconds"),
            "curves",
            ("cost_usd", "planning_seconds"),
            "Samples",
        ),
        Section(
            "The confidence behind the radius",
            "On the congested feeder.",
            [confident(x) for x in BY_CONFIDENCE_USD],
            ("radius_kw", "cost_usd"),
            "curves",
            ("cost_usd",),
            "β",
        ),
        Section(
            "Unseen days, by the paper's measure",
            f"On 34 buses: the mean cost of {MODEL_DAYS} unseen days in the linear model, each known whole.",
            [unseen(way, x) for way in PAIR for x in (FEW_SAMPLES, *UNSEEN_USD[way])],
            ("unseen_model_usd", "cost_usd", "bought_kwh", "gap"),
            "curves",
            ("unseen_model_usd",),
            "Samples",
        ),
    ],
    claims=[
        *map(dearer_with_caution, STATIONS),
        *map(v2g_saves, STATIONS),
        Claim("On 34 buses dro costs far more than stochastic (over 20 %)", "48 %, and robust 99 %", premium),
        Claim("On 34 buses the more cautious plans shed more", listed(PAPER_SHED_KWH, ",.0f kWh"), sheds),
        Claim("The cost of dro falls with more samples", "$8,019 to $7,908", cheaper_with_samples),
        Claim("It rises with the confidence", "$7,815 to $7,923", dearer_with_confidence, nested=True),
        Claim(
            "On unseen days dro costs less than stochastic",
            "$79 less with 40 samples, $58 less with 100",
            better_unseen,
        ),
        Claim("So does its bill in OpenDSS", "Only in its linear model", better_billed),
        Claim("On unseen days its cost varies less", "Figure 7", steadier_unseen),
    ],
    overrides={"time.step_minutes": 15},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 180,
        "controller.samples": 4,
        "plan.max_trees": 3,
        "plan.model_days": 2,
        "plan.gap": 0.01,
    },
    quick_arguments={"days": 1},
    explain=explain,
)
