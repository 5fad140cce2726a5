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

Statuses = Mapping[int, np.ndarray] | None  # to be held, by line


def build_model(case: Case) -> Model:
    """The model of a case, to look at or to change."""
    return _model(from_case(case), None)


def edited(data: Data, edit: Callable[[Model], object] | None, held: Statuses = None) -> Groups:
    """The groups after an edit, if there is one."""
    if edit is None:
        return _model(data, held, is_open=False)._groups.finish()
    groups = _apply(edit, _model(data, held))
    if not (groups.changes or groups.values):
        warnings.warn(
            f"The edit {groups.edit_name} changes nothing: the model still has the paper's rows "
            'and costs. To change it, write m.constraints["name"] = [...] or m.costs["name"] = ...',
            stacklevel=4,
        )
    return groups


def _model(data: Data, held: Statuses, *, is_open: bool = True) -> Model:
    refuse_if_too_large(data)
    return Model(Groups(data, held, is_open=is_open), write_model)


def _apply(edit: Callable[[Model], object], model: Model) -> Groups:
    groups, (scenarios, periods) = model._groups, model._shape
    groups.edit_name = repr(edit.__name__)
    shapes = (
        f"The model's methods give the shape ({periods},) for the routes, "
        f"and ({scenarios}, {periods}) for the dispatch."
    )
    with located(groups.edit_name, shapes=shapes):
        returned = edit(model)
        built = [record.built for record in groups.records.values()]
        checks.check_nothing_returned(returned, [*groups.constraints.values(), *built])
    return groups.finish()
