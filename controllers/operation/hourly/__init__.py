"""The hourly Volt/VAR problem: device blocks, limits, objective terms, and the controller."""
