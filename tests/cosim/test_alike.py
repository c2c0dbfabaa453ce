from cosim.ensemble.rows import pooled_warnings
from cosim.studies.alike import with_warnings_gathered


def gathered(*warnings):
    rows = [{"variant": name, "warnings": list(x)} for name, x in zip("abc", warnings, strict=False)]
    return pooled_warnings(with_warnings_gathered(rows))


def test_warnings_of_one_kind_become_one_that_spans_their_figures():
    assert gathered(
        ["It lacks margin at 1 limit (v_min 611.3).", "It takes 10.5 % more.", "dro trains on it."],
        ["It lacks margin at 1,200 limits (v_min 611.3, v_min 652.1, ...).", "It takes 9 % more."],
        ["It takes 0.13 % more.", "robust trains on it."],
    ) == [
        "a; b: It lacks margin at 1 to 1,200 limits (v_min 611.3, v_min 652.1, ...).",
        "It takes 0.13 to 10.5 % more.",
        "a; c: dro or robust trains on it.",
    ]


def test_warnings_that_differ_in_a_word_or_a_name_stay_apart():
    texts = [
        "No rating for 1 line (x).",
        "No rating for 1 transformer (x).",
        "Bus 611.3 is low.",
        "pv2 trips.",
    ]
    others = ["Bus 611.3 is high.", "pv3 trips."]
    assert gathered(texts, others) == [f"a: {x}" for x in texts] + [f"b: {x}" for x in others]
