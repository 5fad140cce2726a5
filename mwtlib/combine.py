"""One case from several that differ only in damage, load and wind."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from math import fsum
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem
from mwtlib.validation import settings
from mwtlib.validation.contents import decisive_columns
from mwtlib.validation.schema import BY_SCENARIO, TABLES, Column
from mwtlib.wind import wind_scenarios
from mwtlib.wording import listed, quoted, refuse

_WHERE = "combine_cases"


def combine_cases(
    cases: Iterable[Case] | Mapping[Any, Case],
    probabilities: Iterable[float] | Mapping[Any, float] | None = None,
) -> Case:
    """A case with the scenarios of all `cases`, each with its own damage, load and wind.

    For fixed routes, its cost is the mean of theirs, weighted by `probabilities`. These sum to 1,
    and are equal by default. The cases are labelled 1, 2, ..., or by the keys of a dict. Scenario
    "calm" of case 2 is named "2_calm", or just "2" if that case has no other.
    """
    labelled = _labelled(cases)
    weights = _weights(probabilities, list(labelled))
    (first_label, first), *others = labelled.items()
    mend = "Make them agree: only damage, profiles and wind may differ"
    problems = [
        Problem(_WHERE, f"cases {quoted(first_label)} and {quoted(label)} differ in {what}", mend)
        for label, case in others
        for what in _differences(first, case)
    ]
    problems += [problem for case in labelled.values() for problem in case._unread.values()]
    if problems:
        raise CaseError(*problems)

    winds, origins = [], []
    for (label, case), weight in zip(labelled.items(), weights, strict=True):
        wind = wind_scenarios(case)
        names = {old: f"{label}_{old}" if len(wind.names) > 1 else label for old in wind.names}
        table = wind.table()
        table["scenario"] = table["scenario"].map(names)
        table["probability"] *= weight
        winds.append(table)
        origins += [(new, case, old) for old, new in names.items()]
    tables = {
        name: pd.concat([_rows(case, name, old).assign(scenario=new) for new, case, old in origins])
        for name in BY_SCENARIO
        if any(c.differs_by_scenario or _difference(name, first, c) for c in labelled.values())
    }
    same_name = all(case.name == first.name for _, case in others)
    name = first.name if same_name else "combined"
    return first.replace(name=name, wind=pd.concat(winds), **tables)


def _labelled(cases: Any) -> dict[Any, Case]:
    if not isinstance(cases, Mapping):
        cases = dict(enumerate(cases, start=1)) if pd.api.types.is_list_like(cases) else {}
    if not cases or not all(isinstance(case, Case) for case in cases.values()):
        mend = "Pass a list or a dict of what load_case returns"
        refuse(_WHERE, "cases holds no case, or something that is not one", mend)
    return dict(cases)


def _weights(probabilities: Any, labels: list[Any]) -> np.ndarray:
    if probabilities is None:
        return np.full(len(labels), 1 / len(labels))
    given = list(probabilities) if pd.api.types.is_list_like(probabilities) else []
    if isinstance(probabilities, Mapping | pd.Series) and set(dict(probabilities)) == set(labels):
        given = [probabilities[label] for label in labels]
    elif isinstance(probabilities, Mapping) or len(given) != len(labels):
        message = "the probabilities do not match the cases"
        refuse(_WHERE, message, f"Give one for each of the cases {listed(labels)}")
    weights = [settings.argument(weight, Column("probabilities"), _WHERE) for weight in given]
    if abs((total := fsum(weights)) - 1) > 0.01 + 1e-9:  # as in wind.csv
        refuse(_WHERE, f"the probabilities sum to {total:.6g}", "Make them sum to 1")
    return np.array(weights) / total


def _differences(one: Case, other: Case) -> Iterator[str]:
    for name in settings.NAMES:
        if name != "name" and getattr(one, name) != getattr(other, name):
            yield f"{name} ({getattr(one, name)} and {getattr(other, name)})"
    for name in TABLES:
        if name not in (*BY_SCENARIO, "wind") and (found := _difference(name, one, other)):
            yield f"{name} ({found})"


def _difference(table: str, one: Case, other: Case) -> str:
    """Where the two cases' tables differ, or "" if nowhere that decides the result."""
    ours, theirs = (decisive_columns(table, case._tables[table]) for case in (one, other))
    pairs = {c: (pd.Index(ours.get(c, [])), pd.Index(theirs.get(c, []))) for c in ours | theirs}
    columns = [column for column, (left, right) in pairs.items() if not left.equals(right)]
    if not columns:
        return ""
    if table == "nodes":
        return "column through"
    rows = [len(case._tables[table]) for case in (one, other)]
    return f"column {listed(columns)}" if rows[0] == rows[1] else f"{rows[0]} and {rows[1]} rows"


def _rows(case: Case, table: str, scenario: str) -> pd.DataFrame:
    rows = case.rows_in(table, scenario)
    if table == "profiles" and rows.empty:  # the defaults, which other scenarios may not share
        cells = product(case.microgrids["microgrid"], range(1, case.periods + 1))
        rows = pd.DataFrame(cells, columns=["microgrid", "period"])
        return rows.assign(load_factor=1.0, price_per_kwh=0.0)
    return rows
