import json
import shutil

import pytest

import cosim

SHORT = {"time.hours": 2, "time.step_minutes": 15}
FRAGILE = """
import os, pathlib, cosim

class Fragile(cosim.Controller):
    '''Kills its process on the third day, while the file `armed` exists.'''

    def reset(self, context):
        here = pathlib.Path(__file__).parent
        with open(here / "days", "a") as days:
            days.write("x")
        if (here / "days").stat().st_size >= 3 and (here / "armed").exists():
            how = (here / "armed").read_text()
            (here / "armed").unlink()
            if how == "interrupt":
                raise KeyboardInterrupt
            os._exit(9)

    def dispatch(self, obs):
        return cosim.Setpoints(taps={"reg1": -2})
"""


@pytest.fixture
def fragile(tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    scenario = cosim.load_scenario(
        "ieee13-attack", {**SHORT, "controller.name": f"{tmp_path}/fragile.py:Fragile"}
    )
    expected = cosim.montecarlo(scenario, 6, mode="closed-loop").summary
    (tmp_path / "days").unlink()
    return scenario, expected


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.slow
def test_measurements_are_the_same_bytes_on_one_core_several_and_a_cluster(scheduler, tmp_path):
    scenario, files = cosim.load_scenario("ieee37-false-data", {"time.hours": 2}), set()
    for machines in ({}, {"workers": 2}, {"scheduler": scheduler}):
        result = cosim.montecarlo(scenario, 4, controller="none", measurements="parquet", **machines)
        files.add(
            (result.save(tmp_path / "run", force=True, report=False) / "measurements.parquet").read_bytes()
        )
    assert len(files) == 1


@pytest.mark.slow
def test_results_are_identical_on_one_core_several_and_a_cluster(scheduler):
    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    alone = cosim.montecarlo(scenario, 140, replications=2)
    for machines in ({"workers": 2}, {"scheduler": scheduler}):
        spread = cosim.montecarlo(scenario, 140, replications=2, **machines)
        assert spread.summary == alone.summary
        assert all(spread.tables[name].equals(table) for name, table in alone.tables.items())


@pytest.mark.parametrize("where", ["workers", "scheduler"])
@pytest.mark.slow
def test_a_killed_worker_costs_no_result(fragile, tmp_path, request, where):
    scenario, expected = fragile
    (tmp_path / "armed").touch()
    machines = {"workers": 2} if where == "workers" else {"scheduler": request.getfixturevalue("scheduler")}
    assert cosim.montecarlo(scenario, 6, mode="closed-loop", **machines).summary == expected
    assert not (tmp_path / "armed").exists()


def test_an_interrupted_job_resumes_to_the_same_answer(fragile, command, tmp_path):
    _, expected = fragile
    settings = [f"--set={key}={value}" for key, value in SHORT.items()]
    job = (
        "montecarlo",
        "--no-baseline",
        "ieee13-attack",
        *settings,
        "--controller",
        "fragile.py:Fragile",
        "--mode",
        "closed-loop",
    )
    job += ("--days", 6, "--out", "mc", "--no-report", "--json")
    (tmp_path / "armed").write_text("interrupt")
    status, _, err = command(*job)
    assert (status, "--resume" in err, (tmp_path / "mc").exists()) == (130, True, False)
    assert "interrupted job" in command(*job)[2]
    assert "another scenario" in command(*job, "--resume", "--seed", 2)[2]
    shutil.copy("fragile.py", "kept")
    (tmp_path / "fragile.py").write_text(FRAGILE + "# edited")
    assert "another scenario, options or files" in command(*job, "--resume")[2]
    shutil.copy("kept", "fragile.py")

    assert json.loads(command(*job, "--resume")[1]) == expected
    assert (tmp_path / "days").stat().st_size == 3 + 4, "the two finished days were not run again"
    assert not (tmp_path / "mc.resume").exists()


@pytest.mark.slow
def test_a_controller_object_starts_each_day_afresh_on_any_worker():
    class Drifting(cosim.Controller):
        tap = 0

        def dispatch(self, obs):
            self.tap -= 1
            return cosim.Setpoints(taps={"reg1": self.tap})

    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    summaries = [
        cosim.montecarlo(scenario, 4, controller=Drifting(), workers=count).summary for count in (1, 2)
    ]
    assert summaries[0] == summaries[1]
