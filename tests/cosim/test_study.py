import json

import pytest

import cosim
from cosim.studies import STUDIES
from cosim.studies.declaration import Claim, Experiment, Section, Study
from cosim.studies.judge import Figure, Finding, Verdict, falls, observed, rises


@pytest.fixture
def tiny(monkeypatch):
    experiments = [
        Experiment(f"peak {x}", {"load.peak": x}, job="montecarlo", x=x, in_quick=x < 1)
        for x in (0.5, 0.7, 1)
    ]

    def energy(rows):
        return [Figure.near(row["substation_kwh"]) for row in rows.values()]

    claims = [
        Claim(
            "More load takes more energy", "yes", lambda rows: Finding("5%", rises(energy(rows))), nested=True
        ),
        Claim("It takes less", "yes", lambda rows: Finding("no", falls(energy(rows)), "It is load")),
        Claim("The peak was run", "yes", lambda rows: Finding("yes", observed(rows["peak 1"]["days"] > 0))),
        Claim("It takes none", "yes", lambda rows: Finding("1 > 0", Verdict.IMPOSSIBLE)),
    ]
    section = Section("Load", "", experiments, ["substation_kwh"], "curves", ["substation_kwh"], "Peak")
    study = Study("Tiny", "Nobody", [section], claims, {"time.hours": 1}, {"time.step_minutes": 30})
    monkeypatch.setitem(STUDIES, "tiny", study)


@pytest.mark.slow
def test_a_study_runs_its_jobs_and_judges_each_claim(tiny, command):
    summary = json.loads(command("study", "tiny", "--quick", "--seed", 4, "--out", "s", "--json")[1])
    assert [x["verdict"] for x in summary["claims"]] == ["untested"] * 3 + ["impossible"]
    first, *others = cosim.study("tiny").summary["claims"]
    assert first == {
        "claim": "More load takes more energy", "paper": "yes", "ours": "5 %", "holds": True,
        "verdict": "holds", "nested": True, "why": "",
    }  # fmt: skip
    assert [(x["verdict"], x["why"]) for x in others] == [
        ("fails", "It is load"),
        ("holds", ""),
        ("impossible", ""),
    ]
    keys = {"time.hours": 1, "time.step_minutes": 30, "load.peak": 0.7, "seed": 4}
    alone = cosim.montecarlo(cosim.load_scenario("ieee13-attack", keys)).summary
    assert summary["rows"][1]["substation_kwh"] == alone["substation_kwh"]
    assert cosim.load_run("s").summary == summary
    assert command("report", "s")[0] == 0


def test_an_unknown_study_is_refused(command):
    status, _, err = command("study", "pv-planing")
    assert (status, "'pv-planning'" in err) == (2, True)


@pytest.mark.parametrize("name", STUDIES)
def test_every_experiment_has_its_own_name_and_a_valid_scenario(name):
    experiments = [item for section in STUDIES[name].sections for item in section.experiments]
    jobs = {(x.name, x.scenario, x.job, repr(x.overrides), repr(x.arguments)) for x in experiments}
    assert len({item.name for item in experiments}) == len(jobs)
    assert all(cosim.load_scenario(item.scenario, item.overrides).feeder for item in experiments)
