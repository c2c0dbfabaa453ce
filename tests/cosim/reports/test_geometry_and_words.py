import cmath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from cosim.reports.figures.lettering import label, width_inches
from cosim.reports.geometry import Geometry
from cosim.reports.page import table
from cosim.reports.words import clock, duration, listed, per_unit, percent


def layout(pairs, coordinates):
    branches = [[f"line.{k}", str(a), str(b)] for k, (a, b) in enumerate(pairs)]
    devices = {key: {} for key in ("nodes", "pv", "stations", "taps", "capacitors")}
    return {"source": "0", "branches": branches, "coordinates": coordinates, **devices}


@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), max_size=20),
    st.dictionaries(st.integers(0, 12).map(str), st.tuples(st.integers(-5, 5), st.integers(-5, 5))),
)
def test_every_bus_is_placed_despite_loops_islands_and_gaps(pairs, coordinates):
    geometry = Geometry(layout(pairs, coordinates))
    graph, joined = {"0", *(str(bus) for pair in pairs for bus in pair)}, np.zeros((13, 13))
    for pair in pairs:
        joined[pair] = 1
    hops = shortest_path(joined, directed=False, indices=0)
    assert all(geometry.depth[str(bus)] == hops[bus] for bus in np.flatnonzero(np.isfinite(hops)))
    assert set(geometry.places) == graph and all(map(cmath.isfinite, geometry.places.values()))
    if geometry.is_tree:
        assert len(set(geometry.places.values())) == len(graph)
    else:
        assert all(geometry.places[bus] == complex(*coordinates[bus]) for bus in coordinates.keys() & graph)


def test_unplaced_buses_lie_between_their_neighbours():
    geometry = Geometry(layout([(0, 1), (1, 2), (2, 3)], {"0": (0, 0), "3": (3, 6)}))
    assert [geometry.places[bus] for bus in "12"] == [1 + 2j, 2 + 4j]
    assert "(2)" in geometry.remark


def test_a_very_deep_feeder_is_drawn_as_a_tree():
    geometry = Geometry(layout([(k, k + 1) for k in range(5000)], {}))
    assert geometry.places["5000"] == 5000 and "tree" in geometry.remark


@given(st.text(max_size=300))
def test_any_name_fits_its_place(name):
    text = label(name, 1.0)
    assert width_inches(text) <= 1.0 and not text.startswith("_") and "\n" not in text


def test_names_stay_apart():
    assert label("$x$<b>") == "$x$<b>"
    assert label("充") != label("电")
    assert label("x" * 60 + "1") != label("x" * 60 + "2")


@given(st.integers(1, 240_000_000))
def test_a_rare_event_never_reads_as_never(hours):
    assert float(percent(1 / hours)[:-2]) > 0 and float(percent(1 - 1 / hours)[:-2]) < 100


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (clock(1439), "23:59"),
        (clock(1445), "00:05 on day 2"),
        (duration(135), "2 h 15 min"),
        (duration(59.7), "1 h"),
        (per_unit(0.94998), "0.94998 pu"),
        (per_unit(0.94191), "0.9419 pu"),
        (percent(1), "100 %"),
        (listed("abc"), "a, b and c"),
        (listed("abcd"), "a, b and 2 others"),
    ],
)
def test_wording(text, expected):
    assert text == expected


def test_a_table_says_what_it_leaves_out():
    rows = [{"a": k, "b": None if k else 1.0} for k in range(3)]
    shown = table("", [("A", "a", "d"), ("B", "b", ".1f"), ("C", "c", "")], rows, 2, "x.csv")
    assert (shown.headings, shown.rows) == (["A", "B"], [["0", "1.0"], ["1", "–"]])
    assert shown.note == "The first 2 of 3 rows. See x.csv."
