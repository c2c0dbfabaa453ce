"""Forecast scenarios, and the risk models that turn them into margins."""
