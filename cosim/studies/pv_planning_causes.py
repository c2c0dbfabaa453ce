"""Why a finding of Prabawa and Choi may not hold here. Each cause quotes the experiments that show it."""

from cosim.studies.declaration import Rows, listed
from cosim.studies.pv_planning_figures import (
    CAPITAL,
    CURTAILMENT,
    ENERGY,
    IMBALANCE,
    ON_FLAT_DAY,
    changes,
    named,
    words,
)

_BUSES, _LINES = "bus_violation_share", "line_violation_share"


def can_be_shown(rows: Rows) -> bool:
    """The quick version has none of these experiments."""
    return bool(named(rows, "Free curtailment"))


def _kva(plans: Rows) -> str:
    return listed((x["added_kva"] for x in plans.values()), ",.0f kVA")


def _binding(rows: Rows) -> str:
    limits = rows["Case 4 at 645"]["infeasible_limits"]
    return str(limits[0]["limit"]) if limits else "no limit"


def phases_cancel(rows: Rows) -> str:
    on_b, on_c = (rows[f"Case 2 on phase {x}"][_BUSES] for x in "bc")
    return (
        "Bus 645 has only phases b and c, whose loads offset each other through the lines' mutual impedance. "
        f"The same attack on b alone breaks {on_b:.2%} of the buses, and on c alone {on_c:.2%}."
    )


def emergency_rating(rows: Rows) -> str:
    found = [
        f"{name.rpartition(' ')[2]} ({row[_LINES]:.2%} of the lines)"
        for name, row in named(rows, "400 A, Case 2").items()
        if row[f"{_LINES}_low"] > 0 and rows[name.replace("Case 2", "Case 1")]["status"] == "optimal"
    ]
    return (
        "Even on the unseen days of Case 4, no line or transformer passes "
        f"{rows['Case 4 at 645']['test']['max_loading_percent']:.0f} % of its rating. "
        f"At 400 A, Case 1 is {rows['400 A, Case 1, not flattened']['status']} "
        "unless the day is flattened. Then the finding holds at "
        + (f"a peak of {', '.join(found)}." if found else "no peak that Case 1 can hold.")
    )


def built_only_if_needed(rows: Rows) -> str:
    swept = {**named(rows, "Case 4, load"), **named(rows, "Case 4, taps")}
    feasible = [name for name, row in swept.items() if row["status"] == "optimal"]
    built = _kva({x: rows[x.replace("Case 4", "Case 6")] for x in feasible})
    return (
        f"It holds with more headroom ({'; '.join(feasible) or 'nowhere in the sweep'}), but there Case 6 "
        f"builds {built}. The paper has a feasible Case 4 and new PV at once, so its PV pays for itself. At "
        f"its prices ours does not. {rows['Case 5, load = 0.68']['why']} With half its weight of capital, "
        f"the plan at a load of 0.68 builds {_kva(named(rows, 'PV pays'))}."
    )


def attacked_phase(rows: Rows) -> str:
    pairs = [(rows["Case 3"], rows[f"Case 4 on phase {phase}"]) for phase in "abc"]
    return (
        "Bus 645 has only phases b and c. On phase a, b or c alone, the attack changes the imbalance by "
        f"{changes(pairs, IMBALANCE)}: load on the lightly loaded phase b evens the voltages."
    )


def far_end(rows: Rows) -> str:
    forced = [rows[f"Only {bus} may be built at"] for bus in (633, 645)]
    free = [rows[f"Case 6 at {bus}"] for bus in (633, 645)]
    return (
        f"What binds is {_binding(rows)}, at the far end. Bus 671 is nearer to that, and needs no new site. "
        f"Made to build at the attacked bus, the plan takes "
        f"{' and '.join('{built} ({status})'.format_map(row) for row in forced)}, for "
        f"{words(forced, CAPITAL)} against {words(free, CAPITAL)}."
    )


def caution_buys_sun(rows: Rows) -> str:
    least, *_, most = named(rows, "δ =").values()
    added = most["added_kva"] - least["added_kva"]
    year = {x: rows[x] for x in ("Year, dro", "Year, δ = 4")}
    return (
        f"Caution is bought with PV, which also gives energy: over the sweep of δ, {added:,.0f} kVA more "
        f"change it by {most[ENERGY] - least[ENERGY]:+,.0f} kWh. With nothing built, δ = 0 and 2 draw "
        f"{words(named(rows, 'Nothing built, δ').values(), ENERGY)}. Where caution is bought with taps, in "
        f"the year-round setting, δ = 1 and 4 build {_kva(year)} and draw {words(year.values(), ENERGY)}."
    )


def pv_lowers_both(rows: Rows) -> str:
    fixed = named(rows, "Nothing built, ω₁").values()
    return (
        f"The plans build {_kva(named(rows, 'ω₁ ='))}. Once energy is dear enough for PV to pay, it lowers "
        f"both. With nothing built, ω₁ = 0.1, 10 and 50 give {words(fixed, ENERGY)} against "
        f"{words(fixed, IMBALANCE)}."
    )


def little_to_curtail(rows: Rows) -> str:
    free = listed((x["pv_curtailed_kwh"] for x in named(rows, "Free curtailment").values()), ",.1f kWh")
    flat = named(rows, f"{ON_FLAT_DAY}8 kW poles").values()
    return (
        f"No voltage nears its upper limit: the highest on the test days of Case 6 is "
        f"{rows['Case 6 at 645']['test']['v_max_pu']:.3f} pu. Even where curtailment is free, under Type B "
        f"and at ω₃ = 3, the plans curtail {free}. It only serves to free vars when a low voltage meets full "
        f"sun, as on the flat day. There no attack, Type A and Type B cost {words(flat, CURTAILMENT)} of it."
    )


def type_a_by_phase(rows: Rows) -> str:
    places = {x: rows[f"Type A {x}"] for x in ("on phase b", "on phase c", "at 633")}
    mixed = "".join(
        f" With mixed poles no plan holds Type A: the nearest passes {x['limit']} by "
        f"{x['excess_percent']:.0f} % with its margin."
        for x in rows["Mixed poles, Type A"]["infeasible_limits"][:1]
    )
    return (
        f"What binds is {_binding(rows)}, which load on phase b relieves. Against "
        f"{rows['8 kW poles, no attack']['added_kva']:,.0f} kVA with no attack, Type A on 645's phase b "
        f"alone, on its phase c alone, and on the three phases of 633 needs {_kva(places)}.{mixed}"
    )


def far_from_no_load(rows: Rows) -> str:
    light = (rows[f"Linear error on IEEE {x} at a load of 0.45"]["models"]["fixed-point"] for x in (13, 37))
    return (
        "The paper's model takes magnitudes about the voltages with no load, so its error grows with the "
        f"load. At a load of 0.45 it is {listed((x['v_max_error_pu'] for x in light), '.1e')} pu."
    )
