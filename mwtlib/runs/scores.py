"""The values that the paper prints: their names in words, and whether ours match them."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

_IN_WORDS = {
    ", 6 MWTs": " with six turbines",
    ", 10 MWTs": " with ten turbines",
    ", no MWTs": " without turbines",
    ", 6 MEGs": " with six generators",
    ", 10 MEGs": " with ten generators",
    "MWTs": "turbines",
    "max of": "largest of",
    "min of": "smallest of",
    "sd of": "standard deviation of",
}


def read_printed(file: Path) -> pd.DataFrame:
    """The rows of values.csv by id, each with a `label` that a reader can understand."""
    printed = pd.read_csv(file, index_col="id")
    case = (", Case " + printed["case"]).fillna("")
    quantity = printed["quantity"]
    for short, words in _IN_WORDS.items():
        quantity = quantity.str.replace(short, words)
    return printed.assign(label=printed["item"] + case + ", " + quantity)


def score(printed: pd.DataFrame, values: Mapping[str, float]) -> pd.DataFrame:
    """The printed rows of those ids, with the value as `ours`, and the `verdict` on it.

    A value is a "match" if it is within the row's tolerance, above or below. Else it is a "miss".
    """
    if unknown := [row for row in values if row not in printed.index]:
        raise ValueError(f"values.csv has no id {unknown[0]!r}. Leave it out, or add it.")
    rows = printed[printed.index.isin(values)].assign(ours=pd.Series(values, dtype=float))
    within = (rows["ours"] - rows["paper"]).abs() <= rows["tolerance"]
    return rows.assign(verdict=within.map({True: "match", False: "miss"}))


def beside_paper(printed: pd.DataFrame, ours: pd.DataFrame, rows: list[list]) -> pd.DataFrame:
    """Each column of `ours`, and then the paper's, whose `rows` hold ids, numbers or None."""
    if [len(row) for row in rows] != [len(ours.columns)] * len(ours):
        raise ValueError(f"`printed` needs {len(ours)} rows of {len(ours.columns)} values.")
    cells = pd.DataFrame(rows, ours.index, ours.columns, dtype=object)
    paper = cells.map(lambda c: printed["paper"][c] if isinstance(c, str) else c).astype(float)
    columns = {}
    for column in ours:
        columns[column, "ours"] = ours[column]
        if paper[column].notna().any():
            columns[column, "paper"] = paper[column]
    is_id = cells.isin(list(printed.index))
    if is_id.any(axis=None):
        is_fit = cells.isin(list(printed.index[printed["role"] == "fit"]))
        names = is_fit.apply(lambda row: " and ".join(map(str, row.index[row])), axis="columns")
        all_fit = (is_fit == is_id).all(axis="columns")
        columns["Fitted", ""] = names.mask(all_fit, "all").mask(names == "", "none")
    return pd.DataFrame(columns)
