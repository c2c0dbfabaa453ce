"""Checks that a series could be what it is said to be, which catch a wrong unit, column or time zone."""

import numpy as np

from scenarios.readers.account import Account, counted
from scenarios.readers.options import setting
from scenarios.readers.times.stamps import DAY_SECONDS
from scenarios.readers.values.units import Unit

# Light reflected off clouds lifts the sun to about 1.8 kW/m² for moments; a cold sensor reads below 0.
_IRRADIANCE_RANGE_KW_M2 = (-0.1, 2.0)


def check_load(power: np.ndarray, rows: np.ndarray, account: Account) -> None:
    if power.max() <= 0:
        raise account.error("no load is above zero. Consumption must be positive; is this the right column?")
    if negative := int(np.sum(power < 0)):
        account.warn(f"Kept {counted(negative, 'negative value')}: the feeder's loads export at those times.")
    _check_peak(power, rows, account)


def check_sun(
    power: np.ndarray,
    start: np.ndarray,
    seconds: np.ndarray,
    rows: np.ndarray,
    keep: np.ndarray,
    unit: Unit,
    account: Account,
) -> np.ndarray:
    """The power [interval] with the night's negative readings at zero. Impossible values leave `keep`."""
    if unit.per_area:
        lowest, highest = _IRRADIANCE_RANGE_KW_M2
        if np.sum(power > highest) > max(0.02 * len(power), 1):
            raise account.error(
                f"in {unit.name} the sun reaches {power.max() * 1000:,.0f} W/m2, more than any on Earth. "
                f"Give the right unit, as in {setting('unit', 'W/m2' if unit.name != 'W/m2' else 'W')}.",
                rows[power.argmax()],
            )
        account.drop(
            keep, (power < lowest) | (power > highest), rows, "irradiance outside -100 to 2,000 W/m2"
        )
        if not keep.any():
            raise account.nothing_usable()
        if power[keep].max() < 0.02:
            account.warn(
                f"The sun never passes {power[keep].max() * 1000:.3g} W/m2. Is {unit.name} the right unit?"
            )
    elif -power.min() > max(power.max(), 0):
        raise account.error(
            "the PV output is mostly negative. Generation must be positive.", rows[power.argmin()]
        )
    else:
        _check_peak(power, rows, account)

    if negative := int(np.sum(power[keep] < 0)):
        raw = float(np.sum(power[keep] * seconds[keep]) / 3600)
        account.taken["total_with_negatives"] = raw
        account.warn(
            f"Set {counted(negative, 'negative value')} to zero. With them the total would be {raw:,.3f}."
        )
    power = np.maximum(power, 0)
    _check_noon(power[keep] * seconds[keep], start[keep] + seconds[keep] // 2, account)
    return power


def _check_peak(power: np.ndarray, rows: np.ndarray, account: Account) -> None:
    usual = np.quantile(power[power > 0], 0.99, method="lower") if np.any(power > 0) else np.inf
    if power.max() > 3 * usual:
        account.warn(
            f"The peak, in row {rows[power.argmax()]}, is {power.max() / usual:.3g} times what 99 % of the "
            "values stay below. A run scales to the peak, so remove it if it is a fault."
        )


def _check_noon(energy: np.ndarray, middle: np.ndarray, account: Account) -> None:
    if np.ptp(middle) < 0.75 * DAY_SECONDS or not energy.any():
        return
    hour = (
        np.angle(np.sum(energy * np.exp(2j * np.pi * (middle % DAY_SECONDS) / DAY_SECONDS))) * 12 / np.pi % 24
    )
    account.taken["sun_centre_hour"] = round(float(hour), 2)
    if not 10.5 <= hour <= 14.75:
        account.warn(
            f"The sunshine centres on {int(hour):02}:{int(hour % 1 * 60):02}, far from noon. If the stamps "
            f"are in UTC, give {setting('file_timezone', 'UTC')} and the site's "
            f"{setting('timezone', 'Area/City')}."
        )
