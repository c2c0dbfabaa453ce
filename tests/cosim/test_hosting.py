"""Hosting capacity and bus headroom, against plain OpenDSS and against days run one by one."""

import gc
import itertools
import threading
import time
from importlib.resources import files

import numpy as np
import opendssdirect
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, binomtest

import cosim
from controllers.operation.envelope import memory
from cosim.ensemble.campaign import Machines
from cosim.ensemble.pace import Pace
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.shares import Shares
from cosim.jobs.montecarlo import make_trial
from cosim.reports.verdict import verdict
from cosim.studies import defences
from feeders.powerflow.network import Network
from scenarios.world import World
from validation.hosting import Criterion, days_needed, largest_holding, two_looks
from validation.placements import placed

HOMES = {f"b{k}": 1 + k % 3 for k in range(1, 7)}
"""Each home's bus, and its phase."""
STREET = "\n".join([
    "new circuit.street basekv=0.4 bus1=b0 pu=1 mvasc3=50 mvasc1=50",
    *(
        f"new line.l{k} bus1=b{k - 1} bus2=b{k} r1=0.02 x1=0.01 r0=0.08 x0=0.03 c1=0 c0=0 normamps=55"
        for k in range(1, 7)
    ),
    *(
        f"new load.{bus} bus1={bus}.{phase} phases=1 kv=0.23 kw=1 pf=1 vminpu=0.5 vmaxpu=1.5"
        for bus, phase in HOMES.items()
    ),
    "set voltagebases=[0.4]",
    "calcvoltagebases",
])  # fmt: skip


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Constant households, and an attack that draws every charger's full power all day."""
    folder = tmp_path_factory.mktemp("street")
    (folder / "street.dss").write_text(STREET)
    (folder / "street.toml").write_text(
        'feeder = "street.dss"\n[time]\nhours = 2\nstep_minutes = 60\n'
        '[load]\nprofile = "own"\nnoise = 0\nerror = 0\npeak = 1\n[[homes]]\nshare = 0.34\n'
        '[[attack]]\nkind = "on"\nshare = 1.0\nneeds_vehicle = false\n[controller]\nname = "none"\n'
    )
    return cosim.load_scenario(folder / "street.toml")


@pytest.fixture(scope="module")
def plain():
    """Whether plain OpenDSS finds every limit kept, with these kW of chargers at these buses."""
    dss = opendssdirect.NewContext()

    def is_safe(added):
        chargers = [
            f"new load.ev{k} bus1={bus}.{HOMES[bus]} phases=1 kv=0.23 kw={kw} pf=1 vminpu=0.5 vmaxpu=1.5"
            for k, (bus, kw) in enumerate(added)
        ]
        dss.Text.Commands("\n".join(["clear", STREET, *chargers, "set tolerance=1e-9", "solve"]))
        volts, amps = np.array(dss.Circuit.AllBusMagPu()), []
        for k in range(1, 7):
            dss.Circuit.SetActiveElement(f"line.l{k}")
            amps += list(dss.CktElement.CurrentsMagAng()[:6:2])
        return volts.min() >= 0.95 - 1e-5 and volts.max() <= 1.05 + 1e-5 and max(amps) <= 55 * 1.0001

    return is_safe


def chargers_of(scenario):
    return [(site.bus, 7.4) for site in World(scenario).homes[0].sites]


@pytest.fixture(scope="module")
def found(street):
    return cosim.hosting(street, 12, risk=0.5)


def test_the_share_is_that_of_brute_force(street, plain, found):
    safe = [sum(plain(chargers_of(placed(street, k / 6, day))) for day in range(12)) for k in range(7)]
    best = max(k for k in range(7) if binomtest(safe[k], 12).proportion_ci().low >= 0.5)
    assert 0 < best < 6
    assert (found.summary["share"], found.summary["chargers"]) == (best / 6, best)
    for row in found.tables["shares"].query("attacked").itertuples():
        assert row.days - row.unsafe_days == safe[row.chargers]
    assert found.summary["limit"].startswith("rating line.l")


def test_each_headroom_holds_in_opendss_and_a_little_more_does_not(street, plain, found):
    assert len(found.tables["buses"]) == 6
    for row in found.tables["buses"].itertuples():
        for others, kw in ((chargers_of(street), row.headroom_kw), ([], row.empty_headroom_kw)):
            assert plain([*others, (row.bus, kw)])
            assert not plain([*others, (row.bus, 1.006 * kw + 0.012)])


def test_the_folder_opens_and_is_drawn(found, tmp_path):
    found.save(tmp_path / "run", report=False)
    assert cosim.load_run(tmp_path / "run").summary == found.summary
    assert "can have a charger" in cosim.write_report(tmp_path / "run").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "days", "share", "words"),
    [
        ({}, 3, None, "takes 6 independent days"),
        ({"homes.0.charger_kw": 0.5}, 6, 1, "every home"),
        ({"homes.0.charger_kw": 50}, 6, 0, "no share above 0"),
        ({"limits.v_min_pu": 0.9999}, 6, None, "even with no charger"),
    ],
)
def test_the_ends_are_named(street, keys, days, share, words):
    result = cosim.hosting(cosim.load_scenario(street, keys), days, risk=0.5)
    assert result.summary["share"] == share
    assert words in verdict(result)


def test_bad_input_is_named(street):
    with pytest.raises(cosim.InputError, match=r"no \[\[homes\]\]"):
        cosim.hosting("ieee13-attack")
    with pytest.raises(cosim.InputError, match="allowed share of unsafe days"):
        cosim.hosting(street, risk=0.95)
    with pytest.raises(cosim.InputError, match="either"):
        cosim.hosting(street, controller="none", controllers="none,droop")


@pytest.mark.parametrize("name", defences.RULES)
def test_placements_side_by_side_are_the_days_run_alone(street, name):
    surge = {"kind": "surge", "share": 0.7, "start": "15:00", "strike": "22:00"}
    keys = {"time.hours": 24, "attack": [surge], "homes.0.charger_kw": 11, **defences.RULES[name]}
    scenario = cosim.load_scenario(street, keys)
    shares = Shares(make_trial(scenario, None, "closed-loop", 3, 1, None), 0.5, Pool(), Machines())
    tally = shares.test(0.5, to_the_end=True)
    alone = cosim.simulate(placed(scenario, 0.5, 2).model_copy(update={"day": 2})).summary
    assert shares.engine == "batch"
    assert alone["ev_waiting_kwh_h"] > 0
    waiting = ("ev_waiting_kwh_h", "ev_waiting_mean_kwh_h", "ev_waiting_worst_kwh_h")
    for key in ("unsafe_steps", "v_min_pu", "station_kwh", "chargers", *waiting):
        assert tally.column(key)[2] == pytest.approx(alone[key], rel=1e-4)


def test_days_that_share_their_work_are_the_days_run_alone(street):
    surge = {"kind": "surge", "share": 1.0, "start": "18:00", "strike": "20:00"}
    keys = {"time.hours": 24, "time.dispatch_minutes": 240, "attack": [surge], "homes.0.charger_kw": 11}
    scenario = cosim.load_scenario(street, keys | {"controller.name": "envelope", "controller.samples": 3})
    attacked = Shares(make_trial(scenario, None, "closed-loop", 2, 1, None), 0.5, Pool(), Machines())
    searches = attacked, attacked.without_attack()
    tallies = [x.test(1.0, to_the_end=True) for x in searches]
    assert tallies[0].column("ev_waiting_kwh_h")[1] > tallies[1].column("ev_waiting_kwh_h")[1]
    for shares, tally in zip(searches, tallies, strict=True):
        memory._latest.clear()
        alone = cosim.simulate(placed(shares.trial.actual, 1.0).model_copy(update={"day": 1})).summary
        assert tally.column("own.mean_cap_kw")[1] == pytest.approx(alone["own"]["mean_cap_kw"])
        for key in ("unsafe_steps", "v_min_pu", "ev_waiting_kwh_h"):
            assert tally.column(key)[1] == pytest.approx(alone[key])


@pytest.mark.slow
def test_a_paired_search_is_two_searches(street):
    scenario = cosim.load_scenario(street, {"controller.name": "deterministic", "controller.samples": 2})
    both = cosim.hosting(scenario, 3, risk=0.5).tables["shares"]
    calm = cosim.hosting(scenario.without_attack(), 3, risk=0.5).tables["shares"]
    assert both.query("attacked")["unsafe_days"].any()
    columns = ["share", "days", "unsafe_days"]
    assert both.query("not attacked")[columns].to_numpy().tolist() == calm[columns].to_numpy().tolist()


@pytest.mark.slow
def test_the_networks_of_earlier_placements_are_freed(street):
    scenario = cosim.load_scenario(street, {"controller.name": "envelope", "controller.samples": 2})
    shares = Shares(make_trial(scenario, None, "closed-loop", 12, 1, None), 0.5, Pool(), Machines())
    shares.test(0.5, to_the_end=True)
    gc.collect()
    assert sum(type(x) is Network and x.feeder is shares.full.feeder for x in gc.get_objects()) <= 5


def test_by_default_a_share_with_no_unsafe_day_ends_early(street):
    result = cosim.hosting(cosim.load_scenario(street, {"homes.0.charger_kw": 0.5}), risk=0.5)
    assert (result.summary["share"], list(result.tables["shares"]["days"])) == (1, [6, 6])
    assert "on 6 to 13 unseen days" in verdict(result)


@pytest.mark.parametrize("true", [0.3, 0.5, 0.7, 0.9])
def test_two_looks_keep_the_level_over_every_run_of_days(true):
    first, days = two_looks(0.5, 2)
    criterion, chances = Criterion(days, 0.5, first_look=first), np.zeros(3)
    for early, late in itertools.product(range(first + 1), range(days - first + 1)):
        safe = [k >= early for k in range(first)] + [k >= late for k in range(days - first)]
        safe = safe[:first] if criterion.is_decided(safe[:first]) and not early else safe
        chance = binom.pmf(early, first, 1 - true) * binom.pmf(late, days - first, 1 - true)
        low, high = criterion.interval(safe)
        assert criterion.can_hold(safe) == (not early or early + late <= 2)
        chances += chance * np.array([low > true, high < true, true <= 0.5 and criterion.can_hold(safe)])
    assert 0 < chances.max() <= 0.025


def test_a_slow_search_says_how_long_it_takes():
    said = []
    pace = Pace("envelope", Criterion(160, 0.05, first_look=80), 55, lambda text, *_: said.append(text))
    for seconds in (9, 3, 3.5):
        pace.note(seconds, 2, 1.0, True)
    [text] = said
    assert "about 4 min for the 160 days" in text
    assert "2 min if the first 80 are safe" in text


def test_workers_are_stopped_quietly_with_tasks_still_waiting(monkeypatch):
    faults = []
    monkeypatch.setattr(threading, "excepthook", faults.append)

    def interrupted():
        with Pool(2) as pool:
            list(pool.map([Task(time.sleep, (0.1,))] * 4))
            for _ in range(20):
                pool._executor.submit(time.sleep, 60)
            time.sleep(0.1)
            pool._executor._call_queue.get(timeout=5)  # as a worker does between two tasks
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not faults


def test_a_limit_that_the_chargers_have_broken_gives_no_headroom(street):
    keys = {"homes.0.share": 1.0, "homes.0.charger_kw": 12, "limits.allowance_pu": 0.02}
    buses = cosim.hosting(cosim.load_scenario(street, keys | {"limits.allowance_percent": 50}), 1).tables[
        "buses"
    ]
    assert (buses["empty_headroom_kw"] > 0).all()
    assert not buses["headroom_kw"].any()


def test_days_needed():
    assert two_looks(0.05, 2) == (80, 160)
    assert [days_needed(0.05, unsafe) for unsafe in range(3)] == [72, 110, 142]
    assert not Criterion(71, 0.05).has_bound
    assert not Criterion(100, 0.05, np.arange(100) % 10).has_bound


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.booleans(), min_size=2, max_size=12))
def test_the_search_ends_at_an_edge_even_if_risk_is_not_monotone(holds):
    level = largest_holding(len(holds) - 1, holds.__getitem__)
    assert not holds[0] if level is None else holds[level] and not any(holds[level + 1 : level + 2])


def test_the_study_says_when_a_plain_rule_is_ahead():
    def row(name, safe, waiting):
        return {"variant": name, "day_confidence": safe, "share": safe, "waiting_by_day_kwh_h": waiting}

    ours = row("envelope", 0.9, [10, 20, 30])
    assert "beats envelope" in defences.finding([row("dimming", 0.9, [5, 15.1, 25]), ours])
    assert "More safe days than envelope: dimming" in defences.finding(
        [row("dimming", 1, [50, 60, 70]), ours]
    )
    assert defences.finding([row("dimming", 0.5, [5, 15.1, 25]), ours]).startswith("No plain rule")


def test_the_study_names_the_cheapest_defence_that_is_shown_to_be_safe():
    keys = ("variant", "day_confidence_low", "ev_waiting_kwh_h", "share")
    table = [("none", 0.2, 1, 0.1), ("cap", 0.9, 5, 0.8), ("envelope", 0.95, 7, 1)]
    rows = [dict(zip(keys, row, strict=True)) for row in table]
    assert "least under cap. It hosts chargers at 80 %" in defences.cheapest(rows, 0.1, 0.6)
    assert "not monotone" not in defences.cheapest(rows, 0.1, 0.6)
    assert "not monotone under cap:" in defences.cheapest(rows, 0.1, 0.9)
    assert defences.cheapest(rows, 0.01, 0.6).startswith("No defence")


def test_the_study_tells_the_days_of_the_attack_from_those_unsafe_anyway():
    found = defences.causes([True, True, True, False, False], [False, False, True, True, False])
    assert found == {"days_unsafe_by_attack": 2, "days_unsafe_anyway": 1}


def test_the_study_names_each_confound(street):
    def found(keys, **row):
        scenario = cosim.load_scenario(street, {"pv": [{"bus": "b1.2", "kva": 3}], **keys})
        return " ".join(defences.confounds(scenario, [{"variant": "none", "limit": None, **row}]))

    alone = {"controller.envelope.dispatch_pv": False}
    assert found(alone, limit="rating line.l1.1") == found({"pv": []}, variant="mine") == ""
    assert "curtail" in found({})
    assert "tells it: mine" in found(alone, variant="mine")
    assert "hosting capacity of: none" in found(alone, limit="v_max b6.1")
    assert "batteries" in found(alone | {"storage": [{"bus": "b1", "kw": 3, "kwh": 5}]})


def test_the_demo_has_pv_that_an_operator_would_connect():
    """Evenly over the phases, and within 253 V in plain OpenDSS at full output and no demand."""
    units, dss = cosim.load_scenario("eulv-botnet").pv, opendssdirect.NewContext()
    assert sorted(x.bus[-1] for x in units) == sorted("123" * 4)
    added = [f"new generator.{x.name} bus1={x.bus} phases=1 kv=0.24 kw={x.kva} pf=1" for x in units]
    model = f'redirect "{files("feeders") / "bundled" / "eulv.dss"}"'
    dss.Text.Commands("\n".join([model, *added, "set mode=snap loadmult=0", "solve"]))
    assert 247 < max(x for x in dss.Circuit.AllBusVMag() if x < 400) < 253
