"""Notebook 23 and its things to try, on a corner of Case II."""

from itertools import permutations

import numpy as np
import pytest

from mwtlib import load_case, solve
from tests.notebook_runs import run, table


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
