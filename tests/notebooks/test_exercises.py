"""The exercises: the solutions pass, and blank tasks and likely slips do not."""

import io
import re
import runpy
import sys
import warnings
from contextlib import redirect_stdout

import matplotlib
import nbformat
import pytest
from matplotlib import pyplot

from mwtlib.runs.reproduce import copy_project
from mwtlib.runs.runner import execute, read_notebook
from tests.docs.pages import ROOT
from tests.notebook_runs import shown
from tests.student import papermill

FOLDER = ROOT / "notebooks/exercises"
SOLUTIONS = read_notebook(FOLDER / "solutions.ipynb")
CODE = [cell.source for cell in SOLUTIONS.cells if cell.cell_type == "code"]
SCRIPT = str(FOLDER / "make_exercises.py")
blank_exercises = runpy.run_path(SCRIPT)["blank_exercises"]
pytestmark = pytest.mark.xdist_group("exercises")  # they share one run of the solutions

# The task, a part of its solution, the slip in its place, and words of the hint.
SLIPS = [
    (1, '"Hill", "Bridge", ', "", "quicker way"),
    (1, '"Hill", ', "", "quicker way"),
    (1, '"Bridge", ', "", "No road joins Hill and Pump"),
    (1, '"Hill"', '"hill"', "There is no 'hill'"),
    (1, '"Village", ', "", "Begin at Village"),
    (1, '["Village", "Hill", "Bridge", "Pump"]', '"Village, Pump"', "list of names"),
    (1, "65", "55", "Add up"),
    (1, "65", '"65"', "one number"),
    (1, "trip = 2", "trip = 1", "must have arrived"),
    (1, "first_period = 6", "first_period = 5", "cannot work in any"),
    (2, "1 - share", "share", "lies above"),
    (2, "(1 / shape)", "shape", "root"),
    (2, "(1 / shape)", "0.5", "root"),
    (2, "speed < 4 or ", "", "stand still"),
    (2, " or speed > 25", "", "gale"),
    (2, "min(50,", "min(500,", "capacity"),
    (2, "(speed - 4) / (12 - 4)", "speed / 12", "starts at 0 kW"),
    (2, "speed > 25", "speed > 12", "power_kw(20) gives 0. From the rated speed on"),
    (2, "speed > 25", "speed >= 25", "only above"),
    (2, "return min(", "if speed > 4:\n        return min(", "returns nothing for 4."),
    (2, "return 0", "return", "`return` missing"),
    (2, "np.log", "log", "NameError"),
    (3, '= "B"', '= "A"', "least likely"),
    (3, '= "B"', '= "C"', "how much probability"),
    (3, '= "B"', "= 2", "capital letter"),
    (3, '"C": 0.5', '"C": 0.35', "add up to 1"),
    (3, '0.1, "C": 0.5, "D": 0.4', '0.12, "C": 0.41, "D": 0.47', "Do not share"),
    (3, '"A": 0.1,', '"A": 0.1, "B": 0.15,', "no probability left"),
    (3, '"A": 0.1, ', "", "scenarios that are left"),
    (3, '{"A": 0.1, "C": 0.5, "D": 0.4}', "[0.1, 0.5, 0.4]", "must be a dict"),
    (4, "set(grid) - ", "", "have power"),
    (4, "nx.Graph(lines)", "nx.Graph(set(lines) - set(broken))", "only line is broken"),
    (4, "nx.node_connected_component(grid,", "nx.descendants(nx.DiGraph(lines),", "either"),
    (4, "(grid, substation)", "(grid, 1)", "have power"),
    (4, "return set", "return {end for _, end in broken} or set", "no way of working lines"),
    (4, "return set", "return [*nx.connected_components(grid)] or set", "one set of buses"),
    (5, "level >= store.min_kg", "level[:-1] >= store.min_kg", "after the last period"),
    (5, "used <= wind_kw, ", "", "wind is limited"),
    (5, "    level = ", "    shed = cp.Variable(shed.size)\n    level = ", "negative load"),
    (5, "used <= wind_kw", "used == wind_kw", "no optimum"),
    (5, "(store.h2p_efficiency * ", "(", "fuel cell get from one kg"),
    (5, ", h2p <= store.h2p_kw", "", "fuel cell has a largest"),
    (5, "store.p2h_efficiency * ", "", "electrolyser make"),
    (5, "p2h <= store.p2h_kw, ", "", "electrolyser has a largest"),
    (5, "level <= store.max_kg,", "", "full tank"),
    (5, "hours * (made", "(made", "`hours`"),
    (5, "hours * shed", "shed", "`hours`"),
    (6, "trip[k, j] + 1)", "trip[k, j])", "too fast"),
    (6, "trip[k, j] + 1)", "trip[k, j] + 2)", "may stay"),
    (6, "trip[k, j]", "trip[j, k]", "longer one way"),
    (6, "periods - tau", "periods", "IndexError"),
    (6, "] + parked", "] * parked", "linear"),
    (6, " <= 1", "", "list of CVXPY constraints"),
    (6, "return constraints", "return []", "too fast"),
    (7, "probability[name] *", "1 / 3 *", "not equally likely"),
    (7, ".objective", ".outage_cost", "trips cost money"),
    (7, "mwtlib.solve(drought).objective - ", "", "That is a cost"),
    (
        7,
        "mwtlib.solve(drought).objective - ",
        "-mwtlib.solve(drought).objective + ",
        "Which way round",
    ),
    (7, "only(name)).objective", "only(name)).outage_cost", "in both costs"),
    (7, "= mwtlib.solve(drought).objective", "= np.nan", "by itself"),
    (7, "only(name)", "drought", "route may differ"),
    (7, "solve(drought)", "solve(toy)", "not of `toy`"),
    (8, "<= 2", "<= 1", "two are allowed"),
    (8, "== g].sum(axis=1)", "== g].sum()", "over the periods"),
    (8, "== g].sum(axis=1)", "== g]", "at two sites"),
    (8, "np.unique(microgrid)", "range(1, 4)", "counts from 0"),
    (8, "microgrid == g", ":", "limit of its own"),
    (8, "x.connected.sum(axis=1)", "x.output[0].sum(axis=1)", "only the variables"),
    (8, " - best.objective", "", "whole cost"),
    (8, "fair.objective - best.objective", "best.objective - fair.objective", "Which way round"),
    (8, "fair.objective - best", "best.objective - best", "Nothing changed"),
    (8, "fair.objective - best", "1.001 * fair.objective - best", "Compare two objectives"),
]


def printed_by(source, names):
    with redirect_stdout(io.StringIO()) as output:
        exec(source.replace("plt.show()", ""), names)
    return output.getvalue()


@pytest.fixture(scope="module")
def solved():
    """The names that the solutions leave, and all that they print."""
    names = {}
    with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context({"backend": "agg"}):
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr("warnings.formatwarning", warnings.formatwarning)
        printed = printed_by("\n".join(CODE), names)
        pyplot.close("all")
    del sys.modules["checks"], sys.modules["verdicts"]
    return names, printed


def verdict(solved, task, old, new):
    """What the check says of the solution with one change. Task 8 keeps the plan that it has."""
    (source,) = (source for source in CODE if f"checks.task{task}(" in source)
    assert old in source
    source = source.replace(old, new).replace("mwtlib.solve(case, edit=edit)", "fair")
    return printed_by(source, dict(solved[0]))


def test_the_solutions_pass(solved):
    names, printed = solved
    assert printed.endswith("8 of 8 tasks are right.\n")
    # By hand: a rising wind saves $60 more at the village, and a calm saves the $50 trip.
    assert names["forecast_worth"] == pytest.approx(0.4 * 60 + 0.2 * 50)


@pytest.mark.parametrize(("task", "old", "new", "hint"), SLIPS)
def test_a_slip_is_wrong_and_gets_its_own_hint(solved, task, old, new, hint):
    said = verdict(solved, task, old, new)
    assert said.startswith(f"Task {task}: wrong. Hint: ")
    assert hint in " ".join(said.split())


@pytest.mark.parametrize(
    ("task", "old", "new"),
    [
        (
            2,
            "return min(50, 50 * (speed - 4) / (12 - 4))",
            "return np.interp(speed, [4, 12], [0, 50])",
        ),
        (3, '"A": 0.1,', '"B": 0, "A": 0.1,'),
        (3, '"C": 0.5', '"C": 0.15 + 0.35'),
        (4, "return set(grid) - ", "return grid.nodes - "),
        (5, 'solver="SCIP"', ""),
        (6, "parked[t, k] + parked[t + tau, j] <= 1", "parked[t + tau, j] <= 1 - parked[t, k]"),
        (8, "== g].sum(axis=1)", "== g].sum(axis=1).max()"),
    ],
)
def test_another_right_answer_is_right(solved, task, old, new):
    assert verdict(solved, task, old, new) == f"Task {task}: right.\n"


def test_the_rule_of_task_8_is_checked_before_it_is_solved(solved):
    said = verdict(solved, 8, "fair.objective - best.objective", "...")
    assert said.startswith("Task 8: not done yet. Your constraint is right.")


def scraps(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    found = [o.get("data", {}).get("application/scrapbook.scrap.json+json") for o in outputs]
    return {scrap["name"]: scrap["data"] for scrap in found if scrap}


def test_blank_tasks_run_to_the_end_in_a_students_copy_and_none_is_right(tmp_path):
    copy_project(tmp_path)
    blank = read_notebook(tmp_path / "notebooks/exercises/exercises.ipynb")
    executed = execute(blank, {}, tmp_path, None)
    assert scraps(executed)["results"] == {f"task{n}": "not done yet" for n in range(1, 9)}
    assert "0 of 8 tasks are right." in shown(executed.cells[-1])


def test_a_students_copy_holds_no_answer(tmp_path):
    copy_project(tmp_path)
    files = {p.name: p.read_text("utf-8") for p in tmp_path.glob("notebooks/exercises/*.*")}
    assert set(files) == {"checks.py", "verdicts.py", "exercises.ipynb"}
    answers = r"Hill|\b65\b|\b34\b|log\(|ppf|interp|\bconnected_comp.*grid|<= 2|mwtlib\.reduce"
    assert (
        re.findall(rf"{answers}|travel_times\(toy|\.probability|olutions", files["checks.py"]) == []
    )


def test_papermill_marks_a_hand_in_from_any_folder_though_one_task_crashes(tmp_path):
    hand_in = blank_exercises(SOLUTIONS)
    answers = {cell.id: cell.source for cell in SOLUTIONS.cells}
    tasks = {n: c for n in range(1, 5) for c in hand_in.cells if f"checks.task{n}(" in c.source}
    tasks[1].source = answers[tasks[1].id].replace("65", "55")
    tasks[2].source = "def speed_ms(:"
    tasks[3].source = answers[tasks[3].id]
    nbformat.write(hand_in, tmp_path / "in.ipynb")
    papermill("in.ipynb", tmp_path)
    data = scraps(read_notebook(tmp_path / "out.ipynb"))
    assert list(data["results"].values())[:4] == ["wrong", "not checked", "right", "not done yet"]
    assert "Add up the minutes" in data["task1"]["hint"]


def test_the_committed_exercises_are_made_from_the_solutions():
    """If not, delete exercises.ipynb and run make_exercises.py."""
    assert read_notebook(FOLDER / "exercises.ipynb") == blank_exercises(SOLUTIONS)


def test_a_misspelt_mark_cannot_give_an_answer_away():
    solutions = read_notebook(FOLDER / "solutions.ipynb")
    for cell in solutions.cells:
        cell.source = cell.source.replace("65  # SOLUTION", "65 #SOLUTION")
    with pytest.raises(ValueError, match="misspelt"):
        blank_exercises(solutions)


def test_a_fresh_copy_never_replaces_a_students_work(tmp_path, monkeypatch):
    target = tmp_path / "mine.ipynb"
    monkeypatch.setattr("sys.argv", ["make_exercises.py", str(target)])
    runpy.run_path(SCRIPT, run_name="__main__")
    assert read_notebook(target) == blank_exercises(SOLUTIONS)
    target.write_text("my work")
    with pytest.raises(SystemExit, match="may hold your work"):
        runpy.run_path(SCRIPT, run_name="__main__")
    assert target.read_text() == "my work"
