"""The summaries of several variants of a job, side by side."""

from typing import Any

import pandas as pd


def flat_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Without what does not fit in a cell."""
    cells = [
        {k: v for k, v in row.items() if v is not None and not isinstance(v, list | dict)} for row in rows
    ]
    return pd.DataFrame(cells)


def pooled_warnings(rows: list[dict[str, Any]]) -> list[str]:
    """Each warning once, with the variants that gave it unless all did."""
    givers: dict[str, list[str]] = {}
    for row in rows:
        for warning in row["warnings"]:
            givers.setdefault(warning, []).append(row["variant"])
    every = {row["variant"] for row in rows}
    givers = {text: list(dict.fromkeys(who)) for text, who in givers.items()}
    return [
        text if len(who) == len(every) else f"{'; '.join(who[:4])}{'; ...' * (len(who) > 4)}: {text}"
        for text, who in givers.items()
    ]
