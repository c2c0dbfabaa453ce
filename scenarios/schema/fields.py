"""The kinds of value in a scenario file, as forgiving as they can be without guessing."""

import datetime
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

MINUTES_A_DAY = 1440
MAX_POLES = 20_000


def _text(value: Any) -> Any:
    """`bus = 671` is a number in TOML."""
    return str(value).strip() if type(value) in (int, float, str) else value


def word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _name(value: str) -> str:
    if not re.fullmatch(r"\w[\w .-]{0,63}", value):
        raise ValueError(
            "a name has up to 64 letters, digits, spaces, '_', '-' or '.', and starts with no sign"
        )
    return value.lower()


def _element(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", value):
        raise ValueError("this name goes to OpenDSS: up to 64 ASCII letters, digits, '_' or '-'")
    return value.lower()


def _clock(value: Any) -> str:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value).strip()
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", text)
    if not match or int(match[1]) * 60 + int(match[2]) > MINUTES_A_DAY:
        raise ValueError('give a time of day from "00:00" to "24:00"')
    return f"{int(match[1]):02d}:{match[2]}"


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        hint = f"; for {value:g} % write {value / 100:g}" if 1 < value <= 100 else ""
        raise ValueError(f"a share lies between 0 and 1{hint}")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | dict) else value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def radius(value: Any) -> Any:
    if word(value) == "auto":
        return "auto"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < float("inf"):
        raise ValueError('give a number, 0 or more, or "auto"')
    return float(value)


def plug_in_or_word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) and not is_plug_in_path(value) else value


def is_plug_in_path(name: str) -> bool:
    """Whether a controller or attacker is named as `file.py:Class` or `module:Class`."""
    return ":" in name or name.lower().endswith(".py")


def clock_text(minute: int) -> str:
    return f"{minute // 60:02d}:{minute % 60:02d}"


def clock_minute(clock: str) -> int:
    return int(clock[:2]) * 60 + int(clock[3:])


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[Text, AfterValidator(_name)]
Element = Annotated[Text, AfterValidator(_element)]
Bus = Annotated[Text, AfterValidator(str.lower)]
Clock = Annotated[str, BeforeValidator(_clock)]
Share = Annotated[Number, AfterValidator(_share)]
Prices = Annotated[tuple[Annotated[Number, Field(ge=0, le=1e4)], ...], Field(min_length=1)]
Word = BeforeValidator(word)
Listed = BeforeValidator(_listed)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
