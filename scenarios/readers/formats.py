"""From a file in any supported format to its table. The content decides the format, not the name."""

import re

from scenarios.readers.account import Account
from scenarios.readers.delimited import split_text
from scenarios.readers.records import parse_json, record_rows
from scenarios.readers.table import Table, find_table
from scenarios.readers.text import decode, is_zip, read_bytes
from scenarios.readers.weather import weather_table
from scenarios.readers.workbook import read_workbook


def open_table(account: Account) -> Table:
    content = read_bytes(account)
    if is_zip(content):
        return find_table(read_workbook(content, account), account)
    if account.options.sheet is not None:
        raise account.error("this is not a workbook, so it has no sheets. Leave out the option `sheet`.")
    text = decode(content, account)
    text = re.sub(r"\A```\w*(?=\n)|(?<=\n)```\s*\Z", "", text)  # the fence around text copied from a page
    if re.match(r"\s*<(\?xml|!doctype|html)", text, re.I):
        raise account.error("this is a web page or XML, not a table. Download the data again, as CSV.")
    if re.match(r"\s*(\{|\[\s*[{\[\]])", text):
        return weather_table(text, None, account) or find_table(
            record_rows(parse_json(text, account), account), account
        )
    rows = split_text(text, account)
    account.taken["format"] = "CSV"
    return weather_table(text, rows, account) or find_table(rows, account)
