"""A table as CSV that reads back exactly, and in which a spreadsheet finds no formula."""

import codecs
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.io.cells import protect

_ROWS_AT_ONCE = 50_000
# Semicolons and tabs too: some spreadsheets split at them, which could uncover a formula.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^ ')
_UNWRITABLE = re.compile(r"[\x00\ud800-\udfff]")


def csv_pieces(frame: pd.DataFrame) -> Iterator[bytes]:
    """The bytes of the file, some rows at a time. Missing values are blank."""
    texts = (
        text
        for _, series in frame.select_dtypes(exclude=["number", "bool"]).items()
        for text in (series.cat.categories if series.dtype == "category" else series)
    )
    if not all(str(text).isascii() for group in (frame.columns, texts) for text in group):
        yield codecs.BOM_UTF8  # or Excel garbles the accents
    yield (",".join(_cell(str(name)) for name in frame.columns) + "\n").encode()
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells(series) for _, series in rows.items()]
        yield ("\n".join(map(",".join, zip(*columns, strict=True))) + "\n").encode()


def _cells(series: pd.Series) -> list[str]:
    if series.dtype == object:
        return [_cell(value) for value in series]
    codes, distinct = pd.factorize(series)
    return np.array([*map(_cell, distinct.tolist()), ""], dtype=object)[codes].tolist()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or value is pd.NA:
        return ""
    text = protect(_UNWRITABLE.sub("\ufffd", str(value)))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
