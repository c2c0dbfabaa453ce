"""The ball that is scaled to each port's size, and margins that no decision can help."""

import numpy as np
import pytest

from controllers.formulation.program import Program
from controllers.formulation.solver import Solver
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.wasserstein import add_big_m
from feeders.errors import InputError
from feeders.linear import model as linear
from scenarios.schema.files import override_scenario, read_scenario, scenario_text
from scenarios.world import World
from validation.radius import resolve_radius

HOUSE = """
New Circuit.street basekv=11 pu=1.01 bus1=source
New Line.main bus1=source bus2=pole r1=0.4 x1=0.7 r0=0.8 x0=1.4 length=1 normamps=250
New Load.works bus1=pole kv=11 kw=900 pf=1
New Transformer.drop phases=1 buses=[pole.1 house.1] kvs=[6.35 0.23] kvas=[10 10] normhkva=11 xhl=2
New Load.house phases=1 bus1=house.1 kv=0.23 kw={kw} pf=1
Set voltagebases=[11 0.4]
Calcvoltagebases
"""


def street(folder, house_kw):
    (folder / "street.dss").write_text(HOUSE.format(kw=house_kw))
    (path := folder / "street.toml").write_text(
        'feeder = "street.dss"\nload = {profile = "flat", noise = 0}\nsolar = {profile = "clear"}\n'
        'pv = [{bus = "pole", kva = 240}]\ncontroller = {name = "dro"}\n'
    )
    return path


@pytest.mark.parametrize("whole_matrix", [True, False])
def test_the_scaled_margin_equals_the_big_m_program_with_weights(optimiser, monkeypatch, whole_matrix):
    if not whole_matrix:
        monkeypatch.setattr(linear, "_MATRIX_UP_TO", 0)
        monkeypatch.setattr("controllers.uncertainty.exposure._VALUES_AT_ONCE", 2000)
    controller = optimiser(radius_share=0.02, risk=0.25, samples=8)
    context, rows = controller.context, [10, 25]
    outlook = context.outlook(1200)
    model = context.linearise(outlook.mean_kva)
    exposure = Exposure(model, outlook, lambda effects: -100 * effects.voltage_pu[rows])
    whole = np.diag(context.port_sizes_kva)
    rises = 100 * model.respond(np.concatenate([whole, 1j * whole])).voltage_pu[rows]
    for margin, values, rise in zip(controller.risk.margin(exposure), exposure.samples, rises, strict=True):
        program = Program(Solver())
        bound = program.variables("bound", -np.inf)
        program.cost("least", bound)
        add_big_m(program, bound - values, 0.25, 0.02, float(np.abs(rise).max()), 50.0)
        assert margin == pytest.approx(program.solve(gap=0).objective, abs=1e-4)


def test_a_house_is_guarded_by_its_own_size(dispatch, tmp_path):
    solved = dispatch(12, street(tmp_path, 5), radius_share=0.005)
    assert not solved.setpoints.degraded
    assert solved.problem.context.port_sizes_kva == pytest.approx([300, 300, 300, 5, 80, 80, 80])


@pytest.mark.parametrize(
    ("house_kw", "options", "tier"),
    [(5, {}, "radius"), (5, {"radius_share": 0.1}, "radius"), (13, {}, "forecast")],
)
def test_a_limit_that_nothing_can_help_costs_nothing(dispatch, tmp_path, house_kw, options, tier):
    path = street(tmp_path, house_kw)
    solved = dispatch(12, path, **options)
    unrated = dispatch(12, path, {"limits.ratings_a": {"transformer.drop": 1e4}}, **options)
    assert list(solved.relaxation.lost) == [tier] and not unrated.relaxation.lost
    assert solved.decision.vector == pytest.approx(unrated.decision.vector, abs=1e-6)
    assert "no decision helps 1 limit (rating transformer.drop.1)" in solved.setpoints.degraded


def test_the_later_radius_replaces_the_earlier_and_is_saved(tmp_path):
    (path := tmp_path / "a.toml").write_text('extends = "ieee13-attack"\ncontroller.radius_share = 0.01')
    (saved := tmp_path / "b.toml").write_text(scenario_text(read_scenario(path)))
    scaled = read_scenario(saved)
    assert scaled.controller.wasserstein_radius == 0.01
    change = {"controller.radius_kw": 3}
    for x in (
        read_scenario(saved, change),
        override_scenario(scaled, change),
        scaled.with_controller(radius_kw=3),
    ):
        assert (x.controller.radius_key, x.controller.wasserstein_radius) == ("radius_kw", 3)
    with pytest.raises(InputError, match="not both"):
        read_scenario(path, {"controller": {"radius_kw": 1, "radius_share": 0.01}})
    with pytest.raises(InputError, match=r"A plan cannot use controller\.radius_share"):
        scaled.controller.radius_in_kw("A plan")


def test_an_automatic_share_is_named_as_one(tmp_path):
    changes = {"time.hours": 1, "controller.radius_share": "auto", "controller.holdout_days": 4}
    world, choice = resolve_radius(World(read_scenario(street(tmp_path, 5), changes)), False)
    assert choice.summary()["radius_share"] == world.scenario.controller.radius_share == 0
    assert "radius_kw" not in str(choice.summary())
