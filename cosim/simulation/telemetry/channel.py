"""The meters and the commands of one day, on the same links."""

from collections.abc import Sequence

from controllers.interface import Observation, Setpoints
from cosim.simulation.record import Record
from cosim.simulation.telemetry.commands import Courier
from cosim.simulation.telemetry.links import Links
from cosim.simulation.telemetry.metering import Metering
from scenarios.attacks.intrusion import Intrusion


class Channel:
    """A day has none where the controller sees the truth and is obeyed at once."""

    latest: Observation

    def __init__(
        self, record: Record, intrusions: Sequence[Intrusion], commissioned: Setpoints | None
    ) -> None:
        self._links, self._step = Links(record, intrusions), record.world.scenario.time.step_minutes
        self._metering = Metering(record, self._links, intrusions)
        self.courier = Courier(record, self._links, intrusions, commissioned)

    def measure(self, row: int) -> None:
        """After the step of `row`. The next step's commands meet the links as its measurement did."""
        self._links.advance(row * self._step)
        self.latest = self._metering.measure(row)
