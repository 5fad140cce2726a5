"""What a case holds, and the way there from what a user gave."""

from collections.abc import Mapping
from math import fsum, prod
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits, settings, table_rules
from mwtlib.validation.feeder_rules import feeder_faults
from mwtlib.validation.frames import from_frame, ids, natural, or_default, uses
from mwtlib.validation.schema import AVAILABLE_FROM, BY_SCENARIO, SCENARIO, TABLES


class CaseData:
    """A `Case` without the methods that change it, for the code that those methods call."""

    name: str
    periods: int
    period_minutes: float
    setup_minutes: float
    wind_limit: str
    reactive_shedding: str
    _tables: dict[str, pd.DataFrame]  # as in frames.py. Copies of the case share them
    _recipe: WindRecipe | None  # with None, the wind is one of the tables
    _states_wind_limit: bool
    _unread: dict[str, Problem]  # by table: a file that seems meant for it, and was not read

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    @property
    def hours(self) -> float:
        """The length of a period."""
        return self.period_minutes / 60

    @property
    def available_from(self) -> np.ndarray:
        """For each unit, the first period in which it is at its depot, counted from 1."""
        return or_default(self._tables["fleet"], AVAILABLE_FROM).astype(int)

    @property
    def differs_by_scenario(self) -> bool:
        """Whether any row of damage or profiles names a scenario."""
        return any(uses(self._tables[table], SCENARIO) for table in BY_SCENARIO)

    def scenario_of(self, table: str) -> np.ndarray:
        """For each row of "damage" or "profiles", the scenario in which it holds; "" is all."""
        return or_default(self._tables[table], SCENARIO).copy()

    def rows_in(self, table: str, scenario: str) -> pd.DataFrame:
        """The damage or the profiles of one scenario, as a case with no others would hold them."""
        rows = self._tables[table][np.isin(self.scenario_of(table), ["", scenario])]
        if table == "profiles":  # blank rows are sorted first, and a named one takes their place
            rows = rows.drop_duplicates(["microgrid", "period"], keep="last")
        return rows.drop(columns="scenario", errors="ignore").reset_index(drop=True)


def changed(old: CaseData | None, parts: Mapping[str, Any]) -> CaseData:
    """`old`, or an empty case, with other settings and tables, which come as DataFrames."""
    known = [*settings.NAMES, *TABLES]
    problems = [settings.unknown_key("Case", key, known) for key in parts if key not in known]
    if old is None:
        old = CaseData(_tables={}, _recipe=None, _states_wind_limit=False, _unread={})
        parts = dict.fromkeys(TABLES) | dict(parts)
    tables = {name: t for name, t in old._tables.items() if name not in parts}
    recipe = None if "wind" in parts else old._recipe
    new = {}
    for name, part in ((name, parts[name]) for name in TABLES if name in parts):
        if name == "wind" and isinstance(part, WindRecipe | Mapping):
            fields = vars(part) if isinstance(part, WindRecipe) else part
            names = settings.RECIPE_NAMES
            problems += [settings.unknown_key("wind", key, names) for key in fields.keys() - names]
            recipe = settings.checked_recipe(fields, {}, problems)
        elif name == "wind" and part is None:
            problems.append(Problem("Case", "no wind", "Pass wind= a WindRecipe or a wind table"))
        elif (frame := from_frame(TABLES[name], part, problems)) is not None:
            new[name] = frame
    draft = CaseData(
        **settings.checked_settings({**vars(old), **parts}, {}, problems),
        _tables=tables | new,
        _recipe=recipe,
        _states_wind_limit="wind_limit" in parts or old._states_wind_limit,
        _unread={name: old._unread[name] for name in old._unread.keys() - parts},
    )
    return checked(draft, list(new), problems)


def checked(draft: CaseData, new: list[str], problems: list[Problem]) -> CaseData:
    """Check the `new` tables, and all against each other. Raise if there are any problems."""
    tables, names = draft._tables, sorted(ids(draft._tables, "wind.scenario"), key=natural)
    _check_size(draft, len(names))
    for name in new:
        problems += table_rules.table_faults(name, tables[name])
    problems += table_rules.microgrid_faults(tables)
    problems += table_rules.depot_faults(tables, draft.periods or 1)
    problems += table_rules.scenario_faults(tables, draft.periods, names)
    problems += feeder_faults(tables)
    if problems:
        raise CaseError(*sorted(dict.fromkeys(problems), key=lambda p: (p.file, p.row or 0)))
    if "wind" in new:
        wind = tables["wind"]
        weights = wind["probability"].to_numpy().reshape(len(names), -1)[:, 0]
        # Dividing again by a sum that is 1 but for rounding would change a saved case on each load.
        weights = weights / (total if abs((total := fsum(weights)) - 1) > 1e-12 else 1)
        wind["probability"] = np.repeat(weights, len(wind) // len(names))
    return draft


def _check_size(draft: CaseData, named_scenarios: int) -> None:
    tables, recipe = draft._tables, draft._recipe
    rows = {"microgrids": "microgrids", "buses": "buses", "units": "fleet", "stores": "hydrogen"}
    size = {what: len(tables.get(table, ())) for what, table in rows.items()}
    size["periods"], size["samples"] = draft.periods or 1, recipe.samples if recipe else 0
    size["scenarios"] = recipe.keep if recipe else named_scenarios
    size["stops"] = len(ids(tables, "sites.node", "stops.node", "fleet.depot"))
    for factors, most in limits.PRODUCTS.items():
        what = f"{' x '.join(factors)}: it has {' x '.join(f'{size[f]:,}' for f in factors)}"
        limits.check_count("the case", prod(size[factor] for factor in factors), most, what)


def decisive_columns(name: str, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """What of a table decides the result: not its notes, or the names and places of nodes."""
    if name == "nodes":
        return {"node": frame["node"].to_numpy()[~frame["through"].to_numpy()]}
    table = TABLES[name]
    later = table.later if any(uses(frame, column) for column in table.later) else ()
    return {column.name: or_default(frame, column) for column in table.columns + later}
