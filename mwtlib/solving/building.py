"""Build the CVXPY model of a case, and run a reader's edit on it."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from mwtlib.case import Case
from mwtlib.editing import checks
from mwtlib.editing.groups import Groups
from mwtlib.editing.model import Model
from mwtlib.editing.slips import located
from mwtlib.model.data import Data, from_case
from mwtlib.solving.memory import refuse_if_too_large
from mwtlib.solving.writing import write_model


def build_model(case: Case) -> Model:
    """The model of a case, to look at or to change."""
    refuse_if_too_large(data := from_case(case))
    return Model(Groups(data), write_model)


def edited(
    data: Data, edit: Callable[[Model], object] | None, statuses: Mapping[int, np.ndarray] = {}
) -> Groups:
    """The groups after an edit, if there is one. `statuses` are those to hold, by line."""
    refuse_if_too_large(data)
    groups = Groups(data, statuses, is_open=edit is not None)
    if edit is None:
        return groups.finish()
    groups.edit_name = repr(edit.__name__)
    shapes = (
        f"The model's methods give the shape ({data.periods},) for the routes, "
        f"and ({len(data.probability)}, {data.periods}) for the dispatch."
    )
    with located(groups.edit_name, shapes=shapes):
        returned = edit(Model(groups, write_model))
        built = [record.built for record in groups.records.values()]
        checks.check_nothing_returned(returned, [*groups.constraints.values(), *built])
    if not (groups.finish().changes or groups.values):
        warnings.warn(
            f"The edit {groups.edit_name} changes nothing: the model still has the paper's rows "
            'and costs. To change it, write m.constraints["name"] = [...] or m.costs["name"] = ...',
            stacklevel=4,
        )
    return groups
