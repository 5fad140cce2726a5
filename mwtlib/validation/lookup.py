"""Find rows by their ids, so that a slip is an error and never an empty selection."""

from typing import Any

import pandas as pd

from mwtlib.wording import listed, refuse, suggestion


def matching(name: str, table: pd.DataFrame, /, **wanted: Any) -> pd.Series:
    """True for the rows that have every wanted value, or one of a list. None matches all."""
    rows = pd.Series(True, table.index)
    for column, values in wanted.items():
        if column not in table:
            mend = suggestion(column, table.columns, f"use one of: {listed(list(table), 20)}")
            refuse(name, f"there is no column {column!r}", mend)
        if values is None:
            continue
        cells = table[column].map(id_text)
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        known = list(cells[rows].unique())
        for value in values or [[]]:
            if id_text(value) not in known:
                mend = f"Choose from: {listed(known, 40) or 'none'}"
                refuse(name, f"No {column} {value!r} fits here", mend)
        rows &= cells.isin([id_text(value) for value in values])
    return rows


def id_text(value: object) -> str:
    """14, 14.0 and " 14" are one id."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
