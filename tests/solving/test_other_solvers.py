"""Taking the model elsewhere: as a file, and as a convex CVXPY problem."""

import locale

import cvxpy as cp
import highspy
import pyscipopt
import pytest

from mwtlib import build_model, solve
from tests.plain import plain_optimum
from tests.random_cases import random_case
from tests.random_edits import random_edit
from tests.reference import SMALL, reference_case
from tests.star import STAR, one_crew
from tests.toy import DARK_COST, steady_wind, toy_case

both_formats = pytest.mark.parametrize("name", ["model.mps", "model.lp"])


def read_back(path):
    """The optimum by HiGHS, and by SCIP."""
    highs, scip = highspy.Highs(), pyscipopt.Model()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(path))
    highs.run()
    scip.hideOutput()
    locale.setlocale(locale.LC_NUMERIC, "C")  # PySCIPOpt fails to restore C.UTF-8 after reading
    scip.readProblem(str(path))
    scip.optimize()
    return highs.getInfo().objective_function_value, scip.getObjVal()


@both_formats
def test_a_file_has_the_reference_optimum(tmp_path, name):
    build_model(reference_case("one-scenario")).write(tmp_path / name)
    assert read_back(tmp_path / name) == pytest.approx([SMALL["one-scenario"]["objective"]] * 2)


@both_formats
def test_a_file_has_the_edit_its_constant_and_readable_names(tmp_path, name):
    model = build_model(STAR.with_fleet(0))
    one_crew(model)
    model.costs["grant"] = -1000
    model.values["e 1: größe"] = size = cp.Variable(bounds=[2, 3])
    model.costs["size"] = size
    model.constraints |= {"a b": size >= 0, "a-b": size <= 9, "inf\nEnd": size <= 8}
    model.write(tmp_path / name)
    assert read_back(tmp_path / name) == pytest.approx([640 - 1000 + 2] * 2)
    text = (tmp_path / name).read_text(encoding="ascii")
    for word in "shed_kw(1,5,2)", "real_balance(0,0,1)", "crew", "a_b_2", "my_e_1":
        assert word in text


@pytest.mark.parametrize("seed", [2, 4, 13, 19, 23, 47])
def test_files_of_random_edits(tmp_path, seed):
    case, edit, path = (
        random_case(seed),
        random_edit(seed),
        tmp_path / f"m.{['mps', 'lp'][seed % 2]}",
    )
    model = build_model(case)
    edit(model)
    model.write(path)
    assert read_back(path) == pytest.approx([plain_optimum(case, edit)] * 2, rel=1e-5, abs=1e-4)


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"End its name in \.mps or \.lp"):
        build_model(toy_case()).write(tmp_path / "model.txt")
    assert not list(tmp_path.iterdir())


def squared_cost(m):
    """A kW saves $4, so the best output is where 0.2 p = 4."""
    m.costs["wear"] = 0.1 * cp.sum_squares(m.output_kw())


def cone(m):
    m.constraints["norm"] = cp.norm(m.output_kw()[0]) <= 20 * 3**0.5


@pytest.mark.parametrize(("edit", "extra"), [(squared_cost, 3 * 0.1 * 20**2), (cone, 0)])
def test_problem_takes_a_convex_edit_that_solve_refuses(edit, extra):
    case = toy_case(wind=steady_wind(50))
    model = build_model(case)
    edit(model)
    expected = 5 * DARK_COST - 3 * 20 * 4 + 1 + extra
    assert model.problem().solve(solver="SCIP") == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match=r"is not linear.*m\.problem\(\)"):
        solve(case, edit=edit)
    model.costs["concave"] = -cp.sum_squares(model.output_kw())
    with pytest.raises(ValueError, match="cannot see that it is convex"):
        model.problem()
