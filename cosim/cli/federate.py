"""The command `federate`, which saves a day even if it ends early."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import cosim
from cosim.cli import options as o
from cosim.cli.session import Output, carry_out, quiet

if TYPE_CHECKING:
    from cosim.results.result import RunResult


def _key(what: str, default: str) -> Any:
    return Option(help=f"The publication with {what}. By default {default}, if there is one.", metavar="KEY")


def federate(
    scenario: o.ScenarioName,
    broker: Annotated[
        str | None, Option(help="Join this broker. By default, start one on the loopback.", metavar="ADDRESS")
    ] = None,
    port: Annotated[int, Option(help="Of the broker that is started.", metavar="N")] = 23404,
    peers: Annotated[int, Option(help="Other federates that it waits for.", metavar="N")] = 1,
    name: Annotated[str, Option("--name", help="Of this federate.", metavar="NAME")] = "feeder",
    setpoints: Annotated[str | None, _key("setpoints", "controller/setpoints")] = None,
    overrides: Annotated[str | None, _key("charger overrides", "attacker/overrides")] = None,
    source_voltage: Annotated[str | None, _key("the source's voltage", "transmission/voltage")] = None,
    timeout: Annotated[float, Option(help="The longest wait for a peer.", metavar="SECONDS")] = 60,
    core_type: Annotated[str, Option(help="zmq, zmq_ss, tcp, tcp_ss or udp.", metavar="TYPE")] = "zmq",
    core_options: Annotated[str, Option(help="Further options for the HELICS core.", metavar="TEXT")] = "",
    controller: o.Controller = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.OneWorker = 1,
    as_json: o.Json = False,
) -> None:
    """Simulate the day as a HELICS federate, with a controller, an attacker or a grid in other processes."""
    from cosim.jobs.federate import FederationError

    with quiet(as_json):
        loaded, by_set = o.scenario_from(scenario, seed, no_attack, solver, settings)
        if by_set and not controller:
            loaded = cosim.load_scenario(loaded, {"controller.name": by_set})
    failures: list[FederationError] = []

    def work(progress: Any) -> "RunResult":
        try:
            return cosim.federate(
                loaded, controller, broker=broker, port=port, peers=peers, name=name,
                setpoints=setpoints, overrides=overrides, source_voltage=source_voltage,
                timeout_seconds=timeout, core_type=core_type, core_options=core_options, progress=progress,
            )  # fmt: skip
        except FederationError as error:
            failures.append(error)
            return error.result

    carry_out("run", f"{loaded.name}-federate", Output(out, force, no_report, as_json), work)
    if failures:
        raise failures[0]
