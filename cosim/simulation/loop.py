"""The SimPy loop. One clock process runs the stages of each step in a fixed order."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import simpy

from controllers.actuators.feeder import Actuators
from controllers.context import Context, training_days
from controllers.interface import Controller, Observation, Setpoints, overrides, prepare
from controllers.progress import Progress
from controllers.registry import sample_count, short_name
from cosim.simulation.alarms import score_alarms
from cosim.simulation.hijack import Hijack
from cosim.simulation.record import Record, own_figures
from cosim.simulation.telemetry.channel import Channel
from cosim.simulation.telemetry.commands import Delivery
from feeders.model.ports import Complexes, Floats
from feeders.opendss.day_plant import DayPlant
from feeders.opendss.plant import substation_kva
from scenarios.attacks.interface import AttackView
from scenarios.attacks.intrusion import Intrusion
from scenarios.attacks.registry import parts_truth_from_telemetry
from scenarios.charging.backlog import Backlog
from scenarios.charging.chargers import VehicleBatteries
from scenarios.charging.intent import Intent, StepCharging
from scenarios.charging.orders import Orders
from scenarios.charging.volt_watt import Throttle
from scenarios.days.day import draw_attack, draw_day, draw_delays, open_plant, overlay
from scenarios.days.key import DayKey
from scenarios.days.samples import park
from scenarios.world import World
from validation.snapshots import StepSnapshot, frozen_kw


class Simulation:
    """One day of one controller, advanced a step at a time. Use it in a `with` block.

    The controller learns from `expected`, where the world that it meets differs from the one it knows.
    With `measured`, perfect meters are recorded too. A day that `follows` another of the same world closes
    that one, and is the same day as otherwise, only quicker: it takes over the circuit where it can, and
    works out the queues for the poles in one pass.
    """

    def __init__(
        self,
        world: World,
        controller: Controller,
        key: DayKey,
        expected: World | None = None,
        measured: bool = False,
        follows: "Simulation | None" = None,
    ) -> None:
        self.world, self.controller = world, controller
        self.time = world.scenario.time
        day = draw_day(world, key)
        if world.scenario.forecast:
            days = training_days(world, sample_count(world.scenario.controller), False).mean()
            day = replace(day, load=days.load[0], sources_kva=days.sources_kva[0], sun=days.sun[0])
        self.day = day
        self.context = Context(expected or world)
        self.actuators = Actuators(world, short_name(world.scenario.controller.name))
        self.park = park(world, day, in_one_pass=follows is not None)
        self.batteries = VehicleBatteries(
            world.poles, day.vehicles, self.park.occupancy, draw_delays(world, key)
        )
        self.env = simpy.Environment(-self.time.step_minutes)
        self.record = Record(world, day, self.park, self.batteries)
        self.record.controller = controller
        self._attacks = [
            Intrusion(attack, position, world, key.stream(world.scenario.seed, f"attack {position}"))
            if attack.is_plug_in
            else draw_attack(world, key, attack, position)
            for position, attack in enumerate(world.scenario.attack)
        ]
        # An observation is not free, so a method that the controller leaves out is not called.
        self._dispatches = overrides(controller, "dispatch")
        self._adjusts = overrides(controller, "step")

        self.intrusions = [x for x in self._attacks if isinstance(x, Intrusion)]
        """The attackers that react to the running day."""
        hijackers = [x for x in self.intrusions if x.has("command_inverters")]
        self._hijack = Hijack(self.record, hijackers) if hijackers else None

        prepare(controller, self.context)
        self._commissioned, self._channel = controller.commission(), None
        if parts_truth_from_telemetry(world.scenario):
            self._channel = Channel(self.record, self.intrusions, self._commissioned)
            self.actuators.interlocked = True
        self._meters = self._channel or (Channel(self.record, (), None) if measured else None)
        self.plant: DayPlant = (follows and follows._hand_over(self)) or open_plant(
            world, day, seizable=bool(hijackers)
        )
        self._has_plant = True
        self.steps_done = 0
        self.snapshots: list[StepSnapshot] | None = None
        """Give it a list, and each step is frozen into it."""
        self._backlog: Backlog | None = None
        self._failure: BaseException | None = None
        self._dispatched: Setpoints | None = None
        self._controlled_minute = -1
        self.env.process(self._clock())
        self._run_until(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._has_plant:
            self.plant.close()
        self._has_plant = False

    def _hand_over(self, successor: "Simulation") -> DayPlant | None:
        if (
            self._has_plant
            and successor.world is self.world
            and self.plant.start_again(successor.day.shape_day)
        ):
            self._has_plant = False
            return self.plant
        self.close()
        return None

    @property
    def done(self) -> bool:
        return self.steps_done == self.time.steps

    @property
    def sees_truth(self) -> bool:
        """Whether `observe` is `truth`."""
        return self._channel is None

    @property
    def held_back_kwh(self) -> float:
        """How much less the vehicles have had so far than if nothing had capped or delayed them."""
        return float(self._backlog.lag_kwh.sum()) if self._backlog else 0.0

    def step(self, dispatched: Setpoints | None = None) -> None:
        """`dispatched` is sent in this step, as if the controller's `dispatch` had returned it."""
        if self.done:
            raise RuntimeError("The day is over.")
        self._dispatched = dispatched
        self._run_until((self.steps_done + 1) * self.time.step_minutes)
        self.steps_done += 1
        if self.done and overrides(self.controller, "finish"):
            self.record.own = own_figures(self.controller.finish(self.observe()))
            others = [x.position for x in self.intrusions if not x.has("step")]
            self.record.own = score_alarms(self.record, others)
        self.record.solver_seconds = self.context.solver_seconds

    def observe(self) -> Observation:
        """What the controller is told."""
        return self._channel.latest if self._channel else self.truth()

    def truth(self) -> Observation:
        return self.record.observation(self.steps_done)

    def attack_view(self, intrusion: Intrusion) -> AttackView:
        """What this attacker will see in the next step. So the controller gives that step's commands now."""
        minute = self.steps_done * self.time.step_minutes
        if not self.done:
            self._control(minute)
        intent = self.batteries.intend(minute)
        intended = self.batteries.draw(intent, None, self.actuators.stations.limit_kw)
        return self._view(intrusion, minute, intent, intended.pole_kw)

    def substation_kva(self) -> Complexes:
        """The true kW + j kvar of the last step, on phases 1, 2 and 3; NaN if its power flow diverged."""
        return substation_kva(self.world.network, self.record.states[-1])

    def _run_until(self, minute: int) -> None:
        env = self.env
        while env.peek() < minute and self._failure is None:
            env.step()
        if self._failure is not None:
            raise self._failure

    def _clock(self) -> Generator[simpy.Event, Any, None]:
        step = self.time.step_minutes
        self.batteries.charge_day_before()
        if self.world.poles.has_rules:
            self._backlog = Backlog(self.batteries)
        for row, minute in enumerate(self.world.minutes.tolist()):
            try:
                self._step(row, minute)
            except Exception as error:  # SimPy would raise a copy, without the controller's traceback
                self._failure = error
                return
            yield self.env.timeout(step)

    def _step(self, row: int, minute: int) -> None:
        """One time step. Row 0 is the step before midnight, which only gives the first measurement."""
        demand_kva, sun = self.record.port_rows[row], self.day.sun[row]  # loads and sun take their values
        if row:
            self._control(minute)  # the controller sees the last measurement, and commands
        charging = self._charging(minute)  # chargers decide, and the attacker overrides them
        storage_kw = self.actuators.stations.storage_kw(row, self.record.storage_kwh[max(row - 1, 0)], sun)
        if self._hijack:  # an attacker takes inverters, and their batteries stop
            storage_kw = self._hijack.choose(minute, demand_kva, storage_kw, self.truth)
        self._keep_snapshot(minute, demand_kva, sun, charging, storage_kw)

        self.world.place_stations(demand_kva, self.world.poles.by_site(charging.drawn.pole_kw))
        if len(storage_kw):
            demand_kva += storage_kw @ self.world.storage.spread
        droop = self.actuators.run(demand_kva)  # inverters, generators and converters do as told
        if self._hijack:
            droop = self._hijack.override(demand_kva, droop, self.plant)
        curves = self.world.volt_watt if row else None
        throttle = curves and Throttle(curves, self.world.poles, charging)
        self.plant.volt_watt = throttle.search if throttle else None
        state = (
            self.plant.step(demand_kva, sun, droop) if row else self.plant.before_midnight(demand_kva, sun)
        )

        charging = throttle.charging() if throttle else charging
        if state.status != "diverged":  # vehicles take the energy that really flowed
            self.batteries.charge(charging.intent, charging.drawn)
        self.record.add(row, state, charging, storage_kw)
        if self._hijack:
            self._hijack.note(row, state)
        self._follow_backlog(row, minute, charging.orders)
        if self._meters:
            self._meters.measure(row)  # noise, false data, loss and delay part what is told from the truth

    def _control(self, minute: int) -> None:
        if minute == self._controlled_minute:
            return
        self._controlled_minute = minute
        if minute == 0 and self._commissioned is not None:
            self._carry_out(Delivery(self._commissioned), minute)
        if self._dispatched is not None:
            self.record.dispatches += 1
            self._send(self._dispatched, minute)
            self._dispatched = None
        elif self._dispatches and minute % self.time.dispatch_minutes == 0:
            self.record.dispatches += 1
            self._send(self.controller.dispatch(self.observe()), minute)
        if self._adjusts:
            self._send(self.controller.step(self.observe()), minute)
        for delivery in self._channel.courier.deliveries(minute) if self._channel else ():
            self._carry_out(delivery, minute)
        if expired := self.actuators.stations.expire(minute):
            self.actuators.stations.tell(self.batteries, minute)
            self.record.fallbacks += expired
            self.record.log(minute, "fallback", f"caps expired at {expired:,} of the chargers")

    def _charging(self, minute: int) -> StepCharging:
        limit_kw, intent = self.actuators.stations.limit_kw, self.batteries.intend(minute)
        intended = self.batteries.draw(intent, None, limit_kw)
        orders = self._attack(minute, intent, intended.pole_kw) if minute >= 0 and self._attacks else None
        drawn = intended if orders is None else self.batteries.draw(intent, orders, limit_kw)
        return StepCharging(intent, intended, orders, drawn)

    def _keep_snapshot(
        self, minute: int, demand_kva: Complexes, sun: float, charging: StepCharging, storage_kw: Floats
    ) -> None:
        if self.snapshots is not None:
            told = self.actuators.frozen()
            wanted_kw, room_kw, empty_kw = frozen_kw(
                charging.intent, told.stations.capped, self.batteries.delay_minutes
            )
            state_of = (demand_kva.copy(), sun, told, self.plant.positions, wanted_kw, room_kw, storage_kw)
            plugged = charging.intent.present.by_pole(charging.intent.present.share)
            self.snapshots.append(StepSnapshot(minute, *state_of, empty_kw, plugged))

    def _follow_backlog(self, row: int, minute: int, orders: Orders | None) -> None:
        if self._backlog:
            self.record.delayed_kwh[row] = self._backlog.after(minute, orders)
            self.record.withheld_kwh = self._backlog.withheld_kwh
            self.record.caused_unmet_kwh[row] = self._backlog.left_behind_kwh(minute + self.time.step_minutes)

    def _attack(self, minute: int, intent: Intent, intended_kw: np.ndarray) -> Orders | None:
        layers = []
        for position, attack in enumerate(self._attacks):
            if not isinstance(attack, Intrusion):
                layers.append(attack[minute // self.time.step_minutes])
            elif attack.acts("step", minute):
                layers.append(attack.orders(self._view(attack, minute, intent, intended_kw)))
            else:
                layers.append(np.zeros(len(intended_kw), np.int8))
            if np.count_nonzero(layers[-1]):
                self.record.attacked(position, minute)
        return overlay(layers)

    def _view(self, intrusion: Intrusion, minute: int, intent: Intent, intended_kw: Floats) -> AttackView:
        in_use, voltage_pu = intent.present.in_use, self.truth().voltage_pu
        return intrusion.view(minute, in_use, intended_kw, intent.room_kw, voltage_pu)

    def _send(self, setpoints: Setpoints | None, minute: int) -> None:
        if setpoints is None:
            return
        if self._channel and self._channel.courier.can_send(setpoints):
            self._channel.courier.send(setpoints)
        else:
            self._carry_out(Delivery(setpoints), minute)
        if setpoints.degraded:
            self.record.log(minute, "degraded", setpoints.degraded)

    def _carry_out(self, delivery: Delivery, minute: int) -> None:
        setpoints = delivery.setpoints
        for clipped in self.actuators.apply(setpoints, minute, delivery.deaf, delivery.sender):
            self.record.log(minute, "clipped", clipped)
        for setting in delivery.released:
            self.actuators.positions.pop(setting, None)
            self.plant.release(setting)
        stations = self.actuators.stations
        if self._backlog is None and stations.holds_back:
            self._backlog = Backlog(self.batteries)
        stations.tell(self.batteries, minute)
        for setting, position in self.actuators.positions.items():
            self.plant.hold(setting, position)


def run_day(
    world: World,
    controller: Controller,
    key: DayKey,
    expected: World | None = None,
    progress: Progress | None = None,
    measured: bool = False,
) -> Record:
    with Simulation(world, controller, key, expected, measured) as simulation:
        while not simulation.done:
            simulation.step()
            if progress:
                progress("Steps", simulation.steps_done, simulation.time.steps)
    return simulation.record
