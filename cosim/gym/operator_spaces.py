"""The actions and observations of an agent that operates the feeder, for one day or for many."""

import warnings
from typing import Any

import gymnasium
import numpy as np

from controllers.interface import Observation, Setpoints
from cosim.gym.actions import Actions
from cosim.gym.choices import Names
from cosim.gym.observations import Observations, Vector, as_vector, box, groups_for
from cosim.gym.rewards import Reward, default_reward
from cosim.loading import ScenarioLike, load_scenario
from scenarios.world import World

VOLTAGE_CONTROLS = ("taps", "capacitors", "kvar")
_SAVE_IMPORT = ("shed_kw", "generator_kw", "vehicle_kw", "charger_limit_kw")


def operated_world(scenario: ScenarioLike) -> World:
    return World(load_scenario(scenario).with_controller(name="object:FeederEnv"))


class OperatorSpaces:
    def _make_spaces(
        self, world: World, controls: Names, split: Names, observe: Names | None, reward: Reward
    ) -> tuple[gymnasium.spaces.Box, gymnasium.spaces.Box]:
        """Those of one day: the actions', then the observations'."""
        self._actions = actions = Actions(world, controls, split)
        self._observations = Observations(world, groups_for(actions.controls) if observe is None else observe)
        if reward is default_reward and (free := [x for x in _SAVE_IMPORT if x in actions.controls]):
            warnings.warn(
                f"The default reward counts only the substation's power, which {', '.join(free)} can lower "
                "at no cost. Pass reward=cosim.gym.service_reward, or your own.",
                stacklevel=3,
            )
        return gymnasium.spaces.Box(-1.0, 1.0, (len(actions.names),), np.float32), box(
            len(self.observation_names)
        )

    @property
    def action_names(self) -> list[str]:
        """What each entry of an action sets."""
        return self._actions.names

    @property
    def observation_names(self) -> list[str]:
        """What each entry of an observation is."""
        return self._observations.names

    def setpoints(self, action: Any, minute: int | None = None) -> Setpoints:
        """What an action means. With `vector`, it turns a trained policy into a `Controller`.

        Parameters
        ----------
        action : array_like
            One day's action, with an entry from −1 to 1 for each of `action_names`.
        minute : int, optional
            `obs.minute`. Only `charger_fallback` needs it.

        Returns
        -------
        Setpoints
            Without its switches, and `degraded`, if they would cut a bus off.

        Raises
        ------
        InputError
            If the action has another shape, or a NaN.
        """
        return self._actions.setpoints(action, minute)

    def vector(self, obs: Observation) -> Vector:
        """What a controller is told, as the agent would observe it.

        Parameters
        ----------
        obs : Observation
            As `Controller.dispatch` gets it.

        Returns
        -------
        numpy.ndarray
            In the order of `observation_names`. Voltages span −1 to 1 over their band.
        """
        return as_vector(self._observations.parts(self._observations.told(obs)))
