"""Test and training days, each drawn from its own random streams."""
