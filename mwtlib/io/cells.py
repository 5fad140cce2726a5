"""Tables as CSV that reads back exactly, and in which a spreadsheet finds no formula."""

import csv
import re
from io import StringIO
from typing import Any

import numpy as np
import pandas as pd

# Apostrophes that were there already count too, so that the guard can be undone exactly.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?")
_UNWRITABLE = re.compile(r"[\x00\ud800-\udfff]")
# Some spreadsheets split at semicolons and tabs too, which could uncover a formula.
_UNSAFE_BARE = re.compile(r"[;\t\r]|^ ", re.MULTILINE)


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def as_csv(frame: pd.DataFrame) -> bytes:
    """The bytes of a table's file. Missing values are blank."""
    columns, written = [], ""
    for header, series in frame.items():
        codes, distinct = pd.factorize(series.map(_cell) if series.dtype == object else series)
        texts = distinct.tolist() if series.dtype == object else map(_cell, distinct.tolist())
        cells = np.array([*texts, "", _cell(header)], dtype=object)
        columns.append([cells[-1], *cells[:-1][codes].tolist()])
        written += "\n" + "\n".join(cells)
    quoting: Any = csv.QUOTE_ALL if _UNSAFE_BARE.search(written) else csv.QUOTE_MINIMAL
    text = StringIO()
    csv.writer(text, lineterminator="\n", quoting=quoting).writerows(zip(*columns, strict=True))
    return text.getvalue().encode("utf-8" if written.isascii() else "utf-8-sig")  # for Excel


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return "" if value is None or value is pd.NA else protect(_UNWRITABLE.sub("\ufffd", str(value)))
