"""The paper's routes as printed, and as stays that `evaluate` can cost."""

import pandas as pd
import pytest

from mwtlib import CaseError, evaluate, load_case
from mwtlib.io.paths import bundled_data

ROUTES = pd.read_csv(bundled_data() / "paper" / "routes.csv")
STAYS = pd.read_csv(bundled_data() / "paper" / "stays.csv")


def stays_as_printed():
    next_trip = ROUTES.groupby(["case", "unit"]).on_road_from.shift(-1, fill_value=25)
    stays = ROUTES.assign(node=ROUTES.to_node, arrive=ROUTES.on_road_to + 1, leave=next_trip - 1)
    return stays[["case", "unit", "node", "arrive", "leave"]]


def test_the_stays_follow_from_the_routes_but_for_one_period():
    expected = stays_as_printed()
    expected.loc[expected.eval("case == 'III' and unit == 'MWT6' and node == 5"), "arrive"] += 1
    pd.testing.assert_frame_equal(STAYS, expected)


def test_case_3_cannot_be_driven_as_printed():
    with pytest.raises(CaseError, match="MWT6") as refusal:
        evaluate(load_case("case-3"), stays_as_printed().query("case == 'III'"))
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize(("number", "name"), [(1, "I"), (2, "II"), (3, "III")])
def test_the_stays_can_be_driven(number, name):
    stays = STAYS[STAYS.case == name]
    plan = evaluate(load_case(f"case-{number}"), stays)
    assert plan.routes.bus.count() == (stays.leave - stays.arrive + 1).sum()
