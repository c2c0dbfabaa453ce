"""The case studies of Liu and Wang, and their findings."""

from functools import lru_cache
from typing import Any

from cosim.results.result import Result
from cosim.studies.declaration import Claim, Experiment, Rows, Section, Study, Verdict, figures, listed, rises
from scenarios.schema.scenario import Scenario

MODELS = {"stochastic": "$414K; 1,004 s", "dro": "$420K; 2,514 s", "robust": "$540K; 171 s"}
STATIONS = {69: (12, 21, 29, 37, 40, 45, 50, 54, 61, 64), 141: (20, 25, 42, 48, 91, 125)}
RISKS, RADII_KW = (0.02, 0.05, 0.1, 0.2), (0.0, 0.5, 1.0, 2.0)
_FEWER_TESTS = 4


@lru_cache(maxsize=2)
def _planned(problem: str) -> Scenario:
    import cosim

    return cosim.plan(Scenario.model_validate_json(problem), 0).scenario


def with_switches(scenario: Scenario) -> Scenario:
    """A switch on every line and on each candidate tie, in place of the converters."""
    import cosim

    assert scenario.plan is not None
    switches = [{"line": "*"}, *({"buses": list(tie), "rating_a": 100} for tie in scenario.plan.ties)]
    return cosim.load_scenario(scenario, {"switch": switches, "controller.name": "reconfiguration"})


def one_attack(scenario: Scenario, station: str) -> Result:
    """The scenario's attack, moved to `station`, in OpenDSS: undefended, and under each defence."""
    import cosim

    moved = {"attack.0.stations": [station]}
    result = cosim.simulate(cosim.load_scenario(scenario, moved), "none")
    defended = {"converters": _planned(scenario.model_dump_json()), "switches": with_switches(scenario)}
    for name, item in defended.items():
        run = cosim.simulate(cosim.load_scenario(item, moved)).summary
        result.summary[name] = run["own"]
    return result


def switches_alone(scenario: Scenario, days: int) -> Result:
    import cosim
    from controllers.operation.soft_open_points.defence import Defence
    from scenarios.attacks.station_surges import draw_surges
    from scenarios.days.key import DayKey
    from scenarios.world import World

    world, result = World(with_switches(scenario)), cosim.simulate(scenario.without_attack(), "none")
    defence = Defence(world, draw_surges(world, [DayKey("test", scenario.day + k) for k in range(days)]))
    result.summary["switches_confidence"] = float(defence.with_switches().mean())
    result.summary["unprotected_confidence"] = float(defence.with_nothing().mean())
    return result


def plan_of(buses: int, model: str = "dro", **more: Any) -> Experiment:
    given: dict[str, Any] = {
        "name": f"{model}, {buses} buses",
        "overrides": {"plan.risk_model": model},
        "paper": MODELS[model] * (buses == 69),
        "series": model,
        "in_quick": buses == 69 or model == "dro",
    }
    return Experiment(scenario=f"bus{buses}-soft-open-points", **given | more)


def varied(key: str, label: str, values: tuple[float, ...]) -> list[Experiment]:
    return [
        plan_of(
            69,
            name=f"{label} {x:g}",
            overrides={key: x, "plan.tests": _FEWER_TESTS},
            paper="",
            x=x,
            series="",
            in_quick=x in (values[0], values[-1]),
        )
        for x in values
    ]


def attacks(buses: int) -> list[Experiment]:
    return [
        Experiment(
            f"At {bus}, {buses} buses",
            {"time.hours": 22},
            scenario=f"bus{buses}-soft-open-points",
            job=f"{__name__}:one_attack",
            in_quick=bus == 64,
            arguments={"station": f"evcs{bus}"},
        )
        for bus in STATIONS[buses]
    ]


def of_attacks(rows: Rows, key: str) -> list[Any]:
    return figures(rows, key, [x.name for x in attacks(69)])


def attacks_break(rows: Rows) -> Verdict:
    overloads, sags = (of_attacks(rows, f"{kind}_violation_steps") for kind in ("current", "voltage"))
    text = f"Of {len(sags)} attacks, {sum(map(bool, overloads))} overload a line and {sum(map(bool, sags))}"
    return f"{text} break the voltage limit", any(overloads) and any(sags)


def converters_hold(rows: Rows) -> Verdict:
    before, after = (of_attacks(rows, f"converters.unsafe_steps_{x}_reaction") for x in ("before", "after"))
    text = f"{sum(of_attacks(rows, 'unsafe_steps'))} unsafe steps fall to {sum(after)}"
    return f"{text}, and {sum(before)} before it can react", not any(after)


def switches_fail(rows: Rows) -> Verdict:
    after, share = of_attacks(rows, "switches.unsafe_steps_after_reaction"), rows["Switches, 69 buses"]
    text = f"{sum(map(bool, after))} of {len(after)} attacks stay unsafe; it holds"
    return f"{text} {share['switches_confidence']:.1%} of days", share["switches_confidence"] < 0.95


def costs_rise(rows: Rows) -> Verdict:
    plans = [rows[f"{model}, 69 buses"] for model in MODELS]
    costs = [row["cost_usd"] for row in plans]
    text = listed(costs, ",.0f $") + "; the robust plan is infeasible" * (plans[-1]["status"] == "infeasible")
    return text, costs[0] < costs[1] < costs[2]


def robust_is_dear(rows: Rows) -> Verdict:
    ours, robust = rows["dro, 69 buses"], rows["robust, 69 buses"]
    if robust["status"] == "infeasible":
        return "No robust plan is feasible", False
    more = robust["cost_usd"] / ours["cost_usd"] - 1
    return f"{more:.0%} more", 0.2 <= more <= 0.4


def tests_hold(name: str, level: float, every: bool = True) -> Any:
    def judge(rows: Rows) -> Verdict:
        shares = [test["scenario_confidence"] for test in rows[name]["tests"]]
        failed = sum(share < level for share in shares)
        return f"{min(shares):.1%} to {max(shares):.1%}; {failed} of {len(shares)} below", every != bool(
            failed
        )

    return judge


def trend(label: str, values: tuple[float, ...], sign: int) -> Any:
    def judge(rows: Rows) -> Verdict:
        names = [f"{label} {x:g}" for x in values]
        costs, shares = (figures(rows, key, names) for key in ("cost_usd", "scenario_confidence"))
        holds = all(rises([sign * x for x in series]) for series in (costs, shares))
        return f"{listed(costs, ',.0f $')}; {listed(shares, '.1%')}", holds

    return judge


CLAIMS = [
    Claim("Undefended, attacks overload lines and sag voltages", "7 of 10, and 2", attacks_break),
    Claim("Re-dispatched converters hold every one of those attacks", "Figures 12 and 13", converters_hold),
    Claim("Reconfiguration alone is not enough", "It fails at 7 of 10 stations", switches_fail),
    Claim(
        "Chance-constrained costs less than dro, and that less than robust", "$414K, $420K, $540K", costs_rise
    ),
    Claim("The robust plan costs about 30 % more (20 % to 40 %)", "29 %", robust_is_dear),
    Claim("The dro plan holds 95 % in every test", "All ten", tests_hold("dro, 69 buses", 0.95)),
    Claim("It even holds 98 % in every test", "All ten", tests_hold("dro, 69 buses", 0.98)),
    Claim(
        "The chance-constrained plan falls below 95 % in some tests",
        "Four of ten",
        tests_hold("stochastic, 69 buses", 0.95, every=False),
    ),
    Claim("A larger ε lowers cost and confidence", "Figures 7 and 8", trend("ε", RISKS, -1)),
    Claim("A larger radius raises both", "Figures 9 and 10", trend("Radius", RADII_KW, 1)),
    Claim(
        "On 141 buses, the dro plan holds 95 % in every test", "Figure 14", tests_hold("dro, 141 buses", 0.95)
    ),
]
PLANS = (
    "status", "built", "cost_usd", "scenario_confidence", "lowest_test_confidence", "unprotected_confidence",
    "planning_seconds",
)  # fmt: skip
EFFECTS = (
    "max_loading_percent", "v_min_pu", "unsafe_steps", "converters.unsafe_steps_before_reaction",
    "converters.unsafe_steps_after_reaction", "switches.unsafe_steps_after_reaction",
)  # fmt: skip
STUDY = Study(
    title="Soft open points against load-altering attacks (Liu and Wang)",
    source='Liu and Wang, "A robust strategy for leveraging soft open points '
    'to mitigate load altering attacks"',
    sections=[
        *(
            Section(
                f"The three plans on {buses} buses",
                "stochastic is the paper's plain chance-constrained plan.",
                [plan_of(buses, model) for model in MODELS],
                PLANS,
                "tests",
            )
            for buses in STATIONS
        ),
        *(
            Section(
                title,
                f"On 69 buses, with {_FEWER_TESTS} tests.",
                varied(key, label, values),
                ("built", "cost_usd", "scenario_confidence"),
                "curves",
                ("cost_usd", "scenario_confidence"),
                axis,
            )
            for title, key, label, values, axis in (
                ("The allowed risk", "controller.risk", "ε", RISKS, "ε"),
                ("The radius", "controller.radius_kw", "Radius", RADII_KW, "Radius (kW)"),
            )
        ),
        Section(
            "One day's attack on each station",
            "From 20:00 to 21:00, in OpenDSS. The first three figures are with no defence.",
            [*attacks(69), *attacks(141)],
            EFFECTS,
        ),
        Section(
            "Switches alone",
            "Every line and each tie has one. Its radial states are searched, so "
            "the share may be a little low.",
            [
                Experiment(
                    f"Switches, {buses} buses",
                    {},
                    scenario=f"bus{buses}-soft-open-points",
                    job=f"{__name__}:switches_alone",
                    in_quick=buses == 69,
                    arguments={"days": 500},
                )
                for buses in STATIONS
            ],
            ("unprotected_confidence", "switches_confidence"),
        ),
    ],
    claims=CLAIMS,
    quick_overrides={
        "time.step_minutes": 30,
        "time.dispatch_minutes": 240,
        "controller.samples": 60,
        "plan.tests": 2,
        "plan.test_days": 20,
    },
    quick_arguments={"days": 10},
    explain=lambda rows: [
        "The paper gives no ratings, and its load curve and driving data are not ours, so compare orders and "
        "shares, not dollars."
    ],
)
