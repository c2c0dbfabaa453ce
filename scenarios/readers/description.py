"""How a file is read, as `cosim data` shows it."""

from pathlib import Path
from typing import Any, Literal

from feeders.errors import InputError, suggest
from scenarios.readers.options import ReadOptions

Kind = Literal["sessions", "solar", "load"]
KINDS = ("sessions", "solar", "load")


def describe(path: str | Path, kind: Kind, options: ReadOptions | None = None) -> dict[str, Any]:
    """The file's figures, every choice made in reading it, and the rows dropped. Ready for JSON."""
    if kind not in KINDS:
        raise InputError(f"{kind!r} is no kind of data. {suggest(kind, KINDS)}")
    # These need pandas, which a scenario with no files should not wait for.
    from scenarios.readers.series import read_series
    from scenarios.readers.sessions import read_sessions

    if kind == "sessions":
        record = read_sessions(path, options)
        account, rows, usable = record.account, record.rows, len(record.arrival)
        figures = {"total": float(record.energy_kwh.sum()), "unit": "kWh"}
    else:
        series = read_series(path, kind, options)
        account, rows, usable = series.account, series.rows, len(series.power)
        area = "/m2" * series.per_area
        figures = {"total": series.total, "unit": f"kWh{area}"}
        figures["peak_kw_m2" if area else "peak_kw"] = float(series.power.max())
    return {
        "file": str(path),
        "kind": kind,
        "rows": rows,
        "usable_rows": usable,
        **figures,
        **account.taken,
        "dropped": account.dropped,
        "warnings": account.warnings,
    }
