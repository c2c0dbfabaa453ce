"""The figures of docs/guard.md: unsafe steps with lying meters, false alarms, and what stays hidden.

python benchmarks/guard.py [ambush|alarms|hidden|homes] [DAYS]
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cosim
from controllers.operation.guard.watch import Watch
from controllers.registry import make_controller
from cosim.simulation.loop import run_day
from cosim.simulation.record import Record
from cosim.simulation.summary import summarise
from scenarios.days.key import DayKey
from scenarios.schema.method_tables import GuardTable
from scenarios.world import World

AMBUSH, LIE = {"kind": "ambush", "share": 1.0}, {"kind": "false-data"}
MIXED = {"controller.threat": [{"kind": "mixed", "share": 0.2}]}
NOISY = {"voltage_noise_pu": 0.005, "power_noise_share": 0.005, "loads": False}
FEW = {**NOISY, "nodes": ["701", "711", "725"], "lines": []}
METERS = {"exact": {}, "noisy": NOISY, "few": FEW}


class Watcher(cosim.Controller):
    """The detector alone. The feeder's own controls move the taps."""

    def reset(self, context: cosim.Context) -> None:
        self.watch = Watch(context, context.options.guard or GuardTable())

    def step(self, obs: cosim.Observation) -> None:
        self.watch.suspect_kw(obs)

    def finish(self, obs: cosim.Observation) -> dict[str, Any]:
        return self.watch.figures()


def days(keys: dict[str, Any], count: int, name: str = "", source: str = "ieee37-attack") -> Iterator[Record]:
    world = World(cosim.load_scenario(source, {**keys, "controller.name": name or "none"}))
    for day in range(count):
        controller = make_controller(world.scenario.controller) if name else Watcher()
        yield run_day(world, controller, DayKey("test", day))


def show(label: str, records: Iterator[Record]) -> None:
    start = time.process_time()
    rows = [{**summarise(x, x.readings()), **x.own} for x in records]
    line = f"{label}, {len(rows)} days, {(time.process_time() - start) / len(rows):.1f} s each:"
    for key in (
        "attacks",
        "missed_attacks",
        "false_alarms",
        "other_alarms",
        "misfit_steps",
        "unchecked_steps",
    ):
        line += f" {key} {sum(x[key] for x in rows)};" if key in rows[0] else ""
    for key in ("unsafe_steps", "delay_minutes", "tap_operations", "median_hidden_kw", "largest_hidden_kw"):
        if values := [x[key] for x in rows if x.get(key) is not None]:
            line += f" {key} {np.mean(values):.1f} (most {max(values):.0f});"
    print(line, flush=True)


def ambush(count: int = 4) -> None:
    lying = {"attack": [AMBUSH, LIE]}
    show("dro", days(lying | MIXED, count, "dro"))
    show("honest meters", days({"attack": [AMBUSH]} | MIXED, count, "guard"))
    show("no estimator", days(lying | MIXED | {"controller.guard.state_estimation": False}, count, "guard"))
    show("default threat", days(lying, count, "guard"))
    for label, meters in METERS.items():
        show(label, days(lying | MIXED | {"meters": meters}, count, "guard"))


def alarms(count: int = 100) -> None:
    calm = {"attack": [], **MIXED}
    show("noisy", days(calm | {"meters": NOISY}, count))
    show("few", days(calm | {"meters": FEW}, count // 20))
    links = {"communications": {"delay_minutes": 5, "loss_share": 0.1}}
    show("noisy, late and lossy", days(calm | {"meters": NOISY} | links, count // 20))
    show("noisy, under guard", days(calm | {"meters": NOISY}, count // 20, "guard"))


def hidden(count: int = 1) -> None:
    """Replays multiples of the largest hidden attack at 12:00 for an hour, on poles that are idle then."""
    window = {"kind": "on", "needs_vehicle": False, "start": "11:30", "end": "12:30"}
    for label, meters in METERS.items():
        calm = {"attack": [], "meters": meters, "time.hours": 13}
        for record in days(calm, count):
            assert isinstance(record.controller, Watcher)
            kw, line = record.controller.watch.hideable_kw[12 * 60], ""
            idle = ~record.intended_kw[139:151].any(axis=0)
            for multiple in (0.7, 1, 1.3):
                attacks: list[dict[str, Any]] = [LIE]
                for (name, span), x in zip(record.world.poles.members.items(), multiple * kw, strict=True):
                    if poles := np.flatnonzero(idle[span])[: round(x / 8)].tolist():
                        attacks.append({**window, "stations": [name], "pole_numbers": poles})
                world = World(cosim.load_scenario("ieee37-attack", calm | {"attack": attacks}))
                run = run_day(world, Watcher(), record.day.key)
                line += (
                    f" {run.own['hidden_load_steps']} at {(run.pole_kw - run.intended_kw)[144].sum():.0f} kW;"
                )
            print(f"{label}: {kw.sum():.0f} kW stated. Alarms in 12 steps:{line}", flush=True)


def homes(count: int = 10) -> None:
    surge = {"kind": "surge", "share": 1.0, "start": "15:00", "strike": "22:00", "end": "24:00"}
    keys = {"meters": NOISY, "time.step_minutes": 30}
    for label, attacks, name in (("dro", [], "dro"), ("honest", [], "guard"), ("lying", [LIE], "guard")):
        show(label, days(keys | {"attack": [surge, *attacks]}, 1, name, "eulv-botnet"))
    show("no attack", days(keys | {"attack": []}, count, "", "eulv-botnet"))


if __name__ == "__main__":
    parts: dict[str, Any] = {x.__name__: x for x in (ambush, alarms, hidden, homes)}
    with threadpool_limits(1):
        for part in sys.argv[1:2] or parts:
            parts[part](*map(int, sys.argv[2:]))
