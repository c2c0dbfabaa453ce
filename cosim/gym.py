"""A Gymnasium environment over the same loop as `cosim.simulate`."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from controllers.interface import Controller, Observation, Setpoints
from cosim.jobs.heading import heading
from cosim.jobs.run import result_of
from cosim.loading import ScenarioLike, load_scenario
from cosim.results.result import RunResult
from cosim.simulation.loop import Simulation
from feeders.errors import InputError
from feeders.model.limits import broken, excess
from feeders.model.ports import Floats
from scenarios.days.key import DayKey
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.world import World

try:
    import gymnasium
except ImportError:
    raise ImportError(
        "cosim.FeederEnv needs Gymnasium. Install feeder-cosim with its extra, [gym]."
    ) from None

CONTROLS = ("taps", "capacitors", "kvar", "curtail_share", "station_limit_kw")
_OBSERVED_UP_TO = 10.0


def default_reward(info: dict[str, Any]) -> float:
    """Minus the share of unsafe steps, and minus the substation's mean power on the feeder's base."""
    return float(-info["unsafe_steps"] / info["steps"] - info["substation_pu"])


class _Relay(Controller):
    """Hands the agent's setpoints to the loop."""

    waiting: Setpoints | None = None

    def dispatch(self, obs: Observation) -> Setpoints | None:
        return self.waiting


class FeederEnv(gymnasium.Env):
    """An episode is a day, and an action holds for one dispatch period (`time.dispatch_minutes`).

    An action has an entry from −1 to 1 for each of `action_names`, spanning that device's range; `step` also
    takes `Setpoints`. Episodes are the days that `simulate` runs. Train with `days="training"`, so that
    `montecarlo` judges the agent on days that it has not seen.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike,
        controls: tuple[str, ...] | str = ("taps", "capacitors", "kvar"),
        reward: Callable[[dict[str, Any]], float] = default_reward,
        days: str = "test",
    ) -> None:
        controls = (controls,) if isinstance(controls, str) else controls
        if unknown := [name for name in controls if name not in CONTROLS]:
            raise InputError(f"There is no control {unknown[0]!r}. Choose from {', '.join(CONTROLS)}.")
        if days not in ("test", "training"):
            raise InputError(f'days = {days!r}: it should be "test" or "training".')
        self._world = world = World(load_scenario(scenario).with_controller(name="object:FeederEnv"))
        self._reward, self._training, self._relay = reward, days == "training", _Relay()
        self._simulation: Simulation | None = None
        self._next_day = world.scenario.day

        inverters = world.inverters
        self._kva = self._total(inverters.kva)
        ranges = {
            **{(f"{x.kind}s", x.name): (x.lowest, x.highest) for x in world.feeder.settings},
            **{("kvar", name): (-most, most) for name, most in self._total(inverters.var_limit_kvar).items()},
            **{("curtail_share", name): (0, 1) for name in inverters.members},
            **{
                ("station_limit_kw", name): (0, world.poles.kw[x].sum())
                for name, x in world.poles.members.items()
            },
        }
        self._levers = [lever for lever in ranges if lever[0] in controls]
        if not self._levers:
            raise InputError(f"The scenario has nothing to set among {', '.join(controls)}.")
        self._low, self._high = np.array([ranges[lever] for lever in self._levers], dtype=float).T
        self._metered = world.meters.metered["voltage_pu"][world.limits.terminals]
        self._nodes = [world.network.terminal_names[k] for k in world.limits.terminals[self._metered]]
        self.action_names = [f"{control}.{device}" for control, device in self._levers]
        self.observation_names = [
            "time.sin", "time.cos", "load",
            *(f"voltage.{node}" for node in self._nodes),
            *(f"{x.kind}.{x.name}" for x in world.feeder.settings),
            *(f"pv.{name}" for name in inverters.members),
            *(f"station.{name}" for name in world.poles.members),
        ]  # fmt: skip
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self._levers),), np.float32)
        shape = (len(self.observation_names),)
        self.observation_space = gymnasium.spaces.Box(-_OBSERVED_UP_TO, _OBSERVED_UP_TO, shape, np.float32)

    def _total(self, by_phase: Floats) -> dict[str, float]:
        return {name: float(by_phase[span].sum()) for name, span in self._world.inverters.members.items()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Starts the next day. A `seed` replaces the scenario's. `options` may name the `day`."""
        super().reset(seed=seed)
        self.close()
        if seed is not None:
            self._world = World(self._world.scenario.model_copy(update={"seed": seed}), self._world.feeder)
            self._next_day = self._world.scenario.day
        day, world = int((options or {}).get("day", self._next_day)), self._world
        self._next_day, key = day + 1, DayKey("test", day)
        if self._training:
            key = DayKey("training", day, world.scenario.controller.training_set)
        world = World(world.scenario.model_copy(update={"day": day}), world.feeder)
        self._simulation = Simulation(world, self._relay, key)
        return self.vector(self._simulation.observe()), {"day": day}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        if simulation is None or simulation.done:
            raise gymnasium.error.ResetNeeded("Call reset to start a day.")
        time, world = simulation.time, simulation.world
        self._relay.waiting = action if isinstance(action, Setpoints) else self.setpoints(action)
        steps = min(time.dispatch_minutes // time.step_minutes, time.steps - simulation.steps_done)
        for _ in range(steps):
            simulation.step()
        states = simulation.record.states[-steps:]
        positions = np.array([state.positions for state in states], dtype=np.intp).reshape(steps, -1)
        readings = world.network.measure(np.array([state.volts for state in states]), positions)
        limits = simulation.record.limits
        excesses, failed = excess(limits, readings), np.isnan(readings.substation_kw)
        info = {
            "steps": steps,
            "unsafe_steps": int((broken(limits, excesses).any(axis=1) | failed).sum()),
            "worst_excess": float(np.nan_to_num(excesses, nan=1.0).max()),
            "substation_kwh": float(np.nansum(readings.substation_kw)) * time.step_minutes / 60,
            "substation_pu": float(np.nansum(readings.substation_kw)) / steps / world.feeder.base_kva,
        }
        return self.vector(simulation.observe()), self._reward(info), simulation.done, False, info

    def close(self) -> None:
        if self._simulation:
            self._simulation.close()
        self._simulation = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as a controller that holds this environment gets for each day, has no day running."""
        return {**vars(self), "_simulation": None}

    def setpoints(self, action: Any) -> Setpoints:
        """What an action means. With `vector`, it turns a trained policy into a `Controller`."""
        values = np.asarray(action, dtype=float)
        if values.shape != self._low.shape:
            raise InputError(f"An action has {len(self._low)} entries, not the shape {values.shape}.")
        values = self._low + (values + 1) / 2 * (self._high - self._low)
        fields: dict[str, Any] = {control: {} for control in CONTROLS}
        for (control, device), value in zip(self._levers, values, strict=True):
            fields[control][device] = float(np.rint(value) if control in ("taps", "capacitors") else value)
        return Setpoints(**fields)

    def vector(self, obs: Observation) -> np.ndarray:
        """An observation in the order of `observation_names`. Voltages span −1 to 1 over their band."""
        world, angle = self._world, 2 * np.pi * obs.minute / MINUTES_A_DAY
        low, high = world.limits.low_pu[self._metered], world.limits.high_pu[self._metered]
        voltages: Floats = np.array([obs.voltage_pu[node] for node in self._nodes])
        positions = {"tap": obs.taps, "capacitor": obs.capacitors, "switch": obs.switches}
        stations = world.poles.members.items()
        values = [
            np.sin(angle), np.cos(angle), obs.load_kw / max(world.load_weights_kw.sum(), 1e-9),
            *(2 * voltages - low - high) / (high - low),
            *(positions[x.kind][x.name] / max(x.highest, -x.lowest) for x in world.feeder.settings),
            *(obs.pv_available_kw[name] / kva for name, kva in self._kva.items()),
            *(obs.station_kw[name] / (world.poles.kw[span].sum() or 1) for name, span in stations),
        ]  # fmt: skip
        return np.clip(values, -_OBSERVED_UP_TO, _OBSERVED_UP_TO).astype(np.float32)

    def result(self) -> RunResult:
        """The finished day, as `cosim.simulate` would return it."""
        if self._simulation is None or not self._simulation.done:
            raise InputError("The day is not over: step until it terminates.")
        return result_of(self._simulation.record, heading("run", self._simulation.world.scenario), {})
