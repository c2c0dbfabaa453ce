"""Chargers at homes and the attack `surge`, against plain OpenDSS and by their properties."""

from itertools import pairwise

import numpy as np
import opendssdirect
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from feeders.errors import InputError
from feeders.feeder import load_feeder
from scenarios.attacks.surge import surge_orders
from scenarios.charging.orders import FORCE_OFF, FORCE_ON
from scenarios.charging.services import household_services, not_homes
from scenarios.charging.taper import END_SHARE, Taper
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.attack_table import Attack
from scenarios.world import World

STREET = """
New Circuit.street bus1=sub basekv=12.47 pu=1.02
New Load.other_feeders bus1=sub kv=12.47 kw=900
New Line.main bus1=sub bus2=mv length=1
New Transformer.eu buses=[mv lv] conns=[delta wye] kvs=[12.47 0.416] kvas=[250 250]
New Line.lv bus1=lv bus2=end r1=0.05 x1=0.02 r0=0.1 x0=0.05 length=1
New Transformer.us phases=1 windings=3 buses=[mv.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New Loadshape.kettle npts=24 mult=[{kettle}]
New Load.one bus1=end.2 phases=1 kv=0.24 kw=1 daily=kettle
New Load.three bus1=end kv=0.416 kw=4
New Load.flats bus1=end.3 phases=1 kv=0.24 kw=20
New Load.counted bus1=end.1 phases=1 kv=0.24 kw=4 numcust=2
New Load.wye bus1=x.1.2 phases=2 kv=0.208 kw=4
New Load.across bus1=x.1.2 phases=1 kv=0.24 kw=4
New Load.leg1 bus1=x.1 phases=1 kv=0.12 kw=2
New Load.leg2 bus1=x.2 phases=1 kv=0.12 kw=3
Set voltagebases=[12.47 0.416 0.208]
Calcvoltagebases
""".format(kettle="12 " + "0.3 " * 23)
WIRING = {
    "one": (1, "bus1=end.2 phases=1 kv=0.24"),
    "three": (1, "bus1=end phases=3 kv=0.416"),
    "flats": (4, "bus1=end.3 phases=1 kv=0.24"),
    "counted": (2, "bus1=end.1 phases=1 kv=0.24"),
    **dict.fromkeys(("wye", "across", "leg1 leg2"), (1, "bus1=x.1.2 phases=1 kv=0.24")),
}
SURGE = '[[attack]]\nkind = "surge"\nstart = "15:00"\nstrike = "22:00"\n'
TODAY = DayKey("test", 0)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    (folder / "street.dss").write_text(STREET, encoding="utf-8")
    (folder / "street.toml").write_text(
        f'feeder = "street.dss"\n[time]\nstep_minutes = 30\n[[homes]]\nloads = ["*"]\nshare = 1\n{SURGE}',
        encoding="utf-8",
    )
    return lambda keys=None: cosim.load_scenario(folder / "street.toml", keys)


def test_an_attacked_step_is_that_of_chargers_wired_by_hand_in_opendss(street):
    run = cosim.simulate(street({"attack.0.needs_vehicle": False}))
    assert run.tables["chargers"]["load"].value_counts().to_dict() == {k: n for k, (n, _) in WIRING.items()}
    assert run.summary["chargers"] == 11
    assert any("other_feeders" in warning for warning in run.summary["warnings"])
    exported = run.opendss_text(44).splitlines()
    added = [
        f"New Load.ev{k} {place} kw={7.4 * count} kvar=0 vminpu=0.5 vmaxpu=2"
        for k, (count, place) in enumerate(WIRING.values())
    ]
    by_hand = [*(line for line in exported if "cosim_port" not in line), *added, "Solve"]
    for commands in (exported, by_hand):
        dss = opendssdirect.NewContext()
        dss.Text.Commands("\n".join(commands))
        theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        for node, ours in run.voltages.loc[22 * 60].items():
            assert ours == pytest.approx(theirs[node], abs=1e-5)


def test_training_days_carry_each_sites_own_power_and_the_tables_add_up(street, tmp_path):
    run, world = cosim.simulate(street()), World(street())
    ahead, table = draw_days(world, [TODAY], world.scenario.attack), run.tables["chargers"]
    by_load = table.groupby("load", sort=False)["energy_kwh"].sum()
    assert by_load.std() > 1
    assert ahead.station_kw[0, 1:].sum(axis=0) / 2 == pytest.approx(by_load.to_numpy(), abs=1e-4)
    assert by_load.sum() == pytest.approx(run.summary["station_kwh"], abs=1e-3)
    assert by_load.sum() == pytest.approx(run.vehicles["delivered_kwh"].sum(), abs=1e-3)
    assert not run.devices.loc[900:1290, "homes.kw"].any()
    folder = run.save(tmp_path / "run", report=False)
    assert cosim.load_run(folder).tables["chargers"].equals(table)


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(0, 1), st.integers(0, 99))
def test_a_larger_share_keeps_the_homes_and_vehicles_of_a_smaller(street, one, other, seed):
    visits = []
    for share in sorted((one, other)):
        world = World(street({"homes.0.share": share, "homes.0.sessions_per_day": 2, "seed": seed}))
        [group], cars = world.homes, draw_day(world, TODAY).vehicles
        assert len(group.home) == round(share * 11)
        columns = (cars.arrival_minute[1:], cars.departure_minute[1:], cars.energy_kwh[1:])
        rows = sorted(zip(group.home[cars.own_pole[1:]], *columns, strict=True))
        visits.append({home: [x[1:] for x in rows if x[0] == home] for home in group.home})
        assert all(a[0] != b[0] or a[2] <= b[1] for a, b in pairwise(rows))
    assert visits[0].items() <= visits[1].items()


@given(st.floats(0, 40), st.floats(0, 20), st.floats(0, 40))
def test_the_taper_is_the_integral_of_its_curve(room, band, rated):
    left = room
    for _ in range(2000):
        share = END_SHARE + (1 - END_SHARE) * left / band if left < band else 1
        left = max(left - share * rated / 2000, 0)
    taper = Taper(np.array([room]), np.array([band]))
    assert taper.taken(np.array([rated]))[0] == pytest.approx(room - left, abs=0.03)
    assert taper.taken(taper.rated(taper.room / 2))[0] == pytest.approx(room / 2, abs=1e-9)


@pytest.mark.parametrize("charging", ["at-once", "tariff"])
def test_hourly_energy_does_not_depend_on_the_step(street, charging):
    hourly = []
    for step in (10, 60):
        world = World(street({"time.step_minutes": step, "homes.0.charging": charging}))
        days = draw_days(world, [TODAY], world.scenario.attack)
        hourly.append(days.station_kw[0, 1:].reshape(24, 60 // step, -1).mean(axis=1))
    assert hourly[0].sum() > 10
    assert hourly[0] == pytest.approx(hourly[1], abs=1e-6)


def test_waiting_is_the_area_under_the_need(line_scenario):
    fleet = 'fleet = [{ arrive = "01:00", leave = "05:00", kwh = 20 }]'
    text = f'[time]\nhours = 6\n[[station]]\nbus = "b"\npoles = [{{ count = 1, kw = 10 }}]\n{fleet}\n'
    assert cosim.simulate(line_scenario(text)).summary["ev_waiting_kwh_h"] == pytest.approx(20 * 2 / 2)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(0, 23))
def test_a_surge_keeps_its_chargers_through_any_window(one, other, start):
    start_at, strike, end = (f"{(start + later) % 24}:00" for later in (0, 5, 8))
    small, large = (
        surge_orders(
            np.random.default_rng(3),
            Attack(kind="surge", share=share, start=start_at, strike=strike, end=end),
            60 * np.arange(start, start + 24),
            40,
        )
        for share in sorted((one, other))
    )
    owned = large[0] > 0
    assert owned.sum() == round(40 * max(one, other))
    assert np.array_equal(large, np.outer([FORCE_OFF] * 5 + [FORCE_ON] * 3 + [0] * 16, owned))
    assert (small <= large).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"homes.0.loads": ["flat"]}, "flats"),
        ({"homes.0.loads": ["other*"]}, "at the substation"),
        ({"homes.1.name": "more"}, "in 'homes' already"),
        ({"attack.0.pole_numbers": [11]}, "11 chargers"),
        ({"attack.0.end": "21:00"}, "must lie from"),
    ],
)
def test_refusals_name_the_cause(street, keys, words):
    with pytest.raises(InputError, match=words):
        cosim.simulate(street(keys))


def test_a_cap_holds_for_the_whole_table_even_with_no_charger(street):
    class Cap(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(station_limit_kw={"homes": 5})

    assert cosim.simulate(street(), Cap()).devices["homes.kw"].max() == pytest.approx(5)
    assert cosim.simulate(street({"homes.0.share": 0}), Cap()).summary["station_kwh"] == 0


@pytest.mark.shared
def test_each_european_load_is_one_home(shared):
    feeder = load_feeder(shared / "feeders/opendss/EuropeanLV/Master.dss", own_loads=True)
    assert [(x.homes, x.connection) for x in household_services(feeder)] == [(1, "one-phase")] * 55
    assert not not_homes(feeder)


def test_many_days_give_the_mean_waiting_and_the_same_chargers(street):
    found = cosim.montecarlo(street(), days=2, mode="closed-loop", workers=1)
    assert found.summary["chargers"] == 11
    assert found.summary["ev_waiting_kwh_h"] == pytest.approx(found.tables["days"]["ev_waiting_kwh_h"].mean())


def test_sessions_come_from_many_dates_of_a_file(street, tmp_path):
    rows = [f"2024-03-{day:02} 17:{day:02},2024-03-{day:02} 23:00,{day}" for day in range(1, 29)]
    (path := tmp_path / "sessions.csv").write_text(
        "\n".join(["arrival,departure,energy_kwh", *rows]), "utf-8"
    )
    cars = draw_day(World(street({"homes.0.arrivals": str(path)})), TODAY).vehicles
    today = cars.arrival_minute >= 0
    assert len(set(cars.arrival_minute[today])) > 1
    assert cars.arrival_minute[today] - 17 * 60 == pytest.approx(cars.energy_kwh[today])


SHORT = {"time.step_minutes": 60, "controller.samples": 2}


def test_service_meters_put_the_power_where_it_is_drawn(street):
    seen = []

    class Reader(cosim.Controller):
        def reset(self, context):
            self.context = context

        def step(self, obs):
            seen.append(self.context.measured_kva(obs)[self.context.ports("homes")].real)

    scenario = street({**SHORT, "attack.0.needs_vehicle": False, "attack.0.pole_numbers": [0]})
    calm = cosim.simulate(scenario.without_attack(), Reader())
    run = cosim.simulate(scenario, Reader(), baseline=False)
    assert np.sum(seen[25:], axis=1) == pytest.approx(run.devices["homes.kw"][:-1], abs=1e-5)
    assert seen[24 + 23][0] == pytest.approx(7.4)
    assert np.array(seen[24:])[:, 1:] == pytest.approx(np.array(seen[:24])[:, 1:])
    paired = cosim.simulate(scenario, baseline=True).devices["homes.baseline_kw"]
    assert paired.to_numpy() == pytest.approx(calm.devices["homes.kw"].to_numpy())


@pytest.mark.parametrize("name", ["guard", "reconfiguration", "soft-open-points", "two-stage", "reserves"])
def test_controllers_run_with_homes_and_say_if_they_lump_them(street, name):
    summary = cosim.simulate(street(SHORT), name).summary
    assert summary["converged_steps"] == 24 and summary["station_kwh"] > 0
    assert any("one aggregator" in x for x in summary["warnings"]) == (name in ("two-stage", "reserves"))
    if name == "guard":
        assert summary["own"]["attacks"] > summary["own"]["missed_attacks"] == 0


def test_a_three_phase_service_is_a_business_only_among_american_homes_and_by_default(tmp_path):
    shop = (
        "New Transformer.s buses=[mv s] kvs=[12.47 0.208] kvas=[75 75]\nNew Load.shop bus1=s kv=0.208 kw=30\n"
    )
    lines = [x for x in STREET.replace("Set volt", shop + "Set volt").splitlines() if "bus1=end" not in x]
    (tmp_path / "us.dss").write_text("\n".join(lines), encoding="utf-8")
    for keys, homes, words in (("", 3, "three-phase service where"), ('loads = ["*"]', 9, "businesses")):
        (tmp_path / "us.toml").write_text(f'feeder = "us.dss"\n[[homes]]\n{keys}', encoding="utf-8")
        [group] = World(cosim.load_scenario(tmp_path / "us.toml")).homes
        assert group.homes == homes
        assert any(words in x and "shop" in x for x in group.notes)


def test_a_208_v_service_is_a_business_where_homes_are_modelled_on_one_240_v_winding(tmp_path):
    (tmp_path / "us.dss").write_text(
        "New Circuit.c bus1=mv basekv=12.47\n"
        "New Transformer.s buses=[mv s] kvs=[12.47 0.208] kvas=[75 75]\nNew Load.shop bus1=s kv=0.208 kw=30\n"
        "New Transformer.h phases=1 buses=[mv.1 h.1] kvs=[7.2 0.24] kvas=[25 25]\n"
        "New Load.home phases=1 bus1=h.1 kv=0.24 kw=5\n"
        "Set voltagebases=[12.47 0.416 0.208]\nCalcvoltagebases\n"
    )
    (tmp_path / "us.toml").write_text('feeder = "us.dss"\n[[homes]]\nshare = 1')
    [group] = World(cosim.load_scenario(tmp_path / "us.toml")).homes
    assert [site.loads for site in group.sites] == [("home",)]


def test_energy_still_withheld_at_the_end_is_a_warning(street):
    class Off(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(station_limit_kw={"homes": 0})

    scenario = street(SHORT).without_attack()
    run = cosim.simulate(scenario, Off())
    kwh = run.devices["homes.delayed_kwh"].iloc[-1]
    assert any(f"{kwh:,.1f} kWh still withheld" in x for x in run.summary["warnings"])
    assert not any("withheld" in x for x in cosim.simulate(scenario).summary["warnings"])


@pytest.mark.slow
def test_guard_caps_a_backlog_before_it_is_released():
    keys = {"time.step_minutes": 60, "controller.samples": 2, "pv": []}
    free, guarded = (cosim.simulate(cosim.load_scenario("eulv-botnet", keys), x) for x in ("none", "guard"))
    assert guarded.devices.loc[22 * 60, "homes.kw"] < 0.7 * free.devices.loc[22 * 60, "homes.kw"]
    assert guarded.summary["attack_hour_unsafe_steps"] < free.summary["attack_hour_unsafe_steps"]
