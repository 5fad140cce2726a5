"""A case as a folder that stands on its own."""

import json
import os
from math import inf, nan
from pathlib import Path

from mwtlib.case import Case
from mwtlib.errors import CaseError
from mwtlib.io.cells import as_csv
from mwtlib.io.folders import FolderKind, write_workbook
from mwtlib.io.workbooks import workbook_bytes
from mwtlib.validation import settings
from mwtlib.validation.schema import FORMAT, TABLES
from mwtlib.wind import wind_scenarios

CASE_FOLDER = FolderKind("case", settings.FILE, tuple(table.file for table in TABLES.values()))


def save_case(case: Case, folder: str | os.PathLike[str]) -> None:
    """Write a case with no `base`, and with its wind scenarios written out in the wind table.

    A path that ends in .xlsx gets one workbook, and any other a folder. An earlier save there is
    replaced, unless it was edited since. If any other file is in the way, or writing fails, this
    raises `CaseError` and leaves everything as it was.
    """
    if case._unread:  # the copy would lack that table, with nothing to show it
        raise CaseError(*case._unread.values())
    keys = {"format": FORMAT} | {name: getattr(case, name) for name in settings.NAMES}
    if not case._states_wind_limit:
        del keys["wind_limit"]
    tables = case._tables | ({"wind": wind_scenarios(case).table()} if case._recipe else {})
    frames = {}
    for name, table in TABLES.items():
        if len(frame := tables[name]) or not table.optional:
            open_ended = [c.name for c in table.columns + table.later if c.default == inf]
            frames[name] = frame.replace({column: inf for column in open_ended}, nan)
    path = Path(folder).expanduser()
    if path.suffix.lower() == ".xlsx" and not path.is_dir():
        write_workbook(path, lambda: workbook_bytes(keys, frames, str(folder)))
        return
    # JSON's numbers and strings are TOML's too, as a setting holds no control character.
    lines = [
        f"{k} = {json.dumps(v, ensure_ascii=False)}".removesuffix(".0") for k, v in keys.items()
    ]
    lines.insert(1 + len(settings.GENERAL), "\n[model]")
    files = {TABLES[name].file: as_csv(frame) for name, frame in frames.items()}
    CASE_FOLDER.write(folder, {settings.FILE: "\n".join([*lines, ""]).encode(), **files})
