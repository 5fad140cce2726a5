"""A table of a case with its cells typed, which remembers the file and row of each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.validation import limits
from mwtlib.validation.schema import SCENARIO, Column, TableSchema
from mwtlib.validation.values import BadValue, Notation, at_once, to_value, trimmed
from mwtlib.wording import nearest, quoted

MOST_ALIKE = 50  # faults of one kind that are spelled out; the rest are counted


@dataclass(frozen=True)
class Sheet:
    """Until the case has passed its checks, a bad id is "" and a bad number is NaN."""

    file: str
    rows: np.ndarray  # as an editor numbers them
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  # the columns that are no data

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def has(self, column: Column) -> bool:
        return column.name in self.columns and column.name not in self.notes

    def or_default(self, column: Column) -> np.ndarray:
        """The values of one of the table's later columns, given or not."""
        if self.has(column):
            return self[column.name]
        return np.full(len(self), column.default, dtype=_dtype(column))

    def uses(self, column: Column) -> bool:
        """Whether one of the table's later columns makes any difference."""
        return self.has(column) and bool((self[column.name] != column.default).any())

    def tuples(self, *names: str) -> list[tuple]:
        return list(zip(*(self[name].tolist() for name in names), strict=True))

    def problem(self, index: int, column: str | None, message: str, mend: str) -> Problem:
        return Problem(self.file, message, mend, int(self.rows[index]), column)

    def few(self, indices: Any, column: str | None, problems: list[Problem]) -> Iterator[int]:
        """The first few of some faulty rows, in the file's order. The rest become one problem."""
        indices = np.asarray(indices, dtype=int)
        indices = indices[np.argsort(self.rows[indices], kind="stable")]
        yield from indices[:MOST_ALIKE].tolist()
        if (more := len(indices) - MOST_ALIKE) > 0:
            message = f"{more:,} more rows from here on have a fault of the same kind"
            problems.append(self.problem(indices[MOST_ALIKE], column, message, "Mend them alike"))

    def taken(self, indices: np.ndarray) -> "Sheet":
        columns = {name: values[indices] for name, values in self.columns.items()}
        return replace(self, rows=self.rows[indices], columns=columns)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns, copy=True)


def header_key(header: object) -> str:
    """`P (kW)` and ` p_kw ` head the same column."""
    return re.sub(r"[\W_]+", "_", str(header).casefold()).strip("_")


def check_count(file: str, count: int, most: int, what: str, *earlier: Problem) -> None:
    """Refuse more than the `most`, along with the problems that were found earlier."""
    if count > most:
        message = f"more than the limit of {most:,} {what}"
        raise CaseError(*earlier, Problem(file, message, "Make the case smaller"))


def sheet_from_frame(table: TableSchema, frame: Any, problems: list[Problem]) -> Sheet | None:
    """Rows are numbered as in a file: the header is row 1."""
    if frame is None or (isinstance(frame, pd.DataFrame) and frame.shape == (0, 0)):
        frame = pd.DataFrame(columns=table.names)
    if not isinstance(frame, pd.DataFrame):
        message = f"a {type(frame).__name__} is not a table"
        problems.append(Problem(table.file, message, "Pass a pandas DataFrame"))
        return None
    check_count(table.file, len(frame), table.most_rows, "rows", *problems)
    cells = [
        (str(name), series_cells(series))
        for name, series in with_index_columns(table, frame).items()
    ]
    return typed_sheet(table, table.file, 1, np.arange(len(frame)) + 2, cells, ",", problems)


def with_index_columns(table: TableSchema, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame may hold some of the table's columns in its index."""
    known = table.all_names
    held = any(header_key(name) in known and name not in frame for name in frame.index.names)
    return frame.reset_index() if held else frame


def series_cells(series: pd.Series) -> np.ndarray:
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
    return series.to_numpy(dtype=None if plain else object)


def typed_sheet(
    table: TableSchema,
    file: str,
    header_row: int,
    rows: np.ndarray,
    cells: Sequence[tuple[str, np.ndarray]],
    delimiter: str,
    problems: list[Problem],
) -> Sheet | None:
    """Type each (header, cells) and sort the rows. None if the header is of no use."""
    check_count(file, len(cells), limits.COLUMNS, "columns", *problems)
    table = table.given([header_key(header) for header, _ in cells])
    given: dict[str, np.ndarray] = {}
    faults = []
    for header, values in cells:
        name = header_key(header) if header_key(header) in table.names else trimmed(header)
        if name in given:
            faults.append((name, "two columns have this name", "Remove or rename one"))
        given.setdefault(name, values)
    faults += _absent_columns(table, [name for name in given if name not in table.names], given)
    problems += [Problem(file, message, mend, header_row, name) for name, message, mend in faults]

    sheet = Sheet(file, rows, given)
    distinct = {name: _distinct(given[name]) for name in table.names if name in given}
    numbers = [distinct[c.name][1] for c in table.columns if c.numeric and c.name in given]
    notation = Notation.of([texts for texts in numbers if texts.dtype == object], delimiter)
    known = {}
    for column in table.columns:
        if column.name in given:
            known[column.name] = _typed(sheet, column, *distinct[column.name], notation, problems)
        elif column.default is not None or column.kind == "number":
            fill = np.nan if column.default is None else column.default
            known[column.name] = np.full(len(rows), fill, dtype=_dtype(column))
    if len(known) < len(table.columns):
        return None  # without its ids, every check against this table would fail
    extra = {name: values for name, values in given.items() if name not in known}
    sorted_by = ["scenario"] * (SCENARIO in table.columns) + list(table.key or table.names)
    order = np.lexsort([_ranks(known[name]) for name in reversed(sorted_by)])
    return Sheet(file, rows, known | extra, tuple(extra)).taken(order)


def _absent_columns(
    table: TableSchema, extra: list[str], given: dict
) -> list[tuple[str, str, str]]:
    absent = [name for name in table.names if name not in given]
    faults, misspelt = [], set()
    for header in extra:
        key = header_key(header)
        cut_short = (name for name in absent if len(key) >= 3 and name.startswith(key))
        if meant := nearest(key, absent, cutoff=0.75) or next(cut_short, None):
            misspelt.add(meant)
            message = f"{quoted(header)} looks like a misspelling of {meant}, which is absent"
            faults.append(
                (header, message, f"Rename it to {meant}, in that unit, or add that one too")
            )
    for column in table.columns:
        if column.default is None and column.name in absent and column.name not in misspelt:
            mend = f"Add it. The columns are: {', '.join(table.names)}"
            faults.append((column.name, "the column is missing", mend))
    return faults


def _dtype(column: Column) -> type:
    return float if column.numeric else bool if column.kind == "flag" else object


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's index among the distinct cells, and those."""
    if cells.dtype != object:
        return pd.factorize(cells, use_na_sentinel=False)
    # pandas takes True for 1, cannot hash a list, and cuts text at a NUL or a broken character.
    if pd.api.types.infer_dtype(cells, skipna=False) == "string" and "".join(cells).isprintable():
        return pd.factorize(cells)
    return np.arange(len(cells)), cells


def _typed(
    sheet: Sheet,
    column: Column,
    codes: np.ndarray,
    distinct: np.ndarray,
    notation: Notation,
    problems: list[Problem],
) -> np.ndarray:
    if column.numeric and (numbers := at_once(distinct, column, notation)) is not None:
        return numbers[codes]
    values: np.ndarray = np.full(
        len(distinct), np.nan if column.numeric else "", dtype=_dtype(column)
    )
    bad = np.zeros(len(distinct), dtype=bool)
    for code, cell in enumerate(distinct):
        try:
            values[code] = to_value(cell, column, notation)
        except BadValue:
            bad[code] = True
    for index in sheet.few(np.flatnonzero(bad[codes]), column.name, problems):
        try:
            to_value(distinct[codes[index]], column, notation)
        except BadValue as fault:
            problems.append(sheet.problem(index, column.name, fault.message, fault.mend))
    return values[codes]


def natural(text: str) -> tuple[str, str]:
    """A key that sorts as people do: MG2 before MG10."""
    return re.sub("[0-9]+", lambda run: f"0{len(run[0]):03}{run[0]}", text), text


def _ranks(values: np.ndarray) -> np.ndarray:
    if values.dtype != object:
        return values
    codes, distinct = pd.factorize(values)
    return np.argsort(sorted(range(len(distinct)), key=lambda i: natural(distinct[i])))[codes]
