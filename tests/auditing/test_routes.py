import pandas as pd
import pytest

from mwtlib.auditing.itineraries import complete_routes
from mwtlib.auditing.routes import route_violations
from tests.toy import toy_case


def routes(*texts):
    """A letter a period: its node, or - on the road. Lower case connects to that node's site."""
    buses = {"a": "2", "b": "3"}
    rows = [
        (f"U{n}", t, None if c == "-" else c.upper(), "M" if c in buses else None, buses.get(c))
        for n, text in enumerate(texts, 1)
        for t, c in enumerate(text, 1)
    ]
    return pd.DataFrame(rows, columns=["unit", "period", "node", "microgrid", "bus"])


@pytest.mark.parametrize("route", ["DDDDDD", "D-a-bb", "D--bbb", "D---Aa", "D-D---", "D-a-a-"])
def test_drivable_routes_pass(route):
    assert route_violations(toy_case(), routes(route).iloc[::-1]) == []


@pytest.mark.parametrize(
    ("route", "reason"),
    [
        ("AAAAAA", "unit U1 must start at its depot, node D, but is at node A"),
        ("--DDDD", "unit U1 must start at its depot, node D, but is on the road"),
        ("Daaaaa", "is at node A in period 2, but cannot arrive before 3"),
        ("D-bbbb", "leaves node D after period 1 and is at node B in period 3"),
        ("D-aabb", "cannot arrive before 6"),
        ("D-XXXX", "unit U1 parks at node X in period 3, but that node is not a stop"),
        ("DDDDD", "there is no row for unit U1, period 6"),
        ("DDDDDDD", "the case has no period 7"),
    ],
)
def test_undrivable_routes_are_explained(route, reason):
    (found,) = route_violations(toy_case(), routes(route))
    assert reason in found


def test_a_one_way_road_does_not_lead_back():
    case = toy_case(roads="from_node,to_node,minutes,one_way; D,A,30,yes; A,B,30,no")
    (found,) = route_violations(case, routes("D-a--D"))
    assert "no open road leads there" in found


def test_parking_is_limited():
    case = toy_case(stops="node,max_units; A,1").with_fleet(2)
    assert route_violations(case, routes("D-aa--", "D---aa")) == []
    assert route_violations(case, routes("D-aaA-", "D---aa")) == [
        "2 units park at node A in period 5, but it has room for 1"
    ]


@pytest.mark.parametrize(
    ("period", "microgrid", "bus", "reason"),
    [
        (2, "M", "2", "is on the road and not at node A"),
        (3, "M", "3", "is at node A and not at node B"),
        (3, "M", "1", "not a site"),
        (3, "M", None, "not a site"),
        (3, None, "2", "not a site"),
    ],
)
def test_a_unit_connects_only_where_it_stands(period, microgrid, bus, reason):
    table = routes("D-AAAA")
    table.loc[period - 1, ["microgrid", "bus"]] = microgrid, bus
    (found,) = route_violations(toy_case(), table)
    assert reason in found


@pytest.mark.parametrize(
    ("first", "route", "reason"),
    [
        (3, "--D-aa", None),
        (7, "------", None),
        (3, "-DD-aa", "is on the road before period 3, but parks at node D in period 2"),
        (3, "--aaaa", "must start at its depot, node D, in period 3, but is at node A"),
        (3, "---DDD", "must start at its depot, node D, in period 3, but is on the road"),
        (9, "-----D", "is on the road before period 9, but parks at node D in period 6"),
    ],
)
def test_a_unit_is_on_the_road_until_it_is_available(first, route, reason):
    found = route_violations(toy_case().with_fleet(1, available_from=first), routes(route))
    assert found == ([f"unit U1 {reason}"] if reason else [])


def test_a_table_of_stays_begins_when_each_unit_is_available():
    case = toy_case().with_fleet(3, available_from=[2, 4, 7])
    stays = pd.DataFrame({"unit": ["U1"], "node": ["A"], "arrive": [4], "leave": [6]})
    nodes = complete_routes(case, stays).node.fillna("-")
    assert "".join(nodes) == "-D-AAA" + "---DDD" + "------"
