"""Notebooks 01-03 write the paper's methods in cells, which must agree with the library."""

import re

import nbformat
import pytest

from mwtlib import load_case, solve
from tests.notebook_runs import NOTEBOOKS, cells, run, table, things_to_try
from tests.student import Student


def shown(number, folder):
    """All the text that a run of the notebook showed."""
    notebook = nbformat.read(folder / NOTEBOOKS[number].name, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "\n".join(o.get("text") or o.data.get("text/plain", "") for o in outputs)
    assert "Warning" not in text
    return text


def test_closing_a_highway_lists_only_the_trips_that_get_longer(tmp_path):
    student = Student("01", tmp_path)
    student.run_from(0)
    (code,) = (code for code in things_to_try("01") if "highway" in code)
    rows = [line.split()[-2:] for line in student.type(code).splitlines()[2:]]
    assert 0 < len(rows) < 40
    assert all(float(closed) > float(is_open) for is_open, closed in rows)


def test_the_equations_that_notebook_03_copies_are_still_the_librarys(tmp_path):
    student = Student("03", tmp_path)
    student.set("usable_share", 1)
    student.run(0), student.run(1), student.run(student.find("def edit(m)"))
    (leak,) = (code for code in things_to_try("03") if "def leaky" in code)
    student.type(leak.replace("0.05", "0").partition("plots.dispatch")[0])
    for edit in "edit", "leaky":
        with pytest.warns(UserWarning, match="changes nothing"):
            assert solve(load_case("small"), edit=student.names[edit]).edits == ()


def test_dijkstra_in_a_cell_gives_the_librarys_trips(tmp_path):
    figures = run("01", tmp_path, tries=True)
    assert re.findall(r"as the library's: (\w+)", shown("01", tmp_path)) == ["True"] * 2
    assert {path.stem for path in figures.glob("*.pdf")} == {"road_map", "feeders", "fig3", "fig7"}


def test_weibull_and_the_reduction_in_cells_give_the_librarys_scenarios(tmp_path):
    figures = run("02", tmp_path, tries=True, samples=100, keep=7, seed=3)
    text = shown("02", tmp_path)
    assert re.findall(r"as the library's: (\w+)", text) == ["True"] * 5
    assert re.search(r"1 +0.6 +0.6\n3 +0.4 +0.4", text)
    assert {path.stem for path in figures.glob("*.pdf")} == {"wind_scenarios", "wind_reduction"}


@pytest.mark.parametrize(
    ("name", "optimum", "models"),
    [("toy", 1950, 4), ("small", 29_164.65, 4), ("case-1", 31_669_335, 2)],
)
def test_notebook_03_and_its_things_to_try_run_at_each_size(tmp_path, name, optimum, models):
    optima = table(run("03", tmp_path, tries=True, case_name=name), "model_check").iloc[:, 0]
    assert optima.tolist() == pytest.approx([optimum] * models, rel=2e-5)
    text = shown("03", tmp_path)
    assert "No plan meets the constraints 'no_outage'" in text
    assert re.search(r"Village .* 800.0\nPump .* 640.0\nThe same as the library's: True", text)
    ours, librarys = re.search(r"The same, in the scenarios +(\S+) +(\S+)", text).groups()
    assert float(ours) == pytest.approx(float(librarys), rel=1e-4)
    smaller, edited = re.search(r"(?s)no edit: (\S+) dollars.*Objective +\$(\S+)", text).groups()
    assert int(edited.replace(",", "")) == pytest.approx(int(smaller.replace(",", "")), rel=2e-4)


@pytest.mark.parametrize(
    ("part", "limits"),
    [
        ("buses", {"v_min_pu": 0.9995, "v_max_pu": 1.0005}),
        ("lines", {"max_kw": 15}),
        ("microgrids", {"substation_kw": 25}),
        ("hydrogen", {"p2h_kw": 5}),
    ],
)
def test_the_equations_in_cells_hold_where_the_toys_limits_never_bind(part, limits):
    toy = load_case("toy")
    tight = toy.replace(**{part: getattr(toy, part).assign(**limits)})
    source = "\n".join(cell.source for cell in cells("03"))
    imports = source[source.index("from itertools") : source.index("study =")]
    model = source[source.index("system =") : source.index("saved =")]
    names = {"case": tight, "case_name": "toy", "solver": "SCIP"}
    exec(imports + model, names)
    assert names["best"] == pytest.approx(solve(tight).objective, rel=1e-4)
    assert names["best"] > 1.01 * 1950
