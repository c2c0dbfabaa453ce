"""The two controllers that optimise nothing."""

from controllers.context import Context
from controllers.interface import Controller, Droop, Observation, Setpoints


def standard_curves(context: Context) -> dict[str, Droop]:
    return dict.fromkeys(context.inverters.members, Droop())


class NoControl(Controller):
    """The feeder's own regulators and capacitor controls, and nothing else."""


class LocalDroop(Controller):
    """The feeder's own controls, and the IEEE 1547-2018 category B Q-V curve at every inverter."""

    def reset(self, context: Context) -> None:
        self.curves = Setpoints(droop=standard_curves(context))

    def commission(self) -> Setpoints:
        return self.curves

    def dispatch(self, obs: Observation) -> Setpoints | None:
        return self.curves if obs.minute == 0 else None
