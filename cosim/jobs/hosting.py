"""Finds the largest share of homes with a charger that a feeder holds, and the headroom of each bus."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from controllers.interface import Controller
from controllers.progress import Progress
from controllers.registry import BUILT_IN, short_name
from cosim.ensemble.campaign import Machines
from cosim.ensemble.pool import Pool
from cosim.ensemble.rows import flat_table, pooled_warnings
from cosim.ensemble.shares import Shares, default_days
from cosim.jobs.compare import trials_of
from cosim.jobs.heading import doubts, heading, naming_solvers, told_of_attack
from cosim.jobs.run import ControllerLike
from cosim.loading import ScenarioLike, unchecked
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from feeders.errors import InputError
from scenarios.attacks.left_out import NO_EFFECT
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.batch_days import idle_schedule, obstacle
from validation.headroom import Peak
from validation.hosting import days_needed
from validation.intervals import LEVEL

_BUS_COLUMNS = ["bus", "homes", "chargers", "headroom_kw", "limit", "empty_headroom_kw", "empty_limit"]


@naming_solvers
def hosting(
    scenario: ScenarioLike,
    days: int | None = None,
    *,
    controller: ControllerLike = None,
    controllers: str | Sequence[str | Controller] | None = None,
    risk: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the largest share of homes that can have a charger, and the headroom of each bus.

    A share holds if the lower end of the 95 % interval on its safe days reaches 1 − `risk`. Each day has its
    own random choice of homes. The search runs under the scenario's attack, and again without it.

    Parameters
    ----------
    scenario : Scenario, str or Path
        As for `load_scenario`. It needs a ``[[homes]]`` table, whose ``share`` the search replaces.
    days : int, optional
        The test days for each share. By default they are enough to forgive two unsafe days, and a share that
        has none ends after about half of them.
    controller : str or Controller, optional
        A built-in name, ``"file.py:Class"``, ``"module:Class"`` or an object. By default, the scenario's own.
    controllers : str or sequence of str or Controller, optional
        Several controllers, in place of `controller`. Each gets its own search.
    risk : float, optional
        The allowed share of unsafe days, from 0.00001 to 0.5. By default, ``controller.risk``.
    workers : int
        The number of processes on this machine. The figures do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    progress : callable, optional
        Called now and then as ``progress(what, done, total)``.

    Returns
    -------
    Result
        Its summary has the first controller's ``share`` (from 0 to 1), ``share_without_attack``, and the
        ``limit`` that breaks next. ``share`` is None if there were too few days to show one, or if the feeder
        is unsafe with no charger; ``status`` says which. The tables are ``rows`` (each controller),
        ``shares`` (each share that was tried) and ``buses`` (each bus's headroom, in kW).

    Raises
    ------
    InputError
        If the scenario has no homes, an attack names its chargers by number, or `risk` is out of range.
    JobError
        If the job cannot finish, as when a solver fails.

    Examples
    --------
    Two days cannot show that 95 % of days are safe, and the result says so:

    >>> homes = {"station": [], "homes": [{"loads": ["611"]}], "attack": [], "time.hours": 1}
    >>> summary = cosim.hosting(cosim.load_scenario("ieee13-attack", homes), 2, controller="none").summary
    >>> summary["share"], summary["status"], summary["days_needed"]
    (None, 'too-few-days', 72)
    """
    base = unchecked(scenario)
    check_homes(base)
    if controller is not None and controllers is not None:
        raise InputError("Give either --controller or --controllers.")
    risk = base.controller.risk if risk is None else risk
    if not 1e-5 <= risk <= 0.5:
        raise InputError(f"risk = {risk:g} is the allowed share of unsafe days: from 0.00001 to 0.5.")
    first_look, days = default_days(World(base), risk) if days is None else (None, days)
    named = [controller or base.controller.name] if controllers is None else controllers
    labels, trials = trials_of(base, named, "closed-loop", days, 1, None)
    head = heading("hosting", trials[0].expected)
    machines, rows, tested = Machines(workers, scheduler, progress=progress), [], []
    with Pool(workers, scheduler) as pool:
        for label, trial in zip(labels, trials, strict=True):
            searches = [Shares(trial, risk, pool, machines, first_look)]
            if trial.actual.attack:
                searches.append(searches[0].without_attack())
            found = [capacity(x) for x in searches]
            own = None if trial.expected.controller.name in BUILT_IN else trial.controller(trial.expected)
            notes = [*searches[0].full.warnings_of(many_days=True), *doubts(trial.expected, own)]
            altered = [x.column("altered_inverter_steps") for x in searches[0].tallies.values()]
            notes += [NO_EFFECT] * all((x == 0).all() for x in altered)
            rows.append({
                "variant": label,
                "controller": short_name(trial.expected.controller.name),
                "engine": searches[0].engine,
                "told_of_attack": told_of_attack(trial.expected, own),
                **found[0],
                **{f"{key}_without_attack": value for key, value in found[-1].items()},
                "warnings": [*notes, *(text for x in searches for text in x.warnings)],
            })  # fmt: skip
            tested += [
                {"variant": label, "attacked": bool(x.trial.actual.attack), **x.row(share)}
                for x in searches
                for share in sorted(x.tallies, key=lambda share: share or 0)
            ]
    first, world = searches[0], World(trials[0].actual)
    buses, minute, notes = _buses(world, first.full)
    summary = {
        **head,
        **{key: value for key, value in rows[0].items() if key != "variant"},
        "attacked": bool(base.attack),
        "days": days,
        "days_if_all_safe": first_look or days,
        "days_needed": days_needed(risk),
        "risk": risk,
        "interval_level": LEVEL,
        "homes": sum(x.homes for x in world.homes),
        "share_step": 1 / first.levels,
        "headroom_minute": minute,
        "rows": rows,
        "warnings": [*too_few(first), *pooled_warnings(rows), *notes],
    }
    tables = {"rows": flat_table(rows), "shares": pd.DataFrame(tested), "buses": buses}
    return Result(summary, trials[0].expected, tables, {"layout": layout_of(world)})


def check_homes(scenario: Scenario) -> None:
    if not scenario.homes:
        raise InputError(f"{scenario.name} has no [[homes]] table, so there is no share of homes to vary.")
    names = {x.name for x in scenario.homes}
    if any(x.pole_numbers and names & set(x.stations or names) for x in (*scenario.attack, *scenario.threat)):
        raise InputError(
            f"{scenario.name}: pole_numbers name the chargers of one placement. Give the attack a `share`."
        )


def capacity(shares: Shares) -> dict[str, Any]:
    """Searches. `share` is None unless the confidence bound supports it."""
    held, failed = shares.search()
    status = "found" if held else "unsafe-without-chargers" if held is None else "no-charger-fits"
    has_bound = shares.criterion.has_bound
    return {
        "share": held if has_bound else None,
        "status": ("all-homes" if failed is None else status) if has_bound else "too-few-days",
        "chargers": shares.row(held)["chargers"] if has_bound and held is not None else None,
        "observed_share": None if has_bound else held,
        "failing_share": failed,
        "limit": None if failed is None else shares.row(failed)["limit"],
    }


def too_few(shares: Shares) -> list[str]:
    criterion = shares.criterion
    if criterion.has_bound:
        return []
    count = criterion.days if criterion.dates is None else len(set(criterion.dates.tolist()))
    what = "days" if criterion.dates is None else "distinct dates of your files"
    return [
        f"No hosting capacity is stated: with {count:,} {what}, the lower bound of safe days cannot reach "
        f"{100 * (1 - criterion.risk):g} % even if all are safe. That takes {days_needed(criterion.risk):,}."
    ]


def _buses(world: World, full: World) -> tuple[pd.DataFrame, int | None, list[str]]:
    peak, stations = Peak(full), len(world.scenario.station)
    if peak.minute is None:
        return pd.DataFrame(columns=_BUS_COLUMNS), None, ["No bus has a headroom: no step converges."]
    installed = [np.isin(np.arange(x.homes), x.home) for x in world.homes]
    at_stations = np.ones(full.poles.starts[stations], bool)
    site_kw = full.poles.by_site(full.poles.kw * np.concatenate([at_stations, *installed]))
    homes, chargers = (
        Counter(x.sites[k].bus for x in item.homes for k in x.site.tolist()) for item in (full, world)
    )
    broken, rows = peak.broken_limits(site_kw), []
    for x, empty in zip(peak.headroom(site_kw), peak.headroom(0 * site_kw), strict=True):
        # Or a limit would get a new allowance by being broken, and the chargers would seem to make room.
        is_used_up = x["kw"] > 0 and empty["limit"] in (broken or ())
        kw, limit = (0.0, empty["limit"]) if is_used_up else (x["kw"], x["limit"])
        rows.append((x["bus"], homes[x["bus"]], chargers[x["bus"]], kw, limit, empty["kw"], empty["limit"]))
    calm = World(full.scenario.without_attack(), full.feeder)
    reason = obstacle(calm, idle_schedule(calm))
    notes = [f"Headroom is from the batch flow, which is approximate here: {reason}."] * bool(reason)
    if broken is None or broken:
        what = f"break {len(broken):,} of the limits" if broken else "leave the power flow with no solution"
        notes.append(
            f"At full power and with no defence, the scenario's own chargers {what} already. A bus that one "
            "of those limits stops has no headroom_kw, and any other may still worsen them by the allowance "
            "of no-worse; see empty_headroom_kw."
        )
    return pd.DataFrame(rows, columns=_BUS_COLUMNS), peak.minute, notes
