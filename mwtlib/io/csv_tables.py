"""A case's table from a CSV file, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from mwtlib.errors import MOST_ALIKE, Problem
from mwtlib.io.cells import unprotect
from mwtlib.validation import limits
from mwtlib.validation.frames import header_key
from mwtlib.validation.schema import TableSchema
from mwtlib.validation.values import looks_numeric, trimmed
from mwtlib.wording import refuse

_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_LONG_LINE = re.compile(f"(?m)^.{{{limits.LINE_CHARACTERS},}}")
_MOST_TITLE_LINES = 100


def candidate_headers(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the top rows, split at each delimiter."""
    for row, line in enumerate(islice(_LINE.finditer(text), _MOST_TITLE_LINES), 1):
        for delimiter in ",;\t|":
            reader = csv.reader([line[0][:20_000]], delimiter=delimiter, skipinitialspace=True)
            yield row, delimiter, next(reader)


def find_header(table: TableSchema, text: str, label: str) -> tuple[int, str]:
    """The row and delimiter that give the most known column names."""
    required = sum(column.default is None for column in table.columns)
    found, header_row, delimiter, seen = 0, 0, ",", {(0, ","): list[str]()}
    for row, mark, cells in candidate_headers(text):
        if found >= max(required, 2) and row > header_row:
            break
        seen[row, mark], count = cells, len({*map(header_key, cells)} & {*table.names})
        # One known name can be found under any delimiter; the right one also splits the row.
        splits_more = row == header_row and len(cells) > len(seen[row, delimiter])
        if count > found or (count == found and splits_more):
            found, header_row, delimiter = count, row, mark
    if not found:
        message = "no row holds the column names" if trimmed(text[:1000]) else "the file is empty"
        refuse(label, message, f"Start with the row: {','.join(table.names)}", 1)
    if _is_data(table, seen[header_row, delimiter], seen.get((header_row - 1, delimiter), [])):
        message = "this looks like data, but it stands above the header"
        mend = "Move the header to the top, or start this row with # if it is a title"
        refuse(label, message, mend, header_row - 1)
    return header_row, delimiter


def text_columns(
    table: TableSchema,
    text: str,
    label: str,
    header_row: int,
    delimiter: str,
    problems: list[Problem],
    most_columns: int = limits.COLUMNS,
) -> tuple[pd.Index, list[tuple[str, np.ndarray]]]:
    """The number of each row that holds data, and each column's header and cells."""
    if text.count("\n") > max(table.most_rows, limits.SHEET_ROWS) + _MOST_TITLE_LINES:
        limits.check_count(label, text.count("\n"), table.most_rows, "rows")  # if empty ones too
    longest = max(map(len, _LONG_LINE.findall(text)), default=0)
    limits.check_count(label, longest, limits.LINE_CHARACTERS, "characters in a row")
    records = _records(text, label, header_row, delimiter)
    headers = [unprotect(trimmed(cell)) for cell in next(records)[1]]
    limits.check_count(label, len(headers) * any(headers[most_columns:]), most_columns, "columns")
    width = len(headers := headers[:most_columns])
    most_rows = min(table.most_rows, limits.CELLS // width)
    has_comments = sum(column.default is None for column in table.columns) > 1  # else "#1," is data
    widths, spilt, flat = {}, set(), list[str]()
    shared: dict[str, str] = {}  # one string for all cells alike
    for row, cells in records:
        if has_comments and cells[0][:1] == "#" and not trimmed("".join(cells[1:])):
            continue
        widths[row] = len(cells)
        if len(cells) != width:
            spilt |= {row} if trimmed("".join(cells[width:])) else set()
            cells = [*cells, *[""] * width][:width]
        flat += map(shared.setdefault, cells, cells)
        if len(widths) > most_rows:
            break
    limits.check_count(label, len(widths), most_rows, "rows")

    mend = "Remove the surplus, or put quotes around a cell that holds the delimiter"
    cause = ""
    if delimiter == "," and max(widths.values(), default=0) > width:
        # A comma inside a number may push only blank cells over the edge. A comma at the end of
        # every row does too, and is harmless: a decimal point somewhere tells the two apart.
        harmless = not any(c.kind == "number" and c.default is not None for c in table.columns)
        harmless |= any("." in cell and looks_numeric(cell) for cell in shared)
        allowed = max(width, min(widths.values())) if harmless else width
        spilt |= {row for row in widths if widths[row] > allowed}
        cause = ": a decimal comma or a thousands separator, as in 1,234, splits a number"
        mend = "Write 1234 or 1.234, quote text that holds a comma, and remove spare commas"
    for row in sorted(spilt)[: MOST_ALIKE + 1]:
        message = f"the row has {widths[row]} cells, but the header has {width}{cause}"
        problems.append(Problem(label, message, mend, row))

    columns = np.array([*map(unprotect, flat)] if "'" in text else flat, object).reshape(-1, width)
    return pd.Index(np.fromiter(widths, int), name=label), [
        (header or f"column {number}", column)
        for number, (header, column) in enumerate(zip(headers, columns.T, strict=True), 1)
        if header or any(map(trimmed, column))
    ]


def _is_data(table: TableSchema, headers: list[str], cells: list[str]) -> bool:
    """Sorting a sheet with its header leaves data above it, which must not pass for a title."""
    filled = {header_key(h): cell for h, cell in zip(headers, cells, strict=False) if trimmed(cell)}
    if len(filled) < 2 or cells[0].startswith("#"):
        return False
    return all(
        (looks_numeric(filled[column.name]) or not column.numeric)
        if column.name in filled
        else column.default is not None
        for column in table.columns
    )


def _records(
    text: str, label: str, header_row: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """The header and each row after it that is not empty, with its number."""
    lines = islice(map(re.Match.group, _LINE.finditer(text)), header_row - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = header_row
    try:
        for cells in reader:
            if trimmed("".join(cells)):
                yield row, cells
            row = header_row + reader.line_num
    except csv.Error:
        message = "a quote is not closed, text follows a closing quote, or a cell is far too long"
        mend = 'Put quotes around the whole cell, and double any inside it: "a ""b"" c"'
        refuse(label, message, mend, row)
