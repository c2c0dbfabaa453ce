"""Text from the bytes that Windows editors, spreadsheets and old converters write."""

import codecs
import re

from feeders.errors import InputError
from feeders.opendss.script.syntax import statements

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = b"\t\n\r" + bytes(range(0x20, 0x7F))
_NOT_ASCII = re.compile("[\x80-\xff]+")
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}
# Ctrl-Z, page breaks and Unicode's spaces and separators. Left in, they would become part of a bus name.
_BLANK = re.compile("[\x0b\x0c\x1a\x1c-\x1f\x85\xa0\u2000-\u200a\u2028\u2029\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
# To OpenDSS any other control byte is a letter: harmless in a comment, part of a name, a fault in a number.
# Unicode's picture of it is the same, but shows in a message, and a NUL would end the command on its way in.
_PICTURES = {byte: 0x2400 + byte for byte in (*range(0x09), *range(0x0E, 0x1A), 0x1B)}
_CONTROL = re.compile(f"[{''.join(map(chr, _PICTURES))}]")
_IN_FIRST_WORD = re.compile(rf"[^ \t,=]*{_CONTROL.pattern}")
_COMMENT = re.compile("(?:!|//).*")
_JUDGED = 100_000  # characters
_BINARY_SHARE = 0.02  # compressed data has 0.09


def decode(data: bytes, name: str, guessed: set[str] | None = None) -> str:
    """The text of the file called `name`, with a line feed between its lines.

    The letters for which a code page had to be assumed are added to `guessed`.
    """
    if not data.translate(None, _PLAIN):  # nearly every file, and several times quicker
        return _line_feeds(data.decode("ascii"))
    wide = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"{name} starts as {wide.upper()} text but is damaged, or is binary.") from None
        text = _NOT_ASCII.sub(lambda run: _decode_run(run[0], guessed), data.decode("latin-1"))
    text = _BLANK.sub(" ", _line_feeds(_INVISIBLE.sub("", text.rstrip("\x00\x1a"))))
    if not _CONTROL.search(text):
        return text
    if _is_binary(text):
        raise InputError(f"{name} is a binary file, not text.")
    return text.translate(_PICTURES)


def _is_binary(text: str) -> bool:
    """Control bytes are frequent outside its comments, and stand even where a command's name would."""
    lines = [_COMMENT.sub("", line) for _, line in statements(text[:_JUDGED], lambda *_: None)]
    frequent = sum(len(_CONTROL.findall(line)) for line in lines) > _BINARY_SHARE * sum(map(len, lines))
    return frequent and any(map(_IN_FIRST_WORD.match, lines))


def _line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_run(run: str, guessed: set[str] | None) -> str:
    # Each run is judged alone, so a name is spelt the same in every file whatever the comments around it
    # hold. With the wrong code page it looks odd, but it still joins the same elements.
    try:
        return run.encode("latin-1").decode("utf-8")
    except UnicodeDecodeError:
        letters = run.translate(_WINDOWS_1252)
        if guessed is not None:
            guessed.update(letters)
        return letters
