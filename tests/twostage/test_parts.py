"""Each shortcut of the general solver, on a program where it applies and one where it does not."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from mwtlib.editing.compiling import compile_rows
from mwtlib.twostage.clock import Clock
from mwtlib.twostage.copies import merge_copies
from mwtlib.twostage.cuts import SecondStage, TwoStage
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.folding import alike, fold
from mwtlib.twostage.highs import load_highs, run_highs
from mwtlib.twostage.presolve import Presolved, with_rounded_sides
from mwtlib.twostage.program import Program
from mwtlib.twostage.scaling import equilibrate
from mwtlib.twostage.steps import Steps, Supplies, with_steps
from mwtlib.twostage.tables import Stages, tabulate
from tests.twostage.programs import program_of


def networks(seed, count, most_in_all=None):
    """Loads on chains of free lines, supplied up to what 3 first-stage columns allow."""
    rng, first = np.random.default_rng(seed), cp.Variable(3, bounds=[0, 1])
    demand = rng.integers(1, 4, (count, 4))
    shed, lines = cp.Variable(demand.shape, bounds=[0, demand]), cp.Variable((count, 3))
    supply = cp.Variable(count, bounds=[0, rng.integers(0, 9, count)])
    inflow = cp.hstack([supply[:, None], lines]) - cp.hstack([lines, np.zeros((count, 1))])
    rows = [inflow + shed == demand, supply <= 6 * first[rng.choice(3, count)]]
    rows += [cp.sum(supply) <= most_in_all] if most_in_all else []
    compiled = compile_rows(rows, cp.sum(cp.multiply(rng.integers(1, 5, demand.shape), shed)))
    order = np.argsort(~compiled.column_mask([first]), kind="stable")
    return compiled.program.select(order, slice(None))


def optimum(program):
    return program.value(run_highs(load_highs(program)))


@pytest.mark.parametrize("seed", range(5))
def test_presolve_keeps_the_optimum_of_a_smaller_program(seed):
    program = networks(seed, 20)
    small = Presolved(program).shrink().program
    assert len(small.cost) <= len(program.cost) - 3 * 20  # the lines are gone
    assert optimum(small) == pytest.approx(optimum(program))


@pytest.mark.parametrize(
    ("most_supplied", "price", "is_fixed"), [(10, 0, True), (9, 0, False), (10, 0.5, False)]
)
def test_no_load_is_shed_where_a_free_supply_can_serve_it_all(most_supplied, price, is_fixed):
    program = program_of([1, price], [([1, 1], 10, 10)], upper=[10, most_supplied])
    small = Presolved(program).shrink(may_fall=np.ones(2, bool))
    assert (small.settled[0] == 0) == is_fixed
    assert optimum(program) == pytest.approx(
        small.program.constant if is_fixed else optimum(small.program)
    )


def test_only_blocks_that_are_copies_are_merged():
    ones, none = np.ones(4), sparse.csr_array((4, 0))
    matrix = sparse.eye_array(4, format="csr")
    most = np.array([1, 1, 1 + 1e-12, 1])
    program = Program(np.array([1.0, 3, 1, -1]), 0 * ones, ones, ones < 0, matrix, 0 * ones, most)
    merged = merge_copies(program, none)
    assert merged.program.cost.tolist() == [4, 1, -1]
    assert merged.stand_in.tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("coupled", [False, True])
def test_cuts_touch_the_cost_where_they_are_made_and_never_rise_above_it(coupled):
    program = networks(0, 80, 100 * coupled)
    second_stage = SecondStage(TwoStage(program, 3, np.ones(3, bool), Steps.none(3)), Clock())
    assert second_stage.coupling.any() == coupled
    points, master = np.random.default_rng(0).random((5, 3)), second_stage.master
    for point in points:
        cuts = second_stage.cuts_at(point)
        master = master.with_rows(cuts.matrix, cuts.lower, cuts.lower + np.inf)
    for point in points:
        true, cut = (
            optimum(p.fixing(np.arange(len(p.cost)) < 3, np.resize(point, len(p.cost))))
            for p in (program, master)
        )
        assert cut == pytest.approx(true)


def test_blocks_that_differ_only_in_their_link_or_their_marks_are_not_merged():
    program = program_of([1, 1, 1], [(row, 0, 1) for row in np.eye(3)])
    link = sparse.csr_array([[2.0], [2.0], [3.0]])
    assert merge_copies(program, link).stand_in.tolist() == [0, 0, 1]
    assert merge_copies(program, marks=[np.array([0, 1.0, 0])]).stand_in.tolist() == [0, 1, 0]


def tabulated(link, most_shed=np.inf):
    """One load of 10 at $1. The first stage is two counts, each followed by its two steps."""
    first = program_of(np.zeros(6), [])
    second = program_of([1], [([1], 10, np.inf)], upper=most_shed)
    steps = Steps(np.array([0, 0, 0, 0, 3, 3]), np.array([0, 1, 2, 0, 1, 2]))
    return tabulate(Stages(first, second, sparse.csr_array([link], dtype=float)), steps, Clock())


def test_a_block_on_one_count_becomes_a_table():
    stages = tabulated([0, 7, 14, 0, 0, 0])
    assert (stages.first.constant, *stages.first.cost) == pytest.approx([10, 0, -7, -10, 0, 0, 0])
    assert not len(stages.second.cost)


@pytest.mark.parametrize(
    ("link", "most_shed"),
    [([0, 7, 7, 0, 7, 0], np.inf), ([7, 7, 0, 0, 0, 0], np.inf), ([0, 7, 7, 0, 0, 0], 5)],
    ids=["two counts", "not only steps", "no solution at a count of 0"],
)
def test_any_other_block_is_left_for_the_cuts(link, most_shed):
    stages = tabulated(link, most_shed)
    assert len(stages.second.cost) == 1 and stages.first.constant == 0
    assert not stages.first.cost.any()


@pytest.mark.parametrize("seed", range(5))
def test_a_dual_bound_is_true_for_any_duals_and_exact_for_the_right_ones(seed):
    program = networks(seed, 5)
    program = replace(program, lower=program.lower.clip(min=-99), upper=program.upper.clip(max=99))
    highs = load_highs(program)
    x = run_highs(highs)
    duals = np.array(highs.getSolution().row_dual)
    assert dual_bound(program, duals, x).total == pytest.approx(program.value(x))
    noise = np.random.default_rng(seed).normal(0, 0.1, len(duals))
    assert -np.inf < dual_bound(program, duals + noise, x).total < program.value(x)


def test_only_parts_with_the_same_coefficients_are_folded():
    own_limits = [(row, -np.inf, limit) for row, limit in zip(np.eye(4), [1, 2, 3, 4], strict=True)]
    program = program_of([-1, -1, -1, -2], [*own_limits, ([1, 1, 2, 1], -np.inf, 12)])
    parts, weights = np.arange(4)[:, None], np.ones(4)
    sets = alike(program, parts, weights)
    assert [members.tolist() for members in sets] == [[0, 1], [2], [3]]
    folded = fold(program, parts, weights, sets)
    assert run_highs(load_highs(folded)) == pytest.approx([3, 0, 2.5, 4])
    assert optimum(folded) == pytest.approx(optimum(program))


def test_the_average_scenario_gives_a_lower_bound():
    """Order x at $1, and pay $3 for each unit by which a demand of 0 or 8 is above it."""
    program = program_of([1, 3 * 0.75, 3 * 0.25], [([1, 1, 0], 0, np.inf), ([1, 0, 1], 8, np.inf)])
    parts, weights = np.array([[1], [2]]), np.array([0.75, 0.25])
    folded = fold(program, parts, weights, alike(program, parts, weights))
    assert (optimum(folded), optimum(program)) == pytest.approx((2, 6))


def test_sides_are_rounded_only_where_every_term_takes_whole_steps():
    rows = [([1, 1, 0], 0.5, 2.25), ([2, 4, 0], 1, 1), ([1, 1.5, 0], 0, 2.6), ([1, 0, 1], 0, 2.6)]
    whole = np.array([True, True, False])
    rounded = with_rounded_sides(program_of(np.zeros(3), rows), whole, np.ones(4, bool))
    assert rounded.row_lower.tolist() == [1, 2, 0, 0]
    assert rounded.row_upper.tolist() == [2, 0, 2.6, 2.6]


def test_rows_and_columns_in_other_units_are_brought_near_one():
    """Columns: kW, the same in GW, and Wh."""
    rows = [([-1e-6, 1, 0], -np.inf, 0), ([0, -1e9, 1], -np.inf, 0)]
    program = program_of([0, 0, -1e-3], rows, upper=[50, np.inf, np.inf])
    scaled, column_unit = equilibrate(program, np.ones(2, bool), np.array([False, True, True]))
    assert (abs(np.log2(abs(scaled.matrix.data))) < 1).all()
    x = run_highs(load_highs(scaled)) * column_unit
    assert x == pytest.approx([50, 50e-6, 50e3])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("units", "least_sunk", "shed"),
    [(0.2, 0, 8), (1, 0, 0), (1, 40, 0), (1, 45, 5), (0.2, -np.inf, 0)],
)
def test_a_share_of_a_unit_serves_that_share_of_a_small_load(sign, units, least_sunk, shed):
    """A unit of 50 kW, a load of 10 kW and a sink. One that can also give is no sink."""
    rows = [([0, sign, -sign, sign], 10 * sign, 10 * sign), ([1, 0, 0, 0], units, units)]
    program = program_of([0, 0, 0, 1], rows, [0, 0, least_sunk, 0], [1, np.inf, 100, 10])
    count, supply = np.array([[0]]), np.array([[[1]]])
    each, room, kinds = np.full((1, 1, 1, 1), 50), np.ones(1), [np.zeros(1, int)]
    supplies = Supplies(count, supply, each, room, np.zeros(2, bool), supply[0], kinds)
    assert optimum(with_steps(program, supplies, count, supply)[0]) == pytest.approx(shed)
