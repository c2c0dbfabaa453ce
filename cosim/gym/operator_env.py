"""The environment in which an agent operates the feeder."""

from typing import Any

from controllers.interface import Controller, Observation, Setpoints
from cosim.gym.choices import Names
from cosim.gym.day_env import DayEnv
from cosim.gym.observations import Vector, as_vector
from cosim.gym.operator_spaces import VOLTAGE_CONTROLS, OperatorSpaces, operated_world
from cosim.gym.rewards import Info, Reward, default_reward
from cosim.loading import ScenarioLike
from cosim.simulation.loop import Simulation
from feeders.powerflow.network import Readings


class _Agent(Controller):
    """Stands for the agent in the day's record. Its setpoints come through `Simulation.step`."""

    def dispatch(self, obs: Observation) -> None:
        return None


class FeederEnv(DayEnv, OperatorSpaces):
    """A Gymnasium environment in which an agent is the feeder's controller. It needs the extra `gym`.

    An episode is a day that `simulate` would run, and an action holds for one dispatch period
    (`time.dispatch_minutes`). The agent observes what the meters report. Its reward comes from the truth.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A scenario, its file or a bundled name. Its controller is not used.
    controls : str or sequence of str
        Which setpoints are actions: some of `cosim.gym.ALL_CONTROLS`, or `"all"`.
    reward : callable
        A function of a step's `info`, such as `cosim.gym.service_reward`.
    days : {"test", "training"}
        Train on `"training"`, so that `montecarlo` and the leaderboard judge on days that were not seen.
    render_mode : {None, "ansi", "rgb_array"}
        What `render` returns.
    split : str or sequence of str
        The controls that get an entry for each phase, converter end or charger, not one for each device.
    observe : str or sequence of str, optional
        The groups of observations. By default `time`, `load`, `voltage`, `settings`, `pv` and `station`, with
        `storage` and `vehicles` if the controls charge them. There are also `voltage_range` and `loading`.
    shuffle : bool, optional
        Whether the first day is drawn at random if no seed is given. By default it is, inside a vector
        environment of Gymnasium or Stable-Baselines3.

    Attributes
    ----------
    action_space, observation_space : gymnasium.spaces.Box
        Of 32-bit floats. An action's entry spans its device's range from −1 to 1.

    Raises
    ------
    InputError
        If an argument is unknown, or the scenario has no device for any of `controls`.

    Examples
    --------
    >>> env = cosim.FeederEnv("ieee13-attack", controls=("taps", "kvar"), days="training")
    >>> observation, info = env.reset(seed=1)
    >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        controls: Names = VOLTAGE_CONTROLS,
        reward: Reward = default_reward,
        days: str = "test",
        render_mode: str | None = None,
        *,
        split: Names = (),
        observe: Names | None = None,
        shuffle: bool | None = None,
    ) -> None:
        world = operated_world(scenario)
        super().__init__(world, reward, days, render_mode, shuffle)
        self.action_space, self.observation_space = self._make_spaces(world, controls, split, observe, reward)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, Info]:
        """Starts the next day.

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
        simulation = self._start(_Agent(), seed, options)
        return self._observe(simulation, None), {"day": simulation.day.key.number}

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, Info]:
        """Runs one dispatch period.

        Parameters
        ----------
        action : array_like or Setpoints
            An entry from −1 to 1 for each of `action_names`, or what a controller would return.

        Returns
        -------
        observation : numpy.ndarray
            In the order of `observation_names`.
        reward : float
            Of `info`.
        terminated, truncated : bool
            Whether the day is over, and False.
        info : dict
            The true `steps`, `unsafe_steps`, `worst_excess`, `substation_pu`, and energies in kWh.
        """
        simulation = self._running()
        time, done = simulation.time, simulation.steps_done
        if not isinstance(action, Setpoints):
            action = self.setpoints(action, done * time.step_minutes)
        steps = min(time.dispatch_minutes // time.step_minutes, time.steps - done)
        simulation.step(action)
        for _ in range(steps - 1):
            simulation.step()
        info, readings = self._judge(simulation, steps)
        return self._observe(simulation, readings), self._reward(info), simulation.done, False, info

    def _observe(self, simulation: Simulation, readings: Readings | None) -> Vector:
        if not simulation.sees_truth:
            return self.vector(simulation.observe())
        record, row = simulation.record, simulation.steps_done
        if readings is None or record.states[row].status == "diverged":
            readings = record.last_readings()
        sensed = self._observations.perfect(
            simulation.world,
            row * simulation.time.step_minutes,
            readings,
            -1,
            load=record.day.load[row],
            sun=record.day.sun[row],
            positions=record.states[row].positions,
            station_kw=record.station_kw(row),
            storage_kwh=record.storage_kwh[row],
            vehicles=record.batteries,
        )
        return as_vector(self._observations.parts(sensed))
