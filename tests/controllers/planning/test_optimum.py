"""Plans against enumeration, and against a power flow that is written out here."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq

from controllers.planning.prices import capital_recovery

LINES = {"b": ("a", 0.5 + 1j), "c": ("b", 0.3 + 0.9j), "d": ("b", 0.6 + 0.3j), "e": ("c", 0.6 + 0.2j)}
LOADS_KW = {"b": 300, "c": 500, "d": 500, "e": 100}
FORK = {
    "load_kw": LOADS_KW["b"],
    "extra": "\n".join(
        f"New Line.{bus} bus1={parent} bus2={bus} r1={z.real} x1={z.imag} r0={z.real} x0={z.imag} c1=0 c0=0\n"
        f"New Load.{bus} bus1={bus} kv=4.16 kw={LOADS_KW[bus]} kvar=0 vminpu=0.5"
        for bus, (parent, z) in LINES.items()
        if bus != "b"
    )
    + "\nEdit Load.b vminpu=0.5",
}
REGULATOR = (
    "Edit Line.ab bus1=r\nNew Transformer.reg phases=3 buses=[a r] kvs=[4.16 4.16] kvas=[5000 5000] "
    "xhl=0.001 %loadloss=0.00001\nNew RegControl.reg transformer=reg winding=2 vreg=120 ptratio=20 band=4"
)
ONLY_CAPITAL = {"plan.energy_weight": 0, "plan.imbalance_weight": 0, "plan.max_kva": 400}
DAY = {"time.hours": 24, "time.step_minutes": 60, "time.dispatch_minutes": 720}


def voltages_pu(kvar):
    """A backward and forward sweep of the fork, with `kvar` injected by bus."""
    volts = dict.fromkeys("abcde", 4160 + 0j)
    for _ in range(50):
        amps = {x: np.conj(1e3 * (LOADS_KW[x] - 1j * kvar.get(x, 0)) / volts[x]) for x in LINES}
        for bus in "edc":
            amps[LINES[bus][0]] += amps[bus]
        for bus, (parent, z) in LINES.items():
            volts[bus] = volts[parent] - z * amps[bus]
    return np.abs([volts[bus] for bus in LINES]) / 4160


def test_the_site_and_its_size_are_those_of_bisection_at_every_site(planned):
    assert voltages_pu({}).min() < 0.94
    least_kva = {
        bus: brentq(lambda kva, bus=bus: voltages_pu({bus: 0.8 * kva}).min() - 0.95, 0, 1200) for bus in LINES
    }
    best, second = sorted(least_kva, key=least_kva.get)[:2]
    assert least_kva[second] > 1.02 * least_kva[best]

    planner = planned(ONLY_CAPITAL | {"plan.max_sites": 1}, **FORK)
    [site] = planner.assets.decisions(planner.solution.design.sizes)
    assert (planner.status, site["bus"]) == ("optimal", best)
    assert list(site["kva_by_phase"].values()) == pytest.approx([least_kva[best] / 3] * 3, rel=0.003)
    assert planner.solution.cost == pytest.approx(1.2 * (20 + least_kva[best]), rel=0.003)


def test_the_optimum_is_that_of_enumerating_the_sites(planned):
    keys = DAY | {"plan.capital_weight": 0.3, "plan.max_kva": 120, "plan.max_sites": 2, "plan.gap": 1e-5}

    def best(candidates):
        planner = planned(keys | {"plan.candidates": list(candidates)}, **FORK)
        built = tuple(site["bus"] for site in planner.assets.decisions(planner.solution.design.sizes))
        return (planner.solution.cost if planner.status == "optimal" else np.inf), built

    cost, built = best(LINES)
    each = sorted(best(pair) for pair in combinations(LINES, 2))
    assert len(built) == 2
    assert each[0] == (pytest.approx(cost, rel=1e-4), built)
    assert each[1][0] > cost * (1 + 1e-4)  # or the comparison above could not tell them apart


def test_nothing_is_built_where_the_limits_hold_and_pv_does_not_pay(planned):
    planner = planned()
    assert (planner.status, planner.solution.design.capital_usd) == ("optimal", 0)
    drawn_kw = 500 + 0.5 * (500 / (4.16 * 0.98491)) ** 2 / 1000  # the load, and I²R at its voltage
    assert planner.terms()["substation_kwh"] == pytest.approx(drawn_kw, rel=1e-5)
    assert planner.solution.cost == pytest.approx(10 * 12 * drawn_kw / 1000, rel=1e-5)


def test_cbc_agrees_with_highs(planned):
    keys = ONLY_CAPITAL | {"plan.candidates": ["c", "d"], "plan.max_sites": 1}
    highs, cbc = (planned(keys | {"controller.solver": name}, **FORK) for name in ("highs", "cbc"))
    assert cbc.status == "optimal"
    assert cbc.solution.design.sizes == pytest.approx(highs.solution.design.sizes, rel=2e-3)
    assert cbc.solution.design.capital_usd > 0


def test_a_time_limit_still_gives_a_plan_and_says_so(planned):
    planner = planned(ONLY_CAPITAL | {"plan.time_limit_seconds": 1e-6}, **FORK)
    assert planner.status == "time-limit"


@pytest.mark.parametrize(
    ("rate", "years", "factor"),
    [(0.06, 25, 0.07823), (0.10, 10, 0.16275), (0.05, 20, 0.08024), (0, 20, 0.05)],
)
def test_the_annuity_is_that_of_the_interest_tables(rate, years, factor):
    assert capital_recovery(rate, years) == pytest.approx(factor, abs=5e-6)


def test_a_year_costs_its_energy_and_the_annuity_of_what_is_built(planned):
    keys = DAY | {"plan.objective": "annual", "plan.max_kva": 50, "plan.candidates": ["b"]}
    planner = planned(keys | {"plan.site_usd": 1000})
    assert planner.solution.design.capital_usd == pytest.approx(151_000)
    energy_usd = 365 * 0.12 * planner.terms()["substation_kwh"]
    assert planner.solution.cost == pytest.approx(energy_usd + 0.07823 * 151_000, rel=1e-4)

    sun = [
        sum(x.scenarios.available[:, 0].sum() for x in planner.periods if x.scenarios.season == k)
        for k in range(4)
    ]
    assert sun[0] < sun[2]  # winter and summer
    assert planner.terms()["substation_kwh"] == pytest.approx(24 * 500 - 150 * np.mean(sun), rel=0.02)
    assert planned(keys | {"plan.kva_usd": 5000}).solution.design.capital_usd == 0


def test_seasons_are_weighted_by_their_months(planned):
    planner = planned({"time.months": [1, 2, 7], "plan.seasons": 2})
    assert [period.scenarios.hours for period in planner.periods] == pytest.approx([1 / 3, 1 / 6])


@pytest.mark.parametrize(("most", "status"), [(0.5, "optimal"), (0.1, "infeasible")])
def test_curtailment_is_what_the_voltage_needs_and_never_above_its_limit(planned, most, status):
    keys = DAY | {
        "solar.profile": "clear",
        "time.months": [6],
        "limits.v_max_pu": 1.02,
        "plan.candidates": [],
    }
    pv = '[[pv]]\nbus = "b"\nkva = 1200\nvar_share = 0\n'
    planner = planned(keys | {"controller.max_curtailment": most}, pv, load_kw=100)
    shares = np.array([step.curtail_share["pvb"] for step in planner.schedule(0, {})])
    voltage = np.concatenate([period.voltage_pu[:, 3:] for period in planner.periods])
    assert planner.status == status
    assert 0.05 < shares.max() <= most
    if status == "optimal":
        assert voltage[shares > 1e-6] == pytest.approx(1.02, abs=2e-4)
    else:
        assert {planner.world.limits.names[limit] for limit, *_ in planner.shortfalls()} == {
            f"v_max b.{phase}" for phase in (1, 2, 3)
        }
        assert all(8 <= step <= 15 for _, _, step, _ in planner.shortfalls())


def test_taps_that_cooperate_spare_the_pv_that_held_taps_need(planned):
    moving, held = (
        planned(ONLY_CAPITAL | {"plan.move_settings": flag}, load_kw=1700, extra=REGULATOR)
        for flag in (True, False)
    )
    assert (moving.status, held.status) == ("optimal", "optimal")
    assert moving.solution.design.capital_usd == 0 < held.solution.design.capital_usd
    assert all(step.taps["reg"] > 0 for step in moving.schedule(0, {}))
    assert all(step.taps["reg"] == 0 for step in held.schedule(0, {}))


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_band_that_falls_between_two_taps_is_met_by_building(planned, solver):
    """Fractional taps would hold the limits for nothing, so only the master's whole taps prove the plan."""
    keys = ONLY_CAPITAL | {"limits.v_min_pu": 0.988, "limits.v_max_pu": 1.005, "plan.candidates": ["b"]}
    planner = planned(keys | {"controller.solver": solver}, extra=REGULATOR)

    def voltage(kvar):  # of the two-bus circuit, in closed form
        half = 4160**2 / 2 - 1e3 * (0.5 * 500 - kvar)
        return np.sqrt(half + np.sqrt(half**2 - 1.25e6 * (500**2 + kvar**2))) / 4160

    kva = brentq(lambda kvar: voltage(kvar) - 0.988, 0, 500) / 0.8
    assert planner.status == "optimal"
    assert planner.solution.design.sizes.sum() == pytest.approx(kva, rel=0.01)
