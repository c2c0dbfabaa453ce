"""How the two-stage Wasserstein plan grows with its samples, beside the times of Feizi, Khodayar and Li."""

import cosim

PAPER_SECONDS = {20: 232, 40: 6178, 100: 121_674}  # on 34 buses

if __name__ == "__main__":
    for name, workers in (("ieee34", 1), ("ieee123", 1), ("ieee123", 2)):
        first = None
        for samples, paper in PAPER_SECONDS.items():
            keys = {"controller.samples": samples, "plan.buy_ahead": False}  # as in the paper's timings
            scenario = cosim.load_scenario(f"{name}-switching", keys)
            summary = cosim.plan(scenario, 0, workers=workers).summary
            first = first or summary["planning_seconds"]
            line = f"{name:8}{workers} workers,{samples:4} samples: {summary['rounds']} rounds, "
            line += f"gap {summary['gap']:.3%}, "
            line += (
                f"{summary['planning_seconds']:.1f} s, {summary['planning_seconds'] / first:.1f}× that of 20"
            )
            print(line + f"; the paper took {paper:,} s" * (name == "ieee34"), flush=True)
