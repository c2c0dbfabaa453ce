"""OpenDSS's grammar: lines into parameters and back, with the quirks of its own parser."""

import re
from collections.abc import Callable, Iterable, Iterator

from feeders.errors import InputError

Parameter = tuple[str, str]
"""A name, which is empty for a positional value, and the value with the quotes it was written in."""

_CLOSERS = {"[": "]", "(": ")", '"': '"', "'": "'", "{": "}"}
_QUOTED = r"""\[[^\]]*\]?|\([^)]*\)?|"[^"]*"?|'[^']*'?|\{[^}]*\}?"""
# Not possessive: early releases of Python 3.11 (Debian 12's among them) would then match into a // comment.
_BARE = r"[^ \t,=!/]*(?:/(?!/)[^ \t,=!/]*)*"
_PARAMETER = re.compile(
    rf"""
    ({_QUOTED}|{_BARE}) [ \t]*
    (?: (=) [ \t]* (?: ({_QUOTED}) | ({_BARE}) [ \t]* ) [,=]? | ,? )  # a blank after a quote ends the value
    [ \t]*
    """,
    re.VERBOSE,
)
_NEEDS_QUOTES = re.compile(r"""^[\[("'{]|[ \t,=!]|//""")
_COMMENT = ("!", "//")


def statements(text: str, report: Callable[[int, str], None]) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comment. `report` hears of text lost to a comment."""
    opened = 0
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if not opened and line.startswith("/*"):
            opened = number
        if opened:
            _, closed, rest = line.partition("*/")
            if closed:
                opened = 0
                if not is_comment(rest.lstrip("*/ \t")):
                    report(number, "the text after */")
        elif not is_comment(line):
            yield number, line
    if opened:
        report(opened, "all that follows an unclosed /*")


def is_comment(text: str) -> bool:
    return not text or text.startswith(_COMMENT)


def split(line: str) -> tuple[list[Parameter], str]:
    """The parameters of a line, and the text that OpenDSS never reads because it stops at an empty value."""
    parameters: list[Parameter] = []
    line = line.strip()
    for match in _PARAMETER.finditer(line):
        name, equals, quoted, bare = match.groups()
        value = (quoted or bare) if equals else name
        if value and value[0] in _CLOSERS:
            if len(value) == 1 or value[-1] != _CLOSERS[value[0]]:
                value += _CLOSERS[value[0]]
            if len(value) == 2:
                value = ""
        if not value:
            rest = line[match.end() :].lstrip(" \t,") if not is_comment(line[match.start() :]) else ""
            return parameters, "" if is_comment(rest) else rest
        parameters.append((unquote(name) if equals and name else "", value))
    return parameters, ""


def fields(line: str) -> list[str]:
    """The values in a row of a data file. Unlike a command, a row goes on past an empty one."""
    values = []
    line = line.strip()
    for match in _PARAMETER.finditer(line):
        if is_comment(line[match.start() : match.start() + 2]):
            break
        first, equals, quoted, bare = match.groups()
        values.append(unquote((quoted or bare) if equals else first))
    return values


def unquote(value: str) -> str:
    closer = _CLOSERS.get(value[:1])
    return value[1:].removesuffix(closer) if closer else value


def quote(text: str) -> str:
    """`text` as one value, enclosed only if it has to be."""
    return enclose(text, "\"'[({") if _NEEDS_QUOTES.search(text) else text


def enclose(text: str, openers: str = "[(\"'{") -> str:
    for opener in openers:
        if _CLOSERS[opener] not in text:
            return opener + text + _CLOSERS[opener]
    raise InputError(f"{text[:60]!r} holds every kind of quote and bracket, so OpenDSS cannot be given it.")


def join(head: str, parameters: Iterable[Parameter]) -> str:
    return " ".join([head, *[f"{name}={value}" if name else value for name, value in parameters]])


def is_yes(value: str) -> bool:
    return unquote(value)[:1].lower() in ("y", "t")


def number(value: str) -> float:
    """A number, or a sum in OpenDSS's reverse Polish notation such as `(24 60 *)`."""
    stack: list[float] = []
    try:
        for word in unquote(value).replace(",", " ").split():
            if word in ("+", "-", "*", "/"):
                b, a = stack.pop(), stack.pop()
                stack.append(a / b if word == "/" else {"+": a + b, "-": a - b, "*": a * b}[word])
            else:
                stack.append(float(word))
        return stack[-1]
    except (ValueError, IndexError, ZeroDivisionError):
        raise InputError(f"{value[:60]} is not a number, or a sum that uses only + - * /.") from None
