"""The case studies of Feizi, Khodayar and Li, and their findings."""

from collections.abc import Callable
from dataclasses import replace

from cosim.studies.declaration import Claim, Experiment, Rows, Section, Study, Verdict, figures, listed, rises

WAYS = ("deterministic", "stochastic", "dro", "robust")
PAPER_USD = {  # Tables 12 and 23: with vehicle-to-grid, and without
    34: ((5337, 5365, 7923, 10671), (5378, 5405, 7964, 11835)),
    123: ((9545, 14706, 17305, 24067), (9880, 15000, 17612, 27476)),
}
BY_SAMPLES_USD = {  # Tables 8 and 22
    (34, "stochastic"): (5544, 5365, 5331, 5308, 5320),
    (34, "dro"): (8019, 7923, 7916, 7924, 7908),
    (123, "stochastic"): (14591, 14706, 14675, 14767, 14901),
    (123, "dro"): (17310, 17305, 17298, 17290, 17288),
}
BY_CONFIDENCE_USD = {0.5: 7815, 0.6: 7847, 0.7: 7897, 0.8: 7909, 0.9: 7914, 0.95: 7921, 0.99: 7923}
SAMPLES, STATIONS, UNSEEN_DAYS = (20, 40, 60, 80, 100), {34: 4, 123: 5}, 10


def case(buses: int, way: str, v2g: bool = True) -> Experiment:
    keys = {} if v2g else {f"station.{k}.v2g": False for k in range(STATIONS[buses])}
    return Experiment(
        f"{way}{', no V2G' * (not v2g)}, {buses} buses",
        {"plan.risk_model": way, **keys},
        f"${PAPER_USD[buses][not v2g][WAYS.index(way)]:,}",
        f"ieee{buses}-switching",
        in_quick=buses == 34 or (v2g and way == "deterministic"),
        arguments={"days": UNSEEN_DAYS * v2g},
    )


def sized(buses: int, way: str, samples: int) -> Experiment:
    base = case(buses, way)
    return replace(
        base,
        name=f"{way}, {samples} samples, {buses} buses",
        overrides={**base.overrides, "controller.samples": samples},
        paper=f"${BY_SAMPLES_USD[buses, way][SAMPLES.index(samples)]:,}",
        x=samples,
        series=way,
        in_quick=buses == 34 and samples == SAMPLES[0],
        arguments={"days": UNSEEN_DAYS * (buses == 34 or samples == 40)},
    )


def confident(confidence: float) -> Experiment:
    return Experiment(
        f"β {confidence}",
        {"plan.radius_confidence": confidence},
        f"${BY_CONFIDENCE_USD[confidence]:,}",
        "ieee34-switching",
        x=confidence,
        in_quick=confidence in (0.5, 0.99),
        arguments={"days": 0},
    )


def of_ways(rows: Rows, key: str, buses: int, v2g: bool = True) -> list[float]:
    return figures(rows, key, [case(buses, way, v2g).name for way in WAYS])


def ordered(buses: int) -> Claim:
    def judge(rows: Rows) -> Verdict:
        costs = of_ways(rows, "cost_usd", buses)
        return listed(costs, ",.0f $"), len(costs) == 4 and rises(costs)

    text = f"On {buses} buses the cost rises from deterministic to stochastic, dro and robust"
    return Claim(text, listed(PAPER_USD[buses][0], ",.0f $"), judge)


def premium(rows: Rows) -> Verdict:
    _, stochastic, dro, robust = of_ways(rows, "cost_usd", 34)
    return f"{dro / stochastic - 1:.1%} and {robust / stochastic - 1:.1%} more", dro > 1.2 * stochastic


def v2g_saves(buses: int) -> Claim:
    def judge(rows: Rows) -> Verdict:
        pairs = zip(*(of_ways(rows, "cost_usd", buses, v2g) for v2g in (True, False)), strict=False)
        savings = [without - cost for cost, without in pairs]
        return f"By {listed(savings, ',.0f $') or 'nothing that was run'}", min(savings, default=0) > 1

    paper = [b - a for a, b in zip(*PAPER_USD[buses], strict=True)]
    return Claim(
        f"On {buses} buses vehicle-to-grid lowers every cost", f"By {listed(paper, ',.0f $')}", judge
    )


def sheds(rows: Rows) -> Verdict:
    kwh = of_ways(rows, "shed_kwh", 34)
    return listed(kwh, "z,.1f kWh"), rises(kwh, 0.1)


def by_samples(rows: Rows, key: str, way: str) -> list[float]:
    return figures(rows, key, [sized(34, way, samples).name for samples in SAMPLES])


def premium_shrinks(rows: Rows) -> Verdict:
    costs = by_samples(rows, "cost_usd", "dro")
    return listed(costs, ",.0f $"), rises([-x for x in costs])


def dearer_with_confidence(rows: Rows) -> Verdict:
    costs = figures(rows, "cost_usd", [confident(x).name for x in BY_CONFIDENCE_USD])
    return listed(costs, ",.0f $"), rises(costs)


def better_unseen(rows: Rows) -> Verdict:
    stochastic, dro = (by_samples(rows, "unseen_usd", way) for way in ("stochastic", "dro"))
    text = f"{listed(dro, ',.0f $')} against {listed(stochastic, ',.0f $')}"
    return text, all(rises([a, b]) for a, b in zip(dro, stochastic, strict=True))


JUDGED: list[tuple[str, str, Callable[[Rows], Verdict]]] = [
    ("On 34 buses dro costs far more than stochastic (over 20 %)", "48 %, and robust 99 %", premium),
    ("On 34 buses the more cautious plans shed more", "0, 5, 157, 348 kWh", sheds),
    ("The cost of dro falls with more samples", "$8,019 to $7,908", premium_shrinks),
    ("It rises with the confidence", "$7,815 to $7,923", dearer_with_confidence),
    ("On unseen days dro costs less than stochastic", "$5,015 against $5,094", better_unseen),
]
STUDY = Study(
    title="Two-stage operation with switching, vehicle-to-grid and generators (Feizi, Khodayar and Li)",
    source='Feizi, Khodayar and Li, "Data-driven distributionally robust unbalanced operation of '
    'distribution networks with high penetration of photovoltaic generation and electric vehicles"',
    sections=[
        *(
            section
            for buses in STATIONS
            for section in (
                Section(
                    f"The four cases on {buses} buses",
                    "The second cost is the mean bill of the controller two-stage "
                    "in OpenDSS, on unseen days.",
                    [case(buses, way, v2g) for v2g in (True, False) for way in WAYS],
                    ("cost_usd", "shed_kwh", "switch_operations", "unseen_usd", "confidence", "proven"),
                ),
                Section(
                    f"Their dispatch on {buses} buses",
                    "Means under each case's worst weights.",
                    [case(buses, way) for way in WAYS],
                    (),
                    "periods",
                    ("_kw", ".closed"),
                ),
                Section(
                    f"The number of samples on {buses} buses",
                    "",
                    [sized(buses, way, samples) for way in WAYS[1:3] for samples in SAMPLES],
                    ("cost_usd", "radius_kw", "unseen_usd", "planning_seconds"),
                    "curves",
                    ("cost_usd", "planning_seconds"),
                    "Samples",
                ),
            )
        ),
        Section(
            "The confidence behind the radius",
            "On 34 buses.",
            [confident(x) for x in BY_CONFIDENCE_USD],
            ("radius_kw", "cost_usd"),
            "curves",
            ("cost_usd",),
            "β",
        ),
    ],
    claims=[*map(ordered, STATIONS), *map(v2g_saves, STATIONS), *(Claim(*x) for x in JUDGED)],
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 180,
        "controller.samples": 6,
        "plan.max_trees": 6,
    },
    quick_arguments={"days": 1},
    explain=lambda rows: [
        "The paper's prices, load curve, ratings and diagrams are not in its text, "
        "so compare orders, not dollars.",
        "Its large premiums are load shed at $20 a kWh. Here the vehicles' needs "
        "and the sun are uncertain, but "
        "not the poles' power, and little has to be shed.",
    ],
)
