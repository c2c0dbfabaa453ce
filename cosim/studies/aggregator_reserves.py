"""The case studies of Lu, Xia, Gu, Chan and Shahidehpour, and their findings."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cosim.studies.declaration import Claim, Experiment, Rows, Section, Study, Verdict, figures, listed, rises

UNSEEN_DAYS = 20
Keys = Mapping[str, Any]


def prices(reserve: float = 0.005, delay: float = 0.06, max_delay: float = 2.0) -> dict[str, float]:
    keys = {"reserve_usd_per_kwh": reserve, "delay_usd_per_kwh": delay, "max_delay": max_delay}
    return {f"controller.reserves.{key}": value for key, value in keys.items()}


def compensators(kvar: float) -> dict[str, float]:
    return {f"compensator.{k}.kvar": kvar for k in range(6)}


def sweep(label: str, values: Iterable[float], keys: Callable[[float], Keys]) -> list[Experiment]:
    given = list(values)
    return [
        Experiment(
            f"{label} {x:g}",
            keys(x),
            scenario="bus33-reserves",
            x=x,
            in_quick=x in (given[0], given[-1]),
            arguments={"days": 0},
        )
        for x in given
    ]


SWEEPS = {
    "A. Demand known in advance": sweep(
        "Demand ×", (0.75, 1, 1.25), lambda x: {"plan.risk_model": "deterministic", "plan.demand_scale": x}
    ),
    "B. Without and with delay": sweep("Hours of delay", (0, 2), lambda x: prices(0.01, 0.03, x)),
    "C. The price of delay": sweep("Delay, ¢", (3, 6, 9, 12), lambda x: prices(0.01, x / 100)),
    "D. The price of reserves": sweep("Reserve, ¢", (0.25, 0.5, 0.75, 1), lambda x: prices(x / 100, 0.12)),
    "E. The compensators": sweep("kvar", (200, 300, 400, 500), compensators),
    "F. The load": sweep("Load ×", (0.9, 1, 1.1, 1.2), lambda x: {"load.peak": x}),
    "G. The covariance": sweep("Covariance ×", (1, 2, 3, 4), lambda x: {"plan.covariance_scale": x}),
    "H. The limit on delay": sweep(
        "Delay limit", (0.5, 1, 1.5, 2), lambda x: {**prices(0.005, 0.02, x), "load.peak": 1.2}
    ),
    "Beyond the paper: the compensators, with a support of 3 standard deviations": sweep(
        "Narrow, kvar", (400, 500), lambda x: {**compensators(x), "plan.support_sigmas": 3}
    ),
}
A, B, C, D, E, F, G, H, NARROW = SWEEPS.values()
MODELS = [
    Experiment(model, {"plan.risk_model": model}, scenario="bus33-reserves", arguments={"days": UNSEEN_DAYS})
    for model in ("deterministic", "moments", "dro")
]


def of(rows: Rows, key: str, experiments: list[Experiment]) -> list[Any]:
    return figures(rows, key, [x.name for x in experiments])


def trends(experiments: list[Experiment], **signs: int) -> Callable[[Rows], Verdict]:
    """Each of `reserve`, `shed` and `delayed` that is named must rise (1) or fall (−1) along the sweep."""

    def judge(rows: Rows) -> Verdict:
        series = {key: of(rows, f"{key}_kwh", experiments) for key in signs}
        text = "; ".join(f"{key} {listed(values, 'z,.1f kWh')}" for key, values in series.items())
        infeasible = of(rows, "status", experiments).count("infeasible")
        holds = all(rises([signs[key] * x for x in values], 0.01) for key, values in series.items())
        return text + f"; {infeasible} infeasible" * bool(infeasible), holds and not infeasible

    return judge


def between_the_known(rows: Rows) -> Verdict:
    known, ours = of(rows, "reserve_kwh", A), rows["moments"]["reserve_kwh"]
    return f"{ours:,.0f} kWh, against {listed(known, ',.0f kWh')}", known[-2] < ours < known[-1]


def cuts_below_500(rows: Rows) -> Verdict:
    cuts, narrow = (of(rows, "feasibility_cuts", x) for x in (E, NARROW))
    text = f"{listed(cuts, ',')} cuts, up to 500 kvar; "
    text += f"with a narrow support, {narrow[0]} at 400 and {narrow[1]} at 500"
    return text, all(cuts[:-1]) and not cuts[-1]


CLAIMS = [
    Claim("More demand means more shedding and more delay", "Figures 6 and 7", trends(A, shed=1, delayed=1)),
    Claim(
        "Uncertainty buys reserves between those for the mean and for 25 % more",
        "Figure 8",
        between_the_known,
    ),
    Claim("Delay takes the place of shedding", "Figures 10 and 11", trends(B, shed=-1, delayed=1)),
    Claim("Dearer delay is used less, and shedding more", "Figures 12 and 13", trends(C, shed=1, delayed=-1)),
    Claim(
        "Dearer reserves are bought less, and delay used more",
        "Figures 14, 15",
        trends(D, reserve=-1, delayed=1),
    ),
    Claim("Feasibility cuts are needed at 400 kvar and below, but not at 500", "Table VII", cuts_below_500),
    Claim("Larger compensators mean less shedding", "Figure 17", trends(E, shed=-1)),
    Claim("More load means more shedding", "Figure 19", trends(F, shed=1)),
    Claim("A larger covariance buys more reserves", "Figure 21", trends(G, reserve=1)),
    Claim("It also means more shedding and less delay", "Figures 22 and 23", trends(G, shed=1, delayed=-1)),
    Claim(
        "A wider limit on delay means fewer reserves and more delay",
        "Figures 24, 26",
        trends(H, reserve=-1, delayed=1),
    ),
]
PLANNED = ("status", "cost_usd", "reserve_kwh", "shed_kwh", "delayed_kwh", "feasibility_cuts")
STUDY = Study(
    title="Aggregator reserves and load curtailment (Lu, Xia, Gu, Chan and Shahidehpour)",
    source='Lu, Xia, Gu, Chan and Shahidehpour, "Two-stage robust distribution system operation by '
    'coordinating electric vehicle aggregator charging and load curtailments"',
    sections=[
        Section(
            "Three risk models on unseen days",
            "moments is the paper's, and dro the Wasserstein model on the same "
            "problem. The bill and the steps "
            "are those of the controller reserves in OpenDSS.",
            MODELS,
            (
                "cost_usd",
                "reserve_kwh",
                "unseen_usd",
                "confidence",
                "test.unsafe_steps",
                "test.ev_delayed_kwh",
            ),
            "periods",
            ("reserve_kw", "shed_kw", "delayed_kwh"),
        ),
        *(
            Section(
                title,
                "Shedding and delay are means over training days, each dispatched with hindsight.",
                experiments,
                PLANNED,
                "periods",
                ("reserve_kw", "shed_kw", "delayed_kwh"),
            )
            for title, experiments in SWEEPS.items()
        ),
    ],
    claims=CLAIMS,
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 480,
        "controller.samples": 24,
        "plan.gap": 0.2,
        "plan.starts": 2,
        "plan.directions": 2,
    },
    quick_arguments={"days": 1},
    explain=lambda rows: [
        "The paper's demands, covariance and support are not in its text. Our "
        "aggregators have 100 poles each, and "
        "the support holds 95 % of the days, which in 72 dimensions reaches about 11 standard deviations.",
        "With those sizes the mean demand needs no action at 500 kvar, so the "
        "means in sweeps A to D are small.",
    ],
)
