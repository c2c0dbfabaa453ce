"""Each defence of home chargers on the same days and placements of `eulv-botnet`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.ensemble.campaign import Machines
from cosim.ensemble.pool import Pool
from cosim.ensemble.shares import Shares
from cosim.ensemble.whole_jobs import Job, run_jobs
from cosim.jobs.attack import attack
from cosim.jobs.hosting import capacity, check_homes
from cosim.jobs.montecarlo import make_trial
from cosim.loading import load_scenario, unchecked
from cosim.results.result import Result
from cosim.studies.judge import OWN_TARGET, Figure, Finding, above, claim_row, observed
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.hosting import days_needed
from validation.intervals import paired_interval

TITLE = "Defences of home chargers against a botnet, and what each costs the drivers"
DEFAULT_DAYS = 72
OURS = "envelope"
RULES: dict[str, Mapping[str, Any]] = {
    "none": {},
    "random delay, 600 s": {"homes.0.random_delay_seconds": 600},
    "fixed cap, 4.2 kW": {"homes.0.limit_kw": 4.2},
    "fixed cap, 3 kW": {"homes.0.limit_kw": 3.0},
    "fixed cap, 2.3 kW": {"homes.0.limit_kw": 2.3},
    "fixed cap, 1.4 kW": {"homes.0.limit_kw": 1.4},
    "dimming": {"controller.name": "dimming"},
    "volt-watt, 207 to 215 V": {"homes.0.volt_watt": True, "homes.0.volt_watt_v": [207, 215]},
    "volt-watt, 216 to 224 V": {"homes.0.volt_watt": True, "homes.0.volt_watt_v": [216.2, 224.2]},
}
"""The plain rules, each as the keys that it sets.

The lower caps are 13, 10 and 6 A. The second curve is the first, raised until its floor is the British limit.
"""
_CAPS_ALONE = {"controller.envelope.dispatch_pv": False}
_QUICK = {"time.step_minutes": 60, "time.dispatch_minutes": 360, "controller.samples": 4}
_COARSER_RISKS = (0.1, 0.2)
_QUIET = (
    *("ev_waiting_kwh_h", "ev_waiting_mean_kwh_h", "ev_waiting_worst_kwh_h"),
    *("ev_unmet_kwh", "pv_curtailed_kwh"),
)


def defences(
    quick: bool, overrides: Mapping[str, Any], own: Sequence[str], days: int | None, machines: Machines
) -> tuple[Scenario, dict[str, Any], list[dict[str, Any]]]:
    """The scenario, what the summary says of the whole study, and a row for each defence."""
    base = unchecked("eulv-botnet", {**_CAPS_ALONE, **(_QUICK if quick else {}), **overrides})
    check_homes(base)
    days, risk = days or (2 if quick else DEFAULT_DAYS), base.controller.risk
    # Fewer days can show only a lower confidence. The controllers keep their own risk.
    risk = next((x for x in (risk, *_COARSER_RISKS) if x >= risk and days_needed(x) <= days), risk)
    added = {f"controller {x}" if x in RULES else x: {"controller.name": x} for x in (OURS, *own)}
    variants, plain = {**RULES, **added}, "droop" if base.controller.droop else "none"
    scenarios = [load_scenario(base, {"controller.name": plain, **keys}) for keys in variants.values()]
    judged = not quick and days_needed(risk) <= days
    parts = ["hosted"] * judged + ["under_attack", "on_quiet_days", "smallest_botnet"]
    size = {"days": days, "risk": risk}
    jobs = [  # the slowest first
        Job(f"{__name__}:measure", x, {"part": part, **size}) for x in scenarios[::-1] for part in parts
    ]
    done = iter(run_jobs(jobs, machines))
    rows: list[dict[str, Any]] = []
    for name in reversed(variants):
        found = [next(done).figures for _ in parts]
        row = {"variant": name, "share": None, **{key: x[key] for x in found for key in x}}
        row |= causes(row["unsafe_by_day"], row["unsafe_by_day_without_attack"])
        rows.insert(0, row | {"warnings": [text for x in found for text in x["warnings"]]})
    about: dict[str, Any] = {**size, "step_minutes": base.time.step_minutes, "judged": judged}
    about["finding"] = f"{cheapest(rows, risk, base.homes[0].share)} {finding(rows)}" if judged else None
    return load_scenario(base), {**about, "confounds": confounds(base, rows)}, rows


def causes(attacked: Sequence[bool], quiet: Sequence[bool]) -> dict[str, int]:
    """Splits the days that are unsafe under the attack by whether the same day is safe without it."""
    anyway = int(np.logical_and(attacked, quiet).sum())
    return {"days_unsafe_by_attack": sum(attacked) - anyway, "days_unsafe_anyway": anyway}


def confounds(base: Scenario, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Whatever sets the rows apart, or sets their figures, other than what they do to the chargers."""
    world, table, found = World(base), base.controller.envelope, list[str]()
    has_pv = bool(len(world.inverters.ports))
    if has_pv and (table is None or table.dispatch_pv):
        found.append(f"Only {OURS} may set the PV's vars and curtail it.")
    if world.feeder.settings or len(world.storage) or len(world.units):
        found.append(f"Only {OURS} dispatches taps, capacitors, batteries and generators.")
    if has_pv and (own := [row["variant"] for row in rows if row["variant"] not in (*RULES, OURS)]):
        found.append(f"The PV runs as each of these controllers tells it: {'; '.join(own)}.")
    if high := "; ".join(row["variant"] for row in rows if (row.get("limit") or "").startswith("v_max")):
        found.append(f"An upper voltage, which PV and unbalance raise, sets the hosting capacity of: {high}.")
    return found


def measure(scenario: Scenario, part: str, days: int, risk: float) -> Result:
    """Some columns of one defence's row. All but `hosted` are at the scenario's own share."""
    if part == "smallest_botnet":
        found = attack(scenario, kind="surge").summary
        figures = {
            "botnet_chargers": found["chargers"],
            "botnet_limit": found["limit"],
            "botnet_day_unsafe_anyway": found["breaks_unattacked"],
            **{x: found[x] for x in ("all_chargers", "warnings")},
        }
        return Result(figures, scenario, {}, {})
    trial = make_trial(scenario, None, "closed-loop", days, 1, None)
    if part == "on_quiet_days":
        trial = replace(trial, actual=trial.actual.without_attack())
    with Pool() as pool:
        shares = Shares(trial, risk, pool, Machines())
        if part == "hosted":
            return Result({**capacity(shares), "warnings": shares.warnings}, scenario, {}, {})
        tally = shares.test(None, to_the_end=True)
    safety, unsafe = shares.row(None), (tally.column("unsafe_steps") > 0).tolist()
    if part == "under_attack":
        figures = {key: value for key, value in safety.items() if key.startswith("day")}
        figures["ageing_hours"] = float(tally.column("ageing_hours").mean())
        figures["unsafe_by_day"] = unsafe
    else:
        figures = {key: float(tally.column(key).mean()) for key in _QUIET}
        figures["day_confidence_without_attack"] = safety["day_confidence"]
        figures["unsafe_by_day_without_attack"] = unsafe
        figures["waiting_by_day_kwh_h"] = tally.column("ev_waiting_kwh_h").tolist()
    return Result({**figures, "warnings": shares.full.warnings_of(many_days=True)}, scenario, {}, {})


def _rivals(rows: Sequence[Mapping[str, Any]]) -> tuple[Mapping[str, Any], list[str], list[str]]:
    """Our row; the plain rules that are as safe or host as much; and those of them with less waiting."""
    [ours] = [row for row in rows if row["variant"] == OURS]
    level = [
        row
        for row in rows
        if row["variant"] in RULES
        and (row["day_confidence"] >= ours["day_confidence"] or (row["share"] or 0) >= (ours["share"] or 0))
    ]
    quicker = []
    for row in level:
        more = paired_interval(np.subtract(row["waiting_by_day_kwh_h"], ours["waiting_by_day_kwh_h"]))
        quicker += [row["variant"]] * (more is not None and more[1] < 0)
    return ours, [row["variant"] for row in level], quicker


def cheapest(rows: Sequence[Mapping[str, Any]], risk: float, share: float) -> str:
    """Which defence stops the botnet at `share` with the least waiting, and how many homes it hosts."""
    target = f"{100 * (1 - risk):g} % of days safe under the attack, at {100 * share:g} % of homes"
    if not (safe := [row for row in rows if row["day_confidence_low"] >= 1 - risk]):
        return f"No defence is shown to keep {target}."
    best = min(safe, key=lambda row: row["ev_waiting_kwh_h"])
    text = f"Shown to keep {target}: {'; '.join(row['variant'] for row in safe)}."
    text += f" Of these, the mean waiting is least under {best['variant']}." * (len(safe) > 1)
    text += f" It hosts chargers at {100 * best['share']:.0f} % of homes." if best["share"] else ""
    if odd := "; ".join(row["variant"] for row in safe if (row["share"] or 0) < share - 0.01):
        text += f" Risk is not monotone under {odd}: a smaller share failed, and set the hosting capacity."
    return text


def finding(rows: Sequence[Mapping[str, Any]]) -> str:
    """Says where a plain rule is ahead of ours."""
    ours, level, quicker = _rivals(rows)
    if quicker:
        text = f"A plain rule beats {OURS}, with as many safe days or homes and less waiting: "
        text += f"{'; '.join(quicker)}."
    elif level:
        text = f"As many safe days or homes as under {OURS}, but not shown to wait less: {'; '.join(level)}."
    else:
        text = f"No plain rule has as many safe days as {OURS}, or hosts as many homes."
    plain = [row for row in rows if row["variant"] in RULES]
    for key, words in (("day_confidence", "More safe days"), ("share", "More homes")):
        if ahead := [row["variant"] for row in plain if (row[key] or 0) > (ours[key] or 0)]:
            text += f" {words} than {OURS}: {'; '.join(ahead)}."
    return text


def claims(rows: Sequence[Mapping[str, Any]], about: Mapping[str, Any]) -> list[dict[str, Any]]:
    """None where the study is too small to judge."""
    if not about["judged"]:
        return []
    (ours, _, quicker), target = _rivals(rows), 1 - about["risk"]
    judged = {
        f"Under attack, {OURS} keeps {100 * target:g} % of days safe, by the lower bound": (
            f"{100 * ours['day_confidence_low']:.1f} %",
            above(Figure.interval(ours, "day_confidence"), target),
        ),
        f"No plain rule is as safe as {OURS} with less waiting": (
            "; ".join(quicker) or "None is",
            observed(not quicker),
        ),
    }
    return [claim_row(claim, OWN_TARGET, Finding(*found)) for claim, found in judged.items()]
