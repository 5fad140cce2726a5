"""A table's values in one scenario, or on average."""

import pandas as pd

from mwtlib.plan import Plan


def weights(plan: Plan, scenario: str | int | None = None) -> dict[str, float]:
    """The weight of each scenario that is drawn: its probability, or 1 for the one named."""
    known = dict(plan.scenarios[["scenario", "probability"]].to_numpy())
    if scenario is None:
        return known
    if str(scenario) not in known:
        raise ValueError(f"there is no scenario {scenario!r}; the names are {list(known)}")
    return {str(scenario): 1.0}


def weighted(
    table: pd.DataFrame, column: str, weight: dict[str, float], by: list[str]
) -> pd.Series:
    """For each group of rows, the sum of a column with each row weighted by its scenario."""
    values = table[column] * table["scenario"].map(weight).astype(float).fillna(0)
    return values.groupby([table[key] for key in by], observed=True).sum()
