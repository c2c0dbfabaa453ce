"""The hourly Volt/VAR problem: device blocks, limit rows, objective terms, and the controller."""
