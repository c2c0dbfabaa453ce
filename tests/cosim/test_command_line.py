import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

COSIM = str(Path(sys.executable).with_name("cosim"))
RUN_KEYS = """steps converged_steps dispatches degraded_dispatches substation_kwh losses_kwh load_kwh pv_kwh
pv_curtailed_kwh station_kwh ev_unmet_kwh attacked_pole_steps v_min_pu v_max_pu imbalance_pu
voltage_violation_steps current_violation_steps tap_operations solver_seconds"""
MONTECARLO_KEYS = """days mode power_flows nonconverged confidence confidence_low confidence_high
day_confidence substation_kwh"""
SHORT = ("ieee13-attack", "--set", "time.hours=1", "--no-report")


def test_run_writes_its_folder_and_prints_its_summary(command, tmp_path):
    status, out, _ = command(
        "run", "ieee13-attack", "--set", "time.hours=2", "--seed", 3, "--out", "a", "--json"
    )
    summary = json.loads(out)
    assert status == 0
    assert summary == json.loads((tmp_path / "a" / "summary.json").read_text())
    assert {*RUN_KEYS.split(), "format_version", "versions"} <= summary.keys()
    assert summary["seed"] == 3
    tables = [f"{name}.csv" for name in ("voltages", "currents", "devices", "vehicles", "chargers", "events")]
    assert {"report.html", "figures", "scenario.toml", *tables} <= {
        path.name for path in (tmp_path / "a").iterdir()
    }
    assert command("export", "a", "--step", 23, "--out", "s.dss")[0] == 0
    assert command("export", "a", "--step", 23, "--out", "s.dss")[0] == 2
    assert "0 to 23" in command("export", "a", "--step", 24, "--out", "t.dss")[2]


def test_a_second_run_gets_a_folder_of_its_own(command):
    outs = [command("run", *SHORT, "--controller", "none")[1] for _ in range(2)]
    assert "Substation energy" in outs[0]
    assert [Path(out.split()[-1]).name for out in outs] == ["ieee13-attack-none", "ieee13-attack-none-2"]


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        (("compare", "--controllers", "none,dro", "--days", 2), f"{RUN_KEYS} controller"),
        (("sweep", "--vary", "attack.0.share=0,1", "--controller", "none"), f"{RUN_KEYS} values"),
        (
            ("sweep", "--vary", "controller.name=dro,none", "--job", "montecarlo", "--days", 3),
            MONTECARLO_KEYS,
        ),
    ],
)
def test_rows_have_their_jobs_keys(command, arguments, keys):
    rows = json.loads(command(*arguments, *SHORT, "--json")[1])["rows"]
    assert len(rows) == 2
    assert all(set(keys.split()) <= row.keys() for row in rows)
    assert "Safe hours" in command(*arguments, *SHORT)[1]


def test_the_other_commands_print_for_people_and_for_programs(command):
    assert "Safe hours" in command("montecarlo", *SHORT, "--days", 3)[1]
    assert "jacobian" in command("linearity", *SHORT, "--days", 1)[1]
    assert "bus141" in command("list")[1]
    assert json.loads(command("feeder", "bus33", "--json")[1])["losses_kw"] == pytest.approx(202.68, abs=0.01)
    assert command("new", "bus33", "--out", "my feeder/s.toml")[0] == 0
    assert command("run", "my feeder/s.toml", *SHORT[1:])[0] == 0


def test_data_takes_the_options_of_a_scenario_as_flags(command, tmp_path):
    (tmp_path / "load.csv").write_text(
        "time;a;b\n" + "".join(f"01/02/2024 {h}:00;1;2,5\n" for h in range(24))
    )
    flags = ("--column", "b", "--unit", "MW", "--date-order", "dmy")
    read = json.loads(command("data", "load.csv", "--kind", "load", *flags, "--json")[1])
    assert (read["rows"], read["total"], read["unit"]) == (24, 60_000, "kWh")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("run", "ieee13-atack"), "'ieee13-attack'"),
        (("run", *SHORT, "--set", "load.peek=1"), "'peak'"),
        (("run", *SHORT, "--set", "station.0.bus=6711"), "'671'"),
        (("run", *SHORT, "--set", "attack.0.share=20"), "write 0.2"),
        (("run", *SHORT, "--set", "controller.radius=2"), "'radius_kw'"),
        (("run", *SHORT, "--set", "seed"), "a key and a value"),
        (("run", *SHORT, "--controller", "dor"), "'dro'"),
        (("run", *SHORT, "--controller", "missing.py:X"), "does not exist"),
        (("run", *SHORT, "--solver", "gurobbi"), "highs and cbc"),
        (("montecarlo", *SHORT, "--days", 0), "1 or more"),
        (("montecarlo", *SHORT, "--mode", "schedule", "--controller", "none"), "--mode closed-loop"),
        (("montecarlo", *SHORT, "--shift", "controller.risk=0.1"), "Use --set"),
        (("montecarlo", *SHORT, "--workers", 0), "1 or more"),
        (("sweep", *SHORT, "--vary", "load.peak="), "list of values"),
        (("compare", *SHORT, "--controllers", "none,"), "Name the controllers"),
        (("report", "nowhere"), "not a run folder"),
        (("feeder", "ieee31"), "'ieee13'"),
        (("data", "x.csv", "--kind", "load", "--stamp", "late"), "'start'"),
    ],
)
def test_bad_input_ends_with_a_message_and_leaves_nothing(command, tmp_path, arguments, words):
    status, out, err = command(*arguments, "--json")
    assert (status, out) == (2, "")
    assert words in err
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("job", ["run", "montecarlo"])
def test_a_feeder_that_never_converges_ends_with_a_message(command, line_scenario, tmp_path, job):
    attack = 'attack = [{ kind = "on", share = 1, needs_vehicle = false }]'
    path = line_scenario(
        f'time.hours = 1\n{attack}\n[[station]]\nbus = "b"\npoles = {{ count = 1, kw = 9000 }}'
    )
    status, _, err = command(job, path, "--out", "a", *["--days", 1] * (job != "run"))
    assert status == 1
    assert "does not converge" in err
    assert not (tmp_path / "a").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_leaves_no_run(tmp_path):
    source = "import cosim, pathlib, time\nclass Slow(cosim.Controller):\n    def step(self, obs):\n"
    (tmp_path / "slow.py").write_text(source + "        pathlib.Path('started').touch(); time.sleep(1)\n")
    process = subprocess.Popen(
        [COSIM, "run", "ieee13-attack", "--controller", "slow.py:Slow"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "started").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    err = process.communicate()[1]
    assert (process.returncode, err.strip()) == (130, "Interrupted; no run was written.")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["slow.py", "started"]


@pytest.mark.slow
def test_a_users_own_controllers_py_breaks_no_command_and_is_named_in_a_script(tmp_path):
    (tmp_path / "controllers.py").write_text("x = 1")
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "__init__.py").touch()
    (tmp_path / "script.py").write_text("import cosim\ncosim.simulate('ieee13-attack')")

    def run(*arguments):
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    job = ("montecarlo", *SHORT, "--no-baseline", "--controller", "none", "--days", "2", "--workers", "2")
    assert run(COSIM, *job).returncode == run(sys.executable, "-m", "cosim", "list").returncode == 0
    assert "shadows the package 'scenarios'" in run(sys.executable, "script.py").stderr


def test_help_and_a_mistyped_scenario_import_nothing_heavy():
    code = "import sys, cosim.cli as c; c.execute(['--help']); c.execute(['run', 'x']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "typer" in loaded
    assert not {"pandas", "pyomo", "matplotlib", "opendssdirect"} & set(loaded)
