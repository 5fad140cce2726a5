"""From what a user gave to what a `Case` holds: its settings, sheets and wind, all checked."""

from collections.abc import Mapping
from dataclasses import replace
from math import fsum, inf
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.recipe import WindRecipe
from mwtlib.validation import arrivals, limits, settings
from mwtlib.validation.feeder_rules import check_feeders
from mwtlib.validation.notes import notes_like_data
from mwtlib.validation.scenarios import repeats_notes
from mwtlib.validation.schema import AVAILABLE_FROM, TABLES, Column, TableSchema
from mwtlib.validation.sheets import Sheet, sheet_from_frame
from mwtlib.validation.slips import likely_slips
from mwtlib.validation.table_rules import check_case_size, check_tables, scenario_weights
from mwtlib.wording import refuse, warn

Contents = dict[str, Any]  # the attributes of a Case


def changed(old: Contents, parts: Mapping[str, Any]) -> Contents:
    """`old` with other settings and tables, which come as DataFrames."""
    known = [*settings.NAMES, *TABLES]
    problems = [settings.unknown_key("Case", key, known) for key in parts if key not in known]
    scalars = settings.checked_settings({**old, **parts}, {}, problems)
    sheets = {name: sheet for name, sheet in old.get("_sheets", {}).items() if name not in parts}
    recipe = None if "wind" in parts else old["_recipe"]
    for name, part in ((name, parts[name]) for name in TABLES if name in parts):
        if name == "wind" and isinstance(part, WindRecipe | Mapping):
            fields = vars(part) if isinstance(part, WindRecipe) else part
            recipe = settings.checked_recipe(fields, {}, problems)
        elif name == "wind" and part is None:
            problems.append(Problem("Case", "no wind", "Pass wind= a WindRecipe or a wind table"))
        elif (sheet := sheet_from_frame(_schema(name, part, old), part, problems)) is not None:
            sheets[name] = sheet
    return settled(scalars, sheets, recipe, problems, old.get("_warned", frozenset()))


def _schema(name: str, part: Any, old: Contents) -> TableSchema:
    """Frames have the newest format, but an older case's notes stay notes."""
    if old and name in old["_sheets"] and repeats_notes(part, old["_sheets"][name]):
        return TABLES[name].before_scenarios()
    return TABLES[name]


def settled(
    scalars: dict[str, Any],
    sheets: dict[str, Sheet],
    recipe: WindRecipe | None,
    problems: list[Problem],
    warned: frozenset[str] = frozenset(),
) -> Contents:
    """Run the checks across tables, and raise if they or `problems` show anything wrong."""
    if "fleet" in sheets and "stops" in sheets:
        arrivals.check_depot_room(
            sheets["fleet"], sheets["stops"], scalars["periods"] or 1, problems
        )
    check_case_size(sheets, scalars["periods"] or 1, recipe, problems)
    check_tables(sheets, scalars["periods"], problems)
    check_feeders(sheets, problems)
    if problems:
        raise CaseError(*sorted(dict.fromkeys(problems), key=lambda p: (p.file, p.row or 0)))
    sheets = {name: _finished(name, sheet) for name, sheet in sheets.items()}
    found = [
        *likely_slips(sheets, scalars["periods"]),
        *(note for name in sheets for note in notes_like_data(TABLES[name], sheets[name])),
    ]
    new = [warning for warning in found if warning.message not in warned]
    for warning in new:
        warn(**vars(warning))
    warned |= {warning.message for warning in new}
    return scalars | {"_sheets": sheets, "_recipe": recipe, "_warned": warned}


def _finished(name: str, sheet: Sheet) -> Sheet:
    """Whole numbers as integers, now that none can be NaN, and probabilities that sum to 1."""
    table = TABLES[name].given(set(sheet.columns) - set(sheet.notes))
    whole = [c.name for c in table.columns if c.kind == "integer" and c.default != inf]
    columns = {column: sheet[column].astype(np.int64, copy=False) for column in whole}
    if name == "wind":
        first, weights = scenario_weights(sheet)
        # Dividing again by a sum that is 1 but for rounding would change a saved case on each load.
        total = total if abs((total := fsum(weights)) - 1) > 1e-12 else 1
        columns["probability"] = sheet["probability"][first] / total
    return replace(sheet, columns=sheet.columns | columns)


def decisive_columns(name: str, sheet: Sheet) -> dict[str, np.ndarray]:
    """What of a table decides the result: not its notes, or the names and places of nodes."""
    if name == "nodes":
        return {"node": sheet["node"][~sheet["through"]]}
    used = [column.name for column in TABLES[name].later if sheet.uses(column)]
    return {column: sheet[column] for column in TABLES[name].names + used}


def copied_units(fleet: pd.DataFrame, count: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
    """The fleet table of `Case.with_fleet`."""
    count = settings.argument(count, Column("count", "integer", high=limits.UNITS), "fleet.csv")
    if unknown := [name for name in columns if name not in [*fleet, AVAILABLE_FROM.name]]:
        raise CaseError(*(settings.unknown_key("fleet.csv", name, list(fleet)) for name in unknown))
    if count == 0:
        return fleet.iloc[:0]
    first: dict = next(iter(fleet.to_dict("records")), {})
    if not first and (lacking := [n for n in TABLES["fleet"].names[1:] if n not in columns]):
        mend = f"Start from a case that has units, or also give {', '.join(lacking)}"
        refuse("fleet.csv", "there is no unit to copy", mend)
    units = {**first, "unit": [f"U{number + 1}" for number in range(count)], **columns}
    for name in (name for name, value in columns.items() if pd.api.types.is_list_like(value)):
        units[name] = list(columns[name])
        if len(units[name]) != count:
            message = f"{len(units[name])} values for {count} units"
            refuse("fleet.csv", message, "Give one, or one each", column=name)
    return pd.DataFrame(units, index=range(count))
