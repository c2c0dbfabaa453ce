"""The two controllers that optimise nothing."""

from controllers.context import Context
from controllers.interface import Controller, Droop, Observation, Setpoints


class NoControl(Controller):
    """The feeder's own regulators and capacitor controls, and nothing else."""


class LocalDroop(Controller):
    """The feeder's own controls, and the IEEE 1547-2018 category B Q-V curve at every inverter."""

    def reset(self, context: Context) -> None:
        self.curves = Setpoints(droop=dict.fromkeys(context.inverters.members, Droop()))

    def dispatch(self, obs: Observation) -> Setpoints | None:
        return self.curves if obs.minute == 0 else None
