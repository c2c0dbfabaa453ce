import json
import sys
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from controllers.actuators.feeder import Actuators
from cosim.federation import messages
from scenarios.world import World

NUMBER = st.floats(0, 1)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["minute", "share"]), inner),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def world():
    return World(cosim.load_scenario("ieee13-attack"))


def commands(world):
    pv, station = st.sampled_from(list(world.inverters.members)), st.sampled_from(list(world.poles.members))
    return st.builds(
        cosim.Setpoints,
        taps=st.dictionaries(st.sampled_from(["reg1", "REG1", "reg2"]), st.integers(-3, 3), max_size=1),
        curtail_kw=st.dictionaries(pv, NUMBER),
        curtail_share=st.dictionaries(pv, NUMBER),
        droop=st.dictionaries(pv, st.none() | st.builds(cosim.Droop, share=NUMBER)),
        charger_limit_kw=st.dictionaries(station, st.none() | NUMBER),
    )


def effect(world, setpoints):
    actuators, demand = Actuators(world, "test"), np.full(len(world.network.ports), -5 + 0j)
    for each in setpoints:
        actuators.apply(each, 0)
    droop = actuators.run(demand)
    return actuators.positions, demand.tolist(), droop and droop.span_kvar.tolist()


@given(data=st.data())
def test_commands_sent_as_json_and_merged_act_as_they_would_in_turn(world, data):
    sent = data.draw(st.lists(commands(world), min_size=1, max_size=3))
    arrived = messages.merged(messages.read_setpoints(json.dumps([asdict(x) for x in sent])))
    assert effect(world, [arrived]) == effect(world, sent)


@pytest.mark.parametrize("field", sorted(asdict(cosim.Setpoints())))
@given(value=JSON)
def test_any_json_is_carried_out_or_refused_by_name(world, field, value):
    devices = ["reg1", "cap1", *world.inverters.members, *world.poles.members]
    for given_ in (value, *({name: value} for name in devices)):
        try:
            effect(world, messages.read_setpoints(json.dumps({field: given_})))
        except cosim.InputError as error:
            assert field in str(error)


@pytest.mark.parametrize(
    "text", ["[1]", '{"on": [1]}', '{"on": {"a": 1}}', '{"on": {"a": [0.5]}}', '{"up": {}}']
)
def test_overrides_that_are_no_pole_numbers_are_refused(text):
    with pytest.raises(cosim.InputError):
        messages.read_overrides(text)


def test_without_helics_the_command_names_the_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "helics", None)
    monkeypatch.delitem(sys.modules, "cosim.federation.connection", raising=False)
    status, _, errors = command("federate", "ieee13-attack")
    assert (status, len(errors.splitlines())) == (2, 1) and "[helics]" in errors
