import pandas as pd
import pytest

from cosim.jobs.heading import heading
from cosim.reports.quantities import quantity
from cosim.reports.verdict import verdict
from cosim.results.result import Result


def section(title, columns, chart=None, charted=()):
    return {
        "title": title,
        "note": f"On {title}.",
        "columns": columns,
        "chart": chart,
        "charted": charted,
        "x_label": "Size",
    }


def row(variant, title, confidence=None, **figures):
    safety = {"confidence": confidence, "confidence_low": 0.5, "confidence_high": 1.0} if confidence else {}
    return {"variant": variant, "section": title, "paper": None, "x": None, "series": None} | safety | figures


@pytest.fixture
def study(two_buses):
    scenario = two_buses()
    summary = heading("study", scenario) | {
        "study": "made-up",
        "title": "A <b>made-up</b> paper",
        "source": "Nobody",
        "quick": False,
        "overrides": {},
        "claims": [
            {"claim": f"Claim {k}", "paper": f"theirs {k}", "ours": f"ours {k}", "holds": k == 0}
            for k in range(3)
        ],
        "notes": ["A note."],
        "sections": [
            section("Curves", ["confidence", "heat_kwh"], "curves", ["confidence", "heat_kwh", "absent"]),
            section("Broken", ["status"], "limits"),
            section("Whole", ["confidence"], "limits"),
            section("Left out", ["confidence"], "curves", ["confidence"]),
        ],
        "rows": [
            row("a", "Curves", 0.9, x=100, series="one", heat_kwh=1234.56, paper="about 1,200"),
            row("b", "Curves", 0.8, x=0, series="one", heat_kwh=None),
            row("c", "Curves", 0.7, x=1, series="two", heat_kwh=7),
            row("d", "Broken", 0.6, status="infeasible"),
            row("e", "Broken", 1.0, status="optimal"),
            row("f", "Whole", 1.0),
            row("g", "Whole"),
        ],
        "warnings": [],
    }
    limits = [("a", "v_min", "x.1", 0.1), ("d", "v_min", "x.2", 0.25), ("d", "rating", "line.y.1", 0.4)]
    table = pd.DataFrame(limits, columns=["variant", "kind", "element", "probability"])
    return Result(summary, scenario, {"limits": table}, {})


def test_the_verdict_counts_the_findings(study):
    assert verdict(study) == "Of 3 findings of the paper, 1 holds here and 2 fail."
    for claim, kind in zip(study.summary["claims"], ("holds", "untested", "impossible"), strict=True):
        claim |= {"verdict": kind, "nested": True}
    assert "1 holds here, 1 is untested and 1 is impossible. Nested feasible sets make 1 of" in verdict(study)
    study.summary |= {"quick": True, "overrides": {"seed": 2}}
    assert "quick version" in verdict(study) and "changed: seed" in verdict(study)


def test_the_page_shows_each_claim_and_section(study, report):
    shown = report(study)
    page = shown.page
    assert page.column("The paper's findings", "Here") == ["✓ holds", "✗ fails", "✗ fails"]
    assert page.column("The paper's findings", "The paper") == ["theirs 0", "theirs 1", "theirs 2"]
    assert page.column("The paper's findings", "Ours") == ["ours 0", "ours 1", "ours 2"]
    assert page.tables["Ours beside the paper's"][:3] == [
        ["Row", "Safe hours", "Interval", "Heat, kWh", "Paper"],
        ["a", "90.00 %", "50.00\xa0% to 100\xa0%", "1,234.6", "about 1,200"],
        ["b", "80.00 %", "50.00\xa0% to 100\xa0%", "–", "–"],
    ]
    assert "A note." in page.texts and "No plan is feasible with d:" in page.text
    assert page.text.count("No limit broke") == 1 and "not measured with g." in page.text
    assert set(shown.figures) == {"section-1", "section-2"}

    safety, heat = shown.figures["section-1"].axes
    curves = {line.get_label(): line.get_xydata().tolist() for line in safety.get_lines()}
    assert curves["one"] == [[0, 80], [100, 90]] and curves["two"] == [[1, 70]]
    assert heat.get_xscale() == "symlog" and heat.get_ylabel() == "Heat (kWh)"
    assert heat.get_xlim() == safety.get_xlim()

    grid = shown.figures["section-2"].axes[0]
    assert [x.get_text() for x in grid.get_yticklabels()] == ["x.2, low voltage", "line.y.1, overload"]
    assert [x.get_text() for x in grid.get_xticklabels()] == ["d", "e"]
    assert grid.collections[0].get_array().filled(0).tolist() == [[25, 0], [40, 0]]


@pytest.mark.parametrize(
    ("key", "name", "unit"),
    [
        ("cost_usd", "Cost", "$"),
        ("test.steps", "Steps", ""),
        ("models.jacobian.v_max_error_pu", "Largest voltage error (jacobian)", "pu"),
        ("pv_hosted_kva", "PV hosted", "kVA"),
        ("detection_probability", "Detection probability", "%"),
        ("energy_usd_per_kwh", "Energy", "$/kWh"),
    ],
)
def test_any_key_has_a_heading(key, name, unit):
    assert (quantity(key).name, quantity(key).unit) == (name, unit)
