"""A case's table from a CSV file, as people and spreadsheets save them."""

import csv
import re
from array import array
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from mwtlib.errors import CaseError, Problem
from mwtlib.io.cells import unprotect
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.validation.schema import TableSchema
from mwtlib.validation.sheets import Sheet, check_count, header_key, typed_sheet
from mwtlib.validation.values import looks_numeric, trimmed
from mwtlib.wording import refuse

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MOST_TITLE_LINES = 100
_SPREADSHEET_ROWS = 2**20  # a spreadsheet may save all of its empty rows
_LONGEST_LINE = 1_000_000
_MOST_CELLS = 30_000_000
_BATCH = 200  # rows turned into columns at once
_SCENARIO = ("wind", "scenario")

_Record = tuple[int, list[str]]


def read_table(
    table: TableSchema, source: Path | str, label: str, problems: list[Problem]
) -> Sheet | None:
    """The table in a file, or in a text. None if the `problems` found leave nothing to check."""
    try:
        text = read_text(source, table.most_bytes, label) if isinstance(source, Path) else source
        _check_length(table, text, label)
        header_row, delimiter = _find_header(table, text, label)
        rows, cells = text_columns(table, text, label, header_row, delimiter, problems)
        del text
        return typed_sheet(table, label, header_row, rows, cells, delimiter, problems)
    except CaseError as error:
        problems += error.problems
        return None


def text_columns(
    table: TableSchema,
    text: str,
    label: str,
    header_row: int,
    delimiter: str,
    problems: list[Problem],
) -> tuple[np.ndarray, list[tuple[str, np.ndarray]]]:
    """The number of each row that holds data, and each column's header and cells."""
    _check_length(table, text, label)
    records = _records(text, label, header_row, delimiter)
    headers = _headers(next(records)[1], label, table.most_columns)
    rows, columns = _body(table, headers, records, label, delimiter, problems)
    if "'" in text:
        columns = [list(map(unprotect, column)) for column in columns]
    return rows, [
        (header or f"column {number}", np.array(column, dtype=object))
        for number, (header, column) in enumerate(zip(headers, columns, strict=True), 1)
        if header or any(map(trimmed, column))
    ]


def candidate_headers(text: str, label: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the top rows, split at each delimiter."""
    for row, line in enumerate(islice(_lines(text, label), _MOST_TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            yield row, delimiter, _split(line, delimiter)


def _check_length(table: TableSchema, text: str, label: str) -> None:
    if (lines := text.count("\n")) > max(table.most_rows, _SPREADSHEET_ROWS) + _MOST_TITLE_LINES:
        check_count(label, lines, table.most_rows, "rows")


def _lines(text: str, label: str) -> Iterator[str]:
    for row, line in enumerate(_LINE.finditer(text), 1):
        if line.end() - line.start() > _LONGEST_LINE:
            message = f"the row is longer than the limit of {_LONGEST_LINE:,} characters"
            refuse(label, message, "Check that it is the right file", row)
        yield line[0]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(table: TableSchema, text: str, label: str) -> tuple[int, str]:
    """The row and delimiter that give the most known column names."""
    top = list(islice(_lines(text, label), _MOST_TITLE_LINES))
    found, header_row, delimiter = 0, 0, ","
    for row, line in enumerate(top, 1):
        for mark in _DELIMITERS:
            cells = _split(line, mark)
            count = len({*map(header_key, cells)} & {*table.names})
            # One known name can be found under any delimiter; the right one also splits the row.
            splits_more = row == header_row and len(cells) > len(_split(line, delimiter))
            if count > found or (count == found and splits_more):
                found, header_row, delimiter = count, row, mark
        if found == len(table.names):
            break
    if not found:
        message = "no row holds the column names" if trimmed(text[:1000]) else "the file is empty"
        refuse(label, message, f"Start with the row: {','.join(table.names)}", 1)
    keys = [header_key(cell) for cell in _split(top[header_row - 1], delimiter)]
    above = top[header_row - 2] if header_row > 1 else ""
    if not above.startswith("#") and _is_data(table, keys, _split(above, delimiter)):
        message = "this looks like data, but it stands above the header"
        mend = "Move the header to the top, or start this row with # if it is a title"
        refuse(label, message, mend, header_row - 1)
    return header_row, delimiter


def _is_data(table: TableSchema, keys: list[str], cells: list[str]) -> bool:
    """Sorting a sheet with its header leaves data above it, which must not pass for a title."""
    filled = {key: cell for key, cell in zip(keys, cells, strict=False) if trimmed(cell)}
    return len(filled) > 1 and all(
        (looks_numeric(filled[column.name]) or not column.numeric)
        if column.name in filled
        else column.default is not None
        for column in table.columns
    )


def _records(text: str, label: str, header_row: int, delimiter: str) -> Iterator[_Record]:
    """The header and each row after it that is not empty, with its number."""
    lines = islice(_lines(text, label), header_row - 1, None)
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


def _headers(cells: list[str], label: str, most: int) -> list[str]:
    headers = [unprotect(trimmed(cell)) for cell in cells]
    if any(headers[most:]):
        check_count(label, len(headers), most, "columns")
    return headers[:most]


def _body(
    table: TableSchema,
    headers: list[str],
    records: Iterator[_Record],
    label: str,
    delimiter: str,
    problems: list[Problem],
) -> tuple[np.ndarray, list[list[str]]]:
    """The number of each row that holds data, and the cells of each column."""
    width = len(headers)
    most_rows = min(table.most_rows, _MOST_CELLS // width)
    if sum(column.default is None for column in table.columns) > 1:  # else "#1," is a whole row
        records = (r for r in records if r[1][0][:1] != "#" or trimmed("".join(r[1][1:])))
    rows, widths, spilt = array("q"), array("q"), []
    columns: list[list[str]] = [[] for _ in headers]
    shared: list[dict[str, str]] = [{} for _ in headers]  # one string for all cells alike
    while batch := list(islice(records, _BATCH)):
        for row, cells in batch:
            if len(cells) > width and trimmed("".join(cells[width:])):
                spilt.append(len(rows))
            rows.append(row)
            widths.append(len(cells))
        check_count(label, len(rows), most_rows, "rows")
        across = zip_longest(headers, *(cells for _, cells in batch), fillvalue="")
        for column, seen, (header, *cells) in zip(columns, shared, across, strict=False):
            column += map(seen.setdefault, cells, cells)
            if (table.name, header_key(header)) == _SCENARIO:
                check_count(label, len(seen), limits.SCENARIOS, "scenarios")
    sheet = Sheet(label, np.array(rows, dtype=int), {})
    if delimiter == "," and rows:
        # A comma inside a number may push only blank cells over the edge. A comma at the end of
        # every row does too, and is harmless: a decimal point somewhere tells the two apart.
        harmless = not any(c.kind == "number" and c.default is not None for c in table.columns)
        harmless |= any("." in cell and looks_numeric(cell) for seen in shared for cell in seen)
        allowed = max(width, min(widths)) if harmless else width
        spilt = sorted({*spilt, *np.flatnonzero(np.array(widths) > allowed)})
    for index in sheet.few(spilt, None, problems):
        message = f"the row has {widths[index]} cells, but the header has {width}"
        mend = "Remove the surplus, or put quotes around a cell that holds the delimiter"
        if delimiter == ",":
            message += ": a decimal comma or a thousands separator, as in 1,234, splits a number"
            mend = "Write 1234 or 1.234, quote text that holds a comma, and remove spare commas"
        problems.append(sheet.problem(index, None, message, mend))
    return sheet.rows, columns
