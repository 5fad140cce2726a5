"""Our numbers beside the paper's printed ones."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd


def score(values_file: Path, ours: Mapping[str, float]) -> pd.DataFrame:
    """A row for each id of `ours`, in the file's order and units, with the verdict on it."""
    printed = pd.read_csv(values_file, index_col="id")
    if unknown := [row for row in ours if row not in printed.index]:
        raise ValueError(f"{values_file.name} has no id {unknown[0]!r}. Leave it out, or add it.")
    rows = printed[printed.index.isin(ours)].assign(ours=pd.Series(ours, dtype=float))
    within = (rows.ours - rows.paper).abs() <= rows.tolerance
    rows["verdict"] = within.map({True: "match", False: "miss"})
    return rows[["quantity", "case", "unit", "paper", "ours", "tolerance", "role", "verdict"]]
