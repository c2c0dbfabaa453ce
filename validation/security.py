"""The security margin: the fewest kW of poles that, taken over for one step, break a limit.

Sensitivities rank the poles for the limits that look weakest, and the nonlinear flow says how many of them
are needed. The best attack of the day is then held against every smaller one, if they are few enough.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.progress import Progress
from feeders.errors import JobError
from feeders.linear.model import LinearModel
from feeders.model.limits import HELD_PERCENT, excess, tolerances, worst_percent
from feeders.model.ports import Floats, Ints
from validation.snapshots import Bench, StepSnapshot

MOST_CASES = {True: 1_000_000, False: 3_000}
"""That a proof may solve: in the batch flow, and in OpenDSS."""
_ORDERS, _AT_ONCE = 4, 20_000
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
    """By how much the worst limit is passed, as `worst_percent` counts."""
    limit: int | None
    """None if the power flow does not converge."""

    @property
    def breaks(self) -> bool:
        return self.percent > HELD_PERCENT


class Search:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._poles, self._limits = bench, bench.world.poles, bench.limits
        network, names = bench.world.network, list(self._poles.members)
        self._per_station = np.zeros((len(names), len(network.ports)), complex)
        bench.world.place_stations(self._per_station, np.eye(len(names)))
        self.estimates_kw = np.full(len(self._limits.names), np.inf)
        """By limit, the least that the sensitivities say would break it at some step."""
        self.cases = 0

    def tried(self, snapshot: StepSnapshot, taken: Ints) -> Strike:
        readings = self._bench.solve(snapshot, self._bench.station_kw(snapshot, taken)[None])
        [passed], [percent] = excess(self._limits, readings), worst_percent(self._limits, readings)
        limit = int((passed / tolerances(self._limits)).argmax()) if np.isfinite(percent) else None
        self.cases += 1
        return Strike(snapshot, taken, float(self._poles.kw @ (taken != 0)), float(percent), limit)

    def weakest(self, snapshot: StepSnapshot) -> Strike:
        """The smallest attack found that breaks a limit, or else the one that comes nearest."""
        strikes = [self.tried(snapshot, np.zeros(len(self._poles.kw), np.intp))]
        for order, ways, guess in () if strikes[0].breaks else self._orders(snapshot):
            strikes += self._shortest(snapshot, order, ways, guess)
        if breaking := [x for x in strikes if x.breaks]:
            return min(breaking, key=lambda x: x.kw)
        return max(strikes, key=lambda x: x.percent)

    def prove(
        self, snapshots: Sequence[StepSnapshot], best: Strike | None, progress: Progress | None
    ) -> tuple[Strike | None, bool]:
        """Tries every attack smaller than `best` at every step, unless there are too many."""
        budget, plans = 1.0, []
        for snapshot in snapshots:
            options = [
                self._options(snapshot, station, span, best.kw if best else np.inf)
                for station, span in enumerate(self._poles.members.values())
            ]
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

    def _orders(self, snapshot: StepSnapshot) -> Iterator[tuple[Ints, Ints, int]]:
        """For a few limits: the poles that press on it, the strongest for their size first; and a guess."""
        limits, poles = self._limits, self._poles
        calm_kw = self._bench.station_kw(snapshot, np.zeros(len(poles.kw), np.intp))[None]
        demand = self._bench.demand_kva(snapshot, calm_kw)
        snapshot.actuators.run(demand)
        try:
            model = LinearModel(self._bench.world.network, snapshot.positions, demand[0])
        except JobError:
            return
        rises = excess(limits, model.predict(demand + self._per_station)) - excess(
            limits, model.predict(demand)
        )
        slopes = (rises / tolerances(limits)).T[:, poles.station]
        lacking = 1 - excess(limits, self._bench.solve(snapshot, calm_kw))[0] / tolerances(limits)
        effects = slopes[:, None] * snapshot.changes_kw()
        ways, gains = 1 - 2 * effects.argmax(axis=1), effects.max(axis=1)
        order = np.argsort(-gains / poles.kw, axis=1, kind="stable")
        reached = np.take_along_axis(gains.clip(0), order, axis=1).cumsum(axis=1)
        counts = (reached < lacking[:, None]).sum(axis=1)
        kw = np.column_stack([poles.kw[order].cumsum(axis=1), np.full(len(order), np.inf)])[
            np.arange(len(order)), counts
        ]
        self.estimates_kw, seen = np.minimum(self.estimates_kw, kw), set[bytes]()
        for limit in np.lexsort((lacking - reached[:, -1], kw))[: 10 * _ORDERS]:
            useful = order[limit][gains[limit, order[limit]] > 1e-6]
            if len(useful) and (key := (useful * 2 + (ways[limit, useful] > 0)).tobytes()) not in seen:
                seen.add(key)
                yield useful, ways[limit, useful], min(int(counts[limit]) + 1, len(useful))
                if len(seen) == _ORDERS:
                    return

    def _shortest(self, snapshot: StepSnapshot, order: Ints, ways: Ints, guess: int) -> list[Strike]:
        """Bisects for the fewest of them. A regulator may undo a large attack, so the guess is first."""
        strikes: dict[int, Strike] = {}

        def breaks(count: int) -> bool:
            if count not in strikes:
                taken = np.zeros(len(self._poles.kw), np.intp)
                taken[order[:count]] = ways[:count]
                strikes[count] = self.tried(snapshot, taken)
            return strikes[count].breaks

        low, high = (0, guess) if breaks(guess) else (guess, len(order))
        middle = high - 1 if high == guess else low + 1
        while breaks(high) and high - low > 1:
            low, high = (low, middle) if breaks(middle) else (middle, high)
            middle = (low + high) // 2
        return list(strikes.values())

    def _options(self, snapshot: StepSnapshot, station: int, span: slice, below_kw: float) -> list[_Option]:
        """Each change of a station's power that costs less: its least kW, the power then, and the poles."""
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
        drawn_kw = self._bench.capped_kw(snapshot, asked_kw[..., None], slice(station, station + 1))[:, 0]
        return [
            (kw, drawn, taken) for (kw, taken), drawn in zip(found.values(), drawn_kw.tolist(), strict=True)
        ]


def _packed(parts: list[float]) -> int:
    """Whole numbers as the digits of one, so that all the parts of a step add and compare at once."""
    return sum(int(value) << 64 * place for place, value in enumerate(parts))


def _combined(options: list[list[_Option]], below_kw: float, most: float) -> Ints | None:
    """Every choice of one option for each station that costs less in all; None if there are over `most`."""
    picks, kw = np.zeros((1, 0), np.intp), np.zeros(1)
    for own in options:
        if len(own) >= MOST_CASES[False] or len(kw) * len(own) > 20 * most:
            return None
        totals: Floats = kw[:, None] + [option[0] for option in own]
        rows, columns = np.nonzero(totals < below_kw - _IDLE_KW)
        picks, kw = np.column_stack([picks[rows], columns]), totals[rows, columns]
    return picks if len(picks) <= most else None
