"""A student changes a number, runs cells again, or stops one, and the notebook still holds.

A notebook invites a change with a comment that ends in "Try" and a value.
"""

import dis
import re
import shutil
from contextlib import contextmanager
from types import CodeType

import cvxpy as cp
import pytest

import mwtlib
from tests.docs.pages import ROOT
from tests.notebook_runs import cells, things_to_try
from tests.student import Student

INVITATION = re.compile(r"(?m)^(\w+) = .*  # .*\bTry (\S.*)$")
FAILED_CHECK = re.compile(r": False\b|The optima differ|The library gets other")
PASSED_CHECK = re.compile(r": True\b|The optima agree|The library agrees|the same costs")
CHECKS = {"00": 0, "01": 2, "02": 5, "03": 3, "03b": 3, "04": 0, "23": 1}
MAY_SHOW_THE_SAME = {"solver", "period", "joint_gap", "full_percent"}
SMALL = {
    "02": {"samples": 60},
    "03b": {"case_name": "few", "turbines": 1},
    "04": {"turbines": 1},
    "23": {"case_name": "small", "crews": 1, "first_period": 1, "work_periods": 3},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A reader's copy whose wind has two scenarios, so that each solve is quick."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / "notebooks").mkdir()
    settings = folder / "data/alabama/case.toml"
    text = settings.read_text("utf-8").replace("samples = 500\nkeep = 20", "samples = 9\nkeep = 2")
    settings.write_text(text, "utf-8")
    (folder / "data/few").mkdir()
    (folder / "data/few/case.toml").write_text('format = 1\nbase = "../case-1"\n', "utf-8")
    return folder


@pytest.fixture
def ran_all(project, tmp_path, monkeypatch):
    def start(number):
        student = Student(number, tmp_path, **SMALL.get(number, {}))
        student.run_from(0)
        return student

    monkeypatch.setenv("MWTLIB_PROJECT", str(project))
    return start


@pytest.mark.parametrize("number", CHECKS)
def test_the_checks_hold_after_each_change_that_is_invited(ran_all, number):
    student = ran_all(number)
    invited = [
        (n, *hit) for n, code in enumerate(student.cells) for hit in INVITATION.findall(code)
    ]
    assert invited
    # From the bottom up, so that each change meets what the later cells have left.
    for place, name, value in reversed(invited):
        before, text = student.names[name], student.text
        student.set(name, value)
        student.run_from(place)
        assert student.names[name] != before, f"{name} already was {value}."
        assert student.text != text or name in MAY_SHOW_THE_SAME, f"{name} changes nothing."
        assert not FAILED_CHECK.search(student.text), f"{name} = {value}"
        assert len(PASSED_CHECK.findall(student.text)) == CHECKS[number]


@pytest.mark.parametrize("number", CHECKS)
def test_a_cell_shows_the_same_after_the_later_cells_and_the_things_to_try(ran_all, number):
    student = ran_all(number)
    first = list(student.shown)
    for code in things_to_try(number):
        if "mwtlib.solve" not in code:  # the library's solves are slow, and change no variable
            student.type(code)
    for place in reversed(range(len(student.cells))):
        assert student.run(place) == first[place], student.cells[place]


def names_in(code, bound=frozenset()):
    """The global names that this code binds, and those that it may take from another cell."""
    binds, takes = set(bound), set()
    for step in dis.get_instructions(code):
        if step.opname in ("STORE_NAME", "STORE_GLOBAL"):
            binds.add(step.argval)
        elif step.opname in ("LOAD_NAME", "LOAD_GLOBAL") and step.argval not in binds:
            takes.add(step.argval)
        elif isinstance(step.argval, CodeType):
            runs_at_once = step.argval.co_name.startswith("<")  # a comprehension or a lambda
            takes |= names_in(step.argval, binds if runs_at_once else frozenset())[1]
    return binds, takes


@pytest.mark.parametrize("number", CHECKS)
def test_a_name_that_cells_share_is_set_in_one_cell_only(number):
    sources = [cell.source for cell in cells(number)] + things_to_try(number)
    imports = r"(?m)^from \S+ import .*"  # these give the same value each time
    found = [names_in(compile(re.sub(imports, "", code), "cell", "exec")) for code in sources]
    shared = set().union(*(takes for _, takes in found))
    assert {name for name in shared if sum(name in binds for binds, _ in found) > 1} == set()


def test_half_the_capacity_in_notebook_03_gives_what_a_fresh_run_gives(ran_all, tmp_path):
    old, new = "capacity = fleet.capacity_kw", "capacity = 0.5 * fleet.capacity_kw"
    student, fresh = ran_all("03"), Student("03", tmp_path)
    student.run_from(student.replace(old, new))
    fresh.replace(old, new)
    fresh.run_from(0)
    assert student.shown == fresh.shown
    too_high, right = map(int, re.findall(r"At most (\d+)% of the demand", student.text))
    assert too_high == 100 > right
    assert "The optima differ" in student.text


@contextmanager
def stopped_in(owner, function, call):
    """Stop is pressed as that call of the function ends."""
    real, calls = getattr(owner, function), []

    def stopping(*arguments, **options):
        calls.append(real(*arguments, **options))
        if len(calls) == call:
            raise KeyboardInterrupt
        return calls[-1]

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, function, stopping)
        yield


@pytest.mark.parametrize(
    ("number", "mark", "owner", "function", "call"),
    [
        ("03b", "reserve", cp.Problem, "solve", 1),
        ("03b", "solve(turbines)", cp.Problem, "solve", 1),
        ("03b", "served = cp.Variable", cp, "Variable", 3),
        ("04", "study.evaluate", mwtlib.notebook.Study, "evaluate", 2),
        ("23", "joint = ", mwtlib, "solve", 2),
    ],
)
def test_a_stopped_cell_leaves_nothing_behind(ran_all, number, mark, owner, function, call):
    student = ran_all(number)
    first = student.text
    (code,) = (code for code in student.cells + things_to_try(number) if mark in code)
    with stopped_in(owner, function, call):
        student.type(code)
    is_cell = code in student.cells
    student.run_from(student.cells.index(code) + 1 if is_cell else student.find("solve(turbines)"))
    assert student.text == first
