"""The figures of `envelope` in docs/defences.md: safety under each attack, and cost beside fixed caps.

It takes `eulv-botnet`, or a scenario with one `[[homes]]` table, such as `cosim new` writes for EPRI's ckt7.
"""

import argparse
import time
import tomllib
from typing import Any

import cosim
from validation.intervals import share_interval

# Each takes every charger that it can.
ATTACKS: dict[str, dict[str, Any]] = {
    "surge": {"start": "15:00", "strike": "22:00"},
    "on": {"share": 1.0},
    "off": {"share": 1.0, "start": "15:00", "end": "22:00"},
    "mixed": {"share": 1.0},
    "ambush": {"share": 1.0},
    "release": {"share": 1.0},
}


def row(label: str, scenario: str, days: int, keys: dict[str, Any], attack: str | None) -> None:
    """Every unsafe hour is counted, whether the attack caused it or ordinary charging did."""
    began, attacks = time.process_time(), [{"kind": attack, **ATTACKS[attack]}] if attack else []
    chosen = cosim.load_scenario(scenario, keys | {"attack": attacks, "controller.threat": []})
    table = cosim.montecarlo(chosen, days).tables["days"]
    unsafe = 24 - table["safe_hours"]
    low, high = share_interval(1 - unsafe.to_numpy() / 24)
    print(
        f"{label:9} {attack or 'calm':8} unsafe hours {unsafe.sum():3} of {24 * days}"
        f" (safe {low:.3f} to {high:.3f}), waiting {table['ev_waiting_kwh_h'].mean():7,.0f} kWh·h,"
        f" mean {table['ev_waiting_mean_kwh_h'].mean():.1f},"
        f" worst {table['ev_waiting_worst_kwh_h'].mean():.0f},"
        f" unmet {table['ev_unmet_kwh'].mean():.1f} kWh, {(time.process_time() - began) / days:.1f} s a day",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="eulv-botnet")
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--attacks", nargs="*", default=["calm", *ATTACKS], choices=["calm", *ATTACKS])
    parser.add_argument("--rules", nargs="*", default=["envelope", "none", "1.4", "2", "3", "4.2"],
                        help="controllers, or fixed caps in kW under droop")  # fmt: skip
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    keys = {key: tomllib.loads(f"x = {value}")["x"] for key, value in (x.split("=", 1) for x in given.set)}
    for rule in given.rules:
        own: dict[str, Any] = {"controller.name": rule}
        if rule[0].isdigit():
            own = {"controller.name": "droop", "homes.0.limit_kw": float(rule)}
        for attack in given.attacks:
            row(rule, given.scenario, given.days, keys | own, None if attack == "calm" else attack)


if __name__ == "__main__":
    main()
