"""One module for each kind of plan, with `solve(scenario, controller, days, machines)`."""
