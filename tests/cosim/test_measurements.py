"""What was reported and what was true, against the other tables of a run and a listening controller."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import InputError, Setpoints
from cosim.reports.day import Day
from cosim.reports.figures.meters import most_wrong
from cosim.reports.verdict import verdict

SHORT = {"time.hours": 3, "time.step_minutes": 20, "controller.name": "none"}
WINDOW = {"start": "01:00", "end": "02:00"}
ON = {"kind": "on", "share": 1, "needs_vehicle": False, **WINDOW}
LIE = {"kind": "false-data", "meters": "evcs645", **WINDOW}
NOISE = {"voltage_noise_pu": 0.001, "power_noise_share": 0.01}


class Listener(cosim.Controller):
    def __init__(self):
        self.seen = {}

    def step(self, obs):
        self.seen[obs.minute] = obs
        return Setpoints(kvar={"pv671": 10})

    def finish(self, obs):
        self.seen[obs.minute] = obs


def scenario(*attacks, **tables):
    return cosim.load_scenario("ieee13-attack", SHORT | {"attack": list(attacks)} | tables)


def of(table, signal, meter):
    return table[(table["signal"] == signal) & (table["meter"] == meter)].set_index("minute")


def test_true_is_the_steps_own_and_reported_is_what_the_next_step_is_told():
    listener, links = Listener(), {"delay_minutes": 20, "loss_share": 0.3}
    result = cosim.simulate(scenario(ON, LIE, meters=NOISE, communications=links), listener)
    table, summary = result.measurements, result.summary
    for row in table.itertuples():
        obs = listener.seen[row.minute + 20]
        told = getattr(obs, row.signal)
        if row.signal != "load_levels":
            assert row.reported == pytest.approx(told if np.isscalar(told) else told[row.meter], abs=1e-6)
        if row.signal in obs.age_minutes:
            assert row.age_minutes == obs.age_minutes[row.signal][row.meter]
    for signal, meter, column in (
        ("station_kw", "evcs645", result.devices["evcs645.kw"]),
        ("station_intended_kw", "evcs645", result.devices["evcs645.intended_kw"]),
        ("substation_kw", "substation", result.devices["substation_kw"]),
        ("voltage_pu", "671.1", result.voltages["671.1"]),
    ):
        assert np.allclose(of(table, signal, meter)["true"], column, rtol=0, atol=2e-6)
    liar = of(table, "station_kw", "evcs645")
    sent = liar.index - liar["age_minutes"]
    assert liar["forged"].tolist() == ((sent >= 60) & (sent < 120)).tolist()
    assert liar["attack_0_on"].tolist() == (result.devices["evcs645.attacked_poles"] > 0).tolist()
    assert liar.index[liar["attack_1_false_data"]].tolist() == [60, 80, 100]
    readings = table[table["signal"] != "station_intended_kw"]
    assert summary["forged_readings"] == liar["forged"].sum() == table["forged"].sum() > 0
    assert summary["stale_readings"] == (readings["age_minutes"] > 20).sum() > 0
    assert (summary["readings"], summary["measurements"]["rows"]) == (len(readings), len(table))
    assert most_wrong(table)[0] == ("station_kw", "evcs645")


def test_a_blackout_is_counted_and_told_though_it_takes_no_charger():
    links = {"fallback": "local", "timeout_minutes": 20}
    blackout = {"kind": "blackout", "links": "pv671", **WINDOW}
    result = cosim.simulate(scenario(blackout, communications=links), Listener(), baseline=True)
    counts = [result.summary[x] for x in ("forged_readings", "stale_readings", "lost_commands", "fallbacks")]
    assert counts == [0, 3 * 3, 3, 1]
    assert of(result.measurements, "pv_kvar", "pv671")["age_minutes"].tolist() == [
        0,
        0,
        20,
        40,
        60,
        0,
        0,
        0,
        0,
    ]
    events = result.events[result.events["kind"].str.startswith("attack-")].to_numpy().tolist()
    assert events == [[60, "attack-start", "attack.0 (blackout)"], [120, "attack-end", "attack.0 (blackout)"]]
    assert Day(result).attacked_otherwise.tolist() == [False] * 3 + [True] * 3 + [False] * 3
    assert "9 readings were stale, 3 commands were lost and devices fell back once." in verdict(result)
    assert not any("cannot change" in x for x in result.summary["warnings"])


@pytest.mark.parametrize(
    ("controller", "kind"),
    [("none", "blackout"), ("droop", "false-data"), (cosim.Controller(), "false-data")],
)
def test_an_attack_on_what_the_controller_never_uses_says_so(controller, kind):
    result = cosim.simulate(scenario({"kind": kind}), controller)
    assert any(f"attack.0 ({kind}) cannot change" in x for x in result.summary["warnings"])
    assert result.voltages.equals(cosim.simulate(scenario(), controller).voltages)


def test_no_such_claim_is_made_of_a_controller_that_false_data_misleads():
    lie = {"kind": "false-data", "signals": "voltage_pu", "report": "scale"}
    misled, honest = (cosim.simulate(scenario(ON, *x), "dimming") for x in ([lie], []))
    assert misled.summary["station_kwh"] < honest.summary["station_kwh"]
    assert not any("cannot change" in x for x in misled.summary["warnings"])


def test_perfect_meters_are_recorded_on_request_and_change_nothing():
    plain, asked = (
        cosim.simulate(scenario(ON), "droop"),
        cosim.simulate(scenario(ON), "droop", measurements=True),
    )
    assert asked.measurements["reported"].equals(asked.measurements["true"])
    assert asked.measurements["attack_0_on"].mean() == pytest.approx(1 / 3)
    assert plain.devices.equals(asked.devices)
    assert asked.summary.keys() - plain.summary.keys() == {"measurements"}
    with pytest.raises(InputError, match="measurements=True"):
        _ = plain.measurements


def test_a_table_of_homes_has_its_total_even_where_services_are_left_out():
    keys = SHORT | {"pv": [], "attack": [ON, {"kind": "false-data"}]}
    result = cosim.simulate(cosim.load_scenario("eulv-botnet", keys), measurement_rows=1)
    total = of(result.measurements, "station_kw", name := result.scenario.homes[0].name)
    assert result.summary["measurements"]["left_out"]["service_kw"] > 0
    assert np.allclose(total["true"], result.devices[f"{name}.kw"], atol=1e-5)
    assert np.allclose(total["reported"], result.devices[f"{name}.intended_kw"], atol=1e-5)
    assert total["forged"].all() and (total["true"] > total["reported"]).any()


def test_a_large_table_keeps_the_attacked_meters_and_says_what_it_left_out():
    day = scenario({"kind": "false-data", "signals": "voltage_pu", "meters": "675", "report": "bias"})
    whole, cut = cosim.simulate(day), cosim.simulate(day, measurement_rows=700)
    assert 700 - 9 * 3 < len(cut.measurements) <= 700
    assert cut.measurements["forged"].sum() == whole.measurements["forged"].sum() == 27
    assert len(cut.measurements.merge(whole.measurements)) == len(cut.measurements)
    assert cut.summary["warnings"][-1].endswith(f"--measurement-rows {len(whole.measurements)}.")
    assert not cosim.simulate(day, measurement_rows=len(whole.measurements)).summary["measurements"][
        "left_out"
    ]


def test_the_table_reads_back_and_force_removes_only_a_runs_own(tmp_path):
    station = {"name": "007", "bus": "645", "poles": [{"count": 4, "kw": 7}]}
    result = cosim.simulate(scenario(ON, {"kind": "false-data"}, station=[station], meters=NOISE))
    folder = result.save(tmp_path / "run")
    pd.testing.assert_frame_equal(cosim.load_run(folder).measurements, result.measurements, check_exact=True)
    assert (folder / "figures" / "reported-and-true.png").exists()
    plain = cosim.simulate(scenario(meters=NOISE), measurements=False)
    plain.save(folder, force=True, report=False)
    assert not (folder / "measurements.csv").exists()
    (folder / "measurements.csv").write_text("the user's own")
    plain.save(folder, force=True, report=False)
    assert (folder / "measurements.csv").read_text() == "the user's own"
    assert "measurements" not in cosim.load_run(folder).tables


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_many_days_are_the_single_days_and_resume_to_the_same_bytes(form, tmp_path):
    pytest.importorskip("pyarrow" if form == "parquet" else "csv")
    days = scenario(ON, LIE, meters=NOISE)
    whole = cosim.montecarlo(days, 3, measurements=form)
    table = cosim.load_run(whole.save(tmp_path / "a", report=False)).measurements
    last = table[table["day"] == 2].drop(columns=["training_set", "day"]).reset_index(drop=True)
    pd.testing.assert_frame_equal(last, cosim.simulate(cosim.load_scenario(days, {"day": 2})).measurements)
    assert (whole.summary["forged_readings"], whole.summary["forged_readings_a_day"]) == (9, 3)
    assert whole.summary["measurements"]["rows"] == len(table)

    def stop(what, done, total):
        if (what, done) == ("Days", 2):
            raise KeyboardInterrupt

    kept = {"measurements": form, "checkpoint": tmp_path / "progress"}
    with pytest.raises(KeyboardInterrupt):
        cosim.montecarlo(days, 3, progress=stop, **kept)
    with pytest.raises(InputError, match="another scenario, options"):
        cosim.montecarlo(days, 3, resume=True, checkpoint=kept["checkpoint"])
    cosim.montecarlo(days, 3, resume=True, **kept).save(tmp_path / "b", report=False)
    assert len({(tmp_path / x / f"measurements.{form}").read_bytes() for x in "ab"}) == 1
    (tmp_path / "b" / f"measurements.{form}").unlink()
    moved = cosim.load_run(tmp_path / "b")
    with pytest.raises(InputError, match="missing or damaged"):
        _ = moved.measurements


def test_the_command_line_writes_perfect_meters_and_refuses_before_any_work(command, monkeypatch, tmp_path):
    flags = ["ieee13-attack", "--controller", "none", "--set", "time.hours=1", "--no-report", "--no-baseline"]
    status, out, _ = command(
        "montecarlo", *flags, "--days", 9, "--measurements", "csv", "--out", "a", "--json"
    )
    assert (status, json.loads(out)["engine"]) == (0, "opendss")
    assert pd.read_csv(tmp_path / "a" / "measurements.csv")["day"].nunique() == 9
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    for form, cause in (("parquet", "[parquet]"), ("xlsx", "parquet or csv")):
        status, _, err = command("montecarlo", *flags, "--days", 10**6, "--measurements", form)
        assert status == 2 and cause in err and err.count("\n") == 1
