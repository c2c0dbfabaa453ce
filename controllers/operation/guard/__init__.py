"""The controller `guard`: `dro`, which also looks for unscheduled charging and dispatches again at once."""

from controllers.operation.guard.controller import Guard

__all__ = ["Guard"]
