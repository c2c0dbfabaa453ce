"""The findings of Lu, Xia, Gu, Chan and Shahidehpour, each judged on one set of the sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from cosim.studies import aggregator_reserves_cases as cases
from cosim.studies.aggregator_reserves_cases import Sweeps
from cosim.studies.declaration import Experiment, Row, Rows, listed
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, observed, ordered, rises
from validation.intervals import paired_interval

Judge = Callable[[Rows, Sweeps], Finding]
_NAMES = {"reserve": "reserves", "shed": "shedding", "delayed": "delay"}
_WRONG = {Verdict.FAILS: "goes the other way", Verdict.UNTESTED: "shows no clear change"}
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
    sampled_kwh = max(((x[1] - x[0]) / 2 for x in intervals if x), default=0.0)
    return [Figure.near(x[f"{key}_kwh"], max(_open_kwh(x, key) + sampled_kwh, _LEAST_KWH)) for x in plans]


def _open_kwh(plan: Row, key: str) -> float:
    """The energy whose price the search leaves open."""
    share = 0 if plan["proven"] else max(_GAPS * plan["plan"]["gap"], plan["gap"] or 0)
    price = plan["usd_per_kwh"]["delay" if key == "delayed" else key]
    return float(share * plan["cost_usd"] / price if price else np.inf)


def change(pairs: Sequence[Sequence[Row]], key: str) -> Figure:
    """From the first plan of each pair to the second, where each pair has training days of its own.

    Its uncertainty is the interval over the pairs, plus the energy whose price the search leaves open.
    """
    changes = np.array([last[f"{key}_kwh"] - first[f"{key}_kwh"] for first, last in pairs])
    low, high = paired_interval(changes) or (-np.inf, np.inf)
    open_kwh = max(float(np.mean([_open_kwh(x, key) for pair in pairs for x in pair])), _LEAST_KWH)
    return Figure(float(changes.mean()), low - open_kwh, high + open_kwh)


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
            f"The {_NAMES[key]} {_WRONG[x]}, "
            f"where figures are told apart from {np.mean([y.high - y.low for y in series[key]]):,.1f} kWh."
            for key, x in verdicts.items()
            if not x
        ]
        return Finding(ours, every(verdicts.values()), " ".join(why))

    return judge


def repeated_trends(letter: str, **signs: int) -> Judge:
    """As `trends`, but the change between the sweep's ends is judged over several training sets.

    A sweep that clearly turns back on the way still fails.
    """

    def judge(rows: Rows, sweeps: Sweeps) -> Finding:
        once, pairs = trends(letter, 0, **signs)(rows, sweeps), [ran(rows, x) for x in cases.REPEATED[letter]]
        if sweeps is not cases.PAPER or not all(pairs):
            return once
        if infeasible := sum(x["status"] == "infeasible" for x in chain(ran(rows, sweeps[letter]), *pairs)):
            return Finding(once.ours, Verdict.UNTESTED, f"{infeasible} of the plans are infeasible.")
        changes = {key: change(pairs, key) for key in signs}
        moved = " and ".join(
            f"the {_NAMES[key]} by {x:+,.1f} ± {x.high - x.value:,.1f}" for key, x in changes.items()
        )
        ours = f"{once.ours}. Over {len(pairs)} other training sets, the sweep moves {moved} kWh"
        if once.verdict is Verdict.FAILS:
            return replace(once, ours=ours)
        verdicts = {key: above(x if signs[key] > 0 else -x, 0.0) for key, x in changes.items()}
        why = [f"The {_NAMES[key]} {_WRONG[x]}." for key, x in verdicts.items() if not x]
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
    free, dear = ran(rows, cases.FREE_RESERVES), ran(rows, cases.DEAR_RESERVES)
    paid_kwh = rows[cases.PAPER["G"][0].name]["delayed_kwh"]
    least_kwh = [x["delayed_kwh"] for x in free]
    return (
        "The paper's reason is that more reserves replace delay. But with every reserve free and taken, the "
        f"delay at 1 and 4 times the covariance is still {kwh(free, 'delayed')}, being cheaper than "
        f"shedding. So reserves can replace {paid_kwh - least_kwh[0]:z,.1f} kWh of it, and the wider spread "
        f"itself adds {least_kwh[1] - least_kwh[0]:z,.1f}. With reserves at 2 ¢, which leaves more to "
        f"replace, the delay is {kwh(dear, 'delayed')}."
    )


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
        repeated_trends("D", reserve=-1, delayed=1),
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
        repeated_trends("G", shed=1, delayed=-1),
        _delay_by_choice,
    ),
    Stated(
        "A wider limit on delay means fewer reserves and more delay",
        "Figures 24, 26",
        trends("H", reserve=-1, delayed=1),
    ),
]
