"""The numbers that `mwtlib check` expects, and how far a fresh run may be from each.

A reference has a CSV file for each table. For each notebook it also has a JSON file, with a hash
of each input and each equation from which its tables came.
"""

import ast
import json
import math
import re
from hashlib import sha256
from itertools import takewhile
from pathlib import Path

import pandas as pd

from mwtlib.runs.released import NOTEBOOKS

_EQUATIONS = Path(__file__).parents[1] / "model" / "equations.py"
_INPUTS = ("alabama/*.*", "case-[123]/*.*", "fitted.csv", "paper/stays.csv")
_MEAN = "mean"

# Plans that cost the same can differ in these, so the gap does not bound them. docs/notebooks.md
# has the differences that were seen.
_OUTPUT_SHARE = 0.03  # of CUR and CO2
_RESTORED_POINTS, _MEAN_RESTORED_POINTS = 3.0, 0.1  # a store may serve one period or another
_NOT_COMPARED = ["Trips, ours", "setting"]

_Numbers = dict[tuple[str, str], float]  # by row and column


def moved(table: str, figures: Path, reference: Path, gap: float) -> list[str]:
    """A sentence for each number in `figures` that is not the reference's."""
    title = re.sub(r"(table|fig)(\d+).*", r"\1 \2", table).capitalize().replace("Fig", "Fig.")
    fresh, record = figures / f"{table}.csv", figures / f"{table}.json"
    if not (reference / fresh.name).is_file():
        return [f"{title}: the reference has no {fresh.name}. Make one with --accept."]
    if not (fresh.is_file() and record.is_file()):
        return [f"{title} is missing: the notebook did not save {fresh.name}."]
    old, new = _numbers(reference / fresh.name), _numbers(fresh)
    costs = [solve["objective"] / 1000 for solve in json.loads(record.read_bytes())["solves"]]
    sentences = []
    for place in old | new:
        was, now = old.get(place, math.nan), new.get(place, math.nan)
        if not abs(now - was) <= _tolerance(*place, was, gap, max(costs, default=0)):
            sentences.append(f"{title}, {_in_words(*place)}: {_change(was, now)}")
    return sentences


def changed_sources(notebook: str, data: Path, reference: Path) -> set[str]:
    """The inputs and equations that are not those from which the notebook's reference came."""
    file = reference / f"{notebook}.json"
    old, new = json.loads(file.read_bytes()) if file.is_file() else {}, _sources(data)
    return {name for name in old | new if old and old.get(name) != new.get(name)}


def renewed(notebook: str, figures: Path, data: Path) -> dict[str, bytes]:
    """The files of a reference that has the notebook's tables as they stand in `figures`."""
    files = {f"{notebook}.json": (json.dumps(_sources(data), indent=1) + "\n").encode()}
    for name in (f"{table}.csv" for table in NOTEBOOKS[notebook].checked):
        files[name] = _read(figures / name).to_csv(index=False, lineterminator="\n").encode()
    return files


def _tolerance(row: str, column: str, value: float, gap: float, largest_cost: float) -> float:
    # Two plans within the gap of one optimum differ by at most the gap in all. We allow as much
    # again, since they may split that total differently, and a saving rests on two plans.
    share = 2 * gap
    if column.endswith("(k$)"):
        is_difference = column.startswith("Saving") or row.endswith("Standard deviation")
        return share * (largest_cost if is_difference else abs(value))
    if column == "Saving (%)":
        return 100 * share
    if column == "Route score":  # a ratio of two savings, each about a seventh of a cost
        return 2 * 7 * share
    if column in ("CUR (%)", "CO2 (t)"):
        return _OUTPUT_SHARE * abs(value)
    if "Period" in row:
        return _MEAN_RESTORED_POINTS if row.endswith(_MEAN) else _RESTORED_POINTS
    return 0.0


def _read(file: Path) -> pd.DataFrame:
    table = pd.read_csv(file, dtype=str, keep_default_na=False)
    return table.drop(columns=_NOT_COMPARED, errors="ignore")


def _numbers(file: Path) -> _Numbers:
    """Leading columns with plain names, such as Case, name the rows. The rest hold numbers."""
    table = _read(file)
    keys = list(takewhile(re.compile(r"[\w ]+").fullmatch, table))
    values = table.drop(columns=keys).apply(pd.to_numeric, errors="coerce")
    table[list(values)] = values
    if keys == ["Case", "Period"]:
        means = values.groupby(table["Case"]).mean().reset_index().assign(Period=_MEAN)
        table = pd.concat([table, means])
    return {
        (", ".join(f"{key} {row[key]}" for key in keys), column): row[column]
        for row in table.to_dict("records")
        for column in values
        if not math.isnan(row[column])
    }


def _in_words(row: str, column: str) -> str:
    quantity = re.sub(r"^[A-Z](?=[a-z])", lambda first: first[0].lower(), column.split(" (")[0])
    return f"{row.removeprefix('Statistic ')}, {quantity}"


def _change(was: float, now: float) -> str:
    decimals = 2 if not abs(now - was) < 0.02 else 4
    return " → ".join("missing" if math.isnan(x) else f"{x:,.{decimals}f}" for x in (was, now))


def _sources(data: Path) -> dict[str, str]:
    files = sorted(file for pattern in _INPUTS for file in data.glob(pattern))
    contents = {
        f"data/{file.relative_to(data).as_posix()}": file.read_bytes().replace(b"\r\n", b"\n")
        for file in files
        if not file.name.startswith(".")
    }
    source = _EQUATIONS.read_text(encoding="utf-8")
    for statement in ast.parse(source).body:
        part = getattr(statement, "name", "the lines outside its functions")
        name, text = f"equations.py: {part}", ast.get_source_segment(source, statement) or ""
        contents[name] = contents.get(name, b"") + text.encode()
    return {name: sha256(content).hexdigest()[:12] for name, content in contents.items()}
