"""The accelerator's shortcuts: each on a case worked by hand, and where its condition fails."""

from dataclasses import replace

import numpy as np
import pytest

from mwtlib import SolveError, evaluate, solve
from mwtlib.model.data import from_case
from mwtlib.solving.fast import dispatch
from mwtlib.solving.fast.conditions import check_signs, check_trips
from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.routing import useful_stops
from mwtlib.solving.fast.steps import useful_steps
from mwtlib.solving.fast.tables import expected_savings, has_table
from tests.toy import DARK_COST, steady_wind, table, toy_case

ONE_SITE = "microgrid,bus,node; M,2,A"
STORE = (
    "name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,h2p_kwh_per_kg,"
    "initial_kg,min_kg,max_kg; H,M,3,10,10,1,1,0.1,10,1,0,5"
)


def steps_in_period_5(case):
    forest = Forest(from_case(case))
    steps = useful_steps(forest, Detail.least(forest))
    return forest, steps.select(steps.period == 4)


def test_the_most_expensive_load_of_each_island_comes_first():
    """Bus 3, with 30 kW, is ahead of bus 2, with 40. Bus 1 joins them in the last period."""
    ahead = Forest(from_case(toy_case())).load_ahead_kw.reshape(6, 3)
    assert ahead[[0, 5]].tolist() == [[0, 30, 0], [70, 30, 0]]


def test_a_table_has_the_saving_of_each_further_turbine():
    """In a wind of 20 or 200 kW, three turbines give the island 20, 20, 20 or 50, 70, 70 kW."""
    case = toy_case(wind=steady_wind(20, 200), sites=ONE_SITE).with_fleet(3)
    forest, steps = steps_in_period_5(case)
    assert steps.after_kw.tolist() == [[20, 20], [50, 70]]
    assert has_table(forest, Detail.least(forest), steps).all()
    first = 0.5 * (20 * 8 + (30 * 8 + 20 * 5)) / 2
    assert expected_savings(forest, steps) == pytest.approx([first, 0.5 * 20 * 5 / 2])


@pytest.mark.parametrize(
    "case",
    [
        toy_case(),
        toy_case(sites=ONE_SITE, hydrogen=STORE),
        toy_case(sites=ONE_SITE).with_fleet(2, kind=["wind", "diesel"]),
        toy_case(damage="microgrid,from_bus,to_bus; M,1,2; M,2,3", wind_limit="microgrid"),
    ],
    ids=["two sites", "a store", "two classes", "shared wind"],
)
def test_there_is_no_table_where_a_saving_depends_on_something_else(case):
    forest, steps = steps_in_period_5(case)
    assert len(steps.site) and not has_table(forest, Detail.least(forest), steps).any()


def test_a_car_park_is_dropped_only_if_another_stop_does_as_well():
    roads = "from_node,to_node,minutes; D,A,30; A,B,30; A,P,30"
    for room, names in ("9", "ABD"), ("1", "ABDP"):
        stops = f"node,max_units; P,; A,{room}; B,{room}; D,{room}"
        case = toy_case(roads=roads, stops=stops).with_fleet(2, depot=["D", "A"])
        assert useful_stops(from_case(case))[1].stops.names == tuple(names)


def test_one_scenario_stands_for_all_only_while_no_turbine_is_connected(monkeypatch):
    checked, power_flow = [], dispatch.power_flow

    def counting(*arguments):
        network = power_flow(*arguments)
        checked.append(len(network.volt))
        return network

    monkeypatch.setattr(dispatch, "power_flow", counting)
    case, stays = toy_case(wind=steady_wind(0, 30)), table("unit,node,arrive,leave; U1,A,3,6")
    dark, saved = 5 * DARK_COST, 3 * 0.5 * 30 * 8
    assert solve(case.with_fleet(0)).scenarios.outage_cost.tolist() == [dark, dark]
    costs = evaluate(case, stays).scenarios.outage_cost
    assert costs.tolist() == pytest.approx([dark, dark - saved])
    assert checked == [1, 2]


def test_data_that_would_make_a_shortcut_wrong_is_refused(monkeypatch):
    data = from_case(toy_case(wind=steady_wind(200)).with_fleet(2, capacity_kw=10))
    with pytest.raises(SolveError, match=r"outage prices that are not negative.*accelerate=False"):
        check_signs(replace(data, buses=replace(data.buses, shed_cost=-data.buses.shed_cost)))

    slow = np.where(data.stops.trip == 2, 4, data.stops.trip)  # D to B, though a call at A takes 3
    with pytest.raises(SolveError, match="no call on the way"):
        check_trips(replace(data, stops=replace(data.stops, trips=slow[None])))

    ring = {
        "start": np.arange(3),
        "end": np.array([1, 2, 0]),
        "in_service": np.ones((1, 6, 3), bool),
    }
    with pytest.raises(SolveError, match="no loop"):
        Forest(replace(data, lines=replace(data.lines, **ring)))

    monkeypatch.setattr(
        "mwtlib.solving.fast.steps._supply_kw", lambda _, counts, *__: counts[0][None] ** 2.0
    )
    forest = Forest(data)
    with pytest.raises(SolveError, match="no more power than the one before"):
        useful_steps(forest, Detail.least(forest))
