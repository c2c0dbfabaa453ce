"""The findings of Prabawa and Choi's hierarchical paper, judged on our experiments."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from cosim.studies.declaration import Claim, Experiment, Row, Rows, Study, listed
from cosim.studies.hierarchical_experiments import (
    AS_IN_THE_PAPER,
    BETAS,
    FEW_STEPS,
    FIXED,
    FLOW,
    FULL_SUN,
    LOSSES_KWH,
    MOVED,
    OPTIMISED,
    OWN,
    PANELS_KW,
    PEAKS,
    SECTIONS,
    WEIGHTS,
    case_of,
    cases,
    compared,
    loaded,
    timed,
    variant,
    weighted,
)
from cosim.studies.judge import Figure, Finding, Verdict, above, every, falls, rises
from feeders.model.ports import Floats
from validation.intervals import paired_interval

SECONDS = {33: (263.3, 271.8, 199.9), 69: (640.5, 349.8, 620.6)}  # Table 7
_SAME_TIME = 1.1
"""Two CPU times within this ratio are taken as equal."""
_IDLE_KVAR = 1.0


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


def both_kinds(rows: Rows, noon: float, buses: int = 33) -> list[list[Row]]:
    """The rows with fixed curves, and the same cases with optimised ones."""
    return [ran(rows, kind) for kind in compared(buses, noon)]


def _by_sun(text: Callable[[float], str]) -> str:
    return "With noon PV at " + "; ".join(f"{x:.0%} of its rating, {text(x)}" for x in PANELS_KW) + "."


def saves(buses: int, rows: Rows, noon: float = FULL_SUN) -> Finding:
    pairs = list(zip(*both_kinds(rows, noon, buses), strict=True))
    each, real = (
        [saving(*x) for x in pairs],
        [1 - new["losses_kwh"] / old["losses_kwh"] for old, new in pairs],
    )
    mean = Figure(*np.mean([(x.value, x.low, x.high) for x in each], axis=0).tolist())

    def cause() -> str:
        text = _by_sun(lambda x: f"{saving(*(kind[-1] for kind in both_kinds(rows, x, buses))):.1%}")
        if buses == 33:
            swept = (
                saving(rows[a.name], rows[b.name]) for a, b in zip(loaded("1-4"), loaded("2-4"), strict=True)
            )
            return f"{text} At peak loads of {listed(PEAKS)} it is {listed((x.value for x in swept), '.1%')}."
        moved = saving(*(rows[variant(kind[-1], MOVED).name] for kind in compared(69, FULL_SUN)))
        return (
            f"{text} The station at bus 65 stands behind the feeder's largest load, where vars save most. "
            f"With it at bus 46 the saving is {moved:.1%}, in place of {each[-1]:.1%}."
        )

    return Finding(
        f"{span((x.value for x in each), '.1%')} by the paper's formula ({mean.low:.1%} to {mean.high:.1%} "
        f"within the gaps); {span(real, '.1%')} in OpenDSS",
        every([above(mean, 0.06), above(0.10, mean), above(spread(real), 0.0)]),
        why(cause),
    )


def voltages_rise(rows: Rows, noon: float = FULL_SUN) -> Finding:
    kinds = both_kinds(rows, noon)
    low, high = ([spread((x[key] for x in kind), 1e-4) for kind in kinds] for key in ("v_min_pu", "v_max_pu"))

    def highest(noon: float) -> str:
        return " against ".join(f"{kind[-1]['v_max_pu']:.4f}" for kind in both_kinds(rows, noon)[::-1])

    lowest = " and ".join(span((x["v_min_pu"] for x in kind), ".4f") for kind in kinds)
    return Finding(
        f"{low[0]:.4f} to {high[0]:.4f} pu, then {low[1]:.4f} to {high[1]:.4f}",
        every(above(new, old) for old, new in (low, high)),
        why(
            lambda: (
                f"Over β the lowest voltages are {lowest} pu. The highest voltage with optimised curves, "
                f"against fixed ones: {_by_sun(highest)}"
            )
        ),
    )


def bands_above_one(rows: Rows, noon: float = FULL_SUN) -> Finding:
    """An inverter that gives no vars at all has no curve to speak of, so its band refutes nothing."""

    def starts(noon: float) -> list[tuple[float, bool]]:
        return [
            (knots[1], bool(np.abs(row["own"]["by_period"][f"{name}.kvar"]).max() > _IDLE_KVAR))
            for row in both_kinds(rows, noon)[1]
            for name, knots in row["own"]["curves_pu"].items()
        ]

    found = starts(noon)
    is_refuted = any(pu < 1 and acts for pu, acts in found)
    return Finding(
        f"They begin at {span((pu for pu, _ in found), '.2f')} pu",
        Verdict.FAILS if is_refuted else Verdict.HOLDS if min(found)[0] > 1 else Verdict.UNTESTED,
        why(lambda: _by_sun(lambda x: f"they begin at {span((pu for pu, _ in starts(x)), '.2f')} pu")),
    )


def more_vars(rows: Rows, noon: float = FULL_SUN) -> Finding:
    kinds = both_kinds(rows, noon)
    old, new = (spread(series(x, ".kvar").sum(axis=0).mean() for x in kind) for kind in kinds)
    return Finding(
        f"A mean of {old:z,.0f} kvar, then {new:z,.0f}",
        above(new, old),
        f"Over β they are {old.low:z,.0f} to {old.high:z,.0f} kvar, and {new.low:z,.0f} to {new.high:z,.0f}.",
    )


def taps_move_more(rows: Rows, noon: float = FULL_SUN) -> Finding:
    """A step has no price, so a schedule with fewer steps, and losses within the gap, is as good an optimum.

    The paper compares the ranges of the positions, so these must be wider too.
    """
    fixed, optimised = both_kinds(rows, noon)
    free = losses(optimised[-1])
    held = [rows[x.name] for x in FEW_STEPS if x.name in rows and noon == FULL_SUN]
    kinds = [fixed, optimised + [x for x in held if losses(x).value - free.value <= free.high - free.low]]
    old, new = (spread(x["tap_operations"] for x in kind) for kind in kinds)
    narrow, wide = (spread(np.ptp(series(x, ".tap")) for x in kind) for kind in kinds)
    steps = [span((x["tap_operations"] for x in kind), "d") for kind in (fixed, optimised)]
    taps = [span(np.concatenate([series(x, ".tap") for x in y], axis=None), "+d") for y in (fixed, optimised)]
    fewer = (
        f". With only {listed((x['tap_operations'] for x in held), 'd')} steps, the best schedules found "
        f"lose {listed((losses(x).value / free.value - 1 for x in held), '.1%')} more"
    )
    return Finding(
        f"{steps[0]} steps a day ({taps[0]}) with fixed curves, and {steps[1]} ({taps[1]}) with optimised"
        + fewer * bool(held),
        every([above(new, old), above(wide, narrow)]),
        f"A schedule within the gap of {1 - free.low / free.value:.1%} counts as equally good.",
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
    """Student's interval on the ratios of paired timings, which must clear what a busy machine could add."""
    own = [[rows[x.name]["own"] for x in pair] for pair in timed()]
    seconds = np.array([[x["planning_cpu_seconds"] for x in pair] for pair in own])
    logs = np.log(seconds[:, 1] / seconds[:, 0])
    ratio = Figure(*np.exp([logs.mean(), *(paired_interval(logs) or (-np.inf, np.inf))]).tolist())
    sizes = "; ".join(
        f"{listed(np.mean([[x['program'][what] for x in two] for two in own], 0), ',.0f')} {what}"
        for what in ("variables", "integers", "constraints")
    )
    return Finding(
        f"{ratio:.2f} times as long ({ratio.low:.2f} to {ratio.high:.2f}, over {len(logs)} pairs): a mean of "
        f"{seconds[:, 0].mean():.1f} CPU s, then {seconds[:, 1].mean():.1f}",
        above(ratio, Figure(1, 1 / _SAME_TIME, _SAME_TIME)),
        f"The program does not grow with the feeder: its mean size on 33 and 69 buses is {sizes}. The "
        "devices are the same, and a bus enters it only when it is near a limit.",
    )


_SAVES = "On {} buses, optimised curves cut the losses by about 8 % (6 % to 10 %)"
_OF_THE_CURVES: list[tuple[str, str, Callable[..., Finding]]] = [
    (_SAVES.format(33), "7.4 % to 9.1 %", partial(saves, 33)),
    (_SAVES.format(69), "7.6 % to 8.1 %", partial(saves, 69)),
    (
        "Optimised curves raise the lowest and the highest voltage",
        "0.9493 to 1.0248 pu, then 0.9499 to 1.0501",
        voltages_rise,
    ),
    ("Every optimised dead band lies above 1 pu", "Figures 5 and 14", bands_above_one),
    ("Optimised curves inject more vars", "Figure 9", more_vars),
    (
        "The tap changer moves more with optimised curves",
        "From −3 to 5, and from −4 to 8",
        taps_move_more,
    ),
]
CLAIMS = [
    *(Claim(*claim) for claim in _OF_THE_CURVES),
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


def notes(rows: Rows) -> list[str]:
    firm = span((100 * row["own"].get("firm_pv_share", 1) for row in rows.values()), ".0f")
    said = [
        "The setting is the paper's: hourly steps, losses at nominal voltage, no limit on moves, and errors "
        "of the sun and the driving patterns only. The bundled scenarios minimise the true losses instead.",
        "The paper's load and sun curves are in a figure that we do not have, so compare ratios, not kWh. No "
        "input was fitted to its results.",
        "Where a battery cannot hold the margin for a day's PV error, it takes the share that it can hold: "
        f"{firm} % in these experiments. The rest flows to the grid, whose margins allow for it. The paper's "
        "form of that constraint has its sign reversed.",
        f"The first {len(_OF_THE_CURVES)} findings, on the curves, are judged with PV that reaches its "
        "rating at noon: only then does the rating limit a curve. The others concern differences below 1 %, "
        "and are judged with the bundled sun, where the gaps are smaller than that.",
    ]
    if any(x.name not in rows for noon in PANELS_KW for kind in compared(69, noon) for x in kind):
        return said  # the quick version, which supports no verdict
    for claim, _, judge in _OF_THE_CURVES:
        verdicts = (f"{judge(rows, x).verdict.value} at {100 * x:.0f} %" for x in PANELS_KW)
        said.append(f"{claim}, by the PV's power at noon: {'; '.join(verdicts)}.")
    return said


STUDY = Study(
    title="Hierarchical Volt/VAR control with smart charging stations (Prabawa and Choi)",
    source='Prabawa and Choi, "Hierarchical Volt-VAR optimization framework considering voltage control of '
    'smart electric vehicle charging stations under uncertainty"',
    sections=SECTIONS,
    claims=CLAIMS,
    overrides=AS_IN_THE_PAPER,
    quick_overrides={"time.dispatch_minutes": 360, f"{OWN}.gap": 0.1},
    quick_arguments={"days": 2},
    explain=notes,
)
