import numpy as np
import pytest

from feeders.model.limits import broken, excess

NARROW = {"limits.v_min_pu": 0.98, "limits.v_max_pu": 1.02}


def tiers_kept(solved):
    """For each tier, whether each row keeps it."""
    rows = solved.problem.limits
    left = rows.slopes @ solved.relaxation.decisions
    return {tier.name: left + tier.margin <= rows.headroom + 0.03 for tier in rows.tiers}


def headroom_pu(solved, flow):
    limits = solved.problem.context.limits
    return -excess(limits, flow)[:, : 2 * len(limits.terminals)].max()


def names_lost(solved):
    names = solved.problem.context.limits.names
    return {tier: [names[limit] for limit in limits] for tier, limits in solved.relaxation.lost.items()}


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_radius_that_does_not_fit_is_no_less_safe_than_one_that_does(dispatch, face_samples, solver):
    by_radius = {radius: dispatch(20, radius_kw=radius, solver=solver) for radius in (0, 1, 3, 20, 100, 1e4)}
    room = {radius: headroom_pu(solved, face_samples(solved, 20)) for radius, solved in by_radius.items()}
    assert room[0] < room[1] < room[3]
    for radius, solved in by_radius.items():
        assert list(solved.relaxation.lost) == (["radius"] if radius > 3 else [])
        assert ("the radius margin does not fit" in solved.setpoints.degraded) == (radius > 3)
        assert tiers_kept(solved)["samples"].all()
    for radius in (20, 100, 1e4):  # in kW, since a stiff node needs less voltage for the same safety
        rows = by_radius[radius].problem.limits
        spare = rows.headroom - rows.tiers[1].margin - rows.slopes @ by_radius[radius].relaxation.decisions
        assert (spare / (20 * rows.exposure.norm)).min() > 3


def test_the_forecast_is_kept_when_the_samples_cannot_be(dispatch):
    solved = dispatch(20, overrides=NARROW, radius_kw=50)
    context = solved.problem.context
    demand = solved.decision.applied(context.outlook(1200).forecast_kva)
    assert next(iter(solved.relaxation.lost)) == "samples"
    assert headroom_pu(solved, context.power_flow(demand, solved.decision.positions)) > -1e-5


def test_the_samples_are_kept_when_the_box_cannot_be(dispatch, face_samples):
    solved = dispatch(20, overrides={"limits.v_min_pu": 0.965, "limits.v_max_pu": 1.04}, name="robust")
    assert list(solved.relaxation.lost) == ["box"]
    assert headroom_pu(solved, face_samples(solved, 20)) > 0


def test_both_sides_share_a_band_that_nothing_can_hold(dispatch):
    band = {"limits.v_min_pu": 0.995, "limits.v_max_pu": 1.005}
    solved = dispatch(20, overrides=band, name="deterministic")
    assert solved.setpoints.degraded.startswith("no setpoint holds the forecast at")
    assert {name[:5] for name in names_lost(solved)["forecast"]} == {"v_min", "v_max"}


@pytest.mark.parametrize("name", ["dro", "robust"])
@pytest.mark.parametrize("rating_a", [50, 250, 300, 350])
def test_an_overloaded_line_takes_nothing_from_the_voltages(dispatch, face_samples, name, rating_a):
    solved = dispatch(20, overrides={"limits.ratings_a": {"650632": rating_a}}, name=name)
    limits = solved.problem.context.limits
    breaks = broken(limits, excess(limits, face_samples(solved, 20))).any(axis=0)
    assert breaks.any()
    assert all("line.650632" in limits.names[limit] for limit in np.flatnonzero(breaks))
    assert "rating line.650632" in solved.setpoints.degraded
    kept = tiers_kept(solved)
    assert kept["samples"][~solved.problem.limits.is_current].all()
    if rating_a == 50:  # no phase of it can be held at all, so the others keep everything
        assert all("line.650632" in limit for lost in names_lost(solved).values() for limit in lost)


@pytest.mark.parametrize("rating_a", [50, 150, 250])
def test_a_line_that_is_lost_is_still_eased(dispatch, face_samples, rating_a):
    free, eased = dispatch(20), dispatch(20, overrides={"limits.ratings_a": {"650632": rating_a}})
    trunk = [name.startswith("line.650632") for name in free.problem.context.network.conductor_names]
    assert (
        face_samples(eased, 20).current_a[:, trunk].max()
        < 0.98 * face_samples(free, 20).current_a[:, trunk].max()
    )


def test_with_nothing_to_decide_the_broken_limits_are_named(dispatch):
    fixed = ["reg1", "reg2", "reg3", "cap1", "cap2"]
    solved = dispatch(
        20, overrides={"pv": [], "limits.v_min_pu": 0.99}, fixed_settings=fixed, name="deterministic"
    )
    context = solved.problem.context
    flow = context.power_flow(context.outlook(1200, threat=False).forecast_kva)
    breaks = broken(context.limits, excess(context.limits, flow)).any(axis=0)
    assert sorted(solved.relaxation.lost["forecast"]) == np.flatnonzero(breaks).tolist()


def test_the_radius_of_one_phase_is_not_won_by_loading_another_that_is_lost(dispatch, face_samples):
    worst_a = []
    for radius_kw in (0, 3):
        solved = dispatch(19, overrides={"limits.ratings_a": {"632633": 60}}, radius_kw=radius_kw)
        assert names_lost(solved)["samples"] == ["rating line.632633.1"]
        conductor = solved.problem.context.network.conductor_names.index("line.632633.1")
        worst_a.append(face_samples(solved, 19).current_a[:, conductor].max())
    assert worst_a[1] < worst_a[0] * (1 + 0.00625)  # a voltage's own radius may cost it one tap
