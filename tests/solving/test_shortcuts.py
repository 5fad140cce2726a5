"""What the engine reads from the rows: on a case worked by hand, and where a condition fails."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import build_model
from mwtlib.model.data import from_case
from mwtlib.solving.car_parks import without_useless_stops
from mwtlib.solving.flows import no_call_is_quicker
from mwtlib.solving.tightening import Tightened
from tests.plain import fault, plain_optimum
from tests.toy import steady_wind, toy_case

WINDY = toy_case(wind=steady_wind(20, 200))
TWO_SIZES = WINDY.with_fleet(2, capacity_kw=[30, 50])


def tightened(case, edit=lambda m: None):
    model = build_model(case)
    edit(model)
    return Tightened(model._groups.finish())


def test_the_program_holds_one_scenario_unless_they_differ_in_more_than_wind():
    assert tightened(WINDY).one.x.shed_kw.shape == (1, 6, 3)
    damage = WINDY.damage.assign(scenario="0")
    assert tightened(WINDY.replace(damage=damage)).one.x.shed_kw.shape == (2, 6, 3)


def test_only_the_variables_that_an_edit_uses_get_a_column_in_each_scenario():
    model = tightened(WINDY, lambda m: m.constraints.update(rule=m.shed_kw()[0] <= 70))
    assert len(model.one.scenarios.aliases.columns) == model.groups.x.shed_kw.size


def test_a_unit_supplies_the_least_of_its_capacity_the_wind_and_an_edit_s_cap():
    def capped(m):
        m.constraints["cap"] = m.decisions.output[1] <= 45

    assert tightened(WINDY).supplies.each[0].ravel().tolist() == [20, 50]
    assert tightened(WINDY, capped).supplies.each[0].ravel().tolist() == [20, 45]


def a_battery_in_each(m):
    m.constraints["kwh"] = cp.sum(m.decisions.output, axis=(1, 3)) <= 100


def wear_of_the_first(m):
    m.costs["wear"] = m.by_period(m.output_kw(unit="U1"))


@pytest.mark.parametrize(
    ("case", "edit", "kinds"),
    [
        (TWO_SIZES, lambda m: m.costs.update(wear=m.by_period(m.output_kw())), [[0, 1]]),
        (TWO_SIZES, a_battery_in_each, [[0], [1]]),
        (TWO_SIZES, wear_of_the_first, [[0], [1]]),
        (WINDY.with_fleet(2, kind=["wind", "diesel"]), wear_of_the_first, [[0], [1]]),
    ],
)
def test_units_of_two_sizes_share_their_steps_only_if_no_row_tells_them_apart(case, edit, kinds):
    assert [kind.tolist() for kind in tightened(case, edit).supplies.kinds] == kinds
    assert fault(case, edit, plain_optimum(case, edit), method="decomposed") is None


def test_a_unit_that_adds_nothing_can_still_be_made_to_connect():
    def edit(m):
        m.constraints["on duty"] = m.connected()[-1] >= 2  # the line is back by then

    case = WINDY.with_fleet(2)
    assert fault(case, edit, plain_optimum(case, edit)) is None


def test_a_car_park_is_dropped_only_if_another_stop_does_as_well():
    roads = "from_node,to_node,minutes; D,A,30; A,B,30; A,P,30"
    for room, names in ("9", "ABD"), ("1", "ABDP"):
        stops = f"node,max_units; P,; A,{room}; B,{room}; D,{room}"
        case = toy_case(roads=roads, stops=stops).with_fleet(2, depot=["D", "A"])
        assert without_useless_stops(from_case(case)).stops.names == tuple(names)


def test_flows_need_trips_that_no_call_and_no_later_start_can_shorten():
    data = from_case(WINDY)
    trips = data.stops.trips
    slow = np.where(trips == 2, 4, trips)  # D to B, though a call at A takes 3
    slow_at_first = trips + 2 * (np.arange(6) == 0)[:, None, None] * (trips > 0)
    verdicts = [
        no_call_is_quicker(replace(data, stops=replace(data.stops, trips=changed)))
        for changed in (trips, slow, slow_at_first)
    ]
    assert verdicts == [True, False, False]
