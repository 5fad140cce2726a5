import pandas as pd
import pytest

from mwtlib import CaseError, evaluate, solve
from tests.reference import reference_case
from tests.toy import DARK_COST, steady_wind, toy_case


def stays(*rows):
    return pd.DataFrame(rows, columns=["unit", "node", "arrive", "leave"])


def test_a_plans_routes_cost_the_same_in_any_order_and_through_a_csv_file(tmp_path):
    case = reference_case("mixed-fleet")
    plan = solve(case)
    plan.routes.sample(frac=1, random_state=0).to_csv(tmp_path / "routes.csv")
    again = evaluate(case, pd.read_csv(tmp_path / "routes.csv"))
    assert again.objective == pytest.approx(plan.objective, rel=1e-9)
    assert again.routes.equals(plan.routes)


def test_typed_routes_are_priced_in_each_scenario():
    plan = evaluate(toy_case(wind=steady_wind(0, 30)), stays(("U1", "A", 4, 6)))
    assert plan.routes.node.tolist() == ["D", None, None, "A", "A", "A"]
    assert plan.travel_cost == 2
    assert plan.scenarios.outage_cost.tolist() == pytest.approx(
        [5 * DARK_COST, 5 * DARK_COST - 240]
    )


def test_a_unit_with_no_stay_remains_at_its_depot():
    assert evaluate(toy_case(), stays()).objective == pytest.approx(5 * DARK_COST)


@pytest.mark.parametrize(
    ("routes", "reason"),
    [
        (stays(("U1", "B", 3, 6)), "U1.*period"),
        (stays(("U1", "Z", 4, 6)), "Z"),
        (stays(("U9", "A", 4, 6)), "row 1, column unit: there is no unit U9"),
        (stays(("U1", "A", 4, 7)), "row 1, column leave: 7 is not a period"),
        (stays(("U1", "A", 5, 4)), "ends before it begins"),
        (stays(("U1", "A", 3, 4), ("U1", "B", 4, 6)), "row 2: U1 has two stays in period 4"),
        (stays(("U1", "A", 1, 6)), "depot"),
        (pd.DataFrame({"unit": ["U1"]}), "Give unit, node, arrive, leave"),
    ],
)
def test_routes_that_cannot_be_driven_are_refused(routes, reason):
    with pytest.raises(CaseError, match=reason):
        evaluate(toy_case(), routes)


def test_a_node_with_two_sites_needs_one_named():
    case = toy_case(sites="microgrid,bus,node; M,2,A; M,3,A")
    routes = stays(("U1", "A", 3, 6))
    with pytest.raises(CaseError, match="node A has 2 sites"):
        evaluate(case, routes)
    assert evaluate(case, routes.assign(microgrid="M", bus=3)).routes.bus.iloc[-1] == "3"
