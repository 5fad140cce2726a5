"""Notebook 04 with a pasted equation, and with a fleet that is not the paper's."""

import inspect
import re
import warnings

import pytest

import mwtlib
from mwtlib.model import equations
from tests.student import Student

FUNCTIONS = [
    name
    for name, function in inspect.getmembers(equations, inspect.isfunction)
    if function.__module__ == equations.__name__
]
GROUPS = [*equations.FIRST_STAGE, *equations.SECOND_STAGE]
USE_THEM_ALL = f"""
def edit(m):
    first = m.variable(stage="first", name="first", boolean=True)
    m.set_in_service(*m.case.damage[["microgrid", "from_bus", "to_bus"]].iloc[0], first * is_late)
    if is_pasted:
        for name in {GROUPS}:
            m.constraints[name] = globals()[name](m.data, m.decisions)
        m.costs["travel"] = travel_cost(m.data, m.decisions)
        m.costs["outage"] = outage_cost(m.data, m.decisions)
"""


@pytest.fixture
def student(tmp_path):
    student = Student("04", tmp_path)
    for place in range(student.find("def edit(m)")):
        student.run(place)
    return student


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_pasted_function_finds_each_name_that_it_uses(student, name):
    student.type(inspect.getsource(getattr(equations, name)))
    source = inspect.getsource(getattr(equations, name))
    used = set(re.findall(r"\w+", source)) & set(vars(equations)) - {name}
    assert [n for n in used if student.names.get(n) is not vars(equations)[n]] == []


def test_the_notebook_reuses_no_name_of_the_equations(tmp_path):
    code = "\n".join(Student("04", tmp_path).cells)
    assert set(re.findall(r"(?m)^(?:def )?(\w+)(?: = |\()", code)) & set(vars(equations)) == set()


def test_all_the_functions_pasted_at_once_give_the_papers_model(student):
    case = mwtlib.load_case("small")
    for name in FUNCTIONS:
        student.type(inspect.getsource(getattr(equations, name)))
    student.type(f"is_late = np.arange({case.periods}) > 4\n{USE_THEM_ALL}")
    plans = []
    for student.names["is_pasted"] in False, True:
        with warnings.catch_warnings(action="error"):
            plans.append(mwtlib.solve(case, edit=student.names["edit"]))
    assert plans[0].edits == plans[1].edits
    assert plans[0].objective == pytest.approx(plans[1].objective, rel=2e-4)


def test_with_no_turbines_the_papers_routes_get_no_score(tmp_path):
    student = Student("04", tmp_path, turbines=0)
    student.run_from(0)
    routes = student.names["routes"]
    assert routes["Route score"].isna().all()
    assert (routes["Saving, paper's routes (k$)"] > 1000).all()
    assert not re.search(r"\binf\b", student.text)
