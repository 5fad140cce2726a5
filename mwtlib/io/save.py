"""A case as a folder that stands on its own."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mwtlib.case import Case
from mwtlib.io.csv_writing import csv_pieces
from mwtlib.io.folders import FolderKind, write_workbook
from mwtlib.recipe import WindRecipe
from mwtlib.validation import settings
from mwtlib.validation.scenarios import BY_SCENARIO, differs_by_scenario, with_notes_renamed
from mwtlib.validation.schema import TABLES, Column
from mwtlib.wind import wind_scenarios

CASE_FOLDER = FolderKind("case", settings.FILE, tuple(table.file for table in TABLES.values()))


def save_case(case: Case, folder: str | os.PathLike[str]) -> None:
    """Write a case with no `base`, and with its wind scenarios written out in the wind table.

    A path that ends in .xlsx gets one workbook, and any other a folder. An earlier save there is
    replaced, unless it was edited since. If any other file is in the way, or writing fails, this
    raises `CaseError` and leaves everything as it was.
    """
    path = Path(folder).expanduser()
    version = _format(case)
    if path.suffix.lower() == ".xlsx" and not path.is_dir():
        from mwtlib.io.workbooks import workbook_bytes

        keys = {"format": version} | {name: getattr(case, name) for name in settings.NAMES}
        write_workbook(path, workbook_bytes(keys, _tables(case), str(folder)))
        return
    CASE_FOLDER.check(folder)
    lines = [f"format = {version}", *(_setting(case, column) for column in settings.GENERAL)]
    lines += ["", "[model]", *(_setting(case, column) for column in settings.MODEL), ""]
    files: dict[str, Iterable[bytes]] = {settings.FILE: ["\n".join(lines).encode()]}
    files |= {TABLES[name].file: csv_pieces(frame) for name, frame in _tables(case).items()}
    CASE_FOLDER.write(folder, files)


def _format(case: Case) -> int:
    """The oldest that will do. A release that would take data for a note must refuse the case."""
    sheets = case._sheets
    used = (column for name in sheets for column in TABLES[name].later if sheets[name].uses(column))
    return max((column.since for column in used), default=1)


def _tables(case: Case) -> dict[str, pd.DataFrame]:
    frames = {}
    for name, table in TABLES.items():
        frame = getattr(case, name)
        if isinstance(frame, WindRecipe):
            frame = wind_scenarios(case).table()
        if name in BY_SCENARIO and differs_by_scenario(case):
            frame = with_notes_renamed(frame, case._sheets[name])
        for column in table.columns:
            if column.default == math.inf:
                frame[column.name] = frame[column.name].replace(math.inf, math.nan)
        if len(frame) or not table.optional:
            frames[name] = frame
    return frames


def _setting(case: Case, column: Column) -> str:
    # JSON's numbers and strings are TOML's too, as a setting holds no control character.
    value = json.dumps(getattr(case, column.name), ensure_ascii=False)
    return f"{column.name} = {value.removesuffix('.0')}"
