"""A change to equations.py itself reaches `solve`."""

import cvxpy as cp
import pytest

from mwtlib import SolveError, solve, sweep
from mwtlib.editing import equations_file as published
from mwtlib.model import equations
from tests.toy import DARK_COST, steady_wind, toy_case


@pytest.fixture
def rewrite(tmp_path, monkeypatch):
    source = published._SOURCE.read_text(encoding="utf-8")

    def replace(old, new):
        assert old in source
        (tmp_path / "equations.py").write_text(source.replace(old, new), encoding="utf-8")
        monkeypatch.setattr(published, "_SOURCE", tmp_path / "equations.py")

    yield replace
    monkeypatch.undo()
    published.equations()


def test_the_accelerator_was_checked_against_these_equations():
    assert published.changed_equations() == set(), published.__doc__


def test_a_rewritten_group_is_solved_and_named_with_no_restart(rewrite):
    case = toy_case(wind=steady_wind(10))
    before = solve(case, edit=lambda m: None)
    rewrite("(output) <= wind_at_site]", "(output) <= 2 * wind_at_site]")
    plan = solve(case)
    assert plan.edits == ("wind_limit: rewritten in equations.py",)
    assert 5 * DARK_COST - plan.outage_cost == pytest.approx(
        2 * (5 * DARK_COST - before.outage_cost)
    )


def test_a_helper_counts_for_the_groups_that_call_it(rewrite):
    rewrite("return from_units +", "return 2 * from_units +")
    assert published.changed_equations() == {"generation_kw", "real_balance", "power_factor"}


def test_comments_and_docstrings_are_no_change(rewrite):
    rewrite('Q^sub[g]."""', 'mine."""\n    # a note')
    assert published.changed_equations() == set()


def test_a_group_that_is_replaced_in_the_running_module_counts_too(monkeypatch, tmp_path):
    cases = [toy_case(), toy_case().with_fleet(0)]
    assert sweep(cases, workers=1, cache=tmp_path)[0].outage_cost > 100
    monkeypatch.setattr(equations, "line_limits", lambda data, x: [])
    plans = solve(cases[0]), *sweep(cases, workers=2, cache=tmp_path)
    assert [plan.outage_cost for plan in plans] == pytest.approx([0] * 3, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("depots(data: Data, x: Decisions", "depots(data: Data, x: Decisions = None", "depots"),
        ("def voltages(", "@staticmethod\ndef voltages(", "voltages"),
        ("        constraints += [flow", "    constraints += [flow", "line_limits"),
        ("PLACE = 1, -2, -1", "PLACE = 1, -1, -2", "parking_room"),
        ("import numpy as np", "import numpy.ma as np", "shedding"),
        ("# The objective", "np.minimum = np.minimum", "unit_capacity"),
    ],
)
def test_any_change_to_the_code_is_noticed(rewrite, old, new, changed):
    rewrite(old, new)
    assert changed in published.changed_equations()


def test_bounds_in_declare_hold_for_each_unit(rewrite):
    rewrite("(s, t, m, sites), nonneg=True", "(s, t, m, sites), bounds=[0, 20]")
    plan = solve(toy_case(wind=steady_wind(100)).with_fleet(2))
    assert plan.dispatch.groupby("unit", observed=True).p_kw.max().tolist() == pytest.approx(
        [20, 20]
    )
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - 3 * 0.5 * (30 * 8 + 10 * 5))


def test_a_decided_status_is_refused_where_it_would_ignore_the_change(rewrite):
    rewrite("- pick(x.volt, lines.end) - drop", "- pick(x.volt, lines.end) - drop / 2")
    with pytest.raises(ValueError, match="'voltages' is changed in equations"):
        solve(toy_case(), edit=lambda m: m.set_in_service("M", 1, 2, cp.Variable(6, boolean=True)))


def test_a_group_may_be_taken_off_the_list(rewrite):
    rewrite('    "line_limits",\n', "")
    assert solve(toy_case()).objective == pytest.approx(0, abs=1e-6)


def test_a_fraction_of_a_unit_is_named(rewrite):
    rewrite("(t, m, sites), integer=True", "(t, m, sites), integer=False")
    case = toy_case(wind=steady_wind(20), sites="microgrid,bus,node; M,2,A; M,3,A")
    with pytest.raises(SolveError, match="a fraction of a unit in 'connected'"):
        solve(case)
