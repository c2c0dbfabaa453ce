"""python examples/detector.py [measurements.parquet]

Learns to see a botnet whose stations report their schedule. With no file, it simulates 30 days first.
It reads only `reported`. The label is the first attack's column, and the last third of the days is held out.
"""

import sys

import numpy as np
import pandas as pd

import cosim

FALSE_ALARMS = 0.01  # of the quiet steps, which sets each threshold
RIDGE = 0.01


def simulated(days: int = 30, **overrides: object) -> pd.DataFrame:
    # Under `none`, so that no defence's answer gives the attack away. Few meters, as on a real feeder.
    meters = {"meters.nodes": ["701", "703", "706", "710"], "meters.lines": [], "meters.loads": False}
    scenario = cosim.load_scenario("ieee37-false-data", meters | overrides)
    return cosim.montecarlo(scenario, days, controller="none", measurements="csv").measurements


def by_step(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each step, with a column for each meter; and whether the first attack was on."""
    step, label = ["day", "training_set", "minute"], table.filter(regex="^attack_0_").columns[0]
    reported = table.pivot(index=step, columns=["signal", "meter"], values="reported")
    return reported, table.groupby(step)[label].first()


def discriminant(reported: pd.DataFrame, attacked: pd.Series):
    """Fisher's linear discriminant, as a ridge regression of the label on standardised readings."""
    mean, spread = reported.mean(), reported.std().replace(0, 1)
    x = ((reported - mean) / spread).to_numpy()
    weights = np.linalg.solve(
        x.T @ x / len(x) + RIDGE * np.eye(x.shape[1]), x.T @ attacked.to_numpy() / len(x)
    )
    return lambda readings: ((readings - mean) / spread) @ weights


def main(table: pd.DataFrame) -> pd.DataFrame:
    reported, attacked = by_step(table)
    # Split by day: the steps of one day resemble each other, so a split by row would flatter the detector.
    day = reported.index.get_level_values("day")
    days = day.unique()
    fitting, tuning, held_out = (day.isin(part) for part in np.array_split(days, 3))
    if not all(attacked[part].nunique() == 2 for part in (fitting, tuning, held_out)):
        sys.exit("Each third of the days needs steps with the first attack, and steps without it.")
    scores = {
        "Linear discriminant": discriminant(reported[fitting], attacked[fitting])(reported),
        "Substation power alone": reported["substation_kw", "substation"],
    }
    rates = {}
    for name, score in scores.items():
        alarm = score > score[tuning & ~attacked].quantile(1 - FALSE_ALARMS)
        rates[name] = {
            "detected": alarm[held_out & attacked].mean(),
            "false alarms": alarm[held_out & ~attacked].mean(),
        }
    print(
        f"{day[held_out].nunique()} held-out days of {len(days)}: {attacked[held_out].sum():,} attacked "
        f"steps and {(~attacked[held_out]).sum():,} quiet ones"
    )
    result = pd.DataFrame(rates).T
    print(result.to_string(float_format="{:.1%}".format))
    return result


if __name__ == "__main__":
    if len(sys.argv) < 2:
        main(simulated())
    elif sys.argv[1].endswith(".parquet"):
        main(pd.read_parquet(sys.argv[1]))
    else:
        main(pd.read_csv(sys.argv[1], dtype={"meter": str}, keep_default_na=False, na_values=[""]))
