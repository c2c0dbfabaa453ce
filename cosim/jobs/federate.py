"""Simulates one day as a HELICS federate."""

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from controllers.interface import Controller
from controllers.progress import WAITING, Progress
from controllers.registry import make_controller
from cosim.federation.messages import description_text
from cosim.federation.unfinished import steps_so_far
from cosim.jobs.heading import heading, naming_solvers
from cosim.jobs.run import ControllerLike, result_of, with_controller
from cosim.loading import ScenarioLike
from cosim.results.result import RunResult
from cosim.simulation.loop import Simulation
from feeders.errors import CosimError, InputError, JobError, at_least, some
from scenarios.days.key import DayKey
from scenarios.schema.attack_table import Attack
from scenarios.schema.scenario import Scenario
from scenarios.world import World
from validation.radius import resolve_radius

if TYPE_CHECKING:
    from cosim.federation.connection import Connection, Network, Wiring
    from cosim.federation.exchange import Exchange

DEFAULT_KEYS = {
    "setpoints": "controller/setpoints",
    "overrides": "attacker/overrides",
    "source_voltage": "transmission/voltage",
}
CORE_TYPES = ("zmq", "zmq_ss", "tcp", "tcp_ss", "udp")


class FederationError(JobError):
    """A peer died, stayed silent or sent nonsense, after the day had begun.

    Attributes
    ----------
    result : RunResult
        The steps that were solved before that. Save it as any other.
    """

    result: RunResult


def federate(
    scenario: ScenarioLike,
    controller: ControllerLike = None,
    *,
    broker: str | None = None,
    port: int = 23404,
    peers: int = 1,
    name: str = "feeder",
    setpoints: str | None = None,
    overrides: str | None = None,
    source_voltage: str | None = None,
    timeout_seconds: float = 60.0,
    core_type: str = "zmq",
    core_options: str = "",
    progress: Progress | None = None,
) -> RunResult:
    """Runs the scenario's day as a HELICS federate. It needs the extra `helics`.

    It publishes the measurements and the substation's power. Other federates may send it setpoints, charger
    overrides and the source's voltage. What no peer sends, the scenario decides.

    Parameters
    ----------
    scenario : Scenario, str or Path
        As for `simulate`.
    controller : str or Controller, optional
        One that runs in this process. No peer may then send setpoints.
    broker : str, optional
        The address of a running broker, such as ``tcp://10.0.0.5:23404``. By default, one is started on the
        loopback.
    port : int
        Of the broker that is started. It takes the next port too.
    peers : int
        How many other federates that broker waits for.
    name : str
        Of this federate. Its publications are named ``name/measurements`` and so on.
    setpoints, overrides, source_voltage : str, optional
        The key of a peer's publication, which must then exist. By default ``controller/setpoints``,
        ``attacker/overrides`` and ``transmission/voltage`` are used where they exist.
    timeout_seconds : float
        The longest wait for the peers to join, or to answer one step.
    core_type : str
        ``zmq``, ``zmq_ss``, ``tcp``, ``tcp_ss`` or ``udp``.
    core_options : str
        Further options for the HELICS core, such as ``--ipv4``.
    progress : callable, optional
        Called with what is being done, how much of it is done, and the whole.

    Returns
    -------
    RunResult
        As from `simulate`. The summary's ``federation`` says who sent what.

    Raises
    ------
    InputError
        If the scenario or an argument is wrong, or HELICS is not installed.
    JobError
        If the federation fails before the first step.
    FederationError
        If it fails later. The error holds the steps so far.
    """
    from cosim.federation.connection import Connection, Network
    from cosim.federation.exchange import PUBLICATIONS

    named = dict(zip(DEFAULT_KEYS, (setpoints, overrides, source_voltage), strict=True))
    keys = {role: DEFAULT_KEYS[role] if key is None else key for role, key in named.items()}
    network = Network(name, broker, port, peers, core_type, core_options, timeout_seconds)
    _check(network, keys)
    scenario, own = with_controller(scenario, controller)
    head, world = heading("run", scenario), World(scenario)  # so that no peer waits for a faulty scenario
    with Connection(network, PUBLICATIONS, keys) as connection:
        if progress:
            progress(f"{WAITING} up to {timeout_seconds:g} s for the peers to join {network.address}", 0, 1)
        wiring = connection.meet()
        _check_roles(wiring, named, scenario, controller is not None)
        result = _day(connection, wiring, world, own, head, progress)
        result.summary["federation"] |= {"name": name, "keys": {role: keys[role] for role in wiring.roles}}
        if failure := result.summary["federation"]["error"]:
            error = FederationError(failure)
            error.result = result
            raise error
    return result


@naming_solvers
def _day(
    connection: "Connection",
    wiring: "Wiring",
    world: World,
    own: Controller | None,
    head: dict[str, Any],
    progress: Progress | None,
) -> RunResult:
    from cosim.federation.exchange import Exchange

    exchange, more = Exchange(connection, wiring), {}
    world = World(_with_peers(world.scenario, wiring), world.feeder)
    if "setpoints" in wiring.roles:
        own = exchange.controller
    elif own is None:
        world, radius = resolve_radius(world, closed_loop=True, progress=progress)
        own = make_controller(world.scenario.controller)
        more = {"radius": radius.summary()} if radius else {}
    with Simulation(world, own, DayKey("test", world.scenario.day)) as simulation:
        failure = _run(simulation, connection, exchange, progress)
    record, done, time = simulation.record, simulation.steps_done, simulation.time
    result = result_of(steps_so_far(record, done) if failure else record, head, more)
    if "source_voltage" in wiring.roles:
        result.devices["source_pu"] = [round(x, 8) for x in exchange.source_pu[:done]]
    summary = result.summary
    summary["federation"] = {
        "peers": wiring.peers,
        "senders": wiring.roles,
        "received": {role: exchange.received[role] for role in wiring.roles},
        "planned_steps": time.steps,
        "error": failure,
    }
    summary["warnings"][:0] = _doubts(wiring, exchange, simulation, failure)
    return result


def _run(
    simulation: Simulation, connection: "Connection", exchange: "Exchange", progress: Progress | None
) -> str | None:
    """Why the day ended early, if it did."""
    connection.publish("description", description_text(simulation.world))
    exchange.publish(simulation)
    connection.start()
    try:
        while not simulation.done:
            exchange.receive(simulation)
            simulation.step()
            exchange.publish(simulation)
            if progress:
                progress("Steps", simulation.steps_done, simulation.time.steps)
    except CosimError as error:
        hour, minute = divmod(simulation.steps_done * simulation.time.step_minutes, 60)
        failure = f"The co-simulation stopped at {hour:02}:{minute:02}. {error}"
        if not any(state.status != "diverged" for state in simulation.record.states[1:]):
            raise JobError(f"{failure} No step was solved.") from None
        return failure
    return None


def _with_peers(scenario: Scenario, wiring: "Wiring") -> Scenario:
    if "overrides" in wiring.roles and not any(x.kind == "federate" for x in scenario.attack):
        attacks = (*scenario.attack, Attack.model_validate({"kind": "federate", "share": 1.0}))
        scenario = scenario.with_controller(threat=scenario.threat).model_copy(update={"attack": attacks})
    if "setpoints" in wiring.roles:
        options = set(scenario.controller.model_extra or ())
        scenario = scenario.without_options(options).with_controller(name="object:Federate")
    return scenario


def _doubts(
    wiring: "Wiring", exchange: "Exchange", simulation: Simulation, failure: str | None
) -> Iterator[str]:
    time = simulation.time
    if failure:
        yield f"The day ended after {simulation.steps_done} of {time.steps} steps. {failure}"
    if not wiring.roles:
        others = f" The peers have {some(list(wiring.publishers), 'publication')}." * bool(wiring.publishers)
        yield f"No peer publishes {', '.join(DEFAULT_KEYS.values())}, so none changed this day.{others}"
    for role, sender in wiring.roles.items():
        what = role.replace("_", " ")
        if not exchange.received[role]:
            yield f"The peer {sender!r} never sent the {what} that it had announced."
        elif (
            sender not in wiring.in_loop
            and (last := exchange.last_minute[role]) < (simulation.steps_done - 1) * time.step_minutes
        ):
            yield (
                f"The last {what} from {sender!r} came for minute {last}, and held from then on. That peer "
                "does not listen to the feeder, so it may have finished or failed."
            )
    if exchange.received["source_voltage"]:
        yield (
            "A peer set the source's voltage (source_pu in devices.csv), so scenario.toml alone does not "
            "repeat this day. A built-in optimiser's model keeps the feeder's own source voltage."
        )


def _check(network: "Network", keys: Mapping[str, str]) -> None:
    at_least(0, peers=network.peers)
    at_least(1024, port=network.port)
    if network.port > 65000:
        raise InputError(f"port = {network.port}: it should be at most 65000.")
    seconds = network.timeout_seconds
    if not (isinstance(seconds, Real) and math.isfinite(seconds) and 0 < float(seconds) <= 1e6):
        raise InputError(f"timeout_seconds = {seconds!r}: it should be above 0, and at most 1,000,000.")
    if network.core_type not in CORE_TYPES:
        raise InputError(f"core_type = {network.core_type!r}: choose from {', '.join(CORE_TYPES)}.")
    for what, text in {"name": network.name, "broker": network.address, **keys}.items():
        if not re.fullmatch(r"""[^\s'"`-][^\s'"`]*""", str(text)):
            raise InputError(f"{what} = {text!r}: it should be one word, with no quotes.")


def _check_roles(
    wiring: "Wiring", named: Mapping[str, str | None], scenario: Scenario, has_controller: bool
) -> None:
    needed = {role: key for role, key in named.items() if key is not None}
    if any(x.kind == "federate" for x in scenario.attack):
        needed.setdefault("overrides", DEFAULT_KEYS["overrides"])
    for role, key in needed.items():
        if role not in wiring.roles:
            there = ", ".join(wiring.publishers) or "nothing"
            raise InputError(
                f"No peer publishes {key!r}, for the {role.replace('_', ' ')}. They publish {there}."
            )
    if has_controller and "setpoints" in wiring.roles:
        raise InputError(
            f"The peer {wiring.roles['setpoints']!r} sends setpoints, so leave out --controller: a feeder "
            "has one controller."
        )
