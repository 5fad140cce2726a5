"""The fleet's optional column `available_from`."""

import pytest

from mwtlib import CaseError
from tests.toy import table, toy_case


def test_a_fleet_has_the_column_only_if_it_was_given():
    case = toy_case().with_fleet(2)
    assert "available_from" not in case.fleet and list(case.available_from) == [1, 1]
    late = case.replace(fleet=case.fleet.assign(**{"Available from": ["3.0", ""]}))
    assert late.fleet.available_from.tolist() == [3, 1]
    assert list(late.with_road_times(2).with_fleet(3).available_from) == [3, 3, 3]


def test_only_a_unit_on_the_road_changes_the_fingerprint():
    case = toy_case()
    assert case.with_fleet(1, available_from=1) == case
    assert len({case.with_fleet(1, available_from=n).fingerprint() for n in (1, 2, 3)}) == 3


@pytest.mark.parametrize("cell", [0, -1, 2.5, "noon", "1,000"])
def test_a_bad_period_is_refused_with_its_row(cell):
    with pytest.raises(CaseError) as caught:
        toy_case().with_fleet(2, available_from=[1, cell])
    (problem,) = caught.value.problems
    assert (problem.file, problem.row, problem.column) == ("fleet.csv", 3, "available_from")


def test_only_units_that_arrive_together_need_room_together():
    case = toy_case().replace(stops=table("node,max_units; D,1"))
    assert len(case.with_fleet(4, available_from=[1, 2, 7, 7]).fleet) == 4
    with pytest.raises(CaseError, match="holds 1, but 2 units arrive there in period 6"):
        case.with_fleet(3, available_from=[1, 6, 6])
