"""Write a model as an MPS or LP file, with names that a person can read."""

import os
import re
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np

from mwtlib.editing.groups import Groups
from mwtlib.io.atomic import write_atomically
from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import as_file

_LONGEST_NAME = 100  # characters, before the indices; the LP format allows 255 in all


def write_model(groups: Groups, path: str | os.PathLike[str]) -> None:
    """Each unit is apart. The tighter restatements are there too, since any solver needs them."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".mps", ".lp"):
        raise ValueError(f"Cannot tell the format of {path.name}. End its name in .mps or .lp.")
    model = Tightened(groups, restate=True, pool=False, rescale=False)
    program = model.compiled.program
    rows = (program.terms > 0) | (program.row_lower > 0) | (program.row_upper < 0)
    rows &= program.has_side
    column_names = _names(_variables(model), model.compiled.column_numbers, len(program.cost))
    row_names = _names(_constraints(model), model.compiled.row_numbers, len(rows))

    # Readers disagree on how a file gives a constant cost, but not on a column that is fixed at 1.
    nowhere = program.matrix[:, :1] * 0
    nowhere.eliminate_zeros()
    program = replace(program.with_columns(nowhere, program.constant, 1, 1), constant=0.0)
    program = program.select(slice(None), rows)
    content = as_file(program, [*column_names, "constant"], list(row_names[rows]), path.suffix)
    write_atomically(path, content)


def _variables(model: Tightened) -> list[tuple[str, int]]:
    """A name for each variable that has one, and its id."""
    groups = model.groups
    named = [*vars(groups.x).items(), *groups.values.items()]
    if model.flows:
        named += [("moves", model.flows.moves), ("staying", model.flows.staying)]
    if model.steps:
        named.append(("step", model.steps.taken))
    if model.zone_balances:
        named.append(("zone_is_fed", model.zone_balances.fed))
    parts = [
        *groups.expected_costs.values(),
        *(row for rows in groups.rows().values() for row in rows),
    ]
    named += [(variable.name(), variable) for part in parts for variable in part.variables()]
    return [(name, value.id) for name, value in named if isinstance(value, cp.Variable)]


def _constraints(model: Tightened) -> list[tuple[str, int]]:
    groups = model.groups.rows()
    restatements = {"flows": model.flows, "steps": model.steps, "zones": model.zone_balances}
    extra = {name: part.constraints for name, part in restatements.items() if part}
    return [(name, row.id) for name, rows in [*groups.items(), *extra.items()] for row in rows]


def _names(wanted: list[tuple[str, int]], numbers: dict[int, np.ndarray], count: int) -> np.ndarray:
    """Names such as shed_kw(0,5,13), with indices from 0. No two are the same."""
    names = np.array([f"helper{number}" for number in range(count)], object)
    taken, done = set(), set()
    for text, key in wanted:
        if key in done or key not in numbers:
            continue
        stem = re.sub(r"[^A-Za-z0-9_]", "_", text)[:_LONGEST_NAME]
        if not re.match(r"(?!inf|nan|helper)[a-df-z]", stem, re.IGNORECASE):
            stem = f"my_{stem}"  # an LP file would take it for a number, or we for one of ours
        name, copy = stem, 1
        while name in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name)
        done.add(key)
        for index, number in np.ndenumerate(numbers[key]):
            names[number] = f"{name}({','.join(map(str, index))})"
    return names
