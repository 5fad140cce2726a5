"""Other people's tables, whose columns are recognised and not prescribed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.io.csv_tables import candidate_headers, text_columns
from mwtlib.validation import limits
from mwtlib.validation.frames import series_cells, typed_frame
from mwtlib.validation.schema import TABLES, Column, TableSchema
from mwtlib.validation.values import looks_numeric, trimmed

_MOST_COLUMNS = 1000  # GHCNh has over 300
_GAPS = frozenset({"nan", "na", "n/a", "#n/a", "null", "m", "mm", "-", "--", "*"})


@dataclass
class LooseTable:
    """Cells as they were written. The frame's index holds the rows' numbers in the file."""

    file: str
    cells: pd.DataFrame
    titles: list[str] = field(default_factory=list)  # the lines above the header
    delimiter: str = ","  # between semicolons, 15.000 may be fifteen thousand

    # What a wind record states outside these cells.
    times: pd.Index | None = None
    unit: str = ""  # as it is written
    height_m: float | None = None
    step_minutes: float | None = None
    hours_ahead: float | None = None  # of UTC, for times that do not say
    northward: str | None = None  # this header, if the wind is given as two components

    @classmethod
    def of_frame(cls, file: str, frame: pd.DataFrame) -> "LooseTable":
        cells = frame.set_axis([str(header) for header in frame], axis="columns")
        return cls(file, cells.set_axis(np.arange(len(frame)) + 2))

    def numbers(self, header: str, gaps: bool = False, low: float = -limits.MAGNITUDE) -> Any:
        """A column's values, read as a case's are. With `gaps`, a missing one is NaN."""
        cells = series_cells(self.cells[header])
        if gaps and cells.dtype == object:
            is_gap = [isinstance(cell, str) and trimmed(cell).lower() in _GAPS for cell in cells]
            cells = np.where(np.array(is_gap, dtype=bool), "", cells)
        column = Column("value", default=math.nan if gaps else None, low=low)
        problems: list[Problem] = []
        table = TableSchema("wind", column)
        rows = self.cells.index.rename(self.file)
        typed = typed_frame(table, 1, rows, [("value", cells)], self.delimiter, problems)
        if problems or typed is None:
            raise CaseError(*(Problem(p.file, p.message, p.mend, p.row, header) for p in problems))
        return typed["value"].sort_index().to_numpy(copy=True)


def read_loose(text: str, file: str, wanted: Callable[[str], Any]) -> LooseTable | None:
    """The table under the top row that has a wanted header, or None if no row has.

    A title may hold the same words, so the row nearest to the numbers counts. A row with a wider
    header below it is a line of a legend.
    """
    best = None
    for row, delimiter, cells in candidate_headers(text):
        width = max((number for number, cell in enumerate(cells, 1) if trimmed(cell)), default=0)
        if any(map(wanted, cells)) and (not best or row > best[0] or width > best[2]):
            best = row, delimiter, width
        elif best and row > best[0] and width:
            if trimmed(cells[0])[:1].isdigit():
                break
            if width > best[2] and not any(map(looks_numeric, cells)):
                best = None
    return None if best is None else table_at(text, file, *best[:2])


def split_row(line: str) -> tuple[str, list[str]]:
    """The delimiter that gives a line the most cells, and those cells."""
    splits = ((delimiter, cells) for _, delimiter, cells in candidate_headers(line))
    return max(splits, key=lambda split: len(split[1]), default=(",", []))


def table_at(text: str, file: str, row: int, delimiter: str) -> LooseTable:
    """The table whose header stands in that row."""
    problems: list[Problem] = []
    # A record may be as long as a wind table, and has comments where that has.
    layout = TableSchema("wind", *TABLES["sites"].columns)
    rows, columns = text_columns(layout, text, file, row, delimiter, problems, _MOST_COLUMNS)
    if problems:
        raise CaseError(*problems)
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)), rows.array, dtype=object)
    frame.columns = pd.Index([header for header, _ in columns])
    return LooseTable(file, frame, text.split("\n", row - 1)[:-1], delimiter)
