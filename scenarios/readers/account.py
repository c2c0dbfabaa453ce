"""The account of how a file was read: what was taken, what was dropped, and what deserves a warning."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from feeders.errors import InputError
from scenarios.readers.options import ReadOptions

_ROWS_LISTED = 20


@dataclass
class Account:
    """Goes through every stage of reading. Rows are numbered from 1, as an editor shows them."""

    path: Path
    options: ReadOptions
    taken: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if row is None else f', row {row}'}: {message}")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def drop(self, keep: np.ndarray, bad: np.ndarray, rows: np.ndarray, reason: str) -> None:
        """Clear `keep` where `bad`, and record the rows that no earlier reason had dropped. All are [row]."""
        lost = np.sort(rows[keep & bad]).tolist()
        keep &= ~bad
        if lost:
            self.dropped.append({"reason": reason, "count": len(lost), "rows": lost[:_ROWS_LISTED]})
            self.warn(f"Dropped {counted(len(lost), 'row')}: {reason} ({some_rows(lost)}).")

    def nothing_usable(self) -> InputError:
        reasons = "; ".join(f"{entry['reason']} ({some_rows(entry['rows'])})" for entry in self.dropped)
        return self.error(f"no row is usable: {reasons}.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:3]))}{', ...' * (len(rows) > 3)}"


def quoted(text: str) -> str:
    """Text from the file, short and harmless enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
