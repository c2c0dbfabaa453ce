"""The batch power flow against an OpenDSSDirect loop and power-grid-model, on one core at equal tolerance.

    python benchmarks/batch_flow.py [--tolerance 1e-6] [--large FOLDER] [FEEDER ...]

FOLDER holds 8500-Node, ckt7 and J1 as OpenDSS distributes them.

Each case scales the feeder by 0.4 to 1 and each load by ±10 %, at fixed taps. The loop sets every load,
solves without controls and reads the node voltages. The batch flow also gives every current and the
substation's power. Times are CPU time, the best of several runs taken in turn, with set-up left out.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import opendssdirect
from threadpoolctl import threadpool_limits

from feeders.feeder import load_feeder
from feeders.powerflow.batch import TOLERANCE_PU, solve_batch
from feeders.powerflow.network import Network

TARGETS = {"ieee13": 30, "ieee37": 30, "ieee123": 15}
RUNS = 7
LARGE = ("8500-Node/Master.dss", "ckt7/Master_ckt7.dss", "J1/Master_withPV.dss")
LARGE_TARGET = 20


def draw_factors(feeder):
    """Multiples of each load's nominal power; axes [case, load]."""
    rng, cases = np.random.default_rng(1), int(np.clip(600_000 // len(feeder.nodes), 64, 4000))
    return rng.uniform(0.4, 1, (cases, 1)) * rng.uniform(0.9, 1.1, (cases, len(feeder.loads)))


def opendss_loop(feeder, factors, tolerance):
    """A function that solves every case, and one that turns its result into terminal voltages."""
    dss = opendssdirect.dss
    for command in ("Clear", *feeder.commands, f"Set tolerance={tolerance} controlmode=off", "Solve"):
        dss.Text.Command(command)
    number = {f"load.{name}".lower(): index + 1 for index, name in enumerate(dss.Loads.AllNames())}
    numbers = [number[load.name] for load in feeder.loads]
    kva = factors * [load.kva for load in feeder.loads]
    rows = list(zip(kva.real.tolist(), kva.imag.tolist(), strict=True))
    select, set_kw, set_kvar = dss.Loads.Idx, dss.Loads.kW, dss.Loads.kvar
    solve, read = dss.Solution.SolveNoControl, dss.Circuit.YNodeVArray
    place = {name.lower(): index for index, name in enumerate(dss.Circuit.YNodeOrder())}
    order = [place[node] for node in feeder.nodes]

    def run():
        results = []
        for kws, kvars in rows:
            for index, kw, kvar in zip(numbers, kws, kvars, strict=False):
                select(index)
                set_kw(kw)
                set_kvar(kvar)
            solve()
            results.append(read())
        return results

    return run, lambda results: [feeder.voltage_pu(row[order]) for row in np.array(results).view(complex)]


def power_grid_model_batch(feeder, factors, tolerance):
    """The same for a balanced feeder with uncoupled phases, solved in three phases by iterative current."""
    import power_grid_model as pgm

    def table(dataset, component, shape, **columns):
        rows = pgm.initialize_array(dataset, component, shape)
        for name, values in columns.items():
            rows[name] = values
        return rows

    node = {bus: index for index, bus in enumerate(feeder.buses)}
    lines = [item for item in feeder.branches if item.kind == "line" and abs(item.admittance[0, 3]) > 1e-6]
    ohms = np.array([-1 / line.admittance[0, 3] for line in lines])
    starts, ends = ([node[line.buses[end]] for line in lines] for end in (0, 1))
    rated_v = feeder.terminals[0].base_v * 3**0.5
    load_ids = len(node) + len(lines) + np.arange(len(feeder.loads))
    watts = (factors * [load.kva for load in feeder.loads])[..., None] * np.full(3, 1000 / 3)
    model = pgm.PowerGridModel({
        "node": table("input", "node", len(node), id=range(len(node)), u_rated=rated_v),
        "line": table(
            "input", "line", len(lines), id=len(node) + np.arange(len(lines)), from_status=1, to_status=1,
            from_node=starts, to_node=ends,
            r1=ohms.real, x1=ohms.imag, r0=ohms.real, x0=ohms.imag, c1=0, c0=0, tan1=0, tan0=0,
        ),
        "asym_load": table(
            "input", "asym_load", len(load_ids), id=load_ids, node=[node[load.bus] for load in feeder.loads],
            status=1, type=pgm.LoadGenType.const_power, p_specified=0, q_specified=0,
        ),
        "source": table(
            "input", "source", 1, id=load_ids[-1] + 1, node=node[feeder.sources[0].buses[0]], status=1,
            u_ref=1, sk=1e18,
        ),
    })  # fmt: skip
    update = {"asym_load": {"p_specified": watts.real.copy(), "q_specified": watts.imag.copy()}}

    def run():
        return model.calculate_power_flow(
            symmetric=False, error_tolerance=tolerance, max_iterations=100, update_data=update, threading=-1,
            calculation_method="iterative_current", output_component_types={"node": ["u_pu"]},
        )  # fmt: skip

    return run, lambda results: results["node"]["u_pu"].reshape(len(factors), -1)


def compare(name, rival_name, make_rival, tolerance, target):
    feeder = load_feeder(name)
    network, factors = Network(feeder), draw_factors(feeder)
    demand = np.tile(network.nominal_kva, (len(factors), 1))
    demand[:, network.load_ports] *= factors[:, network.load_of_port]
    rival, voltages = make_rival(feeder, factors, tolerance)

    def ours():
        return solve_batch(network, network.initial_positions, demand, tolerance_pu=tolerance, long_job=True)

    difference = np.abs(ours().voltage_pu - voltages(rival())).max()
    best = {ours: np.inf, rival: np.inf}
    for _ in range(RUNS if len(feeder.nodes) < 1000 else 3):
        for run in (ours, ours, rival):
            start = time.process_time()
            run()
            best[run] = min(best[run], (time.process_time() - start) * 1e6 / len(factors))
    ratio = best[rival] / best[ours]
    verdict = (
        "" if not target else f"{target}x {'met' if ratio >= target and difference < 1e-6 else 'MISSED'}"
    )
    label = Path(name).parent.name or Path(name).stem
    print(
        f"{label:10}{rival_name:18}{len(feeder.nodes):7}{len(factors):7}{best[rival]:11.1f}"
        f"{best[ours]:11.2f}{ratio:8.1f}x{difference:12.0e}  {verdict}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="*", help="master files of further feeders")
    parser.add_argument("--large", type=Path, default=Path("../shared/feeders/opendss"), metavar="FOLDER")
    parser.add_argument("--tolerance", type=float, default=TOLERANCE_PU, help="per unit, for all three")
    options = parser.parse_args()
    print(f"{'feeder':10}{'against':18}  nodes  cases  theirs µs    ours µs    ratio  differ, pu  target")
    with threadpool_limits(1):
        for name in ("ieee13", "ieee34", "ieee37", "ieee123"):
            compare(name, "OpenDSSDirect", opendss_loop, options.tolerance, TARGETS.get(name))
        for master in (options.large / name for name in LARGE):
            if master.exists():
                compare(master, "OpenDSSDirect", opendss_loop, options.tolerance, LARGE_TARGET)
            else:
                print(f"{master} is not there: see --large.")
        for name in options.feeders:
            compare(name, "OpenDSSDirect", opendss_loop, options.tolerance, 1)
        try:
            compare("bus33", "power-grid-model", power_grid_model_batch, options.tolerance, 5)
        except ModuleNotFoundError:
            print("For the last row, pip install 'feeder-cosim[bench]'.")


if __name__ == "__main__":
    main()
