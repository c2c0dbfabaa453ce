"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
import zlib

from scenarios.readers.account import Account
from scenarios.readers.limits import MAX_FILE_BYTES
from scenarios.readers.options import setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 or NetCDF file",
}
_INVISIBLE = re.compile("[\x00\x1a\ufeff\u200b\u200e\u200f]")


def read_bytes(account: Account) -> bytes:
    """The file's content, unpacked if it is a .gz, or a .zip that holds one file."""
    path = account.path
    if not path.is_file():
        raise account.error("this is a folder or a device, not a file." if path.exists() else "no such file.")
    try:
        _check_size(path.stat().st_size, account)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
            _check_size(len(content), account)
        elif is_zip(content):
            content = _unzip(content, account)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise account.error(f"cannot be read ({error}).") from error
    for start, name in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise account.error(f"this is {name}. Save it as CSV or as .xlsx.")
    return content


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _unzip(content: bytes, account: Account) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), account)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "xl/workbook.xml" in names:
            return content
        if len(names) != 1 or names[0].lower().endswith((".zip", ".xlsx")):
            raise account.error(
                "this archive is neither an .xlsx workbook nor one packed text file. "
                "Unpack it, or save it as CSV or as .xlsx."
            )
        return archive.read(names[0])


def _check_size(size: int, account: Account) -> None:
    if size > MAX_FILE_BYTES:
        raise account.error(
            f"holds more than the limit of {MAX_FILE_BYTES / 1e6:g} MB. Keep only the columns and dates you "
            "need."
        )


def decode(content: bytes, account: Account) -> str:
    """Text with plain line ends, digits, spaces and minus signs."""
    encoding = account.options.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise account.error(
            f"{encoding!r} is no known encoding. Try {setting('encoding', 'cp1252')}."
        ) from error
    except UnicodeError as error:
        if account.options.encoding or encoding not in (None, "utf-8-sig"):
            raise account.error(
                f"is not {encoding} text ({error}). Name its encoding, as in {setting('encoding', 'cp1252')}."
            ) from error
        # Digits are the same in every legacy code page, so a wrong one can only garble words.
        encoding = "cp1252"
        text = content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
        account.warn(
            "The file is not UTF-8 and was read as cp1252 (Western European). If names look garbled, "
            f"give its code page, as in {setting('encoding', 'cp1251')}."
        )
    account.taken["encoding"] = encoding or "utf-8"
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4000])) > 20:
        raise account.error("this is not text. CSV, .xlsx, JSON, TMY3 and EPW files can be read.")
    text = plain(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise account.error("the file is empty.")
    return text


def plain(text: str) -> str:
    """One spelling for each character: ² and full-width digits become digits, no-break spaces spaces."""
    text = _INVISIBLE.sub("", text)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark gives itself away: every other byte of a digit or a Latin letter is zero.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        half = content[start:2000:2]
        if half.count(0) > 0.7 * len(half):
            return encoding
    return None
