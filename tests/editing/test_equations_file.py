"""A change to equations.py itself reaches `solve`."""

import cvxpy as cp
import pytest

from mwtlib import SolveError, shadow_prices, solve, sweep
from mwtlib.editing import equations_file as files
from mwtlib.model import equations
from tests.toy import DARK_COST, steady_wind, toy_case


@pytest.fixture
def rewrite(tmp_path, monkeypatch):
    source = files._SOURCE.read_text(encoding="utf-8")

    def replace(old, new):
        assert old in source
        (tmp_path / "equations.py").write_text(source.replace(old, new), encoding="utf-8")
        monkeypatch.setattr(files, "_SOURCE", tmp_path / "equations.py")

    yield replace
    monkeypatch.undo()
    files.current()


def test_the_shortcuts_were_checked_against_these_equations():
    assert not files.may_differ(), files.__doc__


def test_a_rewritten_group_is_solved_and_named_with_no_restart(rewrite):
    case = toy_case(wind=steady_wind(10))
    before = solve(case)
    rewrite("(output) <= wind_at_site]", "(output) <= 2 * wind_at_site]")
    plan = solve(case)
    assert plan.edits == ("wind_limit: rewritten in equations.py",)
    assert 5 * DARK_COST - plan.outage_cost == pytest.approx(
        2 * (5 * DARK_COST - before.outage_cost)
    )


def changed_groups():
    return {edit.split(":")[0] for edit in solve(toy_case()).edits}


def test_a_helper_counts_for_the_groups_that_call_it(rewrite):
    rewrite("return from_units +", "return 2 * from_units +")
    assert changed_groups() == {"real_balance", "power_factor"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('Q^sub[g]."""', 'mine."""\n    # a note'),
        ("    constraints = []\n    for tau", "    constraints = []\n    print(1)\n    for tau"),
        (
            "[outflow(data, x.flow_kw) == supply - served]",
            "[supply == served + outflow(data, x.flow_kw)]",
        ),
        (
            "cp.multiply(data.units.travel_cost, x.on_road).sum()",
            "x.on_road.sum(0) @ data.units.travel_cost",
        ),
        ("def declare(data: Data) -> Decisions:", "def declare(data):"),
    ],
)
def test_a_harmless_change_costs_no_shortcut(rewrite, old, new):
    before = solve(toy_case())
    prices = shadow_prices(toy_case(), before).power.per_kw
    rewrite(old, new)
    plan = solve(toy_case())
    assert (plan.engine, plan.edits, plan.objective) == (before.engine, (), before.objective)
    assert shadow_prices(toy_case(), plan).power.per_kw.tolist() == pytest.approx(prices)


def test_a_plan_says_which_outage_cost_is_which(rewrite):
    rewrite("(data.buses.shed_cost, x.shed_kw)", "(2 * data.buses.shed_cost, x.shed_kw)")
    plan = solve(toy_case())
    assert plan.edits == ("outage_cost: rewritten in equations.py",)
    assert plan.costs["outage"] == pytest.approx(2 * plan.outage_cost)
    assert f"${plan.outage_cost:,.0f} by the paper's eq. (10)" in repr(plan)


def test_a_list_of_groups_that_is_changed_in_the_running_module_counts(monkeypatch):
    def at_home(data, x):
        return [x.on_road == 0]

    shorter = [name for name in equations.SECOND_STAGE if name != "line_limits"]
    with monkeypatch.context() as patch:
        patch.setattr(equations, "SECOND_STAGE", shorter)
        assert solve(toy_case()).edits == ("line_limits: deleted",)
    monkeypatch.setattr(equations, "at_home", at_home, raising=False)
    monkeypatch.setattr(equations, "FIRST_STAGE", (*equations.FIRST_STAGE, "at_home"))
    plan = solve(toy_case())
    assert plan.edits == ("at_home: added",) and plan.objective == pytest.approx(5 * DARK_COST)


def test_a_group_that_is_replaced_in_the_running_module_counts_too(monkeypatch, tmp_path):
    cases = [toy_case(), toy_case().with_fleet(0)]
    assert sweep(cases, workers=1, cache=tmp_path)[0].outage_cost > 100
    monkeypatch.setattr(equations, "line_limits", lambda data, x: [])
    plans = solve(cases[0]), *sweep(cases, workers=2, cache=tmp_path)
    assert [plan.outage_cost for plan in plans] == pytest.approx([0] * 3, abs=1e-6)


def test_bounds_in_declare_hold_for_each_unit(rewrite):
    rewrite("(s, t, m, sites), nonneg=True", "(s, t, m, sites), bounds=[0, 20]")
    plan = solve(toy_case(wind=steady_wind(100)).with_fleet(2))
    assert plan.dispatch.groupby("unit", observed=True).p_kw.max().tolist() == pytest.approx(
        [20, 20]
    )
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - 3 * 0.5 * (30 * 8 + 10 * 5))


def test_a_switched_line_follows_a_changed_voltage_drop(rewrite):
    lines = "microgrid,from_bus,to_bus,r_ohm,x_ohm; M,1,2,900,1; M,2,3,1,1"
    case = toy_case(lines=lines, damage=None).with_fleet(0)
    printed = solve(case).objective
    rewrite("- pick(x.volt, lines.end) - drop", "- pick(x.volt, lines.end) - drop / 2")
    plan = solve(case, edit=lambda m: m.set_in_service("M", 1, 2, cp.Variable(6, boolean=True)))
    assert plan.objective == pytest.approx(solve(case).objective) and plan.objective < printed - 10


def test_a_group_may_be_taken_off_the_list(rewrite):
    rewrite('    "line_limits",\n', "")
    assert solve(toy_case()).objective == pytest.approx(0, abs=1e-6)


def test_a_fraction_of_a_unit_is_named(rewrite):
    rewrite("(t, m, sites), integer=True", "(t, m, sites), integer=False")
    case = toy_case(wind=steady_wind(20), sites="microgrid,bus,node; M,2,A; M,3,A")
    with pytest.raises(SolveError, match="a fraction of a unit in 'connected'"):
        solve(case)


def test_a_file_that_is_put_back_counts_though_python_itself_ran_the_changed_one():
    changed = files._read_source().replace("(output) <= wind_at_site]", "(output) <= 0]")
    exec(changed, vars(equations))  # as importlib.reload does
    case = toy_case(wind=steady_wind(10))
    plan = solve(case)
    assert plan.edit is None and plan.outage_cost < solve(case.with_fleet(0)).outage_cost
