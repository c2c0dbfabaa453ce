"""Where the energy came from and went."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.page import Table, table

_ENERGIES = {
    "substation_kwh": "From the substation",
    "pv_kwh": "From PV",
    "generator_kwh": "From other sources",
    "load_kwh": "To loads",
    "station_kwh": "To stations",
    "storage_kwh": "To other batteries, less what they gave",
    "losses_kwh": "Losses",
    "converter_losses_kwh": "Of those, in converters",
    "shed_kwh": "Load shed",
    "pv_curtailed_kwh": "PV curtailed",
    "ev_unmet_kwh": "Charging unmet",
    "ev_delayed_kwh": "Charging delayed",
}
_WHERE_USED = ("storage_kwh", "converter_losses_kwh", "shed_kwh", "ev_delayed_kwh")


def energies(summary: Mapping[str, Any], caption: str, unit: str) -> Table | None:
    shown = {key for key, kwh in summary.items() if kwh or key not in _WHERE_USED}
    rows = [{"what": what, "kwh": summary[key]} for key, what in _ENERGIES.items() if key in shown]
    caption += ", of the steps that converged" * (summary["converged_steps"] < summary["steps"])
    return table(caption, [("Energy", "what", ""), (unit, "kwh", "z,.1f")], rows)
