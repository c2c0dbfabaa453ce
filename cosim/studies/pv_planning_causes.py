"""Why a finding of Prabawa and Choi may not hold here. Each cause quotes the experiments that show it."""

from cosim.studies.declaration import Rows, listed
from cosim.studies.pv_planning_figures import CAPITAL, ENERGY, IMBALANCE, ON_37, changes, named, words


def can_be_shown(rows: Rows) -> bool:
    """The quick version has none of these experiments."""
    return bool(named(rows, "Free curtailment"))


def _broken_by_attack(rows: Rows, feeder: str, key: str) -> str:
    """The loads at which Case 1 holds its limits and Case 2 breaks some."""
    found = [
        f"{name.rpartition(' ')[2]} ({row[key]:.2%})"
        for name, row in named(rows, f"{feeder}Case 2, load").items()
        if row[f"{key}_low"] > 0 and rows[name.replace("Case 2", "Case 1")]["status"] == "optimal"
    ]
    return f"at a load of {', '.join(found)}" if found else "at no load that Case 1 can hold"


def voltage_headroom(rows: Rows) -> str:
    buses, lines = "bus_violation_share", "line_violation_share"
    return (
        f"On IEEE 13 the 400 A bind first: in the sweep the attack breaks a line's limit "
        f"{_broken_by_attack(rows, '', lines)}, and a bus's {_broken_by_attack(rows, '', buses)}. "
        f"On IEEE 37, where voltage binds first, it breaks a bus's {_broken_by_attack(rows, ON_37, buses)}."
    )


def current_headroom(rows: Rows) -> str:
    return (
        "The load leaves room for the margin of dro, which is more than the attack adds. In the sweep the "
        f"finding holds {_broken_by_attack(rows, '', 'line_violation_share')}."
    )


def built_only_if_needed(rows: Rows) -> str:
    loads = {**named(rows, "Case 4, load"), **named(rows, f"{ON_37}Case 4, load")}
    feasible = [name for name, row in loads.items() if row["status"] == "optimal"]
    built = listed((rows[x.replace("Case 4", "Case 6")]["added_kva"] for x in feasible), ",.0f kVA")
    return (
        f"It holds at lower loads ({'; '.join(feasible) or 'none of the sweep'}), but there Case 6 builds "
        f"{built}. At these prices PV is built only where Case 4 is not feasible, so no load gives both. In "
        f"Case 5: {rows['Case 5']['why']}"
    )


def attacked_phase(rows: Rows) -> str:
    stations = [f"Station 645 on phase {phase}" for phase in "abc"]
    pairs = [(rows[f"{x}, no attack"], rows[f"{x}, attacked"]) for x in stations]
    return (
        "Bus 645 has only phases b and c. With its station on phase a, b or c alone, the attack changes the "
        f"imbalance by {changes(pairs, IMBALANCE)}."
    )


def trunk(rows: Rows) -> str:
    limit = rows["Case 4 at 645"]["infeasible_limits"]
    forced = [rows[f"Only {bus} may be built at"] for bus in (633, 645)]
    free = [rows[f"Case 6 at {bus}"] for bus in (633, 645)]
    return (
        f"What binds is {limit[0]['limit'] if limit else 'no limit'}, which any bus beyond it relieves, and "
        f"671 has PV, so it needs no new site. Made to build at the attacked bus, the plan takes "
        f"{' and '.join(row['built'] for row in forced)}, for {words(forced, CAPITAL)} against "
        f"{words(free, CAPITAL)}."
    )


def caution_buys_sun(rows: Rows) -> str:
    least, *_, most = named(rows, "δ =").values()
    added = most["added_kva"] - least["added_kva"]
    year = [rows["Year, dro"], rows["Year, δ = 4"]]
    return (
        f"Caution is bought with PV, which also gives energy: over the sweep of δ, {added:,.0f} kVA more "
        f"change it by {most[ENERGY] - least[ENERGY]:+,.0f} kWh. Where it is bought with taps, in the "
        f"year-round setting, δ = 1 and 4 build {listed((x['added_kva'] for x in year), ',.0f kVA')} and "
        f"draw {words(year, ENERGY)}."
    )


def few_hours(rows: Rows) -> str:
    built = listed((x["added_kva"] for x in named(rows, "stochastic, set").values()), ",.0f kVA")
    heavy = rows["stochastic at a load of 0.62"]
    return (
        f"At this load its margins need {built}. At 0.62 they need {heavy['added_kva']:,.0f} kVA, and "
        f"{heavy['day_confidence']:.0%} of whole days are safe, but still {heavy['confidence']:.1%} of the "
        "hours: the risk is allowed in each hour, and few hours come near a limit."
    )


def pv_lowers_both(rows: Rows) -> str:
    plans = named(rows, "ω₁ =").values()
    return (
        f"The plans build {listed((x['added_kva'] for x in plans), ',.0f kVA')}. While that is the same, "
        "only vars can trade one for the other. Once energy is dear enough for PV to pay, the PV lowers both."
    )


def nothing_to_curtail(rows: Rows) -> str:
    curtailed = listed((x["pv_curtailed_kwh"] for x in named(rows, "Free curtailment").values()), ",.1f kWh")
    return (
        f"Curtailment relieves only an upper voltage or a reverse flow, and the highest voltage on the test "
        f"days of Case 6 is {rows['Case 6 at 645']['test']['v_max_pu']:.3f} pu. Even where it is free, under "
        f"Type B and at ω₃ = 3, the plans curtail {curtailed}."
    )


def fast_poles_overload(rows: Rows) -> str:
    worst = rows["Mixed poles, Type A"]["infeasible_limits"]
    if not worst or worst[0]["breaks_on"] == "neither":
        return ""
    return (
        "With mixed poles no plan has a cost to compare: when a fifth of them, of up to 240 kW, are forced "
        f"on, the nearest still passes {worst[0]['limit']} by {worst[0]['excess_percent']:.0f} % with its "
        f"margin, and breaks it on the {worst[0]['breaks_on']}."
    )


def far_from_no_load(rows: Rows) -> str:
    light = rows["Linear error on IEEE 37 at a load of 0.45"]["models"]["fixed-point"]["v_max_error_pu"]
    return (
        "The paper's model takes magnitudes about the voltages with no load, so its error grows with the "
        f"load. At a load of 0.45 it is {light:.1e} pu on IEEE 37."
    )
