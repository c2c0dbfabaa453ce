"""Users' names in figures: in a font that has their letters, and short enough for their place."""

from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

SMALL_POINTS = 7.5
_FALLBACKS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Zen Hei", "Droid Sans Fallback",
    "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans GB", "Arial Unicode MS",
)  # fmt: skip

_NAMES: dict[str, set[str]] = {}
"""By label, the names that it has stood for."""


@cache
def families() -> list[str]:
    """Matplotlib's own font, then those on this machine that have the scripts it lacks."""
    installed = {font.name for font in fontManager.ttflist if font.weight == 400}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


def label(name: str, inches: float = 1.1) -> str:
    """A letter that no font has is written as its code point. A long name loses its middle."""
    letters = [letter if _ems(letter) is not None else ascii(letter)[1:-1] for letter in name]
    if width_inches("".join(letters)) > inches:
        letters = letters[:100] + letters[100:][-100:]
        while letters and width_inches("".join(letters) + "…") > inches:
            del letters[len(letters) // 2]
        letters.insert((len(letters) + 1) // 2, "…")
    # A legend would skip a label that begins with an underscore.
    text = "\N{ZERO WIDTH SPACE}" * name.startswith("_") + "".join(letters)
    _NAMES.setdefault(text, set()).add(name)
    return text


def in_full(text: str) -> str:
    """The name behind a label, for a browser, which has the room and the fonts. Other text is unchanged."""
    names = _NAMES.get(text, ())
    return next(iter(names)) if len(names) == 1 else text


def forget_names() -> None:
    _NAMES.clear()


def width_inches(text: str) -> float:
    return sum(_ems(letter) or 0 for letter in text) * SMALL_POINTS / 72


@cache
def _ems(letter: str) -> float | None:
    for family in families() if letter.isprintable() else ():
        font = get_font(findfont(FontProperties(family=[family], style="normal", weight="normal")))
        if font.get_char_index(ord(letter)):
            font.set_size(100, 72)
            return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100
    return None
