"""The case studies of Lu, Xia, Gu, Chan and Shahidehpour."""

from collections.abc import Iterator, Sequence

from cosim.studies import aggregator_reserves_cases as cases
from cosim.studies.aggregator_reserves_claims import FINDINGS, kwh, ran
from cosim.studies.declaration import Claim, Experiment, Rows, Section, Study

_PLANNED = ("status", "cost_usd", "reserve_kwh", "shed_kwh", "delayed_kwh", "feasibility_cuts")
_SERIES = ("reserve_kw", "shed_kw", "delayed_kwh")
_MEANS = "Shedding and delay are means over 100 training days, each dispatched with perfect information."


def _notes(rows: Rows) -> Iterator[str]:
    yield (
        "The paper's load curve, demands, covariance and support are not in its text. The stations' sizes "
        "are set from its cases A-I and A-II, in which 75 % of the mean demand needs no action and the mean "
        "needs both shedding and delay. That is not counted as a finding. Line 7-8 is the paper's, "
        "1.7114 + j1.2351 Ω, where the feeder bus33 has 0.7114 + j0.2351."
    )
    for poles, sweeps in cases.SIZES.items():
        if sweeps["A"][0].name in rows:
            found = [(x.paper, x.judge(rows, sweeps)) for x in FINDINGS]
            others = [f" {paper}: {x.verdict} ({x.ours})." for paper, x in found if not x.verdict]
            yield (
                f"With {poles} poles at buses 15 and 18, and two points of each sweep, "
                f"{len(found) - len(others)} of the {len(found)} findings hold.{''.join(others)}"
            )
    if len(both := ran(rows, [cases.PAPER["G"][0], *cases.WIDER_SEARCH])) == 2:
        yield (
            f"A wider search moves the base case's cost from ${both[0]['cost_usd']:,.2f} to "
            f"${both[1]['cost_usd']:,.2f}. The two have reserves of {kwh(both, 'reserve')}, shedding of "
            f"{kwh(both, 'shed')} and delay of {kwh(both, 'delayed')}."
        )


def _planned(title: str, note: str, experiments: Sequence[Experiment]) -> Section:
    return Section(title, note, experiments, _PLANNED)


STUDY = Study(
    title="Aggregator reserves and load curtailment (Lu, Xia, Gu, Chan and Shahidehpour)",
    source='Lu, Xia, Gu, Chan and Shahidehpour, "Two-stage robust distribution system operation by '
    'coordinating electric vehicle aggregator charging and load curtailments"',
    sections=[
        Section(
            "The bill, and the paper's cost, on unseen days",
            "moments is the paper's model, and dro the Wasserstein model on the same problem. The bill and "
            "the steps are those of the controller reserves in OpenDSS, which uses the reserves first unless "
            "it goes by prices. The paper's cost is that of its second stage on the same days.",
            cases.BILLED,
            (
                "reserve_kwh",
                "cost_usd",
                "unseen_paper_usd",
                "unseen_usd",
                "unseen_extra_usd",
                "test.own.delay_usd",
                "test.own.caused_unmet_kwh",
                "test.unsafe_steps",
            ),
            "periods",
            _SERIES,
        ),
        *(
            Section(f"{letter}. {cases.TITLES[letter]}", _MEANS, experiments, _PLANNED, "periods", _SERIES)
            for letter, experiments in cases.PAPER.items()
        ),
        Section(
            "Beyond the paper: the support",
            "In 72 dimensions almost no whole day lies within a few standard deviations. What protects a "
            "day is the support's reach toward the few limits that bind.",
            cases.SUPPORTS,
            (
                "support_sigmas",
                "support_coverage_share",
                "unseen_feasible_share",
                "cost_usd",
                "mean_usd",
                "reserve_kwh",
                "feasibility_cuts",
            ),
        ),
        _planned(
            "Beyond the paper: the causes",
            "What the verdicts quote, and the base case from a wider search.",
            [
                *cases.CHEAP_DELAY,
                *cases.NARROWER,
                *cases.FREE_RESERVES,
                *cases.DEAR_RESERVES,
                *cases.WIDER_SEARCH,
            ],
        ),
        _planned(
            "Beyond the paper: other training days",
            "The ends of sweeps D and G, each planned and averaged on new days and to a gap of 0.1 %.",
            [x for pairs in zip(*cases.REPEATED.values(), strict=True) for ends in pairs for x in ends],
        ),
        *(
            _planned(
                f"Beyond the paper: {poles} poles at buses 15 and 18",
                _MEANS,
                [x for experiments in sweeps.values() for x in experiments],
            )
            for poles, sweeps in cases.SIZES.items()
        ),
    ],
    claims=[Claim(x.claim, x.paper, x.in_the_papers_cases) for x in FINDINGS],
    overrides={"plan.starts": 12, "plan.directions": 6},
    quick_overrides={
        "time.step_minutes": 60,
        "time.dispatch_minutes": 480,
        "controller.samples": 12,
        "plan.gap": 0.2,
        "plan.starts": 2,
        "plan.directions": 2,
    },
    quick_arguments={"days": 1},
    explain=lambda rows: list(_notes(rows)),
)
