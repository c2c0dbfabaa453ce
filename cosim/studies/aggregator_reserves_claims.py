"""The findings of Lu, Xia, Gu, Chan and Shahidehpour, each judged on one set of the sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cosim.studies import aggregator_reserves_cases as cases
from cosim.studies.aggregator_reserves_cases import Sweeps
from cosim.studies.declaration import Experiment, Row, Rows, listed
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, observed, ordered, rises
from validation.intervals import paired_interval

Judge = Callable[[Rows, Sweeps], Finding]
_NAMES = {"reserve": "reserves", "shed": "shedding", "delayed": "delay"}
_GAPS = 2
"""Two searches of one problem end up to about twice `plan.gap` apart."""
_LEAST_KWH, _ACTIVE_KW = 0.05, 0.5


def ran(rows: Rows, experiments: Sequence[Experiment]) -> list[Row]:
    return [rows[x.name] for x in experiments if x.name in rows]


def energies(plans: Sequence[Row], key: str) -> list[Figure]:
    """The kWh of `reserve`, `shed` or `delayed` in some plans.

    Each is uncertain by the energy whose price the search leaves open. A mean over days is also uncertain by
    the widest interval on a day-by-day difference between two of the plans, which meet the same days.
    """
    by_day = [np.array(x["by_day"].get(f"{key}_kwh", ())) for x in plans]
    intervals = [paired_interval(a - b) for a, b in combinations(by_day, 2) if len(a) == len(b)]
    sampled_kwh, found = max(((x[1] - x[0]) / 2 for x in intervals if x), default=0.0), []
    for plan in plans:
        open_usd = plan["cost_usd"] * (
            0 if plan["proven"] else max(_GAPS * plan["plan"]["gap"], plan["gap"] or 0)
        )
        price = plan["usd_per_kwh"]["delay" if key == "delayed" else key]
        searched_kwh = open_usd / price if price else np.inf
        found.append(Figure.near(plan[f"{key}_kwh"], max(searched_kwh + sampled_kwh, _LEAST_KWH)))
    return found


def kwh(plans: Sequence[Row], key: str) -> str:
    return listed((x[f"{key}_kwh"] for x in plans), "z,.1f kWh")


def trends(letter: str, skip: int = 0, **signs: int) -> Judge:
    """Each of `reserve`, `shed` and `delayed` that is named must rise (1) or fall (−1) along the sweep."""

    def judge(rows: Rows, sweeps: Sweeps) -> Finding:
        plans = ran(rows, sweeps[letter][skip:])
        ours = "; ".join(f"{_NAMES[key]} {kwh(plans, key)}" for key in signs)
        if infeasible := sum(x["status"] == "infeasible" for x in plans):
            return Finding(ours, Verdict.UNTESTED, f"{infeasible} of the plans are infeasible.")
        series = {key: energies(plans, key) for key in signs}
        verdicts = {key: (rises if signs[key] > 0 else falls)(x) for key, x in series.items()}
        why = [
            f"The {_NAMES[key]} {'goes the other way' if x is Verdict.FAILS else 'shows no clear change'}, "
            f"where figures are told apart from {np.mean([y.high - y.low for y in series[key]]):,.1f} kWh."
            for key, x in verdicts.items()
            if not x
        ]
        return Finding(ours, every(verdicts.values()), " ".join(why))

    return judge


def between_the_known(rows: Rows, sweeps: Sweeps) -> Finding:
    plans = [rows[x.name] for x in (sweeps["A"][1], sweeps["G"][0], sweeps["A"][2])]
    mean, ours, more = energies(plans, "reserve")
    text = f"{ours:,.0f} kWh (±{(ours.high - ours.low) / 2:,.0f}), against {mean:,.0f} and {more:,.0f} kWh"
    return Finding(text, ordered([mean, ours, more]))


def cuts_below_500(rows: Rows, sweeps: Sweeps) -> Finding:
    cuts = [x["feasibility_cuts"] for x in ran(rows, sweeps["E"])]
    return Finding(f"{listed(cuts, ',')} cuts, up to 500 kvar", observed(all(cuts[:-1]) and not cuts[-1]))


def _longer_congestion(rows: Rows) -> str:
    plans, cheap = ran(rows, cases.PAPER["A"][1:]), ran(rows, cases.CHEAP_DELAY)
    hours = [
        int((np.add(x["by_period"]["shed_kw"], x["by_period"]["delayed_kwh"]) > _ACTIVE_KW).sum())
        for x in plans
    ]
    text = (
        f"The limits bind for {hours[0]} and {hours[-1]} hours. Delay is paid for each hour until they ease, "
        "so it is cheaper than shedding only at the very end. At 2 ¢, where longer waits pay, the delay is "
        f"{kwh(cheap, 'delayed')}"
    )
    return text + (", and the finding returns." if rises(energies(cheap, "delayed")) else ": no remedy.")


def _spread(rows: Rows) -> str:
    plans, (_, mean, more) = ran(rows, cases.NARROWER), energies(ran(rows, cases.PAPER["A"]), "reserve")
    inside = [
        item.x or 0
        for item, x in zip(cases.NARROWER, energies(plans, "reserve"), strict=True)
        if ordered([mean, x, more])
    ]
    scales, held = (listed(values, "g") for values in ([x.x or 0 for x in cases.NARROWER], inside))
    return (
        f"The paper does not give its covariance. At {scales} times ours the reserves are "
        f"{kwh(plans, 'reserve')}, and the finding holds at {held or 'neither'}."
    )


def _delay_by_choice(rows: Rows) -> str:
    free, paid = ran(rows, cases.FREE_RESERVES), [rows[x.name] for x in cases.PAPER["G"][::3]]
    forced = [a["delayed_kwh"] - b["delayed_kwh"] for a, b in zip(paid, free, strict=True)]
    text = (
        "The paper's reason is that more reserves replace delay. With free reserves, the delay at 1 and 4 "
        f"times the covariance is {kwh(free, 'delayed')}, so their price causes "
        f"{listed(forced, 'z,.1f kWh')}."
    )
    is_chosen = above(free[0]["delayed_kwh"], forced[0])
    return text + " The rest is cheaper than shedding, and no reserve replaces it." * bool(is_chosen)


def _seldom_delayed(rows: Rows) -> str:
    plans = ran(rows, cases.PAPER["D"])
    days = [np.array(x["by_day"]["delayed_kwh"]) > _LEAST_KWH for x in plans]
    return (
        "At 12 ¢ delay is dearer than shedding, so only a day that uses up its reserves has any: "
        f"{listed((x.sum() for x in days), ',')} of {len(days[0])} days."
    )


def _wide_support(rows: Rows) -> str:
    plans = ran(rows, cases.SUPPORTS)
    return (
        f"At 500 kvar, supports of {listed((x['support_sigmas'] for x in plans), '.3g')} standard deviations "
        f"need {listed((x['feasibility_cuts'] for x in plans), ',')} cuts."
    )


@dataclass(frozen=True)
class Stated:
    claim: str
    paper: str
    judge: Judge
    cause: Callable[[Rows], str] | None = None
    """Quotes the experiment that shows why, if it does not hold."""

    def in_the_papers_cases(self, rows: Rows) -> Finding:
        found = self.judge(rows, cases.PAPER)
        if found.verdict or not self.cause or not all(x.name in rows for x in cases.SUPPORTS):
            return found
        return replace(found, why=f"{found.why} {self.cause(rows)}".strip())


FINDINGS = [
    Stated(
        "25 % more demand means more shedding and more delay",
        "Figures 6 and 7",
        trends("A", skip=1, shed=1, delayed=1),  # the first case set the stations' size
        _longer_congestion,
    ),
    Stated(
        "Uncertainty buys reserves between those for the mean and for 25 % more",
        "Figure 8",
        between_the_known,
        _spread,
    ),
    Stated("Delay takes the place of shedding", "Figures 10 and 11", trends("B", shed=-1, delayed=1)),
    Stated(
        "Dearer delay is used less, and shedding more", "Figures 12 and 13", trends("C", shed=1, delayed=-1)
    ),
    Stated(
        "Dearer reserves are bought less, and delay used more",
        "Figures 14, 15",
        trends("D", reserve=-1, delayed=1),
        _seldom_delayed,
    ),
    Stated(
        "Feasibility cuts are needed at 400 kvar and below, but not at 500",
        "Table VII",
        cuts_below_500,
        _wide_support,
    ),
    Stated("Larger compensators mean less shedding", "Figure 17", trends("E", shed=-1)),
    Stated("More load means more shedding", "Figure 19", trends("F", shed=1)),
    Stated("A larger covariance buys more reserves", "Figure 21", trends("G", reserve=1)),
    Stated(
        "It also means more shedding and less delay",
        "Figures 22 and 23",
        trends("G", shed=1, delayed=-1),
        _delay_by_choice,
    ),
    Stated(
        "A wider limit on delay means fewer reserves and more delay",
        "Figures 24, 26",
        trends("H", reserve=-1, delayed=1),
    ),
]
