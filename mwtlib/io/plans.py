"""A plan as a folder: plan.json and one CSV file for each table."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError
from mwtlib.io.cells import as_csv, unprotect
from mwtlib.io.folders import FolderKind, one_save
from mwtlib.io.text import read_text
from mwtlib.plan import Edit, Plan
from mwtlib.wording import quoted, refuse

_FORMAT = 4  # the earlier ones differ only in what they lack
_EDIT_TABLES = ["injections", "in_service"]
_TABLES = [field.name for field in fields(Plan) if field.type is pd.DataFrame]
_SCALARS: dict[str, Any] = {f.name: f.type for f in fields(Plan) if f.type in (str, float)}
_FILES = tuple(f"{name}.csv" for name in _TABLES + _EDIT_TABLES)
PLAN_FOLDER = FolderKind("plan", "plan.json", _FILES)
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_MEND = "Restore the file as it was saved, or solve and save again"


def save_plan(plan: Plan, folder: str | os.PathLike[str]) -> None:
    """Write a plan that `load_plan` reads back exactly.

    An earlier save in the folder is replaced, unless it was edited since. If any other file is in
    the way, or writing fails, this raises `CaseError` and leaves the folder as it was.
    """
    frames = {name: getattr(plan, name) for name in _TABLES}
    index: dict[str, Any] = {"format": _FORMAT, **plan.summary()}
    index |= {name: getattr(plan, name) for name in _SCALARS}
    if plan.edit:
        parts = {name: part for name, part in vars(plan.edit).items() if part is not None}
        frames |= {name: parts.pop(name) for name in _EDIT_TABLES if name in parts}
        index["edit"] = parts
    index = _for_json(index) | {"tables": {name: _layout(frame) for name, frame in frames.items()}}
    files = {f"{name}.csv": as_csv(frame) for name, frame in frames.items()}
    files[PLAN_FOLDER.index] = json.dumps(index, indent=1, default=float).encode() + b"\n"
    PLAN_FOLDER.write(folder, files)


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Read a plan that `save_plan` or `mwtlib solve --out` wrote."""
    path = Path(folder).expanduser() / PLAN_FOLDER.index
    with one_save(path), _explained(path):
        index = json.loads(read_text(path))
        if index["format"] not in range(1, _FORMAT + 1):
            message = f"format {quoted(index['format'])} is not known to this version of mwtlib"
            refuse(str(path), message, "Upgrade mwtlib")
        # Older releases did not save these.
        index = {"engine": Plan.engine, "unserved_kwh": Plan.unserved_kwh} | index
        parts = {name: kind(index[name]) for name, kind in _SCALARS.items()}
        of_edit = [name for name in _EDIT_TABLES if name in index["tables"]]
        for name in _TABLES + of_edit:
            layout = index["tables"][name]
            with _explained(table := path.with_name(f"{name}.csv")):
                parts[name] = _table(table, layout)
        if of_edit or "edit" in index:
            tables = {name: parts.pop(name) for name in of_edit}
            parts["edit"] = Edit(**_edit_from_json(index["edit"]), **tables)
        return Plan(**parts)


def _edit_from_json(saved: dict[str, Any]) -> dict[str, Any]:
    return {
        "changes": {name: str(verb) for name, verb in saved["changes"].items()},
        "waived": tuple(map(str, saved["waived"])),
        "costs": {name: float(cost) for name, cost in saved["costs"].items()},
        "values": _arrays_from_json(saved["values"]),
        "first_stage": _arrays_from_json(saved.get("first_stage", {})),  # older releases had none
    }


def _arrays_from_json(saved: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(a["entries"], float).reshape(a["shape"]) for name, a in saved.items()}


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except CaseError:
        raise
    except (*_DAMAGE, OSError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200].strip()
        refuse(str(path), f"the saved plan is damaged: {reason}", _MEND)


def _for_json(value: Any) -> Any:
    """Strict JSON has no infinity, so that is written as text."""
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "entries": list(map(_for_json, value.ravel().tolist()))}
    if isinstance(value, dict):
        return {name: _for_json(part) for name, part in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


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
        dtype=kinds | dict.fromkeys(texts, object),
        keep_default_na=False,
        na_values=[""],
        **({"float_precision": "round_trip"} if pd.__version__ < "3" else {}),  # 3 always is exact
    )
    if list(frame) != list(kinds) or not frame.index.equals(pd.RangeIndex(len(frame))):
        raise ValueError(f"its columns are not {', '.join(kinds)}")
    if len(frame) != layout["rows"]:
        raise ValueError(f"it has {len(frame):,} rows in place of {layout['rows']}")
    for name in texts:
        ids = frame[name].astype("category").cat.rename_categories(unprotect)
        if not isinstance(kinds[name], list):
            values = np.array([*ids.cat.categories, None], dtype=object)[ids.cat.codes]
            frame[name] = pd.Series(values, dtype=object)
        elif unknown := set(ids.cat.categories) - set(kinds[name]):
            raise ValueError(f"column {name} holds the unknown id {quoted(min(unknown))}")
        else:
            frame[name] = ids.cat.set_categories(pd.Index(kinds[name], dtype=object))
    return frame
