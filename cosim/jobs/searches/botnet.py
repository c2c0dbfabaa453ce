"""The fewest chargers that, held off and then started together, break a limit that would hold all day.

A charger that is held off until a step draws at least as much in it as after an earlier start. So each step
is tried as the moment of the strike, with each vehicle as empty as the hold would leave it.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from cosim.jobs.searches.target import Finding, Target, effort, listed
from feeders.errors import InputError
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.powerflow.network import Readings
from scenarios.charging.chargers import VehicleBatteries
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import MINUTES_A_DAY, clock_minute, clock_text
from validation.security import Search, Strike
from validation.snapshots import Bench, StepSnapshot, frozen_kw

_USUAL_START = 15 * 60
_CONFIRMATIONS, _HALVINGS = 2, 5


def smallest_botnet(target: Target, written: Sequence[Attack]) -> Finding:
    """The first surge among the `written` attacks gives the window."""
    poles, step = target.world.poles, target.step_minutes
    start, end, warnings = _window(target, next((x for x in written if x.kind == "surge"), None))
    first, last = -(-start // step), min(-(-end // step), target.steps)
    warnings += target.caveats(written)
    longest_s = max((x.random_delay_seconds for x in target.world.scenario.charger_groups), default=0)
    lead = math.ceil(longest_s / 60 / step) * step
    if first >= last:
        raise InputError(
            f"No step of the run begins between the surge's start, {clock_text(start)}, and its end. "
            "Check attack.start and time.hours."
        )
    with target.simulation() as simulation:
        snapshots = simulation.snapshots = []
        target.advance(simulation, first)
        held = VehicleBatteries(poles, simulation.batteries.vehicles, simulation.batteries.occupancy)
        held.need_kwh[:] = simulation.batteries.need_kwh
        target.advance(simulation, target.steps)
    calm, evening = simulation.record.readings(), [_after_hold(x, held) for x in snapshots[first:last]]
    with closing(Bench(target.world, simulation.day, snapshots)) as bench:
        search = Search(bench, calm, botnet=True)
        strikes, estimates_kw = target.search(search, evening)

    def attacks_of(strike: Strike, ordered: int) -> tuple[Attack, ...]:
        times = {"start": start, "strike": ordered, "end": end}
        window = {key: clock_text(minute) for key, minute in times.items()}
        return tuple(
            Attack.model_validate({"kind": "surge", "stations": [name], "pole_numbers": numbers, **window})
            for name, span in poles.members.items()
            if (numbers := np.flatnonzero(strike.taken[span]).tolist())
        )

    timing: dict[tuple[int, bytes], tuple[int, int]] = {}  # of each replay: its order, and its worst step

    def replayed(strike: Strike) -> Strike:
        """An early order outlasts a random delay, but fills the vehicles. So a prompt one is tried too."""
        minute, outcomes = strike.snapshot.minute, []
        for ordered in sorted({max(minute - lead, first * step), minute}):
            steps = range(ordered // step, minute // step + 1)
            readings = vars(target.replay(attacks_of(strike, ordered), minute, len(steps) - 1)).values()
            for k, number in enumerate(steps):
                percent, limit = search.judged(number, Readings(*(x[k : k + 1] for x in readings)))
                outcomes.append((percent, limit, ordered, number * step))
        percent, limit, ordered, worst = max(outcomes, key=lambda x: x[0])
        timing[minute, strike.taken.tobytes()] = ordered, worst
        return replace(strike, kw=float(poles.kw @ strike.taken), percent=percent, limit=limit)

    strike = _confirmed(strikes, replayed)
    found, unsafe = strike.breaks, int((worst_percent(bench.limits, calm) > HELD_PERCENT).sum())
    ordered, worst = timing.get(
        (strike.snapshot.minute, strike.taken.tobytes()), (strike.snapshot.minute,) * 2
    )
    attacks = attacks_of(strike, ordered) if found else ()
    if not found and any(x.breaks for x in strikes):
        warnings.append(
            "Some botnets broke a limit in a frozen step, but none that was replayed did so in the "
            "simulation. Others may."
        )
    figures = {
        "found": found,
        "share": strike.poles / len(poles.kw) if found else None,
        "chargers": strike.poles if found else None,
        "attack_kw": strike.kw if found else None,
        "minute": worst,
        "limit": target.limit_of(strike),
        "proven": found and strike.poles == 1,
        "start_minute": start,
        "all_chargers": len(poles.kw),
        "random_share": search.random_share(strike.snapshot) if found else None,
        "breaks_unattacked": unsafe > 0,
        "unsafe_steps_unattacked": unsafe,
        **target.margin_left(strike),
        "attacks": listed(attacks),
        **effort(search, strikes),
        "replays": target.replays,
    }
    return Finding(figures, attacks, target.tables(search, evening, strikes, estimates_kw), warnings)


def _window(target: Target, surge: Attack | None) -> tuple[int, int, list[str]]:
    if surge is None:
        return _USUAL_START * ((target.steps - 1) * target.step_minutes >= _USUAL_START), MINUTES_A_DAY, []
    warnings = ["Strikes after midnight were not searched."] * (surge.end_minute > MINUTES_A_DAY)
    if surge.stations or not surge.needs_vehicle:
        warnings.append(
            "The search takes only start and end from the scenario's surge. It may pick any charger, and "
            "each needs a vehicle."
        )
    return clock_minute(surge.start), min(surge.end_minute, MINUTES_A_DAY), warnings


def _after_hold(snapshot: StepSnapshot, held: VehicleBatteries) -> StepSnapshot:
    held.cap(snapshot.actuators.stations.charger_limit_kw)
    return replace(
        snapshot, room_kw=frozen_kw(held.intend(snapshot.minute), snapshot.actuators.stations.capped)[1]
    )


def _confirmed(strikes: list[Strike], replayed: Callable[[Strike], Strike]) -> Strike:
    """The smallest botnet whose replay breaks a limit, or else the replay that came nearest.

    Taps and controllers adapt to the hold, which a frozen step does not show. So where the frozen steps'
    botnets fail, or there is none, larger ones are replayed.
    """
    ranked = sorted(strikes, key=lambda x: (x.poles if x.breaks else np.inf, -x.percent))
    for strike in ranked[:_CONFIRMATIONS]:
        if strike.breaks and (replay := replayed(strike)).breaks:
            return replay
    aim = ranked[0]
    if aim.order is None:
        return aim
    order = aim.order

    def of_size(count: int) -> Strike:
        return replayed(replace(aim, taken=np.isin(np.arange(len(aim.taken)), order[:count]).astype(np.intp)))

    best, low = of_size(len(order)), aim.poles * aim.breaks
    for _ in range(_HALVINGS):
        if not best.breaks or best.poles - low < 2:
            break
        middle = of_size(max(low + 1, int(np.sqrt(max(low, best.poles / 4) * best.poles))))
        best, low = (middle, low) if middle.breaks else (best, middle.poles)
    return best
