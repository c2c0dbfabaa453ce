"""The security margin: the least of chargers that, taken over in one step, break a limit that would hold.

Sensitivities rank the poles for the limits that look weakest, and the nonlinear flow says how many of them
are needed. The best attack of the day is then held against every smaller one, if they are few enough.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controllers.progress import Progress
from feeders.errors import JobError
from feeders.linear.model import LinearModel
from feeders.model.limits import HELD_PERCENT, excess, tolerances, worst_percent
from feeders.model.ports import Floats, Ints
from feeders.powerflow.network import Readings
from validation.pressure import is_moved, rank, weakest_limits
from validation.snapshots import Bench, StepSnapshot

MOST_CASES = {True: 1_000_000, False: 3_000}
"""That a proof may solve: in the batch flow, and in OpenDSS."""
_THOROUGH_NODES, _PROVEN_SITES, _STEPS_SEARCHED = 500, 32, 8
_ORDERS, _AT_ONCE, _RANDOM_BOTNETS = 4, 20_000, 9
_IDLE_KW = 1e-6
_Taken = tuple[tuple[int, int], ...]
_Option = tuple[float, float, _Taken]


@dataclass(frozen=True, eq=False)
class Strike:
    snapshot: StepSnapshot
    taken: Ints
    """For each pole: 1 forces it on, −1 off, and 0 leaves it."""
    kw: float
    percent: float
    """By how much `limit` is passed, as `worst_percent` counts."""
    limit: int | None
    """None if the power flow does not converge (`percent` is ∞), or if no limit was moved (−∞)."""
    order: Ints | None = None
    """The poles that press on the limit aimed at, the strongest first."""

    @property
    def breaks(self) -> bool:
        return self.percent > HELD_PERCENT

    @property
    def poles(self) -> int:
        return int(np.count_nonzero(self.taken))


class Search:
    """`calm` are the readings of the day with no attack. Only the limits that hold all through it count.

    A `botnet` only forces poles on, and its size is their number. Otherwise the size is their kW.
    """

    def __init__(self, bench: Bench, calm: Readings, botnet: bool = False) -> None:
        self._bench, self._poles, self._limits = bench, bench.world.poles, bench.limits
        self._botnet, self._cost = botnet, np.ones(len(self._poles.kw)) if botnet else self._poles.kw
        self._calm = self._passed(calm)
        self._held = ~(self._calm > 1).any(axis=0)
        self.is_thorough = bench.world.network.size <= _THOROUGH_NODES
        """Whether every step is searched on the nonlinear flow."""
        self.estimates_kw = np.full(len(self._limits.names), np.inf)
        """By limit, the least that the sensitivities say would break it at some step."""
        self.cases = 0

    def size(self, strike: Strike) -> float:
        return float(self._cost @ (strike.taken != 0))

    def judged(self, step: int, readings: Readings) -> tuple[float, int | None]:
        """`Strike.percent` and `Strike.limit` for one attacked case of a step."""
        [passed], calm = self._passed(readings), self._calm[step]
        if np.isnan(readings.substation_kw[0]) and not np.isnan(calm).any():
            return np.inf, None
        counted = self._held & (((passed > 1) & (calm <= 1)) | is_moved(passed - calm, 1 - calm))
        if not counted.any():
            return -np.inf, None
        limit = int(np.where(counted, passed, -np.inf).argmax())
        return float(passed[limit] * HELD_PERCENT), limit

    def tried(self, snapshot: StepSnapshot, taken: Ints, order: Ints | None = None) -> Strike:
        readings = self._bench.solve(snapshot, self._bench.site_kw(snapshot, taken)[None])
        self.cases += 1
        percent, limit = self.judged(self._step(snapshot), readings)
        return Strike(snapshot, taken, float(self._poles.kw @ (taken != 0)), percent, limit, order)

    def weakest(self, snapshot: StepSnapshot) -> Strike:
        """The smallest attack found that breaks a limit, or else the one that comes nearest."""
        strikes = [Strike(snapshot, np.zeros(len(self._poles.kw), np.intp), 0.0, -np.inf, None)]
        for order, ways, guess in self._orders(snapshot):
            strikes += self._shortest(snapshot, order, ways, guess)
        if breaking := [x for x in strikes if x.breaks]:
            return min(breaking, key=lambda x: (self.size(x), -x.percent))
        return max(strikes, key=lambda x: x.percent)

    def promising(self, snapshots: Sequence[StepSnapshot]) -> tuple[list[StepSnapshot], Floats]:
        """The steps to search, in order of time, and for each of `snapshots` the kW estimated to break it.

        One linear model, of the step with the most demand, serves for all of them.
        """
        costs, kw, left = np.full((3, len(snapshots)), np.inf)
        usable = [x for x in snapshots if not np.isnan(self._calm[self._step(x)]).any()]
        margins = self._margins(snapshots)
        changes = np.array([self.changes_kw(x) for x in snapshots])
        peak = max(
            usable or snapshots, key=lambda x: x.demand_kva.real.sum() + x.wanted_kw.mean(axis=0).sum()
        )
        for limit, slope in zip(*self._slopes(peak, margins, changes), strict=True):
            margin = margins[:, limit]
            gains = np.maximum(slope * changes[:, 0], slope * changes[:, 1]).clip(0)
            reach = gains.sum(axis=1)
            left = np.minimum(left, np.where(is_moved(reach, margin), margin - reach, np.inf))
            if (reach >= margin).any():
                least = margin / np.maximum((gains / self._cost).max(axis=1), 1e-12)
                least[reach < margin] = np.inf
                steps = np.union1d(np.flatnonzero(least < costs), least.argmin())
                ranking = rank(gains[steps], margin[steps], self._cost, self._poles.kw)
                kw[steps] = np.where(ranking.cost < costs[steps], ranking.kw, kw[steps])
                costs[steps] = np.minimum(costs[steps], ranking.cost)
                self.estimates_kw[limit] = min(self.estimates_kw[limit], ranking.kw.min())
        chosen = np.lexsort((left, costs))[: None if self.is_thorough else _STEPS_SEARCHED]
        return [snapshots[index] for index in np.sort(chosen)], kw

    def random_share(self, snapshot: StepSnapshot) -> float | None:
        """The median share of the poles, taken in random order, that breaks a limit in this step.

        It is an estimate: taps and capacitors stand still. None if all the poles together break nothing.
        """
        count, bench, calm = len(self._poles.kw), self._bench, self._calm[self._step(snapshot)]
        rng = np.random.default_rng(bench.world.scenario.seed)
        places = np.array([rng.permutation(count) for _ in range(_RANDOM_BOTNETS)])

        def passed(taken: np.ndarray) -> Floats:
            site_kw = np.array([bench.site_kw(snapshot, x.astype(np.intp)) for x in taken])
            return self._passed(bench.solve_still(snapshot, site_kw))[:, self._held]

        offset = calm[self._held] - passed(places[:1] < 0)
        low, high = np.zeros(len(places), int), np.full(len(places), count + 1)
        while (high - low > 1).any():
            middle = (low + high) // 2
            holds = (passed(places < middle[:, None]) + offset <= 1).all(axis=1)
            low, high = np.where(holds, middle, low), np.where(holds, high, middle)
        median = float(np.median(high))
        return median / count if median <= count else None

    def prove(
        self, snapshots: Sequence[StepSnapshot], best: Strike | None, progress: Progress | None
    ) -> tuple[Strike | None, bool]:
        """Tries every attack smaller than `best` at every step, unless there are too many."""
        budget, plans, poles = 1.0, [], self._poles
        if not self.is_thorough or len(poles.site_starts) > _PROVEN_SITES:
            return best, False
        if self._bench.world.volt_watt:
            return best, False  # each case takes many power flows, and may be approximate
        if self._bench.world.homes and any(x.actuators.stations.capped for x in snapshots):
            return best, False  # one cap ties many sites together
        spans = [slice(*ends) for ends in pairwise([*poles.site_starts.tolist(), len(poles.kw)])]
        for snapshot in snapshots:
            options = [self._options(snapshot, span, best.kw if best else np.inf) for span in spans]
            most = MOST_CASES[self._bench.in_batch(snapshot)]
            if (picks := _combined(options, best.kw if best else np.inf, budget * most)) is None:
                return best, False
            budget -= len(picks) / most
            plans.append((snapshot, options, picks))
        for done, (snapshot, options, picks) in enumerate(plans):
            kw, drawn_kw = (
                np.transpose([np.array([x[k] for x in own])[picks[:, s]] for s, own in enumerate(options)])
                for k in (0, 1)
            )
            order = np.argsort(kw.sum(axis=1), kind="stable")
            order = order[kw.sum(axis=1)[order] < (best.kw if best else np.inf) - _IDLE_KW]
            for start in range(0, len(order), _AT_ONCE):
                block = order[start : start + _AT_ONCE]
                percent = worst_percent(self._limits, self._bench.solve(snapshot, drawn_kw[block]))
                self.cases += len(block)
                if len(broken := block[percent > HELD_PERCENT]):
                    taken = np.zeros(len(self._poles.kw), np.intp)
                    for pole, way in (
                        x for own, pick in zip(options, picks[broken[0]], strict=True) for x in own[pick][2]
                    ):
                        taken[pole] = way
                    best = self.tried(snapshot, taken)
                    break
            if progress:
                progress("Smaller attacks", done + 1, len(plans))
        return best, True

    def _step(self, snapshot: StepSnapshot) -> int:
        return snapshot.minute // self._poles.step_minutes

    def _passed(self, readings: Readings) -> Floats:
        return excess(self._limits, readings) / tolerances(self._limits)

    def _margins(self, snapshots: Sequence[StepSnapshot]) -> Floats:
        calm = self._calm[[self._step(x) for x in snapshots]]
        return np.where(self._held & np.isfinite(calm), 1 - calm, np.inf)

    def changes_kw(self, snapshot: StepSnapshot) -> Floats:
        """Those of the snapshot that this attacker may make."""
        return snapshot.changes_kw() * np.array([[1], [not self._botnet]])

    def _slopes(self, point: StepSnapshot, margins: Floats, changes_kw: Floats) -> tuple[Ints, Floats]:
        """As `weakest_limits`, around the step `point`, and for each pole."""
        bench, poles = self._bench, self._poles
        demand = bench.demand_kva(point, bench.site_kw(point, np.zeros(len(poles.kw), np.intp))[None])
        point.actuators.run(demand)
        try:
            model = LinearModel(bench.world.network, point.positions, demand[0])
        except JobError:
            return np.zeros(0, np.intp), np.zeros((0, len(poles.kw)))
        which, slopes = weakest_limits(bench.world, self._limits, model, margins, poles.by_site(changes_kw))
        return which, slopes[:, poles.site]

    def _orders(self, snapshot: StepSnapshot) -> Iterator[tuple[Ints, Ints, int]]:
        """For a few limits: the poles that press on it, the strongest for their size first; and a guess."""
        margins, changes, seen = self._margins([snapshot]), self.changes_kw(snapshot), set[bytes]()
        which, slopes = self._slopes(snapshot, margins, changes[None])
        on, off, margin = slopes * changes[0], slopes * changes[1], margins[0, which]
        ranking = rank(np.maximum(on, off), margin, self._cost, self._poles.kw)
        self.estimates_kw[which] = np.minimum(self.estimates_kw[which], ranking.kw)
        left = np.where(is_moved(margin - ranking.left, margin), ranking.left, np.inf)
        for case in np.lexsort((left, ranking.cost))[: 10 * _ORDERS]:
            useful = ranking.order[case, : ranking.useful[case]]
            ways = np.where(on[case, useful] >= off[case, useful], 1, -1)
            if len(useful) and (key := (useful * 2 + (ways > 0)).tobytes()) not in seen:
                seen.add(key)
                yield useful, ways, min(int(ranking.needed[case]), len(useful))
                if len(seen) == _ORDERS:
                    return

    def _shortest(self, snapshot: StepSnapshot, order: Ints, ways: Ints, guess: int) -> list[Strike]:
        """Bisects for the fewest of them. A regulator may undo a large attack, so the guess is first."""
        strikes: dict[int, Strike] = {}

        def breaks(count: int) -> bool:
            if count not in strikes:
                taken = np.zeros(len(self._poles.kw), np.intp)
                taken[order[:count]] = ways[:count]
                strikes[count] = self.tried(snapshot, taken, order)
            return strikes[count].breaks

        low, high = (0, guess) if breaks(guess) else (guess, len(order))
        downwards, stride = high == guess, 1
        while breaks(high) and high - low > 1:  # the guess is seldom far out
            half = (low + high) // 2
            middle = max(high - stride, half) if downwards else min(low + stride, half)
            low, high = (low, middle) if breaks(middle) else (middle, high)
            stride *= 2
        return list(strikes.values())

    def _options(self, snapshot: StepSnapshot, span: slice, below_kw: float) -> list[_Option]:
        """Each change of a site's power that costs less: its least kW, the power then, and the poles."""
        changes = snapshot.part_changes_kw()[..., span]
        found: dict[int, tuple[float, _Taken]] = {0: (0.0, ())}
        for pole, both in enumerate(np.rint(changes / _IDLE_KW).transpose(2, 0, 1).tolist(), span.start):
            moves = [(way, _packed(parts)) for way, parts in zip((1, -1), both, strict=True) if any(parts)]
            for total, (kw, taken) in list(found.items()) if moves and len(found) < MOST_CASES[False] else ():
                for way, change in moves:
                    more = kw + self._poles.kw[pole]
                    if more < min(below_kw - _IDLE_KW, found.get(total + change, (np.inf,))[0]):
                        found[total + change] = (more, (*taken, (pole, way)))
        chosen = np.zeros((len(found), 2, span.stop - span.start))
        for option, (_, taken) in enumerate(found.values()):
            for pole, way in taken:
                chosen[option, int(way < 0), pole - span.start] = 1
        asked_kw = snapshot.wanted_kw[:, span].sum(axis=1) + np.tensordot(chosen, changes, ((1, 2), (0, 2)))
        if (limit_kw := snapshot.actuators.stations.limit_kw) is not None:
            asked_kw = np.minimum(asked_kw, limit_kw[self._poles.station[span.start]])
        drawn_kw = asked_kw.mean(axis=1)
        return [
            (kw, drawn, taken) for (kw, taken), drawn in zip(found.values(), drawn_kw.tolist(), strict=True)
        ]


def _packed(parts: list[float]) -> int:
    """Whole numbers as the digits of one, so that all the parts of a step add and compare at once."""
    return sum(int(value) << 64 * place for place, value in enumerate(parts))


def _combined(options: list[list[_Option]], below_kw: float, most: float) -> Ints | None:
    """Every choice of one option for each site that costs less in all; None if there are over `most`."""
    picks, kw = np.zeros((1, 0), np.intp), np.zeros(1)
    for own in options:
        if len(own) >= MOST_CASES[False] or len(kw) * len(own) > 20 * most:
            return None
        totals: Floats = kw[:, None] + [option[0] for option in own]
        rows, columns = np.nonzero(totals < below_kw - _IDLE_KW)
        picks, kw = np.column_stack([picks[rows], columns]), totals[rows, columns]
    return picks if len(picks) <= most else None
