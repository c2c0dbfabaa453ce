"""Holds the linear models against the nonlinear flow, around the forecast and on simulated days."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from controllers.operation.hourly.volt_var import VoltVar
from controllers.progress import Progress
from controllers.registry import make_controller, sample_count, short_name
from cosim.ensemble.campaign import check_days
from cosim.jobs.heading import heading, naming_solvers, resolved
from cosim.loading import ScenarioLike, load_scenario
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from cosim.simulation.loop import Simulation
from cosim.simulation.record import Record
from feeders.errors import JobError, at_least
from feeders.linear.lindistflow import NAME, LinDistFlow
from feeders.linear.model import MODEL_NAMES, LinearModel
from feeders.model.ports import Complexes
from feeders.opendss.plant import measure
from feeders.powerflow.network import Positions
from scenarios.attacks.left_out import left_out
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.world import World
from validation.linearity import Errors, Reference, perturbations, predict
from validation.radius import resolve_radius

MODELS = (*MODEL_NAMES, NAME)
SCALES = (0.25, 0.5, 1.0, 2.0, 4.0)
"""Multiples of the default perturbation, at which the error's growth is measured."""


@dataclass(frozen=True)
class Period:
    """What the controller expected of one dispatch period."""

    steps: slice
    forecast_kva: Complexes
    unattacked_kva: Complexes
    positions: Positions
    point_kva: Complexes
    """With `positions`, where it linearised."""


@naming_solvers
def linearity(
    scenario: ScenarioLike, *, cases: int = 10, days: int = 3, progress: Progress | None = None
) -> Result:
    """Measure the error of the linear power-flow models against the nonlinear flow.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A bundled name, a TOML file, a run folder, an OpenDSS master file, or what `load_scenario` returned.
    cases : int
        The number of random cases around each step's forecast.
    days : int
        The number of days that are simulated, for the error that the controller really meets.
    progress : callable, optional
        Called now and then as ``progress(what, done, total)``.

    Returns
    -------
    Result
        ``summary["models"]`` has each model's largest and mean error around the forecast, and under
        ``simulated`` the same on the days. The tables are ``steps``, ``nodes`` and ``growth``.

    Raises
    ------
    InputError
        If the scenario is wrong, or `cases` or `days` is below 1.
    JobError
        If the power flow converges in no case.

    Examples
    --------
    >>> short = cosim.load_scenario("ieee13-attack", {"time.hours": 1, "controller.name": "none"})
    >>> sorted(cosim.linearity(short, cases=2, days=1).summary["models"])
    ['fixed-point', 'jacobian', 'lindistflow']
    """
    at_least(1, cases=cases)
    check_days(days)
    scenario = load_scenario(scenario)
    head = heading("linearity", scenario)
    world, radius = resolve_radius(World(scenario), closed_loop=True, progress=progress)
    around, met = ({name: Errors(world) for name in MODELS} for _ in range(2))
    growth = {(name, scale): Errors(world) for name in MODELS for scale in SCALES}
    with Reference(world.network) as reference:
        for number in range(days):
            record, periods = _simulate(world, scenario.day + number)
            _on_the_day(record, periods, met)
            if progress:
                progress("Simulated days", number + 1, days)
            if number == 0:
                distance_kva = _around(record, periods, cases, reference, around, growth, progress)
    if not all(errors.cases for errors in (*around.values(), *met.values())):
        raise JobError(
            f"{scenario.name}: the power flow converges in no case, so there is no error to measure."
        )

    asked, checks = scenario.time.steps * cases, np.array(reference.check_pu)
    summary: dict[str, Any] = {
        **head,
        "controller": short_name(scenario.controller.name),
        "base_kva": world.feeder.base_kva,
        "cases": asked,
        "nonconverged": asked - around["jacobian"].cases,
        "days": days,
        "models": {name: {**around[name].summary(), "simulated": met[name].summary()} for name in MODELS},
        "newton_cases": int(np.isfinite(checks).sum()),
        "newton_difference_pu": float(np.nanmax(checks)) if np.isfinite(checks).any() else None,
        **({"radius": radius.summary()} if radius else {}),
    }
    summary["warnings"] = [*world.warnings_of(many_days=True), *_warnings(summary, reference)]
    then = "The error on the simulated days has every attack."
    summary["warnings"] += left_out(scenario, "The cases around the forecast have", then)
    tables = _tables(world, {"around": around, "simulated": met}, growth, distance_kva)
    return Result(summary, resolved(world.scenario), tables, {"layout": layout_of(world)})


def _simulate(world: World, day: int) -> tuple[Record, list[Period]]:
    table, periods = world.scenario.controller, []
    controller, samples = make_controller(table), sample_count(table)
    with Simulation(world, controller, DayKey("test", day)) as simulation:
        for steps in world.scenario.time.periods:
            obs, context = simulation.observe(), simulation.context
            for _ in range(steps.start, steps.stop):
                simulation.step()
            calm, attacked = (
                context.outlook(
                    obs.minute, obs.load_kw if table.feedback else None, samples, threat
                ).forecast_kva
                for threat in (False, table.name not in ("deterministic", "gaussian"))
            )
            states, ports = simulation.record.states[steps.start + 1 :], world.inverters.ports
            forecast = attacked.copy()
            forecast.imag[:, ports] = [state.demand_kva.imag[ports] for state in states]
            where = states[0].positions, forecast.mean(axis=0)
            if isinstance(controller, VoltVar) and controller.last:
                linear = controller.last.problem.network.linear
                where = linear.positions, linear.demand_kva
                forecast.real[:, ports] *= 1 - controller.last.decision["curtailed share"]
            periods.append(Period(steps, forecast, calm, *where))
    return simulation.record, periods


def _models(world: World, positions: Positions, point_kva: Complexes) -> Iterator[LinearModel]:
    """None at a point where the power flow does not converge."""
    try:
        yield from [LinearModel(world.network, positions, point_kva, name) for name in MODEL_NAMES]
        yield LinDistFlow(world.network, positions)
    except JobError:
        return


def _on_the_day(record: Record, periods: list[Period], met: dict[Any, Errors]) -> None:
    world = record.world
    for period in periods:
        for model in _models(world, period.positions, period.point_kva):
            for step in range(period.steps.start, period.steps.stop):
                state = record.states[step + 1]
                true = measure(world.network, [state])
                predicted = predict(model, state.demand_kva[None], state.positions)
                met[model.name].add(int(world.minutes[step + 1]), predicted, true)


def _around(
    record: Record,
    periods: list[Period],
    cases: int,
    reference: Reference,
    around: dict[Any, Errors],
    growth: dict[Any, Errors],
    progress: Progress | None,
) -> float:
    """Fills `around` and `growth`, and returns the cases' mean distance (1-norm) from their points."""
    world, scenario = record.world, record.world.scenario
    rng, stations, distances = record.day.key.stream(scenario.seed, "linearity"), world.station_ports, []
    # What the attack adds to or takes from each station, on real test days.
    keys = [DayKey("test", scenario.day + number) for number in range(cases)]
    written = tuple(attack for attack in scenario.attack if attack.takes_chargers)
    attacks = scenario.threat if any(attack.is_plug_in for attack in written) else written
    attack_kw = draw_days(world, keys, attacks).station_kw - draw_days(world, keys, ()).station_kw
    for period in periods:
        for offset, step in enumerate(range(period.steps.start, period.steps.stop)):
            point, positions = period.forecast_kva[offset], record.states[step + 1].positions
            change = perturbations(rng, world, point, cases)
            world.place_stations(change, attack_kw[:, step + 1])
            calm_kw = period.unattacked_kva[offset].real[stations]
            attacked_kw = np.maximum(calm_kw + change.real[:, stations], np.minimum(calm_kw, 0))
            change[:, stations] = attacked_kw - point[stations]
            distances.append(np.abs(change).sum(axis=1).mean())
            models, minute = list(_models(world, positions, point)), int(world.minutes[step + 1])
            for scale in SCALES if offset == 0 else (1.0,):
                check = offset == 0 and scale == 1
                demand = point + scale * change
                true = reference.solve(positions, demand, check)
                for model in models:
                    predicted = model.predict(demand)
                    if scale == 1:
                        around[model.name].add(minute, predicted, true)
                    if offset == 0:
                        growth[model.name, scale].add(minute, predicted, true)
            if progress:
                progress("Steps", step + 1, scenario.time.steps)
    return float(np.mean(distances))


def _tables(
    world: World, tests: dict[str, dict[Any, Errors]], growth: dict[Any, Errors], distance_kva: float
) -> dict[str, pd.DataFrame]:
    names = [world.network.terminal_names[index] for index in world.limits.terminals]
    steps, nodes, scales = [], [], []
    for kind, models in tests.items():
        for model, errors in models.items():
            steps += [{"kind": kind, "model": model, **row} for row in errors.rows]
            columns = {"kind": kind, "model": model, "element": names, "v_max_error_pu": errors.by_node_pu}
            nodes.append(pd.DataFrame(columns))
    for (model, scale), errors in growth.items():
        sizes = {key: value for key, value in errors.summary().items() if "worst" not in key}
        scales.append({"model": model, "scale": scale, "distance_kva": scale * distance_kva, **sizes})
    return {
        "steps": pd.DataFrame(steps),
        "nodes": pd.concat(nodes, ignore_index=True),
        "growth": pd.DataFrame(scales),
    }


def _warnings(summary: dict[str, Any], reference: Reference) -> Iterator[str]:
    if summary["nonconverged"]:
        yield f"{summary['nonconverged']:,} cases did not converge, and are left out of the errors."
    if reference.coarse_cases:
        yield f"In {reference.coarse_cases:,} cases the reference is OpenDSS's usual solver, at 1e-8."
    if (difference := summary["newton_difference_pu"]) is None or difference > 1e-6:
        found = "does not converge" if difference is None else f"differs from OpenDSS by {difference:.1e} pu"
        yield f"Newton-Raphson on our matrices {found}: the errors include what those matrices leave out."
