"""Many days of the operator's environment side by side, in the batch flow."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, repeat
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from controllers.actuators.batch import BatchActuators
from cosim.gym import rendering
from cosim.gym.choices import Names, action_array
from cosim.gym.episodes import Episodes
from cosim.gym.observations import Vector, as_vector
from cosim.gym.operator_env import FeederEnv
from cosim.gym.operator_spaces import VOLTAGE_CONTROLS, OperatorSpaces, operated_world
from cosim.gym.rewards import Info, Reward, Verdicts, default_reward, period_info
from cosim.loading import ScenarioLike
from feeders.errors import InputError
from feeders.model.ports import Bools, Floats
from feeders.opendss.plant import as_written
from feeders.powerflow.network import Readings
from scenarios.days.day import draw_day
from scenarios.world import World
from validation.batch_days import Block, Step, idle_schedule, limits_of_days, obstacle


class NeedsOpenDSS(InputError):
    """The batch flow cannot run these days."""


class FeederVectorEnv(VectorEnv, OperatorSpaces):
    """`FeederEnv` for many consecutive days at once, in the compiled batch flow. It needs the extra `gym`.

    All the days end in the same step. The step after that ignores its actions and starts the next days,
    which is Gymnasium's next-step autoreset.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A scenario, its file or a bundled name.
    num_envs : int
        How many days advance together.
    controls, reward, days, render_mode, split, observe
        As in `FeederEnv`. `reward` gets the `info` of one day at a time.
    shuffle : bool, optional
        If False and no seed is given, the first day is the scenario's. Otherwise it is drawn at random.

    Attributes
    ----------
    single_action_space, single_observation_space : gymnasium.spaces.Box
        Those of `FeederEnv`, whose `action_names`, `observation_names`, `vector` and `setpoints` it has too.
    action_space, observation_space : gymnasium.spaces.Box
        The same with a leading axis for the day.
    metadata : dict
        Gymnasium's render modes and autoreset mode.

    Raises
    ------
    InputError
        As `FeederEnv` does, and with the reason if only OpenDSS can run the scenario.

    Examples
    --------
    >>> envs = cosim.FeederVectorEnv("ieee13-attack", 64, days="training")
    >>> observations, infos = envs.reset(seed=1)
    >>> observations, rewards, terminated, truncated, infos = envs.step(envs.action_space.sample())
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int = 64,
        controls: Names = VOLTAGE_CONTROLS,
        reward: Reward = default_reward,
        days: str = "test",
        render_mode: str | None = None,
        *,
        split: Names = (),
        observe: Names | None = None,
        shuffle: bool | None = None,
    ) -> None:
        if not isinstance(num_envs, Integral) or num_envs < 1:
            raise InputError(f"num_envs = {num_envs!r:.60} must be a whole number, at least 1.")
        world, self.num_envs = operated_world(scenario), int(num_envs)
        self._reward: Reward = reward
        self.metadata, self.render_mode = dict(rendering.METADATA), rendering.checked_mode(render_mode)
        if modes := getattr(gymnasium.vector, "AutoresetMode", None):  # from Gymnasium 1.1
            self.metadata["autoreset_mode"] = modes.NEXT_STEP
        self._episodes: Episodes = Episodes(world, days, shuffle is not False)
        spaces = self._make_spaces(world, controls, split, observe, reward)
        self.single_action_space, self.single_observation_space = spaces
        self.action_space, self.observation_space = (batch_space(x, self.num_envs) for x in spaces)
        if reason := _obstacle(world, self._actions.controls):
            raise NeedsOpenDSS(f"{world.scenario.name} cannot run in the batch flow: {reason}.")
        self._steps: Iterator[Step] | None = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Vector, Info]:
        """Starts the next `num_envs` days. What it returns has a leading axis for the day.

        Parameters
        ----------
        seed : int, optional
            Replaces the scenario's seed, and goes back to the scenario's `day`.
        options : dict, optional
            `{"day": 7}` goes on from that day.

        Returns
        -------
        observation : numpy.ndarray
            What is known at midnight.
        info : dict
            Has the `day`.
        """
        if not isinstance(seed, int | None) or "reset_mask" in (options or {}):
            raise InputError("The days of a FeederVectorEnv start together, from one whole number as seed.")
        super().reset(seed=seed)
        keys, world = self._episodes.draw(seed, options, self.num_envs), self._episodes.world
        days = [draw_day(world, key) for key in keys]
        self._block = Block(world, days, world.scenario.attack)
        self._actuators = BatchActuators(world, self.num_envs)
        self._steps = self._block.steps(repeat(self._actuators), before_midnight=True)
        limits = world.limits
        if world.scenario.limits.existing != "count":
            each = limits_of_days(world, days)
            own = {x: np.array([getattr(day, x) for day in each]) for x in ("low_pu", "high_pu", "rating_a")}
            limits = replace(limits, **own)  # type: ignore[arg-type]
        self._verdicts, self._traces = Verdicts(limits, world.limits), list[list[list[float]]]()
        self._steps_done, self._held_back_kwh = 0, np.zeros(self.num_envs)
        written = as_written(world.network)
        self._last_good = Readings(*(x.repeat(self.num_envs, axis=0) for x in vars(written).values()))
        self._remember(step := next(self._steps))
        return self._observe(step), self._with_masks({"day": np.array([key.number for key in keys])})

    def step(self, actions: Any) -> tuple[Vector, Floats, Bools, Bools, Info]:
        """Runs one dispatch period of every day.

        Parameters
        ----------
        actions : array_like
            From −1 to 1; axes [day, entry].

        Returns
        -------
        tuple
            What `FeederEnv.step` returns, as arrays with a leading axis for the day.
        """
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("Call reset to start the days.")
        world, count = self._block.world, self.num_envs
        time, never = world.scenario.time, np.zeros(count, bool)
        if self._steps_done == time.steps:
            observations, info = self.reset()
            return observations, np.zeros(count), never, never.copy(), info
        self._set(action_array(actions, (count, len(self.action_names)), self.action_names))
        steps = min(time.dispatch_minutes // time.step_minutes, time.steps - self._steps_done)
        unsafe_steps, worst_excess = np.zeros(count, int), np.full(count, -np.inf)
        substation_kw, generator_kw, shed_kw = np.zeros((3, count))
        for step in islice(self._steps, steps):
            state = step.state
            unsafe, worst, kw = self._verdicts.of(state.readings)
            unsafe_steps += unsafe
            worst_excess = np.maximum(worst_excess, worst)
            substation_kw += kw
            generator_kw -= (
                state.demand_kva.real[:, world.units.generator_ports].sum(axis=1) * state.converged
            )
            if self._actuators.has_shed:
                shed_kw += world.shed_kw(step.load, state.demand_kva)
            if self.render_mode:
                self._traces.append(rendering.traces(world, state.readings, unsafe))
            self._remember(step)
        self._steps_done += steps
        before, self._held_back_kwh = self._held_back_kwh, self._block.held_back_kwh()
        figures = period_info(
            world,
            steps,
            unsafe_steps=unsafe_steps,
            worst_excess=worst_excess,
            substation_kw=substation_kw,
            generator_kw=generator_kw,
            shed_kw=shed_kw,
            held_back_kwh=self._held_back_kwh - before,
        )
        info = {key: np.full(count, x) for key, x in figures.items()}
        by_day = zip(*(x.tolist() for x in info.values()), strict=True)
        rewards = np.array([self._reward(dict(zip(info, day, strict=True))) for day in by_day], np.float64)
        terminated = np.full(count, self._steps_done == time.steps)
        return self._observe(step), rewards, terminated, never, self._with_masks(info)

    def render(self) -> Any:
        """Shows the true days so far.

        Returns
        -------
        tuple or None
            What `FeederEnv.render` gives, for each day.
        """
        if self.render_mode is None:
            return None
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("Call reset to start the days.")
        return tuple(
            rendering.frame(self.render_mode, self._block.world, day.key.number, [x[k] for x in self._traces])
            for k, day in enumerate(self._block.days)
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no days running."""
        return {**vars(self), "_steps": None, "_block": None, "_actuators": None}

    def _set(self, actions: Floats) -> None:
        values = self._actions.values(actions.clip(-1, 1))
        moves = ~self._actions.cuts_off(values) if "switches" in self._actions.controls else None
        self._actuators.set(((x.field, x.device, values[:, x.values]) for x in self._actions.levers), moves)

    def _remember(self, step: Step) -> None:
        """Where a power flow diverges, the meters keep their last readings."""
        readings, converged = step.state.readings, step.state.converged[:, None]
        np.copyto(self._last_good.voltage_pu, readings.voltage_pu, where=converged)
        np.copyto(self._last_good.current_a, readings.current_a, where=converged)

    def _observe(self, step: Step) -> Vector:
        world = self._block.world
        sensed = self._observations.perfect(
            world,
            self._steps_done * world.scenario.time.step_minutes,
            self._last_good,
            slice(None),
            load=step.load,
            sun=step.sun,
            positions=step.state.positions,
            station_kw=world.poles.sites_by_station(step.site_kw),
            storage_kwh=step.storage_kwh,
            vehicles=self._block.batteries,
        )
        return as_vector(self._observations.parts(sensed))

    def _with_masks(self, info: Info) -> Info:
        """Gymnasium marks which of the environments gave each key."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}


def _obstacle(world: World, controls: set[str]) -> str | None:
    if not world.scenario.has_perfect_telemetry:
        return "meters and links stand between the agent and the feeder"
    if "droop" in controls:
        return "each day would have a droop curve of its own"
    return obstacle(world, idle_schedule(world))


def quickest_vector_env(num_envs: int, **arguments: Any) -> VectorEnv:
    """For `gymnasium.make_vec`: a `FeederVectorEnv` or else, with a warning, one `FeederEnv` for each day."""
    try:
        return FeederVectorEnv(num_envs=num_envs, **arguments)
    except NeedsOpenDSS as reason:
        warnings.warn(f"{reason} Each day runs in OpenDSS, which is several times slower.", stacklevel=3)
        return SyncVectorEnv([partial(FeederEnv, **arguments)] * num_envs)
