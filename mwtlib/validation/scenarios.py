"""Damage and load that differ by scenario: the column `scenario` of those two tables.

A blank cell means every scenario. Before format 3 a column of that name was a note, and in a case
of such a format it still is.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mwtlib.validation.schema import SCENARIO
from mwtlib.validation.sheets import Sheet, header_key

if TYPE_CHECKING:
    from mwtlib.case import Case

BY_SCENARIO = ("damage", "profiles")


def scenario_of(case: "Case", table: str) -> np.ndarray:
    """For each row of "damage" or "profiles", the scenario in which it holds; "" is every one."""
    return case._sheets[table].or_default(SCENARIO).copy()


def differs_by_scenario(case: "Case") -> bool:
    """Whether any row of damage or profiles names a scenario."""
    return any(case._sheets[table].uses(SCENARIO) for table in BY_SCENARIO)


def rows_in(case: "Case", table: str, scenario: str) -> pd.DataFrame:
    """The damage or the profiles of one scenario, as a case with no others would hold them."""
    sheet = case._sheets[table]
    if not sheet.has(SCENARIO):
        return sheet.frame()
    rows = sheet.taken(np.flatnonzero(np.isin(sheet["scenario"], ["", scenario]))).frame()
    if table == "profiles":  # blank rows are sorted first, and a named one takes their place
        rows = rows.drop_duplicates(["microgrid", "period"], keep="last")
    return rows.drop(columns="scenario")


def scenario_notes(sheet: Sheet) -> list[str]:
    """The headers of the notes that format 3 would read as data."""
    return [header for header in sheet.notes if header_key(header) == SCENARIO.name]


def with_notes_renamed(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """A frame of the sheet's rows in which format 3 takes no note for data."""
    for header in scenario_notes(sheet):
        renamed = header
        while renamed in frame:
            renamed += "_note"
        frame = frame.rename(columns={header: renamed})
    return frame


def repeats_notes(frame: object, old: Sheet) -> bool:
    """Whether a table that replaces `old` still has its notes under `scenario`, and no others."""
    headers = scenario_notes(old)
    if not headers or not isinstance(frame, pd.DataFrame) or not set(headers) <= set(frame):
        return False
    return all(
        set(map(str, frame[header].dropna())) <= {"", *map(str, old[header])} for header in headers
    )
