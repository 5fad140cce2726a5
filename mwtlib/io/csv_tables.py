"""A case's table from a CSV file, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from mwtlib import limits
from mwtlib.errors import CaseError, Problem
from mwtlib.io.cells import unprotect
from mwtlib.io.text import read_text
from mwtlib.schema import Table
from mwtlib.sheets import Sheet, header_key, too_many, typed_sheet
from mwtlib.values import looks_numeric, trimmed

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_MOST_TITLE_LINES = 100
_SPREADSHEET_ROWS = 2**20  # a spreadsheet may save all of its empty rows
_LONGEST_LINE = 1_000_000
_MOST_CELLS = 30_000_000


def read_table(table: Table, path: Path, label: str, problems: list[Problem]) -> Sheet | None:
    """The table in a file. Faults are added to `problems`; None if they leave nothing to check."""
    try:
        text = read_text(path, table.most_bytes, label)
        if text.count("\n") > max(table.most_rows, _SPREADSHEET_ROWS) + _MOST_TITLE_LINES:
            raise CaseError(too_many(label, "rows", table.most_rows))
        header_row, delimiter = _find_header(table, text, label)
        headers, rows, columns = _body(table, text, label, header_row, delimiter, problems)
        del text
        cells = [
            (header or f"column {number}", np.array(column, dtype=object))
            for number, (header, column) in enumerate(zip(headers, columns, strict=True), 1)
            if header or any(map(trimmed, column))
        ]
        del columns
        return typed_sheet(table, label, header_row, rows, cells, delimiter, problems)
    except CaseError as error:
        problems += error.problems
        return None


def _lines(text: str, label: str) -> Iterator[str]:
    for row, line in enumerate(_LINE.finditer(text), 1):
        if line.end() - line.start() > _LONGEST_LINE:
            message = f"the row is longer than the limit of {_LONGEST_LINE:,} characters"
            raise CaseError(Problem(label, message, "Check that it is the right file", row))
        yield line[0]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(table: Table, text: str, label: str) -> tuple[int, str]:
    """The row and delimiter that give the most known column names."""
    top = list(islice(_lines(text, label), _MOST_TITLE_LINES))
    found, header_row, delimiter = 0, 0, ","
    for row, line in enumerate(top, 1):
        for mark in _DELIMITERS:
            if (count := len({*map(header_key, _split(line, mark))} & {*table.names})) > found:
                found, header_row, delimiter = count, row, mark
        if found == len(table.names):
            break
    if not found:
        message = "no row holds the column names" if trimmed(text[:1000]) else "the file is empty"
        raise CaseError(Problem(label, message, f"Start with the row: {','.join(table.names)}", 1))
    keys = [header_key(cell) for cell in _split(top[header_row - 1], delimiter)]
    for row, line in enumerate(top[: header_row - 1], 1):
        if not line.startswith("#") and _is_data(table, keys, _split(line, delimiter)):
            message = f"this looks like data, but it stands above the header in row {header_row}"
            mend = "Move the header to the top, or start this row with # if it is a title"
            raise CaseError(Problem(label, message, mend, row))
    return header_row, delimiter


def _is_data(table: Table, keys: list[str], cells: list[str]) -> bool:
    """Sorting a sheet with its header leaves data above it, which must not pass for a title."""
    filled = {key: cell for key, cell in zip(keys, cells, strict=False) if trimmed(cell)}
    return len(filled) > 1 and all(
        (looks_numeric(filled[column.name]) or not column.numeric)
        if column.name in filled
        else column.default is not None
        for column in table.columns
    )


def _body(
    table: Table, text: str, label: str, header_row: int, delimiter: str, problems: list[Problem]
) -> tuple[list[str], np.ndarray, list[list[str]]]:
    """The headers, the number of each row that holds data, and the cells of each column."""
    lines = islice(_lines(text, label), header_row - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    needs_two_cells = sum(column.default is None for column in table.columns) > 1
    row, rows, widths, spilt = header_row, [], [], []
    try:
        headers = [unprotect(trimmed(cell)) for cell in next(reader)]
        if len(headers) > limits.COLUMNS:
            while not headers[-1]:
                headers.pop()
        if (width := len(headers)) > limits.COLUMNS:
            raise CaseError(too_many(label, "columns", limits.COLUMNS))
        most_rows = min(table.most_rows, _MOST_CELLS // width)
        columns: list[list[str]] = [[] for _ in headers]
        known: dict[str, str] = {}  # one string for all cells alike: ids repeat a great deal
        row = header_row + reader.line_num
        for cells in reader:
            start, row = row, header_row + reader.line_num
            if not trimmed("".join(cells)):
                continue
            if cells[0].startswith("#") and needs_two_cells and not trimmed("".join(cells[1:])):
                continue
            if len(rows) == most_rows:
                raise CaseError(too_many(label, "rows", most_rows))
            rows.append(start)
            widths.append(len(cells))
            if len(cells) != width:
                if trimmed("".join(cells[width:])):
                    spilt.append(len(rows) - 1)
                cells += [""] * (width - len(cells))
            for column, cell in zip(columns, cells, strict=False):
                column.append(known.get(cell) or known.setdefault(cell, unprotect(cell)))
    except csv.Error:
        message = "a quote is not closed, text follows a closing quote, or a cell is far too long"
        mend = 'Put quotes around the whole cell, and double any inside it: "a ""b"" c"'
        raise CaseError(Problem(label, message, mend, row)) from None
    sheet = Sheet(label, np.array(rows, dtype=int), {})
    if delimiter == "," and rows:
        # A comma inside a number may push only blank cells over the edge.
        spilt = sorted({*spilt, *np.flatnonzero(np.array(widths) > max(width, min(widths)))})
    for index in sheet.few(spilt, None, problems):
        message = f"the row has {widths[index]} cells, but the header has {width}"
        mend = "Remove the surplus, or put quotes around a cell that holds the delimiter"
        if delimiter == ",":
            message += ": a decimal comma or a thousands separator, as in 1,234, splits a number"
            mend = "Write 1234 or 1.234, and put quotes around text that holds a comma"
        problems.append(sheet.problem(index, None, message, mend))
    return headers, sheet.rows, columns
