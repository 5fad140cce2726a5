"""A case as one Excel workbook: a sheet for each table, and a sheet `case` of keys and values."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from io import BytesIO, StringIO
from itertools import chain
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import pandas as pd

from mwtlib.errors import CaseError
from mwtlib.io.cells import protect
from mwtlib.io.extras import library
from mwtlib.io.text import read_bytes
from mwtlib.validation import limits
from mwtlib.validation.frames import header_key
from mwtlib.validation.schema import TABLES
from mwtlib.validation.values import is_blank
from mwtlib.wording import quoted, refuse

_SETTINGS = "case"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RESAVE = "Open it in a spreadsheet, and save it as .xlsx with no password"

Rows = list[list[Any]]


def read_workbook(path: Path) -> tuple[list[tuple[str, Any]], dict[str, str]]:
    """The settings' keys and values, and each sheet as a CSV file's name and text."""
    openpyxl, data = library("openpyxl", "excel"), read_bytes(path, limits.TABLE_BYTES, path.name)
    found: dict[str, Rows] = {}
    try:
        with ZipFile(BytesIO(data)) as parts, warnings.catch_warnings(action="ignore"):
            size = sum(part.file_size for part in parts.infolist())
            limits.check_count(path.name, size, limits.FILE_BYTES, "bytes, once it is unpacked")
            values, formulas = (
                openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            for sheet in values.worksheets:
                name = header_key(sheet.title).removesuffix("_csv").removesuffix("_toml")
                if name not in (_SETTINGS, *TABLES):
                    found[name] = []
                    continue
                if name in found:
                    refuse(path.name, f"two sheets hold the {name} table", "Remove one")
                used = sum(len(row) for rows in found.values() for row in rows)
                label = f"{path.name}/{sheet.title}"
                found[name] = list(_rows(sheet, formulas[sheet.title], label, used))
                # A sheet that is only read does not tell its merged cells.
                for block in _MERGED.findall(parts.read(sheet._worksheet_path)):
                    _fill(found[name], *openpyxl.utils.range_boundaries(block.decode()))
    except CaseError:
        raise
    except Exception as error:  # openpyxl lets out whatever a malformed part happens to cause
        refuse(path.name, f"this is no Excel workbook that can be read ({quoted(error)})", _RESAVE)
    if _SETTINGS not in found:
        mend = "Add it, with the columns key and value, and rows for periods and period_minutes"
        refuse(path.name, f"it has no sheet named {_SETTINGS}", mend)
    keys = list(_settings(found.pop(_SETTINGS)))
    return keys, {f"{name}.csv": _as_csv(rows) for name, rows in found.items()}


def _fill(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell holds in each of its rows. Only a number holds across too, unlike a title."""
    value = [*rows[top - 1][left - 1 :], None][0] if top <= len(rows) else None
    right = min(right, limits.COLUMNS) if isinstance(value, int | float) else left
    for row in rows[top - 1 : bottom] if value is not None else ():
        row += [None] * (right - len(row))
        row[left - 1 : right] = [value] * (right - left + 1)


def _rows(values: Any, formulas: Any, label: str, used: int) -> Iterator[list[Any]]:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    for number, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        row = [cell.value for cell in cells]
        for cell, source in zip(cells, written, strict=True):
            # A formula that was never computed would pass for a blank, and so for a default.
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                message = f"the formula in {source.coordinate} has no saved result"
                refuse(label, message, _RESAVE, number)
        while row and row[-1] is None:
            row.pop()
        limits.check_count(label, len(row), limits.COLUMNS, "columns")
        used += len(row)
        limits.check_count(label, used, limits.WORKBOOK_CELLS, "cells in a workbook")
        limits.check_count(label, number, limits.SHEET_ROWS, "rows")
        yield row


def _as_csv(rows: Rows) -> str:
    """So that a sheet is read by the very rules of a CSV file, with the same row numbers."""
    width, text = max(map(len, rows), default=0), StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows(
        [*map(_as_text, row), *[""] * (width - len(row))] if row else [] for row in rows
    )
    return text.getvalue()


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # one more digit, as 1.234 might pass for 1234
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
    return "" if value is None else protect(re.sub(r"[\r\n]+", " ", str(value)))


def _settings(rows: Rows) -> Iterator[tuple[str, Any]]:
    """A curve fills a row, or stands in one cell."""
    top, key_at, value_at = 0, 0, 1
    for number, row in enumerate(rows, start=1):
        if {"key", "value"} <= set(names := [header_key(cell) for cell in row]):
            top, key_at, value_at = number, names.index("key"), names.index("value")
    for row in rows[top:]:
        written, (value, *more) = [*row[key_at:], None][0], [*row[value_at:], None]
        if is_blank(written) or str(written).startswith(("#", "[")):
            continue
        key = re.sub(r"^(model_|wind_(?!limit))", "", header_key(written))
        if key.startswith("curve") and isinstance(value, str):
            value = re.split(r"[;\s]+" if ";" in value else r"[,\s]+", value.strip("[]() "))
        elif key.startswith("curve"):
            value = [cell for cell in (value, *more) if isinstance(cell, int | float)]
        if not is_blank(value):
            yield key, value


def workbook_bytes(keys: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], file: str) -> bytes:
    """Numbers keep every digit, and text stays text however it begins."""
    first = pd.DataFrame(keys.items(), columns=["key", "value"], dtype=object)
    sheets = {_SETTINGS: first, **tables}
    cells = sum(frame.size + frame.shape[1] for frame in sheets.values())
    what = "cells in a workbook. Save it as a folder"
    limits.check_count(file, cells, limits.WORKBOOK_CELLS, what)
    openpyxl = library("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if pd.isna(value) is True or isinstance(value, int):
            return value if isinstance(value, int) else None
        is_number = isinstance(value, float) and math.isfinite(value)
        made = openpyxl.cell.WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        made.data_type = "n" if is_number else "s"  # openpyxl would round, or see a formula
        if not is_number:
            made.number_format = "@"
        return made

    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, header in enumerate(frame, start=1):
            letter = openpyxl.utils.get_column_letter(number)
            sheet.column_dimensions[letter].width = min(max(len(header), 14), 40) + 2
        try:
            for row in chain([frame.columns], frame.itertuples(index=False, name=None)):
                sheet.append([cell(sheet, value) for value in row])
            sheet.close()
        except Exception as error:  # with lxml, a temporary file on a full disk gives no OSError
            raise OSError(str(error)) from error
    book.save(content := BytesIO())
    return content.getvalue()
