"""A table's values in one scenario, or on average."""

import pandas as pd

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.wind import wind_scenarios

Scenario = str | int | None  # a name, or None for the mean of all
Weights = dict[str, float]


def weights(source: Case | Plan, scenario: Scenario) -> Weights:
    """The weight of each scenario that is drawn: its probability, or 1 for the one named."""
    table = source.scenarios if isinstance(source, Plan) else wind_scenarios(source).table()
    known = dict(zip(table["scenario"], table["probability"], strict=True))
    if scenario is None:
        return known
    if str(scenario) not in known:
        raise ValueError(f"there is no scenario {scenario!r}; the names are {list(known)}")
    return {str(scenario): 1.0}


def weighted(table: pd.DataFrame, column: str, weight: Weights, by: str) -> pd.Series:
    """For each value of `by`, the sum of a column with each row weighted by its scenario."""
    values = table[column] * table["scenario"].map(weight).astype(float).fillna(0)
    return values.groupby(table[by], observed=True).sum()


def check_scenarios(case: Case, plan: Plan) -> None:
    if set(wind_scenarios(case).names) != set(plan.scenarios["scenario"]):
        raise ValueError("this plan has other scenarios; pass the case it was solved for")
