"""The report of a study: a paper's findings beside ours."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from cosim.reports.page import Answer, Chart, Column, Section, Table, Tone, table
from cosim.reports.plans import falls_short, lacks_only_margin
from cosim.reports.quantities import rows_table
from cosim.reports.variants import Row, row_names, value_text
from cosim.reports.words import counted
from cosim.results.result import Result
from cosim.studies.judge import verdict_of

_CLAIMS: list[Column] = [
    ("Here", "mark", ""),
    ("Finding", "claim", ""),
    ("The paper", "paper", ""),
    ("Ours", "ours", ""),
]
_MARKS: dict[str, tuple[str, Tone]] = {
    "holds": ("✓ holds", "held"),
    "fails": ("✗ fails", "broke"),
    "untested": ("? untested", "neutral"),
    "impossible": ("∅ impossible", "neutral"),
}
_COUNTED = {
    "holds": ("holds here", "hold here"),
    "fails": ("fails", "fail"),
    "untested": ("is untested", "are untested"),
    "impossible": ("is impossible", "are impossible"),
}
_LEFT_OUT: list[Column] = [("Feeder", "feeder", ""), ("Controller", "variant", ""), ("Why", "reason", "")]


def verdict(result: Result) -> str:
    summary, claims = result.summary, result.summary["claims"]
    counts = Counter(map(verdict_of, claims))
    what = (
        f"{counted(len(claims), 'finding')} of the paper"
        if summary["source"]
        else counted(len(claims), "target")
    )
    parts = [f"{counts[x]:,} {words[counts[x] != 1]}" for x, words in _COUNTED.items() if counts[x]]
    text = f"Of {what}, {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}." if parts else ""
    if nested := sum(claim["holds"] and claim.get("nested", False) for claim in claims):
        text += f" Nested feasible sets make {nested:,} of those that hold true by construction."
    if "reading" in summary:
        text = f"{summary['reading']} {text}"
    if summary["overrides"]:
        text += f" The study was changed: {', '.join(summary['overrides'])}."
    if summary["quick"]:
        judged = "the paper" if summary["source"] else "the controllers"
        text += f" This is the quick version, which is too coarse to judge {judged}."
    return text


def sections(result: Result) -> list[Section]:
    summary = result.summary
    return [
        Section("", [f"Source: {summary['source']}." if summary["source"] else None]),
        Section("Left out", [table("Controllers that did not run", _LEFT_OUT, summary.get("left_out", ()))]),
        Section("Notes", summary["notes"]),
        *(
            Section(section["title"], list(_parts(result, section, number)))
            for number, section in enumerate(summary["sections"], 1)
        ),
    ]


def answer(result: Result) -> Answer:
    summary, claims, source = result.summary, result.summary["claims"], result.summary["source"]
    subtitle = f"Study {summary['study']}{', quick version' * summary['quick']}"
    size = counted(len(summary["rows"]), "experiment") if source else counted(summary["days"], "test day")
    subtitle += f" · {size}"
    all_hold = claims and all(claim["holds"] for claim in claims) and not summary["quick"]
    tables = [claims_table(claims, bool(source)), changes_table(summary)]
    return Answer(subtitle, "held" if all_hold else "neutral", tables=tables, title=summary["title"])


def changes_table(summary: Row) -> Table | None:
    changes = [{"key": key, "value": value_text(value)} for key, value in summary["overrides"].items()]
    caption = "Changed in every experiment that does not set the key itself"
    return table(caption, [("Key", "key", ""), ("Value", "value", "")], changes)


def claims_table(claims: list[dict[str, Any]], has_paper: bool) -> Table | None:
    rows = [
        {
            **claim,
            "mark": _MARKS[verdict_of(claim)][0]
            + ", by construction" * bool(claim["holds"] and claim.get("nested")),
            "ours": ". ".join(filter(None, (claim["ours"].rstrip("."), claim.get("why")))),
            "tone": _MARKS[verdict_of(claim)][1],
        }
        for claim in claims
    ]
    caption = "The paper's findings, judged on our figures" if has_paper else "Our own targets"
    columns = [column for column in _CLAIMS if has_paper or column[1] != "paper"]
    return table(caption, columns, rows, len(rows), wraps=True)


def _parts(result: Result, section: Row, number: int) -> Iterator[Chart | Table | str | None]:
    from cosim.reports.figures.curves import against_x
    from cosim.reports.figures.limit_grid import limit_grid
    from cosim.reports.figures.periods import q_v_curves, through_the_day
    from cosim.reports.figures.security import safety_against_cost

    rows = [row for row in result.summary["rows"] if row["section"] == section["title"]]
    yield section["note"]
    if not rows:
        yield "The quick version leaves these experiments out."
        return
    yield (
        section["columns"]
        and rows_table(
            "Ours beside the paper's" if any(row["paper"] for row in rows) else "Ours",
            [*section["columns"], "paper"],
            rows,
        )
    ) or None
    if thin := [row for row in rows if lacks_only_margin(row)]:
        yield f"With {row_names(thin, 8)} the limits hold on the training days, but the margin does not fit."
    if short := [row for row in rows if falls_short(row) and not lacks_only_margin(row)]:
        yield f"No plan is feasible with {row_names(short, 8)}: the figures are those of the nearest plan."
    if section["chart"] == "curves":
        series: dict[str, list[tuple[float, Row]]] = {}
        for row in rows:
            if row["x"] is not None:
                series.setdefault(row["series"] or "", []).append((row["x"], row))
        # An experiment may set its own risk, which its row does not tell, so no target is drawn.
        yield against_x(f"section-{number}", series, section["charted"], section["x_label"])
    elif section["chart"] == "front":
        yield safety_against_cost(f"section-{number}", rows)
    elif section["chart"] == "tests":
        tests = {row["series"]: [(x["test"], x) for x in row.get("tests", ())] for row in rows}
        yield against_x(f"section-{number}", tests, ["scenario_confidence"], "Test")
    elif section["chart"] == "periods":
        by_row = {row["variant"]: row["by_period"] for row in rows if row["by_period"]}
        yield through_the_day(f"section-{number}", by_row, section["charted"])
    elif section["chart"] == "q-v":
        yield q_v_curves(f"section-{number}", {row["variant"]: row["curves_pu"] for row in rows})
    elif section["chart"] == "limits":
        # Only a job that is judged on test days lists its limits, so another's silence means nothing.
        tested = [row["variant"] for row in rows if row.get("confidence") is not None]
        broken = result.tables["limits"][result.tables["limits"]["variant"].isin(tested)]
        if not broken.empty:
            yield limit_grid(f"section-{number}", tested, broken)
        elif tested:
            yield "No limit broke in any test step that converged."
        if untested := [row for row in rows if row["variant"] not in tested]:
            yield f"The risk of each limit was not measured with {row_names(untested, 8)}."
