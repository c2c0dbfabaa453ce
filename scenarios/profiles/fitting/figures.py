"""Writes the fitted figures that ship with the package."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.profiles.catalogue import ARRIVAL_PROFILES, FITTED
from scenarios.profiles.fitting import records
from scenarios.profiles.fitting.arrivals import fit_arrivals
from scenarios.profiles.fitting.load import fit_load
from scenarios.profiles.fitting.sun import fit_sun


def refit(data_folder: str | Path, out_folder: str | Path = FITTED) -> None:
    """Fits every bundled profile to its file in `data_folder`, and replaces the figures in `out_folder`."""
    folder = Path(data_folder)
    fits = {
        "city": fit_load(*records.city_load(folder)),
        "golden": fit_sun(*records.golden_sun(folder), records.GOLDEN_LATITUDE_DEG),
        **{name: fit_arrivals(*records.charging_sessions(folder, name)) for name in ARRIVAL_PROFILES},
    }
    for name, figures in fits.items():
        entries = {"credit": records.CREDITS[name]} | _rounded(figures)
        lines = [
            f' "{key}": {json.dumps(value, ensure_ascii=False, separators=(",", ":"))}'
            for key, value in entries.items()
        ]
        Path(out_folder, f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_rounded(item) for item in value]
    return (
        round(float(value), 4) + 0.0 if isinstance(value, float) else value
    )  # adding zero turns -0.0 into 0.0
