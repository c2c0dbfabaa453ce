"""The three plans of soft open points, and their times beside those of Liu and Wang."""

import cosim

PAPER_SECONDS = {"dro": 2514, "stochastic": 1004, "robust": 171}

if __name__ == "__main__":
    for model, paper in PAPER_SECONDS.items():
        summary = cosim.plan("bus69-soft-open-points", 0, controller=model).summary
        seconds = summary["planning_seconds"] + summary["sampling_seconds"]
        print(
            f"{model:11}{summary['status']:11}${summary['cost_usd']:,.0f} in {summary['rounds']} rounds and "
            f"{seconds:.0f} s ({summary['sampling_seconds']:.0f} s to draw days): "
            f"{seconds / paper:.1%} of the paper's",
            flush=True,
        )
