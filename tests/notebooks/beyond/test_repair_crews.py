"""Notebook 23 and its things to try, on a corner of Case II."""

from itertools import permutations

import numpy as np
import pytest

from mwtlib import load_case, solve
from tests.notebook_runs import Session, run, table
from tests.student import Student


def test_the_best_order_is_the_best_of_all_orders(corner, tmp_path):
    small = {"crews": 2, "first_period": 1, "work_periods": 3, "scenarios": 2, "joint_gap": 1e-4}
    costs = table(run("23", tmp_path, tries=True, case_name=corner, **small), "repair_crews")
    without, with_turbines = costs["No turbines (k$)"], costs["With turbines (k$)"]
    assert with_turbines.iloc[-1] <= with_turbines.min() * (1 + 2e-4) < without.min()

    case = load_case(corner).with_fleet(0)
    schedules = set(permutations([4, 4, 7, 7, 10]))
    each = [solve(case.replace(damage=case.damage.assign(back_in=np.array(s)))) for s in schedules]
    best = min(plan.objective for plan in each) / 1000
    assert without["Best order"] == pytest.approx(best, rel=2e-4)


def test_a_line_that_stays_out_is_drawn_as_not_repaired(corner, tmp_path):
    """One crew has time for three of the five lines."""
    small = {"crews": 1, "first_period": 1, "work_periods": 3, "scenarios": 1}
    session = Session("23", tmp_path, case_name=corner, **small)
    session.run(
        "def repairs", "def repair_times", "def chosen_times", "joint = ", "costs = ", "never ="
    )
    ax = session.names["right"]
    labels = {tick.get_position()[0]: tick.get_text() for tick in ax.get_xticklabels()}
    assert len(ax.lines) == 2
    for order in ax.lines:
        drawn = [labels[x] for x in sorted(order.get_xdata())]
        assert drawn == ["4", "7", "10", "Not\nrepaired", "Not\nrepaired"]


def test_a_wide_gap_never_gives_a_joint_plan_worse_than_the_known_ones(corner, tmp_path):
    small = {"crews": 2, "first_period": 1, "work_periods": 3, "scenarios": 2, "joint_gap": 0.9}
    student = Student("23", tmp_path, case_name=corner, **small)
    student.run_from(0)
    *known, joint = student.names["costs"]["With turbines (k$)"]
    assert joint <= min(known) * (1 + 1e-6)


def test_the_toy_runs_once_its_repairs_can_end_in_time(tmp_path):
    with pytest.raises(ValueError, match=r"back in period 7, but Toy has only 6\. Lower"):
        Student("23", tmp_path, case_name="toy").run_from(0)
    student = Student("23", tmp_path, case_name="toy", crews=1, first_period=1, work_periods=2)
    student.run_from(0)
    assert sorted(student.names["back_in"]["Best order"]) == [3, 5]


@pytest.mark.parametrize(
    ("name", "value"),
    [("crews", 0), ("work_periods", 0), ("first_period", 0), ("first_period", 21)],
)
def test_crews_that_cannot_work_are_refused(name, value, tmp_path):
    with pytest.raises(ValueError, match=f"`{name}`"):
        Session("23", tmp_path, **{name: value})
