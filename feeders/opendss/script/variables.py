"""The script variables that `var @name=value` defines."""

import re
from collections.abc import Callable

from feeders.errors import InputError
from feeders.opendss.script import limits
from feeders.opendss.script.syntax import Parameter, enclose, quote, unquote

_WORD = re.compile(r"""(?<![^ \t,=|\[("'{])@[^ \t,=|\])"'}]+""")


class Variables:
    def __init__(self, charge: Callable[[int], None]) -> None:
        self._values: dict[str, str] = {}
        self._charge = charge
        self._added_chars = 0

    def define(self, parameters: list[Parameter]) -> None:
        for name, value in parameters:
            if name.startswith("@"):
                self._values[name.lower()] = unquote(value)
            elif name:
                raise InputError(f"The name of a variable begins with @, which {name[:60]!r} does not.")

    def clear(self) -> None:
        self._values.clear()

    def substitute(self, parameters: list[Parameter]) -> list[Parameter]:
        self._added_chars = 0
        return [(name, self._value(value) if "@" in value else value) for name, value in parameters]

    def word(self, text: str) -> str:
        """`text` with a variable at its start replaced. The name ends at a caret, or else at a dot."""
        name = text.partition("^" if "^" in text else ".")[0]
        value = self._values.get(name.lower())
        if value is None:
            return text
        self._added_chars += len(value)
        if self._added_chars > limits.MAX_LINE_GROWTH_CHARS:
            raise InputError(f"Variables add more than {limits.MAX_LINE_GROWTH_CHARS:,} characters here.")
        self._charge(len(value))
        return value + text[len(name) :]

    def _value(self, value: str) -> str:
        text = unquote(value)
        whole = self.word(text)
        if text == value and quote(whole) == whole:
            return whole
        # OpenDSS parses the inside of an array or a sum again, and finds the variables in it then.
        return enclose(_WORD.sub(lambda match: quote(self.word(match[0])), whole))
