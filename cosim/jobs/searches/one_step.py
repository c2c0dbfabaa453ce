"""The fewest kW of poles that, taken over for one step, break a limit in that step."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.jobs.searches.target import Finding, Target, effort, listed
from feeders.errors import JobError
from feeders.model.limits import HELD_PERCENT, excess, tolerances, worst_percent
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import clock_text
from validation.security import Search, Strike
from validation.snapshots import Bench

_CONFIRMATIONS = 5


def smallest_step(target: Target, own: Sequence[Attack]) -> Finding:
    """Where one of the scenario's `own` attacks needs no vehicle, neither does this."""
    with target.simulation() as simulation:
        snapshots = simulation.snapshots = []
        target.advance(simulation, target.steps)
    calm, poles = simulation.record.readings(), target.world.poles
    phantom = {name for x in own if not x.needs_vehicle for name in x.stations or poles.members}
    if phantom:
        empty_too = np.isin(list(poles.members), list(phantom))[poles.station]
        snapshots = [
            replace(
                x,
                room_kw=np.where(empty_too, x.empty_kw, x.room_kw),
                plugged=np.maximum(x.plugged, empty_too),
            )
            for x in snapshots
        ]
    with closing(Bench(target.world, simulation.day, snapshots)) as bench:
        search, limits = Search(bench, calm), bench.limits
        unsafe = np.flatnonzero(worst_percent(limits, calm) > HELD_PERCENT)
        strikes, estimates_kw = target.search(search, snapshots)
        ranked = sorted((x for x in strikes if x.breaks), key=lambda x: x.kw)
        best = next(iter(ranked), None)
        best, proven = (best, False) if len(unsafe) else search.prove(snapshots, best, target.progress)
    if best and best.breaks and best not in ranked:
        strikes[snapshots.index(best.snapshot)] = best
        ranked.insert(0, best)
    confirmed = next((x for x in ranked[:_CONFIRMATIONS] if _confirms(target, search, x, phantom)), None)
    if ranked and confirmed is None and not len(unsafe):
        raise JobError(
            "No attack that the search found breaks a limit in the simulation. Is the controller random?"
        )
    strike = confirmed or max(strikes, key=lambda x: x.percent)
    attacks = _attacks(target, strike, phantom) if confirmed else ()
    figures: dict[str, Any] = {
        "found": confirmed is not None,
        "attack_kw": strike.kw if confirmed else None,
        "minute": strike.snapshot.minute,
        "limit": target.limit_of(strike),
        "proven": proven and confirmed is best,
        **target.margin_left(strike),
        "attacks": listed(attacks),
    }
    if len(unsafe):  # the security margin is nil, and what an attack could add is told apart from that
        passed, attacks = excess(limits, calm)[unsafe[0]] / tolerances(limits), ()
        figures = {
            "found": True,
            "attack_kw": 0.0,
            "minute": snapshots[unsafe[0]].minute,
            "limit": "convergence" if np.isnan(passed).any() else limits.names[passed.argmax()],
            "proven": True,
            "margin_left_pu": None,
            "margin_left_percent": None,
            "attacks": [],
            "further": figures,
        }
    figures |= {"breaks_unattacked": bool(len(unsafe)), "unsafe_steps_unattacked": len(unsafe)}
    tables = target.tables(search, snapshots, strikes, estimates_kw)
    tables["margins"]["breaks_unattacked"] = np.isin(np.arange(len(snapshots)), unsafe).astype(int)
    warnings = target.caveats(own)
    if any(x.random_delay_seconds for x in target.world.scenario.charger_groups):
        warnings.append(
            "The random delay takes up part or all of an attack of one step. It does not stop a longer one: "
            "search for a botnet too."
        )
    return Finding(figures | effort(search, strikes), attacks, tables, warnings)


def _confirms(target: Target, search: Search, strike: Strike, phantom: set[str]) -> bool:
    minute = strike.snapshot.minute
    readings = target.replay(_attacks(target, strike, phantom), minute)
    return search.judged(minute // target.step_minutes, readings)[0] > HELD_PERCENT


def _attacks(target: Target, strike: Strike, phantom: set[str]) -> tuple[Attack, ...]:
    start, end = (clock_text(strike.snapshot.minute + k * target.step_minutes) for k in (0, 1))
    return tuple(
        Attack(
            kind=kind,
            stations=(name,),
            pole_numbers=tuple(poles),
            start=start,
            end=end,
            needs_vehicle=name not in phantom,
        )
        for name, span in target.world.poles.members.items()
        for kind, way in (("on", 1), ("off", -1))
        if (poles := np.flatnonzero(strike.taken[span] == way).tolist())
    )
