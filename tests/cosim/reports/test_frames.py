import base64
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cosim
from cosim.results import frames
from cosim.results.frames import Judged, grid_frames, pack

BUSES, CONDUCTORS = ["a", "b", "a", "a"], ["line.x.1", "line.y.1", "line.x.2"]
NEAR = st.sampled_from([0, 0.9e-5, 1.1e-5, 4e-5, 6e-4, 0.01, -1e-6, -4e-4, -0.03])


def unpacked(text, items):
    """Byte by byte, as map.js does; `items` is the number of frames and the number in each."""
    data, size = zlib.decompress(base64.b64decode(text)), items[0] * items[1]
    folded = [int.from_bytes(data[place::size], "little") for place in range(size)]
    return np.reshape([-(x + 1) // 2 if x % 2 else x // 2 for x in folded], items).cumsum(axis=0)


@given(arrays(np.int32, (4, 3), elements=st.integers(-200_000_003, 200_000_003)))
def test_packing_loses_nothing(codes):
    assert (unpacked(pack(codes), codes.shape) == codes).all()


@pytest.mark.parametrize(("most_cells", "stride", "per_pu"), [(100, 1, 10_000), (4, 3, 1000)])
@given(
    beyond=arrays(float, (5, 4), elements=NEAR),
    is_high=arrays(bool, (5, 4)),
    excess=arrays(float, (5, 3), elements=NEAR),
)
def test_a_frame_is_broken_exactly_where_a_step_and_phase_is(
    most_cells, stride, per_pu, beyond, is_high, excess
):
    voltage, percent = np.where(is_high, 1.05 + beyond, 0.95 - beyond), 100 * (1 + 10 * excess)
    voltage[3] = percent[3] = beyond[3] = excess[3] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frames, "_MOST_CELLS", most_cells)
        patch.setattr(frames, "_MOST_FINE_CELLS", most_cells // 2)
        found = grid_frames(Judged(voltage, percent, 0.95, 1.05, 100.0), BUSES, CONDUCTORS)
    assert (found["stride"], found["per_pu"]) == (stride, per_pu)
    shape = (-(-5 // stride), 2)
    low, loading = unpacked(found["low"], shape), unpacked(found["loading"], shape)
    high = low + unpacked(found["spread"], shape)
    for frame in set(range(shape[0])) - ({3} if stride == 1 else set()):
        steps = slice(frame * stride, (frame + 1) * stride)
        for item, (nodes, conductors) in enumerate((([0, 2, 3], [0, 2]), ([1], [1]))):
            broken, above = beyond[steps, nodes] > 1e-5, is_high[steps, nodes]
            assert low[frame, item] % 4 == (broken & ~above).any() + 2 * (broken & above).any()
            assert loading[frame, item] % 4 == 2 * (excess[steps, conductors] > 1e-5).any()
            unit = 1 / per_pu / (10 if broken.any() else 1)
            for codes, worst in ((low, np.nanmin), (high, np.nanmax)):
                assert abs(codes[frame, item] // 4 * unit - worst(voltage[steps, nodes])) <= 0.501 * unit
    assert found["series"]["under"] == [int(x) for x in ((beyond > 1e-5) & ~is_high).any(axis=1)]
    assert found["series"]["v_min_pu"][3] is None


def test_the_frames_of_a_comparison_day_are_those_of_that_day_run_alone(two_buses, tmp_path):
    keys = {"limits.ratings_a": {"line.$x$": 40}}
    result = cosim.simulate(two_buses(keys, attack_kw=1000), "droop", baseline=True)
    stored = cosim.load_run(result.save(tmp_path / "run", report=False)).frames
    alone = cosim.simulate(two_buses(keys, attack_kw=1000), "none")
    day = stored["undefended"]
    assert day["series"]["v_min_pu"] == pytest.approx(alone.voltages.min(axis=1).tolist(), abs=1e-7)
    assert day["series"]["overloaded"] == day["series"]["attacked"] == [0, 0, 1, 1, 0, 0]
    percent = unpacked(day["loading"], (6, 1))[:, 0] // 4 / [10, 10, 100, 100, 10, 10]
    assert percent == pytest.approx(100 * alone.currents.max(axis=1) / 40, abs=0.051)
    assert unpacked(day["chargers"]["kw"], (6, 1))[:, 0].tolist() == [0, 0, 10_000, 10_000, 0, 0]
    assert not any(stored["baseline"]["series"]["overloaded"] + stored["baseline"]["chargers"]["total_kw"])

    (tmp_path / "run" / "map.json").write_text("{")
    with pytest.raises(cosim.InputError, match=r"map\.json is missing or damaged"):
        cosim.load_run(tmp_path / "run")
