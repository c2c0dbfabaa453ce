"""Tap moves, energy and safety of `dro` in closed loop, with and without looking ahead, on the same days."""

import argparse

import pandas as pd
from threadpoolctl import threadpool_limits

import cosim

WAYS = {
    "none": {"name": "none"},
    "one period, $0.05": {"lookahead_hours": 0, "move_usd": 0.05},
    "one period, $0.50": {"lookahead_hours": 0, "move_usd": 0.5},
    "default": {},
}
FIGURES = ["tap_operations", "capacitor_operations", "substation_kwh", "unsafe_steps", "degraded_dispatches"]


def daily_means(name: str, options: dict[str, object], days: int) -> pd.Series:
    keys = {"controller.name": "dro"} | {f"controller.{key}": value for key, value in options.items()}
    runs = [cosim.simulate(cosim.load_scenario(name, keys | {"day": day})).summary for day in range(days)]
    return pd.DataFrame(runs)[FIGURES].mean()


def measure(name: str, days: int) -> None:
    table = pd.DataFrame({way: daily_means(name, options, days) for way, options in WAYS.items()}).T
    table["saved_kwh"] = table.substation_kwh["none"] - table.substation_kwh
    moves = table.tap_operations["default"] / table.tap_operations["none"]
    kept = table.saved_kwh["default"] / table.saved_kwh["one period, $0.05"]
    print(f"{name}, mean of {days} days\n{table.round(1).to_string()}")
    print(f"{moves:.2f} times the tap moves of none (target: 2); {kept:.0%} of the saving (target: 80 %)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["ieee13-attack"])
    parser.add_argument("--days", type=int, default=10)
    given = parser.parse_args()
    with threadpool_limits(1):
        for scenario in given.scenarios:
            measure(scenario, given.days)
