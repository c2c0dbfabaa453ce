"""What the operator's and the attacker's environments share: an episode is one `Simulation`."""

from typing import Any, ClassVar

import gymnasium
import numpy as np

from controllers.interface import Controller
from cosim.gym import rendering
from cosim.gym.episodes import Episodes
from cosim.gym.rewards import Info, Reward, Verdicts, period_info
from cosim.jobs.heading import heading
from cosim.jobs.run import result_of
from cosim.results.result import RunResult
from cosim.simulation.loop import Simulation
from feeders.errors import InputError
from feeders.opendss.plant import measure
from feeders.powerflow.network import Readings
from scenarios.world import World


class DayEnv(gymnasium.Env):
    metadata: ClassVar[dict[str, Any]] = rendering.METADATA  # type: ignore[misc]

    def __init__(
        self, world: World, reward: Reward, days: str, render_mode: str | None, shuffle: bool | None
    ) -> None:
        # Gymnasium's vector environments write into the metadata of their first environment.
        self.metadata = dict(self.metadata)  # type: ignore[misc]
        self.render_mode = rendering.checked_mode(render_mode)
        self._episodes, self._reward = Episodes(world, days, shuffle), reward
        self._simulation: Simulation | None = None
        self._more: dict[str, Any] = {}
        """For the summary of `result`."""

    def _start(self, controller: Controller, seed: int | None, options: dict[str, Any] | None) -> Simulation:
        gymnasium.Env.reset(self, seed=seed)
        [key] = self._episodes.draw(seed, options)
        before, self._simulation = self._simulation, None
        try:
            self._simulation = simulation = Simulation(self._episodes.world, controller, key, follows=before)
        finally:
            if before:
                before.close()
        self._verdicts = Verdicts(simulation.record.limits, simulation.world.limits)
        self._held_back_kwh, self._traces = 0.0, list[list[float]]()
        return simulation

    def _running(self) -> Simulation:
        if self._simulation is None or self._simulation.done:
            raise gymnasium.error.ResetNeeded("Call reset to start a day.")
        return self._simulation

    def _judge(self, simulation: Simulation, steps: int) -> tuple[Info, Readings]:
        """The last `steps`, by the truth."""
        world, record = simulation.world, simulation.record
        readings = measure(world.network, record.states[-steps:])
        unsafe, worst, kw = self._verdicts.of(readings)
        if self.render_mode:
            self._traces += rendering.traces(world, readings, unsafe)
        generator_kw = shed_kw = 0.0
        if world.units.generators or simulation.actuators.has_shed:
            rows = slice(len(record.states) - steps, len(record.states))
            demand_kva, flowed = record.port_rows[rows], ~np.isnan(readings.substation_kw)
            generator_kw = -float(demand_kva.real[flowed][:, world.units.generator_ports].sum())
            shed_kw = float(record.shed_kw(rows, demand_kva).sum())
        before, self._held_back_kwh = self._held_back_kwh, simulation.held_back_kwh
        info = period_info(
            world,
            steps,
            unsafe_steps=sum(unsafe.tolist()),
            worst_excess=max(worst.tolist()),
            substation_kw=sum(kw.tolist()),
            generator_kw=generator_kw,
            shed_kw=shed_kw,
            held_back_kwh=self._held_back_kwh - before,
        )
        return info, readings

    def render(self) -> Any:
        """Shows the true day so far.

        Returns
        -------
        str, numpy.ndarray or None
            A line of text for `render_mode="ansi"`, and a picture for `"rgb_array"`.
        """
        if self.render_mode is None:
            return None
        if (simulation := self._simulation) is None:
            raise gymnasium.error.ResetNeeded("Call reset to start a day.")
        return rendering.frame(self.render_mode, simulation.world, simulation.day.key.number, self._traces)

    def close(self) -> None:
        """Frees the circuit. `reset` opens it again."""
        if self._simulation:
            self._simulation.close()
        self._simulation = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as a controller that holds this environment gets for each day, has no day running."""
        return {**vars(self), "_simulation": None}

    def result(self) -> RunResult:
        """The finished day, as `cosim.simulate` would return it.

        Returns
        -------
        RunResult
            With the summary and the tables.

        Raises
        ------
        InputError
            If the day has not terminated.
        """
        if self._simulation is None or not self._simulation.done:
            raise InputError("The day is not over: step until it terminates.")
        record, world = self._simulation.record, self._simulation.world
        record.world = World(world.scenario.model_copy(update={"day": record.day.key.number}), world.feeder)
        return result_of(record, heading("run", record.world.scenario), self._more)
