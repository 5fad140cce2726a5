"""Solved variables, and arrays, as the tables of a plan."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from mwtlib.model.data import Data


def value_of(expression: cp.Expression | np.ndarray) -> np.ndarray:
    if not isinstance(expression, cp.Expression):
        return np.asarray(expression, float)
    return np.array(expression.value, float) if expression.size else np.zeros(expression.shape)


def as_ids(values: object) -> pd.Series:
    """Text as objects, so that a plan is the same under pandas 2 and 3."""
    return pd.Series(np.array(values, dtype=object), dtype=object)


def long_table(data: Data, items: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """(S, T, items) arrays as a table with a row for each scenario, period and item."""
    scenarios, periods, count = len(data.scenarios), data.periods, len(items)
    columns = {
        "scenario": _categorical(data.scenarios).repeat(periods * count),
        "period": np.tile(np.arange(1, periods + 1).repeat(count), scenarios),
    }
    item = np.tile(np.arange(count), scenarios * periods)
    columns |= {name: _categorical(items[name]).take(item) for name in items}
    columns |= {name: value_of(array).ravel() for name, array in values.items()}
    return pd.DataFrame(columns, copy=False)


def period_table(items: pd.DataFrame, **values: np.ndarray) -> pd.DataFrame:
    """(T, items) arrays as a table with a row for each period and item."""
    periods, count = next(iter(values.values())).shape
    table = items.iloc[np.tile(np.arange(count), periods)].reset_index(drop=True)
    table.insert(0, "period", np.arange(1, periods + 1).repeat(count))
    return table.assign(**{name: array.ravel() for name, array in values.items()})


def _categorical(ids: object) -> pd.Categorical:
    return pd.Categorical(as_ids(ids), categories=pd.Index(as_ids(ids).unique(), dtype=object))
