import pytest

from controllers.planning.planner import Planner
from scenarios.schema.files import read_scenario
from scenarios.world import World

NIGHT = {"time.hours": 1, "time.step_minutes": 30, "load.profile": "flat", "controller.name": "deterministic"}


@pytest.fixture
def planned(line_scenario):
    """Solves a plan on the one-line feeder. Unless overridden: one hour of night, with a steady load."""

    def solve(overrides=None, text="", **feeder):
        planner = Planner(World(read_scenario(line_scenario(text, **feeder), NIGHT | (overrides or {}))))
        planner.solve()
        return planner

    return solve
