"""The reference, and the one comparison with it.

The reference is the files in `figures/` that `figures/reference.json` lists, under the notebook
that saved them. Only `mwtlib check --accept` replaces one.
"""

import csv
import json
import math
import re
from io import StringIO
from itertools import takewhile
from pathlib import Path
from typing import Any

from mwtlib.io.paths import bundled_data

LISTING = "reference.json"
SECOND, BEYOND, CHANGED = "second", "beyond", "changed"  # folders within figures/

_UNIT = re.compile(r"%|(?<!\w)k?\$(?!/)")  # "$/kWh" is a price, which no gap moves
_DOLLARS = {"$": 1, "k$": 1000}
_ROUNDING = 1e-6  # of a number, since a CSV file has seven digits


class Reference:
    """A project's reference, or the installed one if the project has none."""

    def __init__(self, project: Path) -> None:
        self.folder = project / "figures"
        if not (self.folder / LISTING).is_file():
            self.folder = bundled_data().parent / "figures"
        listing = self.folder / LISTING
        content = listing.read_bytes() if listing.is_file() else b"{}"
        self.outputs: dict[str, list[str]] = json.loads(content)
        self.paths = [path for its_paths in self.outputs.values() for path in its_paths]

    def path_of(self, output: str) -> str | None:
        """Where in `figures/` an output such as "second/risk.csv" is released, if it is."""
        return next((p for p in self.paths if p.replace(f"{BEYOND}/", "") == output), None)


def read_record(file: Path) -> dict[str, Any]:
    """The record beside a table. Empty if there is none."""
    record = file.with_suffix(".json")
    return json.loads(record.read_bytes()) if record.is_file() else {}


def moved(table: bytes, reference: Path, record: dict[str, Any] | None = None) -> list[str]:
    """A sentence for each cell of a CSV table that is further from the reference's than allowed.

    The reference's record says what is allowed, unless another `record` is given.
    """
    record = record or read_record(reference)
    header, *old_rows = _rows(reference.read_bytes())
    new_header, *new_rows = _rows(table)
    if new_header != header:
        return [f"the columns: {header} → {new_header}"]
    if len(new_rows) != len(old_rows):
        return [f"the number of rows: {len(old_rows)} → {len(new_rows)}"]
    sentences = []
    for number, (old, new) in enumerate(zip(old_rows, new_rows, strict=True), start=1):
        row = ", ".join(cell for cell in takewhile(_is_label, old) if cell) or f"row {number}"
        for column, was, now in zip(header, old, new, strict=False):
            if was != now and not _agree(was, now, row, column, record):
                sentences.append(f"{row}, {column}: {was or 'empty'} → {now or 'empty'}")
    return sentences


def _agree(was: str, now: str, row: str, column: str, record: dict[str, Any]) -> bool:
    stated = record.get("tolerance", {})
    keys = [key for key in stated if key in column] or [key for key in stated if key in row]
    if keys and stated[max(keys, key=len)] is None:
        return True
    old, new = _number(was), _number(now)
    allowed = stated[max(keys, key=len)] if keys else _within_the_gap(old, row, column, record)
    return math.isfinite(old) and abs(new - old) <= allowed + _ROUNDING * abs(old)


def _within_the_gap(value: float, row: str, column: str, record: dict[str, Any]) -> float:
    # Two plans within the gap of one optimum differ by at most the gap in all. We allow as much
    # again, since they may split that total differently, and a saving rests on two plans.
    share = 2 * max(record.get("gap") or 0, record.get("parameters", {}).get("gap", 1e-4))
    match _UNIT.findall(column) or _UNIT.findall(row):
        case [*_, "%"]:
            return 100 * share
        case [*_, unit]:  # it may be a small difference of large costs
            return share * max(abs(value), record.get("largest_cost", 0) / _DOLLARS[unit])
    return share * abs(value)


def _rows(table: bytes) -> list[list[str]]:
    return list(csv.reader(StringIO(table.decode("utf-8-sig", "replace"), newline=""))) or [[]]


def _is_label(cell: str) -> bool:
    return cell.isdigit() or math.isnan(_number(cell))


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
