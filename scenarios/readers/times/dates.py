"""Calendar dates in their many spellings, and the order of day and month."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scenarios.readers.account import Account, quoted
from scenarios.readers.options import setting
from scenarios.readers.vocabulary import MONTH_NAMES, TOTAL, folded

# Where the year, the month and the day stand in each order.
_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. 年년]) ?(\d{1,2}) ?(?:\2|[月월]) ?(\d{1,4})[.日일]?", re.ASCII)
_WEEKDAY = re.compile(r"^[^\W\d_]{2,12}\.?,? | \(?[^\W\d_]{1,12}\.?\)?$")


@dataclass(frozen=True)
class Spelling:
    """The dates that a text can mean, by order. The order is None where the text leaves no choice."""

    dates: Mapping[str | None, datetime.date]
    padded_year: bool = False


@lru_cache(maxsize=50_000)
def read_date(text: str) -> Spelling | None:
    """None for a text that is not shaped like a date; no `dates` for one such as 31 February."""
    if len(text) > 45 or TOTAL.found_in(text):
        return None
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):
        return _spelling({None: (text[:4], text[4:6], text[6:])})
    if match := _NUMERIC.fullmatch(_WEEKDAY.sub("", text)):
        parts = (match[1], match[3], match[4])
        if len(parts[0]) == 4:
            return _spelling({None: parts})
        if len(parts[0]) > 2 or len(parts[2]) == 3:
            return None
        orders = {order: tuple(parts[place] for place in places) for order, places in _PLACES.items()}
        return _spelling({k: v for k, v in orders.items() if len(v[0]) in (2, 4) and len(v[2]) <= 2})
    numbers = re.findall(r"\d+", text, re.ASCII)
    # The last name wins, because a weekday comes first and Spanish Tuesday, "mar", is also a month.
    months = [MONTH_NAMES[word] for word in re.findall(r"[a-z]+", folded(text)) if word in MONTH_NAMES]
    if len(numbers) == 2 and months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        if len(day) <= 2 and len(year) in (2, 4):
            return _spelling({None: (year, str(months[-1]), day)})
    return None


def _spelling(candidates: Mapping[str | None, tuple[str, ...]]) -> Spelling:
    dates = {}
    for order, parts in candidates.items():
        year, month, day = map(int, parts)
        if year < 100:
            year += 2000 if year < 70 else 1900
        # Years outside these are placeholders for "unknown", such as 1900-01-01 and 9999-12-31.
        if 1950 <= year <= 2150 and parts[0] != "0001":
            try:
                dates[order] = datetime.date(year, month, day)
            except ValueError:
                continue
    return Spelling(
        dates, padded_year=any(re.fullmatch(r"00\d\d", parts[0]) for parts in candidates.values())
    )


def parse_dates(first_rows: Mapping[str, int], unbroken: bool, account: Account) -> dict[str, datetime.date]:
    """The date of each readable text, all in one order. `first_rows` says where each first stands.

    `unbroken` says that the dates should follow one another, which can settle the order.
    """
    spellings = {text: spelling for text in first_rows if (spelling := read_date(text)) and spelling.dates}
    dates = {text: spelling.dates[None] for text, spelling in spellings.items() if None in spelling.dates}
    open_texts = {text: spelling.dates for text, spelling in spellings.items() if text not in dates}
    order = _choose_order(open_texts, first_rows, unbroken, account) if open_texts else None
    dates |= {text: readings[order] for text, readings in open_texts.items()}
    named_month = any(re.search("[A-Za-z]{3}", text) for text in dates)
    account.taken["date_order"] = order or ("month by name" if named_month else "year-first")
    if padded := next((text for text, spelling in spellings.items() if spelling.padded_year), None):
        account.warn(f"Years below 100 were given a century: {quoted(padded)} is {dates[padded]}.")
    return dates


def _choose_order(
    texts: Mapping[str, Mapping[str | None, datetime.date]],
    first_rows: Mapping[str, int],
    unbroken: bool,
    account: Account,
) -> str:
    misfit = {order: next((text for text in texts if order not in texts[text]), None) for order in _PLACES}
    fitting = [order for order, text in misfit.items() if text is None]
    if not fitting:
        first, second = misfit["month-first"] or "", misfit["day-first"] or ""
        raise account.error(
            f"the dates are in more than one order: {quoted(first)} cannot be month-first, and "
            f"{quoted(second)} in row {first_rows[second]} cannot be day-first. Write them all one way.",
            first_rows[first],
        )
    if given := account.options.date_order:
        if (text := misfit[given]) is not None:
            raise account.error(
                f"{quoted(text)} cannot be {given}. Give {setting('date_order', fitting[0])}.",
                first_rows[text],
            )
        return given

    days = {order: np.array([texts[text][order].toordinal() for text in texts]) for order in fitting}
    if all(np.array_equal(days[order], days[fitting[0]]) for order in fitting):
        return fitting[0]
    likely, why = _likely_orders(days, unbroken, all("." in text for text in texts))
    example = next(text for text in texts if len({texts[text][order] for order in fitting}) > 1)
    if len(likely) > 1:
        raise account.error(
            f"{quoted(example)} may be "
            f"{' or '.join(f'{texts[example][order]:%d %B %Y}' for order in fitting)}, and no other date "
            f"tells. Give {' or '.join(setting('date_order', order) for order in likely)}.",
            first_rows[example],
        )
    other = next(order for order in fitting if order != likely[0])
    account.warn(
        f"The dates fit more than one order and were read {likely[0]} ({quoted(example)} is "
        f"{texts[example][likely[0]]:%d %B %Y}), because {why}. If that is wrong, give "
        f"{setting('date_order', other)}."
    )
    return likely[0]


def _likely_orders(days: Mapping[str, np.ndarray], unbroken: bool, dotted: bool) -> tuple[list[str], str]:
    """Those of the orders that give plausible `days` [date], and the reason against the others."""
    if unbroken:
        following = {order: np.sum(np.diff(np.unique(dates)) == 1) for order, dates in days.items()}
        best = max(following.values())
        likely = [order for order, count in following.items() if 2 * count >= best]
        if len(likely) == 1 and 2 * best >= len(days[likely[0]]) - 1:
            return likely, "only then does each day follow the one before"
    # Days read as years scatter a record over decades. Days read as months stretch it 31 times at most.
    span = {order: int(np.ptp(dates)) + 1 for order, dates in days.items()}
    shortest = min(span.values())
    likely = [order for order in days if span[order] <= min(100 * shortest, max(20 * 365, 2 * shortest))]
    if len(likely) > 1 and dotted and "day-first" in likely:
        return ["day-first"], "dates with dots are written so"
    return likely, "they would otherwise be scattered over years"
