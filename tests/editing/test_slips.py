"""A slip in an edit says where it is, once, and what to write."""

import copy

import cvxpy as cp
import pytest

from mwtlib import CaseError, build_model, solve
from tests.toy import toy_case


def square_brackets(m):
    m.constraints["a"] = [m.shed_kw["M"] <= 1]


def added_as_a_list(m):
    m.constraints += [m.parked() <= 1]


def appended(m):
    m.constraints.append(m.parked() <= 1)


def set_as_a_list(m):
    m.constraints = [m.parked() <= 1]


def cost_with_no_name(m):
    m.costs += cp.sum(m.parked())


def near_miss(m):
    m.constraint = {"a": [m.parked() <= 1]}


def near_miss_when_read(m):
    m.cost["a"] = 1


def objective(m):
    m.objective = cp.sum(m.parked())


def variable_on_the_model(m):
    m.constraints["a"] = [m.on_road == 0]


def changed_data(m):
    m.data.units.capacity_kw[0] = 1


def no_such_group(m):
    del m.constraints["voltage"]


def no_such_bus(m):
    m.constraints["a"] = [m.shed_kw("M", 9) <= 1]


def not_linear(m):
    m.constraints["a"] = [cp.square(m.shed_kw()) <= 1]


def cost_of_a_wrong_shape(m):
    m.costs["a"] = m.shed_kw()


def no_brackets(m):
    m.costs["a"] = m.shed_kw


def merged(m):
    m.constraints |= {"a": [True]}


def found_by_problem(m):
    m.constraints["a"] = [True]
    m.problem()


def before_an_injection(m):
    m.constraints["real_balance"] += [cp.square(m.shed_kw()) <= 1]
    m.inject("M", 2, kw=1)


@pytest.mark.parametrize(
    ("edit", "kind", "line", "advice"),
    [
        (square_brackets, TypeError, 'm.shed_kw["M"]', "round brackets"),
        (added_as_a_list, TypeError, "m.constraints += [", 'm.constraints["my name"] = [...]'),
        (appended, TypeError, "m.constraints.append(", 'm.constraints["my name"] = [...]'),
        (set_as_a_list, TypeError, "m.constraints = [", 'm.constraints["my name"] = [...]'),
        (cost_with_no_name, TypeError, "m.costs +=", 'm.costs["my name"] = ...'),
        (near_miss, AttributeError, "m.constraint =", 'Write m.constraints["my name"]'),
        (near_miss_when_read, AttributeError, 'm.cost["a"]', "Write m.costs"),
        (objective, AttributeError, "m.objective =", 'Write m.costs["my name"]'),
        (variable_on_the_model, AttributeError, "m.on_road", "Write m.decisions.on_road"),
        (changed_data, ValueError, "capacity_kw[0] = 1", "Change the case"),
        (no_such_group, KeyError, "del m.constraints[", "there is no"),
        (no_such_bus, CaseError, 'm.shed_kw("M", 9)', "No bus 9 fits here"),
        (not_linear, ValueError, "cp.square(m.shed_kw())", "is not linear"),
        (cost_of_a_wrong_shape, ValueError, 'm.costs["a"] = m.shed_kw()', "m.by_period(cost)"),
        (no_brackets, ValueError, "m.shed_kw", "needs round brackets"),
        (merged, ValueError, "m.constraints |=", "a list of CVXPY constraints"),
        (found_by_problem, ValueError, "[True]", "a list of CVXPY constraints"),
        (before_an_injection, ValueError, "cp.square(", "is not linear"),
    ],
)
def test_a_slip_names_its_edit_and_line_once(edit, kind, line, advice):
    with pytest.raises(kind) as caught:
        solve(toy_case(), edit=edit)
    text = " ".join([str(caught.value), *getattr(caught.value, "__notes__", [])])
    assert text.count("The edit ") == 1 and edit.__name__ in text and advice in text
    assert line in text.split("`")[1] and f"(line {edit.__code__.co_firstlineno + 1})" in text


def test_a_slip_in_a_copied_function_names_both():
    def unit_capacity(data, x):
        return [x.output <= data.units.capacity]

    def edit(m):
        m.constraints["unit_capacity"] = unit_capacity(m.data, m.decisions)

    with pytest.raises(AttributeError, match=r"'edit' failed at `return .*, in unit_capacity\)"):
        solve(toy_case(), edit=edit)


def test_an_edit_that_changes_nothing_says_so():
    def forgotten(m):
        _ = m.parked() <= 1

    with pytest.warns(UserWarning, match="The edit 'forgotten' changes nothing"):
        solve(toy_case(), edit=forgotten)


def test_what_was_allowed_still_is():
    model = build_model(toy_case())
    model.note = model.output = model.variables = "mine"
    model.costs |= {"fee": 1}
    model.constraints = own = copy.copy(model.constraints)
    own["home"] = [model.connected() == 0]
    assert model.note == "mine" and "fee" in model.costs and "home" in model.constraints
