"""The comparison days, against separate runs and a count made from their voltage tables."""

import json

import pytest

import cosim
from cosim.jobs import run as run_job
from cosim.reports.effects import attack_in_words, side_by_side
from cosim.reports.verdict import verdict
from cosim.reports.words import unrated_lines

DAY = """
time = { hours = 2, step_minutes = 15 }
load.profile = "flat"
limits.v_min_pu = 0.97
station = [{ bus = "b", poles = [{ count = 10, kw = 60 }] }]
attack = [{ kind = "on", share = 1, needs_vehicle = false, start = "00:30", end = "01:15" }]
"""


class Counting(cosim.Controller):
    def __init__(self):
        self.seen = []

    def step(self, observation):
        self.seen.append(observation.minute)

    def finish(self, observation):
        return {"steps": len(self.seen)}


@pytest.mark.parametrize(("load_kw", "caused", "words"), [(500, 3, "attack caused"), (1500, 0, "not cause")])
def test_only_what_would_have_held_is_laid_to_the_attack(line_scenario, load_kw, caused, words):
    scenario = cosim.load_scenario(line_scenario(DAY, load_kw))
    result, calm = cosim.simulate(scenario, baseline=True), cosim.simulate(scenario.without_attack())
    by_hand = ((result.voltages < 0.97) & (calm.voltages >= 0.97)).any(axis=1).sum()
    assert result.summary["attack_unsafe_steps"] == by_hand == caused
    assert result.summary["baseline"] == calm.summary
    assert "baseline" not in calm.summary
    assert words in verdict(result)


@pytest.mark.parametrize(
    ("controller", "attacked", "days"),
    [("none", False, 1), ("none", True, 2), ("droop", False, 2), ("droop", True, 3)],
)
def test_no_day_is_simulated_twice(line_scenario, monkeypatch, controller, attacked, days):
    calls, run_day = [], run_job.run_day
    monkeypatch.setattr(run_job, "run_day", lambda *a, **k: calls.append(a) or run_day(*a, **k))
    scenario = cosim.load_scenario(line_scenario(DAY))
    result = cosim.simulate(scenario if attacked else scenario.without_attack(), controller, baseline=True)
    assert len(calls) == days
    assert result.summary["undefended"]["controller"] == "none"
    assert all(world.scenario.threat == scenario.threat for world, *_ in calls)


def test_an_object_starts_each_day_fresh(line_scenario):
    summary = cosim.simulate(line_scenario(DAY), own := Counting(), baseline=True).summary
    assert summary["own"] == summary["baseline"]["own"] == {"steps": len(own.seen)} == {"steps": 8}


class Vars(cosim.Controller):
    def dispatch(self, observation):
        return cosim.Setpoints(kvar={"roof": 600})

    def schedule(self):
        return [self.dispatch(None)] * 2


@pytest.mark.parametrize("mode", ["schedule", "closed-loop"])
def test_many_days_pair_as_single_days_do(line_scenario, mode):
    path = line_scenario(DAY + 'pv = [{ name = "roof", bus = "b", kva = 900 }]')
    summary = cosim.montecarlo(path, 2, controller=Vars(), mode=mode, baseline=True).summary
    days = [cosim.simulate(cosim.load_scenario(path, {"day": k}), Vars(), baseline=True) for k in (0, 1)]
    days = [day.summary for day in days]
    assert summary["attack_unsafe_steps"] == sum(day["attack_unsafe_steps"] for day in days)
    change = sum(day["unsafe_steps"] - day["undefended"]["unsafe_steps"] for day in days) / 2
    low, mean, high = (summary["against_none"][f"unsafe_steps_a_day{end}"] for end in ("_low", "", "_high"))
    assert low < mean == change == -3 < high
    assert summary["undefended"]["unsafe_steps_a_day"] == 3


def test_the_command_line_compares_unless_told_not_to(line_scenario, command):
    path = line_scenario(DAY)
    _, out, _ = command("run", path, "--no-report")
    assert out.index("Quiet day") < out.index("The attack caused violations for 45 min")
    _, out, _ = command("compare", path, "--controllers", "droop,none", "--no-report")
    assert "Caused by the attack" in out
    assert "baseline" not in json.loads(command("run", path, "--no-report", "--no-baseline", "--json")[1])


@pytest.mark.parametrize(
    ("controller", "heads"),
    [
        ("none", ["Quiet day", "Attack, undefended"]),
        ("droop", ["Quiet day under droop", "Attack, undefended", "Attack under droop"]),
    ],
)
def test_each_day_has_one_column(line_scenario, controller, heads):
    days = side_by_side(cosim.simulate(line_scenario(DAY), controller, baseline=True).summary, True)
    assert list(days.headings[1:]) == heads


def test_a_verdict_says_that_the_attack_left_fewer_unsafe_steps(line_scenario):
    summary = cosim.simulate(line_scenario(DAY), baseline=True).summary
    assert "fewer" not in attack_in_words(summary, 15)
    summary["baseline"]["unsafe_steps"] = 5
    assert "fewer unsafe steps than the quiet day (3 against 5)" in attack_in_words(summary, 15)


@pytest.mark.parametrize(("rated", "words"), [("a", "of 3 lines, 2 have no rating"), ("ab", None)])
def test_a_verdict_says_that_most_lines_were_not_judged(rated, words):
    layout = {"branches": [[f"line.{x}"] for x in "abc"], "ratings_a": {f"line.{x}.1": 9 for x in rated}}
    assert unrated_lines(layout).startswith(words) if words else not unrated_lines(layout)
