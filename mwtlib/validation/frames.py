"""A table of a case as a frame with typed cells.

The frame's index holds each row's number in its file, and is named for that file. Until the case
has passed its checks, a bad id is "" and a bad number is NaN.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import MOST_ALIKE, Problem
from mwtlib.validation import limits
from mwtlib.validation.schema import CLOSURE, SCENARIO, Column, TableSchema
from mwtlib.validation.values import BadValue, Notation, at_once, to_value, trimmed
from mwtlib.wording import nearest, quoted

Tables = Mapping[str, pd.DataFrame]
Cells = Iterable[tuple[str, np.ndarray]]  # each column's header, and its cells as they were given


def header_key(header: object) -> str:
    """`P (kW)` and ` p_kw ` head the same column."""
    return re.sub(r"[\W_]+", "_", str(header).casefold()).strip("_")


def natural(text: str) -> tuple[str, str]:
    """A key that sorts as people do: MG2 before MG10."""
    return re.sub("[0-9]+", lambda run: f"0{len(run[0]):03}{run[0]}", text), text


def tuples(frame: pd.DataFrame, *columns: str) -> list[tuple]:
    return list(zip(*(frame[column].tolist() for column in columns), strict=True))


def ids(tables: Tables, *columns: str) -> set[str]:
    """Every id in some columns, each given as "table.column"."""
    places = (column.split(".") for column in columns)
    return set().union(*(tables[t][c].tolist() for t, c in places if t in tables)) - {""}


def or_default(frame: pd.DataFrame, column: Column) -> np.ndarray:
    """The values of one of the table's later columns, given or not."""
    if column.name in frame:
        return frame[column.name].to_numpy()
    return np.full(len(frame), column.default, dtype=_dtype(column))


def uses(frame: pd.DataFrame, column: Column) -> bool:
    """Whether an optional column makes any difference."""
    values = frame[column.name].to_numpy() if column.name in frame else np.empty(0)
    return bool(((values != column.default) & pd.notna(values)).any())


def closures(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each road's or damaged line's first period out, or NaN for none, and first period back."""
    out_from, back_in = (or_default(frame, column) for column in CLOSURE)
    return np.where(np.isnan(out_from) & np.isfinite(back_in), 1, out_from), back_in


def faulty_rows(frame: pd.DataFrame, wrong: Any) -> Iterable[Any]:
    """The first of the rows that are `wrong`, in the file's order. `row.Index` is its number."""
    if not (wrong := np.asarray(wrong, dtype=bool)).any():
        return ()
    return frame[wrong].sort_index().head(MOST_ALIKE + 1).itertuples()


def fault(frame: pd.DataFrame, row: Any, column: str | None, message: str, mend: str) -> Problem:
    return Problem(str(frame.index.name), message, mend, row and int(row.Index), column)


def from_frame(table: TableSchema, frame: Any, problems: list[Problem]) -> pd.DataFrame | None:
    """A user's DataFrame, typed. Rows are numbered as in a file: the header is row 1."""
    cells: Cells = [(name, np.empty(0)) for name in table.names]
    if not isinstance(frame, pd.DataFrame | None):
        message = f"a {type(frame).__name__} is not a table"
        problems.append(Problem(table.file, message, "Pass a pandas DataFrame"))
        return None
    if frame is not None and frame.shape != (0, 0):
        limits.check_count(table.file, len(frame), table.most_rows, "rows")
        cells = [(str(h), series_cells(c)) for h, c in with_index_columns(table, frame).items()]
    rows = pd.Index(np.arange(0 if frame is None else len(frame)) + 2, name=table.file)
    return typed_frame(table, 1, rows, cells, ",", problems)


def with_index_columns(table: TableSchema, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame may hold some of the table's columns in its index."""
    held = (header_key(name) in table.all_names and name not in frame for name in frame.index.names)
    return frame.reset_index() if any(held) else frame


def series_cells(series: pd.Series) -> np.ndarray:
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
    return series.to_numpy(dtype=None if plain else object)


def typed_frame(
    table: TableSchema,
    header_row: int,
    rows: pd.Index,
    cells: Cells,
    delimiter: str,
    problems: list[Problem],
) -> pd.DataFrame | None:
    """Type the cells and sort the rows. None if a column of ids is missing."""
    file, faults = str(rows.name), []
    given: dict[str, np.ndarray] = {}
    for header, values in cells:
        name = header_key(header) if header_key(header) in table.all_names else trimmed(header)
        if name in given:
            faults.append((name, "two columns have this name", "Remove or rename one"))
        given.setdefault(name, values)
        limits.check_count(file, len(given), limits.COLUMNS, "columns")
    faults += _absent_columns(table, list(given))
    problems += [Problem(file, message, mend, header_row, name) for name, message, mend in faults]

    columns = [*table.columns, *(column for column in table.later if column.name in given)]
    distinct = {c.name: _distinct(given[c.name]) for c in columns if c.name in given}
    numbers = (distinct[c.name][1] for c in columns if c.numeric and c.name in given)
    notation, known = Notation.of(numbers, delimiter), {}
    for column in columns:
        if column.name in given:
            values = _typed(rows, column, *distinct[column.name], notation, problems)
        elif column.default is not None or column.kind == "number":
            fill = np.nan if column.default is None else column.default
            values = np.full(len(rows), fill, dtype=_dtype(column))
        else:
            continue
        whole = column.kind == "integer" and column.default in (None, 1)
        known[column.name] = values.astype(int) if whole and not np.isnan(values).any() else values
    if len(known) < len(columns):
        return None
    sorted_by = [*["scenario"] * (SCENARIO in columns), *(table.key or known)]
    order = np.lexsort([_ranks(known[name]) for name in reversed(sorted_by)])
    known |= {name: values for name, values in given.items() if name not in known}
    return pd.DataFrame({name: values[order] for name, values in known.items()}, rows[order])


def _absent_columns(table: TableSchema, headers: list[str]) -> Iterator[tuple[str, str, str]]:
    absent, misspelt = [name for name in table.names if name not in headers], set()
    for header in (header for header in headers if header not in table.all_names):
        key = header_key(header)
        cut_short = (name for name in absent if len(key) >= 3 and name.startswith(key))
        if meant := nearest(key, absent, cutoff=0.75) or next(cut_short, None):
            misspelt.add(meant)
            message = f"{quoted(header)} looks like a misspelling of {meant}, which is absent"
            yield header, message, f"Rename it to {meant}, in that unit, or add that one too"
    for column in table.columns:
        if column.default is None and column.name in absent and column.name not in misspelt:
            mend = f"Add it. The columns are: {', '.join(table.names)}"
            yield column.name, "the column is missing", mend


def _dtype(column: Column) -> type:
    return float if column.numeric else bool if column.kind == "flag" else object


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's index among the distinct cells, and those."""
    # pandas takes True for 1, cannot hash a list, and cuts text at a NUL or a broken character.
    is_text = pd.api.types.infer_dtype(cells, skipna=False) == "string"
    if cells.dtype != object or (is_text and "".join(cells).isprintable()):
        return pd.factorize(cells, use_na_sentinel=is_text)
    return np.arange(len(cells)), cells


def _typed(
    rows: pd.Index,
    column: Column,
    codes: np.ndarray,
    distinct: np.ndarray,
    notation: Notation,
    problems: list[Problem],
) -> np.ndarray:
    if column.numeric and (numbers := at_once(distinct, column, notation)) is not None:
        return numbers[codes]
    values: np.ndarray = np.full(len(distinct), np.nan if column.numeric else "", _dtype(column))
    faults = {}
    for code, cell in enumerate(distinct):
        try:
            values[code] = to_value(cell, column, notation)
        except BadValue as bad:
            faults[code] = bad.message, bad.mend
    for at in np.flatnonzero(np.isin(codes, list(faults)))[: MOST_ALIKE + 1] if faults else ():
        problems.append(Problem(str(rows.name), *faults[codes[at]], int(rows[at]), column.name))
    return values[codes]


def _ranks(values: np.ndarray) -> np.ndarray:
    if values.dtype != object:
        return values
    codes, distinct = pd.factorize(values)
    return np.argsort(sorted(range(len(distinct)), key=lambda i: natural(distinct[i])))[codes]
