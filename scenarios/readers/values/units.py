"""Units of power, energy and irradiance, as headers and users spell them."""

import dataclasses
import re
from dataclasses import dataclass

from scenarios.readers.formats.text import plain


@dataclass(frozen=True)
class Unit:
    """`factor` turns a value into kW, or kWh if it is an energy (each per m² if `per_area`)."""

    name: str
    factor: float
    energy: bool = False
    per_area: bool = False


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6, "T": 1e9}
_KNOWN = [
    *(Unit(f"{prefix}W", factor) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{prefix}Wh", factor, energy=True) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{prefix}VA", _PREFIXES[prefix]) for prefix in "kM"),
    *(Unit(f"{prefix}J", factor / 3600, energy=True) for prefix, factor in _PREFIXES.items()),
    Unit("mW", 1e-6),
    Unit("mWh", 1e-6, energy=True),
    Unit("mVA", 1e-6),
    Unit("mW/m2", 1e-6, per_area=True),
    Unit("mW/cm2", 1e-2, per_area=True),
    Unit("W/m2", 1e-3, per_area=True),
    Unit("kW/m2", 1.0, per_area=True),
    Unit("Wh/m2", 1e-3, energy=True, per_area=True),
    Unit("kWh/m2", 1.0, energy=True, per_area=True),
    Unit("J/m2", 1 / 3.6e6, energy=True, per_area=True),
    Unit("kJ/m2", 1 / 3600, energy=True, per_area=True),
    Unit("MJ/m2", 1 / 3.6, energy=True, per_area=True),
    Unit("J/cm2", 1 / 360, energy=True, per_area=True),
    Unit("pu", 1.0),
]
UNITS = {unit.name: unit for unit in _KNOWN}
# Milli is spelt out before the letter case goes. A plain m is then mega, except in an irradiance.
_BY_LOWER = {re.sub("^m", "milli", name).lower(): unit for name, unit in UNITS.items()}
_BY_LOWER |= {name.lower(): UNITS[name] for name in ("mW/m2", "mW/cm2")}
_MILLI = re.compile(r"(?<![^\W\d_])[mм](?=[ _]?W|VA|Вт)")
_MOST_MEGAWATTS = 10_000
_SPELLINGS = (
    (r"kilo-? ?(?=watt)|к(?=вт)", "k"),
    (r"mega-? ?(?=watt)|м(?=вт)", "m"),
    (r"milli[- _]?(?=w)|милли(?=вт)", "milli"),
    (r"watts?[- _]?hours?|вт[·*⋅. ]?ч|w[·*⋅.-]h(?![a-z])|whr", "wh"),
    (r"watts?|вт", "w"),
    (r"(?<![^\W\d_])([kmg])[ _](?=wh?(?![a-z]))", r"\1"),
    (r"wh(?: ?/ ?|[ _]per[ _])h(?:r|our)?(?![a-z])", "w"),
    (r"(?<=[kmi]w)(?:el?|ac)(?![a-z])", ""),
    (r"p\.u\.?|per[ _]unit", "pu"),
    (r"(?<=[whj])[ _./·*]*(?:per[ _])?(c?)[mм](?:\^|\*\*|_)?-?2|(?<=[whj])[ _]?/ ?(?:sqm|qm|mq)", r"/\1m2"),
)
_UNIT = re.compile(rf"(?<![^\W\d_])({'|'.join(sorted(_BY_LOWER, key=len, reverse=True))})(?![^\W\d_])")
_MULTIPLES = {"千": 1e3, "万": 1e4, "萬": 1e4, "thousand": 1e3, "thousands": 1e3, "million": 1e6, "тыс": 1e3}
_POWER_OF_TEN = r"(?P<digits>10\^\d|1(?:[, ]?0){1,9}|000)"
_MULTIPLE = [
    re.compile(
        rf"(?:(?:^|[(\[x×*']|\bin) ?{_POWER_OF_TEN}|(?P<word>{'|'.join(_MULTIPLES)})(?: of|\.)?)"
        r" ?(?:[kmg]|milli)?w"
    ),
    re.compile(rf"wh?[ (\[]*[x×*] ?{_POWER_OF_TEN}(?![\d.,])(?P<word>)"),
]
_FOREIGN = re.compile(
    r"(?<![a-z])(?:btu|ft\^?2|k?lux|klx|ly|langleys?|[kmg]?cal|[uµμ]mol|therms?|ccf|"
    r"(?:[kmg]|milli)?wh?/(?:cm2|d|day|a|yr?))(?![a-z])|[(\[](?:%|a|amps?|k?v|m3)[)\]]",
    re.I,
)


def _respelt(text: str) -> str:
    # Open up camel case around a unit, as in kwhTotal, loadMW and kWhDelivered.
    text = re.sub(r"(?<=[a-z]{2})(?<![kK])(?=[kKMG]?Wh?(?![a-z])|Kwh?(?![a-z]))", " ", plain(text))
    text = re.sub(r"(?<=[^\x00-\u2e7f])(?=[A-Za-z])", " ", text)  # East Asian words have no spaces
    text = re.sub(r"((?i:[km]wh?))(?=[A-Z][a-z])", r"\1 ", text)
    text = _MILLI.sub("milli", text).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


def unit_named(text: str) -> Unit | None:
    """The unit that `text` consists of."""
    return _BY_LOWER.get(_respelt(text).strip(" []()"))


def units_in(text: str) -> set[Unit]:
    """The units that a header or a title mentions. Those in brackets win, as in 'Zone W (kW)'."""
    text = _respelt(text)
    for part in (" ".join(re.findall(r"[(\[]([^)\]]*)", text)), text):
        names = set(_UNIT.findall(part))
        # A lone W may be west, or a phase.
        if not re.search(r"[(\[]j[)\]]", text):
            names.discard("j")  # a day, in French
        if found := {_BY_LOWER[name] for name in (names - {"w"} or names)}:
            return {_multiplied(unit, text) for unit in found}
    return set()


def _multiplied(unit: Unit, text: str) -> Unit:
    """As in 'Load (1000 kWh)'."""
    match = next((match for pattern in _MULTIPLE if (match := pattern.search(text))), None)
    if match is None:
        return unit
    if match["word"]:
        times = _MULTIPLES[match["word"]]
    else:
        times = 10 ** (int(match["digits"][-1]) if "^" in match["digits"] else match["digits"].count("0"))
    return dataclasses.replace(unit, name=f"{times:.0f} {unit.name}", factor=times * unit.factor)


def other_reading(text: str, unit: Unit, peak: float) -> Unit | None:
    """What the writer of `text`, which gave `unit`, may have meant instead by its small m.

    `mW` is milliwatts, but often a slip for MW. `mw` is megawatts from a program that knows no capitals,
    unless the values pass any feeder's, as those of a smart plug in milliwatts do.
    """
    name = unit.name.rpartition(" ")[2]
    if name in ("mW", "mWh", "mVA") and "milli" not in text.lower():
        return UNITS[f"M{name[1:]}"]
    if name in ("MW", "MWh", "MVA") and peak > _MOST_MEGAWATTS and name.lower() in text:
        return UNITS[f"m{name[1:]}"]
    return None


def foreign_unit(name: str) -> str | None:
    """A unit in a header that cannot be converted, and so must not be taken for none."""
    if unit_in(_FOREIGN.sub("", _respelt(name))) or unit_in(name) == UNITS["mW/cm2"]:
        return None
    return (
        match[0].strip("([])")
        if (match := _FOREIGN.search(plain(name)) or _FOREIGN.search(_respelt(name)))
        else None
    )


def unit_in(text: str) -> Unit | None:
    found = units_in(text)
    return found.pop() if len(found) == 1 else None
