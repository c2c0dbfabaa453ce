import pytest

from controllers.context import Context
from controllers.operation.hourly.volt_var import VoltVar
from scenarios.schema.controller_table import ONE_PERIOD
from scenarios.schema.files import read_scenario
from scenarios.world import World


@pytest.fixture(scope="session")
def optimiser():
    """Makes an optimiser that is ready to plan. Keyword arguments go into `[controller]`.

    It optimises each period alone, unless they say otherwise.
    """

    def make(scenario="ieee13-attack", overrides=None, **options):
        alone = {f"controller.{key}": value for key, value in ONE_PERIOD.items()}
        changes = alone | (overrides or {}) | {f"controller.{key}": value for key, value in options.items()}
        world = World(read_scenario(scenario, changes))
        controller = VoltVar(world.scenario.controller.name)
        controller.reset(Context(world))
        return controller

    return make


@pytest.fixture(scope="session")
def dispatch(optimiser):
    """Solves the period that starts at `hour`, from the settings in the feeder's file."""

    def solve(hour, scenario="ieee13-attack", overrides=None, **options):
        controller = optimiser(scenario, overrides, **options)
        setpoints = controller.plan(60 * hour, controller.context.network.initial_positions)
        assert controller.last is not None, setpoints.degraded
        return controller.last

    return solve


@pytest.fixture(scope="session")
def face_samples():
    """The nonlinear flow of a dispatch on its own training samples; cases run [sample, step]."""

    def flow(solved, hour):
        context = solved.problem.context
        demand = solved.decision.applied(context.outlook(60 * hour).samples_kva)
        return context.power_flow(demand.reshape(-1, demand.shape[-1]), solved.decision.positions)

    return flow
