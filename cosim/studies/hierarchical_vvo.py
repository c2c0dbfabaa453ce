"""The findings of Prabawa and Choi's hierarchical paper, judged on our experiments."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from cosim.studies.declaration import Claim, Experiment, Row, Rows, Study, listed
from cosim.studies.hierarchical_experiments import (
    ABOVE_ONE,
    AS_IN_THE_PAPER,
    BETAS,
    FEW_STEPS,
    FIXED,
    FLOW,
    LOSSES_KWH,
    MOVED,
    OPTIMISED,
    PEAKS,
    SECTIONS,
    WEIGHTS,
    case_of,
    cases,
    loaded,
    variant,
    weighted,
)
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, rises
from feeders.model.ports import Floats

SECONDS = {33: (263.3, 271.8, 199.9), 69: (640.5, 349.8, 620.6)}  # Table 7


def ran(rows: Rows, experiments: Sequence[Experiment]) -> list[Row]:
    """The quick version leaves some out. If it leaves out all, the finding is not run."""
    return [rows[x.name] for x in experiments if x.name in rows] or [rows[experiments[0].name]]


def why(text: Callable[[], str]) -> str:
    """The quick version leaves out the experiments that explain."""
    try:
        return text()
    except KeyError:
        return ""


def losses(row: Row) -> Figure:
    return Figure.optimum(row["own"]["planned_losses_kwh"], row["own"]["gap"])


def saving(fixed: Row, optimised: Row) -> Figure:
    old, new = losses(fixed), losses(optimised)
    return Figure(1 - new.value / old.value, 1 - new.high / old.low, 1 - new.low / old.high)


def spread(values: Iterable[float], least: float = 0.0) -> Figure:
    """Of something that the objective does not price: its range over cases whose optima are much alike."""
    given = list(values)
    return Figure(float(np.mean(given)), min(given) - least / 2, max(given) + least / 2)


def span(values: Iterable[float], form: str) -> str:
    given = list(values)
    return " to ".join(dict.fromkeys(format(x, form) for x in (min(given), max(given))))


def series(row: Row, ending: str) -> Floats:
    return np.array([values for key, values in row["own"]["by_period"].items() if key.endswith(ending)])


def both_kinds(rows: Rows, buses: int = 33, uncertain: str = "4") -> list[list[Row]]:
    """The rows with fixed curves, and the same cases with optimised ones."""
    return [ran(rows, cases(buses, *(f"{kind}-{x}" for x in uncertain))) for kind in "12"]


def saves(buses: int, rows: Rows) -> Finding:
    pairs = list(zip(*both_kinds(rows, buses, "1234" if buses == 33 else "4"), strict=True))
    each, real = (
        [saving(*x) for x in pairs],
        [1 - new["losses_kwh"] / old["losses_kwh"] for old, new in pairs],
    )
    mean = Figure(*np.mean([(x.value, x.low, x.high) for x in each], axis=0).tolist())

    def cause() -> str:
        text = f"Within the gaps, the mean saving is {mean.low:.1%} to {mean.high:.1%}. "
        if buses == 33:
            swept = (
                saving(rows[a.name], rows[b.name]) for a, b in zip(loaded("1-4"), loaded("2-4"), strict=True)
            )
            text += f"It depends on the load, which the paper does not publish: at peaks of {listed(PEAKS)} "
            return text + f"it is {listed((x.value for x in swept), '.1%')}."
        moved = saving(*(rows[variant(case_of(69, case), MOVED).name] for case in ("1-4", "2-4")))
        text += "The station at bus 65 stands behind the feeder's largest load, where vars save most. "
        return text + f"With it at bus 46 the saving is {moved:.1%}, in place of {each[-1]:.1%}."

    return Finding(
        f"{span((x.value for x in each), '.1%')} by the paper's formula; {span(real, '.1%')} in OpenDSS",
        every([above(mean, 0.06), above(0.10, mean), above(spread(real), 0.0)]),
        why(cause),
    )


def voltages_rise(rows: Rows) -> Finding:
    kinds = both_kinds(rows)
    low, high = ([spread((x[key] for x in kind), 1e-4) for kind in kinds] for key in ("v_min_pu", "v_max_pu"))

    def cause() -> str:
        swept = [[rows[x.name] for x in loaded(case)] for case in ("1-4", "2-4")]
        fixed, optimised = (listed((x["v_max_pu"] for x in kind), ".3f") for kind in swept)
        taps = " and ".join(span((series(x, ".tap").max() for x in kind), "+.0f") for kind in kinds)
        true = " and ".join(f"{rows[variant(x, FLOW).name]['v_max_pu']:.3f}" for x in (FIXED, OPTIMISED))
        return (
            "The paper's losses give no reason to raise the voltage, so the tap goes no higher than the "
            f"peak load needs: {taps}. At peaks of {listed(PEAKS)} the highest voltage is {fixed} pu with "
            f"fixed curves, and {optimised} with optimised ones. With the true losses it is {true}."
        )

    return Finding(
        f"{low[0]:.4f} to {high[0]:.4f} pu, then {low[1]:.4f} to {high[1]:.4f}",
        every(above(new, old) for old, new in (low, high)),
        why(cause),
    )


def bands_above_one(rows: Rows) -> Finding:
    free = ran(rows, cases(33, "2-4"))
    starts = [knots[1] for row in free for knots in row["own"]["curves_pu"].values()]
    ours = f"They begin at {span(starts, '.2f')} pu"
    if min(starts) > 1:
        return Finding(ours, Verdict.HOLDS)
    held = [rows[name] for x in cases(33, "2-4") if (name := variant(x, ABOVE_ONE).name) in rows]
    pairs = [(losses(new), losses(old)) for new, old in zip(held, free, strict=False)]
    changes = listed((new.value / old.value - 1 for new, old in pairs), "+.2%")
    return Finding(
        ours,
        Verdict.FAILS if any(above(*pair) for pair in pairs) else Verdict.UNTESTED,
        f"With every band held above 1 pu, the losses change by {changes}, at gaps up to "
        f"{max(x['own']['gap'] for x in (*held, *free)):.2%}. Within the gap, the two are a tie.",
    )


def more_vars(rows: Rows) -> Finding:
    old, new = (spread(series(x, ".kvar").sum(axis=0).mean() for x in kind) for kind in both_kinds(rows))
    return Finding(
        f"A mean of {old:z,.0f} kvar, then {new:z,.0f}",
        above(new, old),
        f"Over β they are {old.low:z,.0f} to {old.high:z,.0f} kvar, and {new.low:z,.0f} to {new.high:z,.0f}.",
    )


def taps_move_more(rows: Rows) -> Finding:
    """A step has no price, so a schedule with fewer steps and the same losses is as much the optimum."""
    kinds, free = both_kinds(rows, 33, "1234"), losses(rows[OPTIMISED.name])
    held = [rows[x.name] for x in FEW_STEPS if x.name in rows]
    as_good = [x for x in held if not above(losses(x), free)]
    old, new = (spread(x["tap_operations"] for x in kind) for kind in (kinds[0], kinds[1] + as_good))
    steps = [span((x["tap_operations"] for x in kind), "d") for kind in kinds]
    taps = [span(np.concatenate([series(x, ".tap") for x in kind], axis=None), "+d") for kind in kinds]
    return Finding(
        f"{steps[0]} steps a day ({taps[0]}) with fixed curves, and {steps[1]} ({taps[1]}) with optimised",
        above(new, old),
        f"With optimised curves and only {listed((x['tap_operations'] for x in held), 'd')} steps, the "
        f"losses change by {listed((losses(x).value / free.value - 1 for x in held), '+.2%')}, against a "
        f"gap of {1 - free.low / free.value:.2%}. So the further steps are not shown to gain anything.",
    )


def losses_rise(case: str, rows: Rows) -> Finding:
    run = ran(rows, cases(33, case))
    found, gap = [losses(x) for x in run], max(x["own"]["gap"] for x in run)
    return Finding(
        f"{listed(x.value for x in found)} kWh, at gaps up to {gap:.2%}",
        rises(found),
        f"They change by {found[-1].value / found[0].value - 1:+.2%}, and the last may be as low as "
        f"{found[-1].low:,.1f} kWh.",
    )


def batteries_stay_lower(rows: Rows) -> Finding:
    """Cases 2-2 and 2-4 keep the same margins in the batteries, and 2-1 and 2-3 none."""
    alike = [cases(33, "2-1", "2-3"), *([case_of(33, x, beta) for x in ("2-2", "2-4")] for beta in BETAS)]
    most = [
        spread((series(x, ".storage_kwh").max() for x in ran(rows, some)), 1.0)
        for some in alike
        if any(x.name in rows for x in some)
    ]
    return Finding(
        f"At most {listed((x.value for x in most), '.0f')} kWh, from no uncertainty on",
        falls(most),
        f"Cases with equal margins differ by up to {max(x.high - x.low for x in most):.0f} kWh.",
    )


def vehicles_are_served(rows: Rows) -> Finding:
    unseen = [x["unseen"] for x in ran(rows, cases(33, "2-4"))]
    if not all("served_share" in x for x in unseen):
        return Finding("No vehicle left within the run", Verdict.UNTESTED)
    shares = [Figure.interval(x, "served_share") for x in unseen]
    return Finding(
        f"{listed((x.value for x in shares), '.1%')} on unseen days",
        every(map(above, shares, BETAS[-len(shares) :])),
        f"The intervals begin at {listed((x.low for x in shares), '.1%')}.",
    )


def weights_trade(rows: Rows) -> Finding:
    """The ends must differ beyond their gaps. Between them, a step the wrong way counts beyond its gap."""

    def trade(run: Sequence[Row]) -> tuple[list[Figure], list[Figure]]:
        return [losses(x) for x in run], [Figure.near(x["own"]["deviation_pu_hours"], 1e-3) for x in run]

    def gain(base: Experiment) -> str:
        lost, deviation = trade([rows[x.name] for x in weighted(base)])
        return f"{1 - lost[-1].value / lost[0].value:.1%}, for {deviation[-1]:.1f} pu·h"

    def cause() -> str:
        return (
            f"From the first weight to the last the losses fall by {gain(OPTIMISED)}, at gaps up to "
            f"{max(x['own']['gap'] for x in run):.1%}. With fixed curves they fall by {gain(FIXED)}, and "
            f"with the true losses by {gain(variant(OPTIMISED, FLOW))}."
        )

    run = ran(rows, weighted(OPTIMISED))
    lost, deviation = trade(run)
    ends = every([above(lost[0], lost[-1]), above(deviation[-1], deviation[0])])
    return Finding(
        f"At ω₁ from {WEIGHTS[0]} to {WEIGHTS[-1]}: {listed(x.value for x in lost)} kWh by the paper's "
        f"formula; {listed((x.value for x in deviation), '.3f')} pu·h. In OpenDSS the losses go from "
        f"{run[0]['losses_kwh']:,.0f} to {run[-1]['losses_kwh']:,.0f} kWh",
        Verdict.FAILS if Verdict.FAILS in (falls(lost), rises(deviation)) else ends,
        why(cause),
    )


def larger_is_slower(rows: Rows) -> Finding:
    small, large = ([x["own"] for x in ran(rows, cases(buses, "2-4"))] for buses in (33, 69))
    seconds = [[x["planning_cpu_seconds"] for x in size] for size in (small, large)]
    return Finding(
        f"{listed(seconds[0])} CPU s, then {listed(seconds[1])}",
        above(*(Figure.seconds(float(np.mean(x))) for x in seconds[::-1])),
        "Both feeders have the same devices, so the same whole numbers, and a bus enters the program only if "
        f"it is near a limit. With {69 / 33:.1f} times the buses the time is "
        f"{sum(seconds[1]) / sum(seconds[0]):.1f} times as long, which such short timings cannot settle.",
    )


_SAVES = "On {} buses, optimised curves cut the losses by about 8 % (6 % to 10 %)"
CLAIMS = [
    Claim(_SAVES.format(33), "7.4 % to 9.1 %", partial(saves, 33)),
    Claim(_SAVES.format(69), "7.6 % to 8.1 %", partial(saves, 69)),
    Claim(
        "Optimised curves raise the lowest and the highest voltage",
        "0.9493 to 1.0248 pu, then 0.9499 to 1.0501",
        voltages_rise,
    ),
    Claim("Every optimised dead band lies above 1 pu", "Figures 5 and 14", bands_above_one),
    Claim("Optimised curves inject more vars", "Figure 9", more_vars),
    Claim(
        "The tap changer moves more with optimised curves",
        "Figures 7 and 8: from −4 to 8, then from −3 to 5",
        taps_move_more,
    ),
    *(
        Claim(
            f"Under both uncertainties with {kind} curves, the losses rise with β (case {case})",
            f"{listed(LOSSES_KWH[33, case])} kWh",
            partial(losses_rise, case),
            nested=True,
        )
        for kind, case in (("fixed", "1-4"), ("optimised", "2-4"))
    ),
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
        nested=True,
    ),
    Claim(
        "69 buses take longer than 33",
        f"{listed(SECONDS[33], '.0f')} s, then {listed(SECONDS[69], '.0f')} s",
        larger_is_slower,
    ),
]

STUDY = Study(
    title="Hierarchical Volt/VAR control with smart charging stations (Prabawa and Choi)",
    source='Prabawa and Choi, "Hierarchical Volt-VAR optimization framework considering voltage control of '
    'smart electric vehicle charging stations under uncertainty"',
    sections=SECTIONS,
    claims=CLAIMS,
    overrides=AS_IN_THE_PAPER,
    quick_overrides={"time.dispatch_minutes": 360},
    quick_arguments={"days": 2},
    explain=lambda rows: [
        "The setting is the paper's: hourly steps, losses at nominal voltage, no limit on moves, and errors "
        "of the sun and the driving patterns only. The bundled scenarios minimise the true losses instead.",
        "The paper's load and sun curves are in a figure that we do not have, so compare ratios, not kWh. No "
        "input was fitted to its results.",
        "Where a battery cannot hold the margin for a day's PV error, it takes the share that it can hold. "
        "The paper's form of that constraint has its sign reversed.",
    ],
)
