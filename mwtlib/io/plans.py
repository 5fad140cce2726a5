"""A plan as a folder: plan.json and one CSV file for each table."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.io.cells import unprotect
from mwtlib.io.csv_writing import csv_pieces
from mwtlib.io.folders import FolderKind
from mwtlib.io.text import read_text
from mwtlib.plan import Plan
from mwtlib.validation.wording import quoted

FORMAT = 1
_TABLES = [field.name for field in fields(Plan) if field.type is pd.DataFrame]
_SCALARS = {field.name: field.type for field in fields(Plan) if field.name not in _TABLES}
_FOLDER = FolderKind("plan", "plan.json", tuple(f"{name}.csv" for name in _TABLES))
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_MEND = "Restore the file as it was saved, or solve and save again"


def check_plan_folder(folder: str | os.PathLike[str]) -> None:
    """Raise `CaseError` now if `save_plan` would refuse this folder after a long solve."""
    _FOLDER.check(folder)


def save_plan(plan: Plan, folder: str | os.PathLike[str]) -> None:
    """Write a plan that `load_plan` reads back exactly.

    An earlier save in the folder is replaced, unless it was edited since. If any other file is in
    the way, or writing fails, this raises `CaseError` and leaves the folder as it was.
    """
    frames = {name: getattr(plan, name) for name in _TABLES}
    scalars = plan.summary() | {name: getattr(plan, name) for name in _SCALARS}
    index = {
        "format": FORMAT,
        **{name: _for_json(value) for name, value in scalars.items()},
        "tables": {name: _layout(frame) for name, frame in frames.items()},
    }
    files: dict[str, Iterable[bytes]] = {f"{n}.csv": csv_pieces(f) for n, f in frames.items()}
    files[_FOLDER.index] = [json.dumps(index, indent=1).encode(), b"\n"]
    _FOLDER.write(folder, files)


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Read a plan that `save_plan` or `mwtlib solve --out` wrote."""
    path = Path(folder).expanduser() / _FOLDER.index
    text = read_text(path)
    try:
        index = json.loads(text)
        version = index["format"]
        if version == FORMAT:
            parts = {name: _from_json(index[name], kind) for name, kind in _SCALARS.items()}
            layouts = {name: index["tables"][name] for name in _TABLES}
    except _DAMAGE as error:
        raise _damaged(path, error) from None
    if version != FORMAT:
        message = f"format {quoted(version)} is not known to this version of mwtlib"
        raise CaseError(Problem(str(path), message, "Upgrade mwtlib"))
    for name, layout in layouts.items():
        try:
            parts[name] = _table(path.with_name(f"{name}.csv"), layout)
        except (*_DAMAGE, OSError) as error:
            raise _damaged(path.with_name(f"{name}.csv"), error) from None
    return Plan(**parts)


def _damaged(path: Path, error: Exception) -> CaseError:
    reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200].strip()
    return CaseError(Problem(str(path), f"the saved plan is damaged: {reason}", _MEND))


def _for_json(value: Any) -> str | float:
    """Strict JSON has no infinity, so that is written as text."""
    return float(value) if not isinstance(value, str) and math.isfinite(value) else str(value)


def _from_json(value: Any, kind: Any) -> Any:
    if kind is str and not isinstance(value, str):
        raise TypeError(f"{quoted(value)} is not text")
    return kind(value)


def _layout(frame: pd.DataFrame) -> dict[str, Any]:
    """Each column's dtype, or for a categorical its categories in their order."""
    columns = {
        name: series.cat.categories.tolist() if series.dtype == "category" else str(series.dtype)
        for name, series in frame.items()
    }
    return {"rows": len(frame), "columns": columns}


def _table(path: Path, layout: dict[str, Any]) -> pd.DataFrame:
    if not path.is_file():
        raise FileNotFoundError("the file is missing")
    kinds = layout["columns"]
    texts = [n for n, k in kinds.items() if isinstance(k, list) or k in ("object", "str", "string")]
    frame = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=kinds | dict.fromkeys(texts, "category"),
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )
    if list(frame) != list(kinds) or not frame.index.equals(pd.RangeIndex(len(frame))):
        raise ValueError(f"its columns are not {', '.join(kinds)}")
    if len(frame) != layout["rows"]:
        raise ValueError(f"it has {len(frame):,} rows in place of {layout['rows']}")
    for name in texts:
        ids = frame[name].cat.rename_categories(unprotect)
        if not isinstance(kinds[name], list):
            values = np.array([*ids.cat.categories, None], dtype=object)[ids.cat.codes]
            frame[name] = pd.Series(values, dtype=kinds[name])
        elif unknown := set(ids.cat.categories) - set(kinds[name]):
            raise ValueError(f"column {name} holds the unknown id {quoted(min(unknown))}")
        else:
            frame[name] = ids.cat.set_categories(kinds[name])
    return frame
