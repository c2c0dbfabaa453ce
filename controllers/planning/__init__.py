"""Decides what to build, together with how to run it, under the risk models of the hourly optimiser."""
