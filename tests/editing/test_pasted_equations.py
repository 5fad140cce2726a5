"""What you read is what you write, and a shortcut depends on the rows, not on who wrote them."""

import inspect
import re
import warnings
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import build_model, load_case, solve
from mwtlib.editing.same_rows import find_groups, is_same_cost
from mwtlib.errors import SlowModelWarning
from mwtlib.model import equations
from mwtlib.solving.tightening import Tightened
from tests.plain import plain_optimum
from tests.random_cases import random_case
from tests.star import STAR, one_crew
from tests.toy import steady_wind, toy_case

TOY = toy_case(wind=steady_wind(20, 140)).with_fleet(2)


def paste_everything(m):
    for name in [*equations.FIRST_STAGE, *equations.SECOND_STAGE]:
        m.constraints[name] = getattr(equations, name)(m.data, m.decisions)
    m.costs["travel"] = equations.travel_cost(m.data, m.decisions)
    m.costs["outage"] = equations.outage_cost(m.data, m.decisions)


def derated(m):
    data, x = m.data, m.decisions
    kw = 0.9 * data.units.capacity_kw[:, None]
    m.constraints["unit_capacity"] = [x.output <= cp.multiply(kw, x.connected)]


def tightened(case, *edits):
    model = build_model(case)
    for edit in edits:
        edit(model)
    return Tightened(model._groups.finish())


def test_every_group_pasted_back_is_the_paper_s_model_at_the_paper_s_size():
    case = load_case("case-2")
    with pytest.warns(UserWarning, match="The edit 'paste_everything' changes nothing"):
        plan = solve(case, edit=paste_everything, time_limit=300)
    assert plan.status == "optimal" and plan.edits == ()
    assert plan.objective == pytest.approx(32_926_713, rel=1e-4)


def test_injections_and_switched_lines_reach_pasted_groups_in_either_order():
    def more(m):
        one_crew(m)
        m.inject("M", 2, kw=m.variable((2, 6), stage="second", bounds=[0, 5]))

    expected = solve(STAR, edit=more)
    for edits in (more, paste_everything), (paste_everything, more):
        model = tightened(STAR, *edits)
        assert model.flows and model.supplies and model.zones
        plan = solve(STAR, edit=lambda m, edits=edits: [edit(m) for edit in edits] and None)
        assert plan.edits == expected.edits and plan.objective == pytest.approx(expected.objective)


def test_a_case_of_one_period_can_be_compared_too():
    assert tightened(random_case(74), paste_everything).groups.changes == {}


def test_a_changed_copy_still_holds_the_switched_lines():
    def edit(m):
        one_crew(m)
        lines = replace(m.data.lines, max_kw=np.array([25.0, 25.0]))
        m.constraints["line_limits"] = equations.line_limits(
            replace(m.data, lines=lines), m.decisions
        )

    # Each line is back in its turn, and carries 25 kW of its bus's load.
    bus_2, bus_3 = 4 * 100 + 2 * 15 * 2.5, 2 * 120 + 4 * 5 * 4
    assert solve(STAR.with_fleet(0), edit=edit).objective == pytest.approx(bus_2 + bus_3)


def test_a_raised_rating_counts_for_a_switched_line_too():
    def edit(m):
        one_crew(m)
        unrated = replace(m.data.lines, max_kw=np.full(2, np.inf))
        m.constraints["line_limits"] = equations.line_limits(
            replace(m.data, lines=unrated), m.decisions
        )

    case = STAR.with_fleet(0).replace(lines=STAR.lines.assign(max_kw=25))
    assert solve(case, edit=edit).objective == pytest.approx(4 * 100 + 2 * 120)


def test_data_that_was_taken_before_a_line_was_set_knows_of_it():
    def edit(m):
        data, x = m.data, m.decisions
        one_crew(m)
        m.constraints["line_limits"] = equations.line_limits(data, x)

    assert solve(STAR.with_fleet(0), edit=edit).objective == pytest.approx(4 * 100 + 2 * 120)


def test_each_function_can_be_copied_as_text_with_the_imports_that_the_docs_name():
    cell = {"cp": cp, "np": np}
    page = (Path(__file__).parents[2] / "docs" / "editing.md").read_text(encoding="utf-8")
    exec(re.search(r"from mwtlib.model.equations import \*", page)[0], cell)
    model = build_model(load_case("small"))
    for name in *equations.FIRST_STAGE, *equations.SECOND_STAGE, "travel_cost", "outage_cost":
        exec(inspect.getsource(getattr(equations, name)), cell)
        named = model.costs if name.endswith("_cost") else model.constraints
        named[name.removesuffix("_cost")] = cell[name](model.data, model.decisions)
    assert model._groups.finish().changes == {}


def test_a_lower_capacity_keeps_the_steps_and_the_pool():
    model = tightened(TOY, derated)
    assert model.supplies and len(model.pools.data.classes) == 1 and not model.lost_shortcuts
    plan = solve(TOY, edit=derated)
    assert plan.edits == ("unit_capacity: replaced",)
    assert plan.objective == pytest.approx(solve(TOY.with_fleet(2, capacity_kw=45)).objective)


def test_the_rows_count_under_any_name_and_in_any_shape():
    def edit(m):
        rows = m.constraints.pop("travel_times")
        m.constraints["mine"] = [2 * row.expr[:, unit] <= 0 for row in rows for unit in (1, 0)]

    assert tightened(TOY, edit).flows


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("travel_times", "as flows.*add yours beside them"),
        ("parked_or_on_road", "as flows"),
        ("unit_capacity", "in steps.*with any number"),
    ],
)
def test_a_lost_shortcut_is_named_with_what_helps(name, advice):
    def edit(m):
        m.constraints[name] = m.constraints[name][1:]

    with pytest.warns(SlowModelWarning, match=f"{name}.*{advice}"):
        plan = solve(TOY, edit=edit)
    assert plan.objective == pytest.approx(plain_optimum(TOY, edit))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(TOY, edit=derated)


@pytest.mark.parametrize(
    ("written", "is_same"),
    [
        (lambda x: [x[::-1] * 7 <= 7e9, x[0] - x[1] == 2], True),
        (lambda x: [x <= 1e9, x[0] - x[1] <= 2, 2 + x[1] <= x[0]], True),
        (lambda x: [x <= 1e9, x[0] - x[1] <= 2], False),
        (lambda x: [x <= 1e9 + 1, x[0] - x[1] == 2], False),
        (lambda x: [x + 1e-9 * x[0] <= 1e9, x[0] - x[1] == 2], False),
        (lambda x: [x >= 1e9, x[0] - x[1] == 2], False),
        (lambda x: [x[:2] <= 1e9, x[0] - x[1] == 2], False),
        (lambda x: [cp.maximum(x, -1e99) <= 1e9, x[0] - x[1] == 2], False),
    ],
)
def test_rows_are_the_same_only_if_they_are(written, is_same):
    x = cp.Variable(3, value=np.arange(3.0))
    found, _ = find_groups({"group": [x <= 1e9, x[0] == x[1] + 2]}, written(x))
    assert bool(found) == is_same and x.value.tolist() == [0, 1, 2]


def test_a_small_price_beside_a_huge_one_is_compared_too():
    x = cp.Variable(2)
    assert is_same_cost(x[1] + 1e15 * x[0], np.array([1e15, 1]) @ x)
    assert not is_same_cost(2 * x[1] + 1e15 * x[0], np.array([1e15, 1]) @ x)
    assert not is_same_cost(cp.sum(x) + 1, cp.sum(x))
