"""A day's plan of reserves: its rounds, cuts and time, against that of the plan for known demand."""

import cosim

CASES = {
    "as bundled": {},
    "load × 1.2": {"load.peak": 1.2},
    "200 kvar": {f"compensator.{k}.kvar": 200 for k in range(6)},
}

if __name__ == "__main__":
    for label, keys in CASES.items():
        scenario = cosim.load_scenario("bus33-reserves", keys)
        ours, known = (cosim.plan(scenario, 0, controller=x).summary for x in ("moments", "deterministic"))
        line = f"{label:12}${ours['cost_usd']:,.2f}, {ours['rounds']} rounds, "
        line += f"{ours['optimality_cuts']} optimality and "
        line += f"{ours['feasibility_cuts']} feasibility cuts, {ours['planning_seconds']:.0f} s"
        print(
            f"{line}: {ours['planning_seconds'] / known['planning_seconds']:.0f}× that for known demand",
            flush=True,
        )
