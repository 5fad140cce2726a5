"""Extra columns are notes. Those that look like data get a warning.

It is never an error, because earlier releases saved notes under any name.
"""

from collections.abc import Iterator

from mwtlib.errors import Problem
from mwtlib.validation import settings
from mwtlib.validation.schema import SCENARIO, TABLES, TableSchema
from mwtlib.validation.sheets import Sheet, header_key
from mwtlib.validation.values import is_blank
from mwtlib.wording import nearest, quoted

USE_FORMAT_3 = (
    f"If the column scenario says where each row holds, write format = {SCENARIO.since} "
    f"in {settings.FILE} (in a workbook, on the sheet case)"
)
_LIKENESS = 0.85  # "availble_from" is a slip, and "available" is a note
_LABELS = ("name", "x", "y")  # anything may have these, and nobody expects them to change a plan


def notes_like_data(table: TableSchema, sheet: Sheet) -> Iterator[Problem]:
    absent = [column.name for column in table.later if not sheet.has(column)]
    for header in sheet.notes:
        key = header_key(header)
        if key in _LABELS or "note" in key or all(map(is_blank, sheet[header])):
            continue
        message = f"{quoted(header)} is kept as a note, and has no effect on the {table.name}"
        if key in absent:
            message += ": in this case's format, every row holds in every scenario"
            mend = f"{USE_FORMAT_3}. If it is a note, rename it"
        elif meant := _meant(key, absent):
            message += f", though it looks like {meant}"
            mend = f"If that is what you mean, rename it to {meant}. If not, to {key}_note"
        elif homes := _homes(key):
            message += f": it counts only in {', '.join(homes)}"
            mend = f"Give it there, or if it is a note, rename it, such as to {key}_note"
        else:
            continue
        yield Problem(sheet.file, message, mend, column=header)


def _meant(name: str, absent: list[str]) -> str | None:
    """The column that a name misspells, or holds as scenario_id does."""
    within = (column for column in absent if column in name)
    return nearest(name, absent, _LIKENESS) or next(within, None)


def _homes(name: str) -> list[str]:
    """The files in which a name means something."""
    if name in (*settings.NAMES, *settings.RECIPE_NAMES):
        return [settings.FILE]
    return [table.file for table in TABLES.values() if name in table.all_names]
