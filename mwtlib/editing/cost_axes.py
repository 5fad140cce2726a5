"""With as many scenarios as periods, a cost's shape cannot say which of the two it runs over."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing.compiling import compile_rows


def check_by_scenario(
    name: str, cost: cp.Expression, rows: list[cp.Constraint], by_scenario: list[int]
) -> None:
    """Refuse a cost, unless its entry k depends on scenario k and on no other.

    `by_scenario` has the ids of the variables whose first axis is the scenario. If the cost holds
    none of those, we follow its variables through `rows` until we meet some.
    """
    if not cost.variables() and not np.any(cost.value):
        return  # as in a case with no units: it is nothing, either way
    if not (cost.is_pwl() and _depends_on_its_own_scenario(cost, rows, by_scenario)):
        raise ValueError(
            f"The cost {name!r} has {cost.size} entries, and this case has {cost.size} scenarios "
            f"and {cost.size} periods. Say which you mean: m.by_period(cost) adds up the periods, "
            "and m.probabilities @ cost weighs the scenarios."
        )


def _depends_on_its_own_scenario(
    cost: cp.Expression, rows: list[cp.Constraint], by_scenario: list[int]
) -> bool:
    entries = cost <= 0
    linear_rows = [row for row in rows if all(side.is_pwl() for side in row.args)]
    compiled = compile_rows([entries, *linear_rows])
    pattern = compiled.program.matrix.astype(bool)
    scenario = np.full(pattern.shape[1], -1)
    for variable_id in compiled.column_numbers.keys() & set(by_scenario):
        for number, columns in enumerate(compiled.column_numbers[variable_id]):
            scenario[columns] = number

    reached = pattern[compiled.row_numbers[entries.id]]  # (entries, columns)
    while True:
        entry, column = reached.nonzero()
        if (has_scenario := scenario[column] >= 0).any():
            return bool((scenario[column] == entry)[has_scenario].all())
        # A column that several entries share, such as a size, says nothing about any of them.
        is_own = np.bincount(column, minlength=len(scenario)) == 1
        further = reached + (reached @ sparse.diags_array(is_own, dtype=bool)) @ pattern.T @ pattern
        if further.count_nonzero() == reached.count_nonzero():
            return False
        reached = further
