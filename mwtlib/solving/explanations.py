"""Why a model has no plan, in the reader's own terms."""

import numpy as np

from mwtlib.editing.groups import BALANCES, Groups
from mwtlib.solving.tightening import Tightened


def unmet(model: Tightened, rows: np.ndarray) -> str:
    """`rows` masks the compiled rows that are broken when as little as possible is."""
    groups, compiled = model.groups, model.compiled
    all_groups, changes = groups.rows(), groups.changes
    edited = [name for name in all_groups if name in changes]
    broken = [name for name, group in all_groups.items() if rows[compiled.row_mask(group)].any()]

    def named(names: list[str]) -> str:
        return ", ".join(repr(n) if n in edited else f"{n!r} with the injections" for n in names)

    others = [name for name in edited if name not in broken] if broken else []
    causes = [named(others)] if others else []
    if groups.injections and set(BALANCES).isdisjoint(broken):
        causes.append("the injections")
    together = f" together with {' and '.join(causes)}" if causes else ""
    message = f"No plan meets the constraints {named(broken or edited)}{together}."
    for name in BALANCES:
        if name in broken and name not in edited and groups.is_as_printed(name):
            balance_rows = compiled.row_numbers[groups.printed(name)[0].id]
            return f"{message} {_unbalanced(groups, rows[balance_rows])}"
    return f"{message} Relax or remove them."


def _unbalanced(groups: Groups, is_broken: np.ndarray) -> str:
    period, scenario, bus = np.argwhere(is_broken.swapaxes(0, 1))[0]
    place = groups.data.case.buses.iloc[bus]
    return (
        f"The injection at bus {place.bus} of {place.microgrid} cannot be balanced in period "
        f"{period + 1} of scenario {groups.data.scenarios[scenario]}. An injected load must be "
        "served in full: docs/editing.md shows how to add one that may be shed."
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
