"""Write a model as an MPS or LP file, with names that a person can read."""

import os
import re
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np

from mwtlib.editing.groups import INJECTIONS, Groups
from mwtlib.io.atomic import write_atomically
from mwtlib.solving.explanations import edited_groups
from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import as_file, with_steps

_LONGEST_NAME = 100  # characters, before the indices; the LP format allows 255 in all
_DROPPED = 1e-9


def write_model(groups: Groups, path: str | os.PathLike[str]) -> None:
    """Each unit is apart. The tighter restatements are there too, since any solver needs them."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".mps", ".lp"):
        raise ValueError(f"Cannot tell the format of {path.name}. End its name in .mps or .lp.")
    model = Tightened(groups, pool=False, as_written=True)
    program, compiled, first_step = model.program, model.one.compiled, len(model.program.cost)
    _refuse_tiny_terms(model)
    if supplies := model.supplies:
        program, _ = with_steps(program, supplies.apart(), supplies.count, supplies.supply)
    columns = [(name, compiled.column_numbers.get(v.id)) for name, v in _variables(model)]
    named_rows = [(name, compiled.row_numbers.get(row.id)) for name, row in _constraints(model)]
    if flows := model.flows:
        columns.append(("units_flowing", flows.columns))
        named_rows.append(("flows", flows.rows))
    columns.append(("step", np.arange(first_step, len(program.cost))))
    named_rows.append(("steps", np.arange(len(model.program.row_lower), len(program.row_lower))))
    rows = (program.terms > 0) | (program.row_lower > 0) | (program.row_upper < 0)
    rows &= program.has_side
    column_names, row_names = _names(columns, len(program.cost)), _names(named_rows, len(rows))

    # Readers disagree on how a file gives a constant cost, but not on a column that is fixed at 1.
    program = replace(program.with_columns(program.constant, 1, 1, count=1), constant=0.0)
    program = program.select(slice(None), rows)
    content = as_file(program, [*column_names, "constant"], list(row_names[rows]), path.suffix)
    write_atomically(path, content)


def _refuse_tiny_terms(model: Tightened) -> None:
    program = model.program
    has_tiny_term = program.row_totals(abs(program.matrix.data) <= _DROPPED) > 0
    if (rows := has_tiny_term & model.edited_rows).any():
        raise ValueError(
            f"The group {edited_groups(model, rows)[0][0]!r} has a factor of {_DROPPED:g} or less, "
            "which solvers read as 0. State it in smaller units, such as kWh in place of TWh."
        )


def _variables(model: Tightened) -> list[tuple[str, cp.Variable]]:
    groups = model.groups
    named = [*vars(groups.x).items(), *groups.values.items()]
    named += [("zone_is_fed", model.zones.fed)] if model.zones else []
    others = [*groups.own_variables(), *groups.decided.values(), *model.one.injected.values()]
    named += [(variable.name(), variable) for variable in others]
    return [(name, value) for name, value in named if isinstance(value, cp.Variable)]


def _constraints(model: Tightened) -> list[tuple[str, cp.Constraint]]:
    groups = [
        *model.one.printed.items(),
        *((name, list(record.own)) for name, record in model.groups.records.items()),
        (INJECTIONS, list(model.one.injection_rows.values())),
        ("zones", model.zones.constraints if model.zones else []),
    ]
    return [(name, row) for name, rows in groups for row in rows]


def _names(wanted: list[tuple[str, np.ndarray | None]], count: int) -> np.ndarray:
    """Names such as shed_kw(0,5,13), with indices from 0. No two are the same."""
    names, taken = np.array([f"helper{number}" for number in range(count)], object), set()
    for text, numbers in wanted:
        if numbers is None or not (numbers.size and names[numbers.flat[0]].startswith("helper")):
            continue
        stem = re.sub(r"[^A-Za-z0-9_]", "_", text)[:_LONGEST_NAME]
        if not re.match(r"(?!inf|nan|helper)[a-df-z]", stem, re.IGNORECASE):
            stem = f"my_{stem}"  # an LP file would take it for a number, or we for one of ours
        name, copy = stem, 1
        while name in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name)
        for index, number in np.ndenumerate(numbers):
            names[number] = f"{name}({','.join(map(str, index))})"
    return names
