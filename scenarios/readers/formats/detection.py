"""From a file in any supported format to its table. The content decides the format, not the name."""

import re

from scenarios.readers.account import Account
from scenarios.readers.formats.delimited import split_text
from scenarios.readers.formats.records import json_table
from scenarios.readers.formats.table import Table, find_table
from scenarios.readers.formats.text import decode, is_zip, read_bytes
from scenarios.readers.formats.weather import weather_table
from scenarios.readers.formats.workbook import read_workbook
from scenarios.readers.publishers import nem12_rows, with_conventions


def open_table(account: Account) -> Table:
    content = read_bytes(account)
    if is_zip(content):
        return with_conventions(find_table(read_workbook(content, account), account), account)
    if account.options.sheet is not None:
        raise account.error("this is not a workbook, so it has no sheets. Leave out the option `sheet`.")
    text = decode(content, account)
    text = re.sub(r"\A```\w*(?=\n)|(?<=\n)```\s*\Z", "", text)  # the fence around text copied from a page
    if re.match(r"\s*<(\?xml|!doctype|html)", text, re.I):
        raise account.error("this is a web page or XML, not a table. Download the data again, as CSV.")
    if start := re.match(r"(?:[ \t]*(?://|#).*\n){0,20}\s*(?=\{|\[\s*[{\[\]])", text):
        text = "\n" * start[0].count("\n") + text[start.end() :]  # without comments, on the same lines
        return weather_table(text, None, account) or with_conventions(json_table(text, account), account)
    rows = split_text(text, account)
    account.taken["format"] = "CSV"
    if weather := weather_table(text, rows, account):
        return weather
    return with_conventions(find_table(nem12_rows(rows, account) or rows, account), account)
