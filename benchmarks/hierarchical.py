"""The day-ahead problem of `hierarchical`: its gap, and its time beside the paper's."""

import cosim

PAPER_SECONDS = {"bus33": (200, 272), "bus69": (350, 640)}

if __name__ == "__main__":
    for feeder in ("bus33", "bus69", "ieee13"):
        for curves in ("optimised", "fixed"):
            keys = {"forecast": True, "controller.hierarchical.curves": curves}
            summary = cosim.simulate(cosim.load_scenario(f"{feeder}-smart-stations", keys)).summary
            own, line = summary["own"], f"{feeder:7}{curves:10}"
            line += f"gap {own['gap']:.2%} in {own['planning_cpu_seconds']:5.1f} CPU s, vars within "
            line += f"{own['var_error_share']:.2%} ({own['step_var_error_share']:.1%} at the worst step)"
            if curves == "optimised" and feeder in PAPER_SECONDS:
                line += "; the paper took {} to {} s".format(*PAPER_SECONDS[feeder])
            print(line, flush=True)
