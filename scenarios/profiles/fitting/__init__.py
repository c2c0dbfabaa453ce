"""Fits the bundled profiles to measurements, and checks the fits on days that they did not see."""

from scenarios.profiles.fitting.figures import refit
from scenarios.profiles.fitting.unseen import held_out

__all__ = ["held_out", "refit"]
