"""The environment in which an agent attacks the feeder, against any controller."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from controllers.registry import make_controller
from cosim.gym.attacker_actions import TARGETS, AttackActions, Puppet, puppet_kind
from cosim.gym.choices import Names, chosen
from cosim.gym.day_env import DayEnv
from cosim.gym.observations import Observations, Sensed, Vector, as_vector, box
from cosim.gym.rewards import Info, Reward, attacker_reward
from cosim.jobs.run import ControllerLike, fresh_copy, with_controller
from cosim.loading import ScenarioLike, unchecked
from cosim.simulation.loop import Simulation
from feeders.errors import InputError
from scenarios.attacks.interface import AttackView
from scenarios.attacks.intrusion import Intrusion
from scenarios.schema.scenario import Scenario
from scenarios.time_windows import in_window
from scenarios.world import World
from validation.radius import resolve_radius

_KEPT_KEYS = {"stations", "share", "start", "end", "needs_vehicle", "overrides_limit", "overrides_firmware"}
_SEEN = ("time", "voltage", "voltage_range", "station")


class AttackerEnv(DayEnv):
    """A Gymnasium environment in which an agent is the attacker. It needs the extra `gym`.

    An episode is a day, and an action holds for one time step. The agent observes what an `Attacker` sees,
    and is held to the window, the stations and the `share` of its attack. An action of zeros does nothing.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A scenario, its file or a bundled name.
    controller : Controller or str, optional
        The defender, as in `simulate`. By default it is the scenario's. Each day gets a new one.
    attack : int or mapping
        The number of the `[[attack]]` that the agent takes over, or the keys of one to add, such as
        `{"share": 0.5, "start": "17:00"}`. The scenario's other attacks stay.
    controls : str or sequence of str
        Some of `"chargers"`, `"inverters"`, `"meters"` and `"links"`.
    reward : callable
        A function of a step's `info`.
    days, render_mode, shuffle
        As in `FeederEnv`.
    each_charger : bool
        Gives each charger its own entries, in the action and in the observation, not each station.
    observe : str or sequence of str
        Some of `"time"`, `"voltage"`, `"voltage_range"` and `"station"`.

    Attributes
    ----------
    action_names, observation_names : list of str
        What each entry is.
    action_space, observation_space : gymnasium.spaces.Box
        Of 32-bit floats.
    actions : AttackActions
        Has the methods of an `Attacker`, each with the action as a first argument. With `vector`, they turn
        a trained policy into an `Attacker`.

    Raises
    ------
    InputError
        If an argument is unknown, or the attack's budget allows nothing of one of `controls`.

    Examples
    --------
    >>> env = cosim.AttackerEnv("ieee13-attack", "droop", attack={"share": 0.5})
    >>> observation, info = env.reset(seed=1)
    >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        controller: ControllerLike = None,
        attack: int | Mapping[str, Any] = 0,
        controls: Names = "chargers",
        reward: Reward = attacker_reward,
        days: str = "test",
        render_mode: str | None = None,
        *,
        each_charger: bool = False,
        observe: Names = ("time", "voltage", "station"),
        shuffle: bool | None = None,
    ) -> None:
        if not (targets := chosen(controls, TARGETS, "control")):
            raise InputError(f"Choose at least one control of {', '.join(TARGETS)}.")
        groups = chosen(observe, _SEEN, "group of observations")
        loaded, self._controller = with_controller(scenario, controller)
        loaded, self._position = _with_agent(loaded, attack, targets)
        self._attack, world = loaded.attack[self._position], World(loaded)
        intrusion = Intrusion(self._attack, self._position, world, np.random.default_rng(0))
        self.actions = AttackActions(world, intrusion, targets, each_charger)
        super().__init__(world, reward, days, render_mode, shuffle)
        self._grid = Observations(world, [x for x in groups if x != "station"], metered=False)
        self._each_charger, self._stations = (
            each_charger,
            self.actions.stations if "station" in groups else {},
        )
        self.action_names, self.observation_names = self.actions.names, [*self._grid.names, "window"]
        for name, count in self._stations.items():
            parts = [f"{name}.{k}" for k in range(count)] if each_charger else [name]
            self.observation_names += [
                f"{x}.{part}" for x in ("plugged", "charging", "room") for part in parts
            ]
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.action_names),), np.float32)
        self.observation_space = box(len(self.observation_names))
        if self._controller is None:
            self._episodes.world, radius = resolve_radius(world, closed_loop=True)
            self._more = {"radius": radius.summary()} if radius else {}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, Info]:
        """Starts the next day, with a new controller.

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
        if (controller := fresh_copy(self._controller)) is None:
            controller = make_controller(self._episodes.world.scenario.controller)
        simulation = self._start(controller, seed, options)
        self._puppet(simulation).actions = self.actions
        return self._observe(simulation), {"day": simulation.day.key.number}

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, Info]:
        """Runs one time step.

        Parameters
        ----------
        action : array_like
            An entry from −1 to 1 for each of `action_names`. Outside the attack's window it is ignored.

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
        simulation, action = self._running(), self.actions.checked(action)
        is_open = self._is_open(simulation.steps_done * simulation.time.step_minutes)
        self._puppet(simulation).action = action if is_open else None
        simulation.step()
        info, _ = self._judge(simulation, 1)
        return self._observe(simulation), self._reward(info), simulation.done, False, info

    def vector(self, view: AttackView) -> Vector:
        """What an attacker sees, as the agent would observe it.

        Parameters
        ----------
        view : AttackView
            As `Attacker.step` gets it.

        Returns
        -------
        numpy.ndarray
            In the order of `observation_names`. Powers are shares of the chargers' ratings.
        """
        parts = self._grid.parts(Sensed(view.minute, np.asarray(view.voltage_pu)[self._grid.terminals]))
        parts.append(np.array([float(self._is_open(view.minute))]))
        for station in (view.stations[name] for name in self._stations):
            seen = np.array([station.plugged, station.charging_kw, station.room_kw])
            full = np.array([np.ones(len(station.pole_kw)), station.pole_kw, station.pole_kw])
            shares = seen / full if self._each_charger else seen.sum(axis=1) / full.sum(axis=1).clip(1e-9)
            parts.append(shares.ravel())
        return as_vector(parts)

    def _is_open(self, minute: int) -> bool:
        return bool(in_window(minute, self._attack.start, self._attack.end))

    def _intrusion(self, simulation: Simulation) -> Intrusion:
        return next(x for x in simulation.intrusions if x.position == self._position)

    def _puppet(self, simulation: Simulation) -> Puppet:
        puppet = self._intrusion(simulation).attacker
        assert isinstance(puppet, Puppet)
        return puppet

    def _observe(self, simulation: Simulation) -> Vector:
        return self.vector(simulation.attack_view(self._intrusion(simulation)))


def _with_agent(scenario: Scenario, attack: Any, targets: Sequence[str]) -> tuple[Scenario, int]:
    """The scenario with the agent among its attacks, and its place there."""
    attacks = [x.model_dump(exclude_none=True) for x in scenario.attack]
    if isinstance(attack, Mapping):
        position, keys = len(attacks), dict(attack)
        if unknown := sorted(map(str, keys.keys() - _KEPT_KEYS)):
            raise InputError(
                f"The agent's attack takes {', '.join(sorted(_KEPT_KEYS))}, and no {unknown[0]!r}."
            )
    elif type(attack) is not int or not 0 <= attack < len(attacks):
        raise InputError(
            f"attack = {attack!r:.60}: {scenario.name} has {len(attacks)} [[attack]], numbered from 0. "
            'To add one for the agent, give its keys, as in attack={"share": 0.2}.'
        )
    elif "pole_numbers" in attacks[attack]:
        raise InputError(f"attack.{attack} has pole_numbers, but an agent's budget is a `share`.")
    else:
        position, keys = attack, {key: x for key, x in attacks[attack].items() if key in _KEPT_KEYS}
    attacks[position : position + 1] = [{**keys, "kind": puppet_kind(targets)}]
    return unchecked(scenario, {"attack": attacks}), position
