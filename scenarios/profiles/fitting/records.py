"""The measurements behind the bundled profiles, and whom they are owed to."""

import datetime
from pathlib import Path

import numpy as np

from scenarios.profiles.whole_days import whole_days
from scenarios.readers.options import ReadOptions
from scenarios.readers.series import read_series
from scenarios.readers.sessions import read_sessions

GOLDEN_LATITUDE_DEG = 39.7406

FILES = {
    "city": "load_tetouan_zones_10min_2017.csv",
    "golden": "solar_nrel_pvdaq15_poa_15min_2021_2022.csv",
    "residential": "ev_residential_norway_2018_2020.csv",
    "workplace": "ev_workplace_asensio_2014_2015.csv",
    "public": "ev_public_boulder_2019.csv",
}
CREDITS = {
    "city": "Fitted to the summed zones of A. Salam and A. El Hibaoui, "
    "Power Consumption of Tetouan City, UCI Machine Learning Repository, doi:10.24432/C5B034. CC BY 4.0.",
    "golden": "Fitted to system 15 (2021 and 2022) of NREL, Photovoltaic Data Acquisition (PVDAQ) "
    "Public Datasets, doi:10.25984/1846021. CC BY 4.0.",
    "residential": "Fitted to sessions in Trondheim apartment garages by Å. L. Sørensen et al. "
    "(2021), Mendeley Data, doi:10.17632/jbks2rcwyj.3. CC BY 4.0.",
    "workplace": "Fitted to workplace sessions by O. I. Asensio et al., Georgia Tech, Harvard Dataverse, "
    "doi:10.7910/DVN/QF1PMO. CC0.",
    "public": "Fitted to the 2019 sessions of City of Boulder, Electric Vehicle Charging Station Data. CC0.",
}
_ZONES = {"residential": "Europe/Oslo", "workplace": None, "public": "America/Denver"}


def city_load(folder: Path) -> tuple[list[datetime.date], np.ndarray]:
    """The dates, and the load [date, 10 minutes] of the three zones together."""
    options = [ReadOptions(column=f"Zone {zone} Power Consumption", unit="kW") for zone in (1, 2, 3)]
    zones = [whole_days(read_series(folder / FILES["city"], "load", option), "load") for option in options]
    return zones[0][0], np.sum([values for _, values, _ in zones], axis=0)


def golden_sun(folder: Path) -> tuple[list[datetime.date], np.ndarray]:
    """The dates, and kW/m² [date, quarter hour]."""
    return whole_days(read_series(folder / FILES["golden"], "solar", ReadOptions(unit="W/m2")), "solar")[:2]


def charging_sessions(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Local arrival as datetime64, stay in minutes and energy in kWh, each [session]."""
    record = read_sessions(folder / FILES[name], ReadOptions(timezone=_ZONES[name]))
    return record.arrival.astype("datetime64[s]"), record.stay_seconds / 60, record.energy_kwh
