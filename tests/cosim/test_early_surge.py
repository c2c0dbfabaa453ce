import re

import cosim


def day(strike):
    keys = {"time.step_minutes": 60, "attack.0.start": "12:00", "attack.0.strike": strike}
    result = cosim.simulate(cosim.load_scenario("eulv-botnet", keys), "none")
    return result, [x for x in result.summary["warnings"] if "a later strike" in x]


def test_a_surge_before_the_vehicles_are_home_says_so():
    result, [warning] = day("15:00")
    plugged = result.devices["homes.plugged"].loc[15 * 60 :]
    counts = re.search(r"when (\d+) of its 33 chargers.* At (\d+):00, (\d+) have", warning).groups()
    assert list(map(int, counts)) == [plugged.iloc[0], plugged.idxmax() // 60, plugged.max()]
    assert not day("22:00")[1]
