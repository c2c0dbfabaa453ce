"""The figures of `envelope` in docs/defences.md: safety under each attack, and cost beside fixed caps.

It takes `eulv-botnet`, or any scenario with chargers. Fixed caps need `[[homes]]`, and go on each such table.
"""

import argparse
import time
import tomllib
from typing import Any

import cosim
from validation.intervals import share_interval

# Each takes every charger that it can. `own` is whatever the scenario's file has.
ATTACKS: dict[str, dict[str, Any]] = {
    "surge": {"start": "15:00", "strike": "22:00"},
    "on": {"share": 1.0},
    "off": {"share": 1.0, "start": "15:00", "end": "22:00"},
    "mixed": {"share": 1.0},
    "ambush": {"share": 1.0},
    "release": {"share": 1.0},
}


def row(label: str, scenario: str, days: int, keys: dict[str, Any], attack: str) -> tuple[int, float]:
    """The unsafe hours, whether the attack caused them or ordinary charging did, and the mean waiting."""
    began, keys = time.process_time(), keys | {"controller.threat": []}
    if attack != "own":
        keys["attack"] = [{"kind": attack, **ATTACKS[attack]}] if attack in ATTACKS else []
    chosen = cosim.load_scenario(scenario, keys)
    table, hours = cosim.montecarlo(chosen, days).tables["days"], chosen.time.hours
    unsafe = hours - table["safe_hours"]
    low, high = share_interval(1 - unsafe.to_numpy() / hours)
    print(
        f"{label:9} {attack:8} unsafe hours {unsafe.sum():3g} of {hours * days:g}"
        f" (safe {low:.3f} to {high:.3f}; {unsafe[0]:g} on the first day),"
        f" waiting {table['ev_waiting_kwh_h'].mean():7,.0f} kWh·h,"
        f" mean {table['ev_waiting_mean_kwh_h'].mean():.1f},"
        f" worst {table['ev_waiting_worst_kwh_h'].mean():.0f},"
        f" unmet {table['ev_unmet_kwh'].mean():.1f} kWh ({table['ev_unmet_kwh'][0]:.0f} on the first),"
        f" {(time.process_time() - began) / days:.1f} s a day",
        flush=True,
    )
    return int(unsafe.sum()), float(table["ev_waiting_kwh_h"].mean())


def against_caps(found: dict[str, dict[str, tuple[int, float]]]) -> None:
    """A cap is as safe if it has no more unsafe hours under any of the attacks."""
    if not ({"envelope", "none"} <= found.keys() and "calm" in found["none"]):
        return
    ours, free = found["envelope"], found["none"]["calm"][1]
    for cap in sorted((x for x in found if x[0].isdigit()), key=float, reverse=True):
        as_safe = all(unsafe <= ours[attack][0] for attack, (unsafe, _) in found[cap].items())
        extra = found[cap]["calm"][1] - free
        ratio = f"{(ours['calm'][1] - free) / extra:.2f} of its" if extra > 0 else "more than its"
        print(
            f"The cap of {cap} kW is {'as' if as_safe else 'less'} safe. envelope adds {ratio} extra waiting."
        )


def search(scenario: str, keys: dict[str, Any], day: int) -> None:
    chosen = cosim.load_scenario(scenario, keys | {"controller.name": "envelope", "day": day})
    for kind in ("step", "surge"):
        summary = cosim.attack(chosen, kind=kind).summary
        figures = {key: x for key, x in summary.items() if x is None or isinstance(x, int | float | str)}
        print(f"attack of kind {kind} on day {day}: {figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="eulv-botnet")
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--attacks", nargs="*", default=["calm", *ATTACKS], choices=["calm", "own", *ATTACKS])
    parser.add_argument("--rules", nargs="*", default=["envelope", "none", "1.4", "2", "3", "4.2"],
                        help="controllers, or fixed caps in kW under droop")  # fmt: skip
    parser.add_argument("--search", type=int, nargs="*", default=[], metavar="DAY",
                        help="test days on which to run both kinds of `cosim attack`")  # fmt: skip
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    keys = {key: tomllib.loads(f"x = {value}")["x"] for key, value in (x.split("=", 1) for x in given.set)}
    tables, found = range(len(cosim.load_scenario(given.scenario, keys).homes)), {}
    if not tables and any(rule[0].isdigit() for rule in given.rules):
        parser.error("fixed caps need a [[homes]] table; name only controllers in --rules")
    for rule in given.rules:
        own: dict[str, Any] = {"controller.name": rule}
        if rule[0].isdigit():
            own = {"controller.name": "droop"} | {f"homes.{k}.limit_kw": float(rule) for k in tables}
        found[rule] = {x: row(rule, given.scenario, given.days, keys | own, x) for x in given.attacks}
    against_caps(found)
    for day in given.search:
        search(given.scenario, keys, day)


if __name__ == "__main__":
    main()
