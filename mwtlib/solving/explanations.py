"""Why a model has no plan, in the reader's own terms."""

import numpy as np

from mwtlib.editing.groups import INJECTIONS, Groups
from mwtlib.solving.tightening import Tightened


def edited_groups(model: Tightened, rows: np.ndarray) -> tuple[list[str], list[str]]:
    """The edit's groups that have some of these rows, and its others."""
    own = {name: record.own for name, record in model.groups.records.items() if record.own}
    if model.one.injection_rows:
        own[INJECTIONS] = tuple(model.one.injection_rows.values())
    broken = [name for name in own if rows[model.compiled.row_mask(own[name])].any()]
    return (broken, [name for name in own if name not in broken]) if broken else (list(own), [])


def unmet(model: Tightened, rows: np.ndarray, broken: list[str], others: list[str]) -> str:
    """`rows` masks the compiled rows that are broken when as little as possible is."""

    def named(names: list[str]) -> str:
        return ", ".join(
            "the injections" if name == INJECTIONS else model.groups.located_name(name)
            for name in names
        )

    together = f" together with {named(others)}" if others else ""
    kind = "" if broken == [INJECTIONS] else "the constraints "
    message = f"No plan meets {kind}{named(broken)}{together}."
    for row in model.one.injection_rows.values():
        if (is_broken := rows[model.compiled.row_numbers[row.id]]).any():
            return f"{message} {_unbalanced(model.groups, is_broken)}"
    return f"{message} Relax or remove them."


def _unbalanced(groups: Groups, is_broken: np.ndarray) -> str:
    period, scenario, injection = np.argwhere(is_broken.swapaxes(0, 1))[0]
    place = groups.data.case.buses.iloc[list(groups.injections)[injection]]
    return (
        f"The injection at bus {place.bus} of {place.microgrid} cannot be balanced in period "
        f"{period + 1} of scenario {groups.data.scenarios[scenario]}. A fixed supply must all be "
        "used, and a fixed load served in full. To let the model choose, inject a variable with "
        "bounds: docs/editing.md shows how."
    )


def unbounded(groups: Groups, *, is_feasible: bool) -> str:
    changes = groups.changes
    costs = [name for name in groups.costs if f"cost {name}" in changes] or list(groups.costs)
    doubt = "" if is_feasible else ", if any plan meets the constraints at all"
    names = ", ".join(map(repr, costs))
    return f"The cost {names} can fall without end{doubt}. Bound your variables."


IMPOSSIBLE_BOUNDS = (
    "No plan meets the bounds of the variables, even without your constraints. Check each "
    "bounds=, and that an integer variable has a whole number between its two."
)
