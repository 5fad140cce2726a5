"""Extreme numbers give the right answer, or a refusal that names the cell."""

import pandas as pd
import pytest

from mwtlib import CaseError, load_case, solve
from mwtlib.io.starter import write_starter
from tests.reference_edits import nothing
from tests.toy import DARK_COST, steady_wind, toy_case

every_way = pytest.mark.parametrize(
    ("method", "edit"), [("compact", None), ("decomposed", None), ("decomposed", nothing)]
)


def changed(case, table, column, value, **ids):
    frame = getattr(case, table)
    frame.loc[case.where(table, **ids), column] = value
    return case.replace(**{table: frame})


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    write_starter(folder := tmp_path_factory.mktemp("starter"))
    return load_case(folder)


@every_way
@pytest.mark.parametrize("kg", [1e6, 4e8, 1e12])
def test_a_huge_tank(starter, kg, method, edit):
    case = starter.replace(hydrogen=starter.hydrogen.assign(initial_kg=kg, max_kg=kg))
    assert solve(case, method, edit=edit).objective == pytest.approx(4149.03, rel=1e-4)


@pytest.mark.parametrize("price", [1e9, 1e12])
def test_a_very_dear_load_that_is_never_shed(price):
    case = changed(
        load_case("case-1"), "buses", "outage_cost_per_kwh", price, microgrid="MG1", bus=18
    )
    plan = solve(case)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(31_713_911, rel=1e-4)


@every_way
def test_a_very_dear_load_that_must_be_shed(method, edit):
    case = changed(toy_case(wind=steady_wind(50)), "buses", "outage_cost_per_kwh", 1e12, bus=3)
    # It is dark until the turbine arrives in period 3.
    assert solve(case, method, edit=edit).objective == pytest.approx(2 * 0.5 * 30 * 1e12, rel=1e-4)


def with_stops(case, count, minutes, beside):
    names = [f"P{k}" for k in range(count)]
    roads = pd.DataFrame(
        {"from_node": beside, "to_node": names, "minutes": minutes, "one_way": False}
    )
    stops = pd.concat([case.stops, pd.DataFrame({"node": names})])
    return case.replace(stops=stops, roads=pd.concat([case.roads, roads]))


def test_stops_that_are_of_no_use_cost_nothing():
    case = with_stops(load_case("case-1"), 480, 20, "14")
    assert solve(case).objective == pytest.approx(31_669_335, rel=1e-4)
    with pytest.raises(CaseError, match=r"stops.csv: 494 stops, .* at most 3,000,000"):
        solve(case, edit=nothing)


def test_a_stop_at_which_a_unit_can_make_room_is_kept():
    # Site A holds one unit. The turbine gives way to the generator, and parks at P for free.
    fleet = "unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh;"
    case = toy_case(
        fleet=fleet + "W,wind,50,A,10,0; G,diesel,70,D,0,0",
        wind=steady_wind(10),
        sites="microgrid,bus,node; M,2,A",
        roads="from_node,to_node,minutes; D,A,90; A,P,30",
        stops="node,max_units; A,1; P,1",
        damage="microgrid,from_bus,to_bus; M,1,2",
    )
    plan = solve(case, gap=0)
    assert plan.objective == pytest.approx(4 * (DARK_COST - 0.5 * 10 * 8) + 10)
    assert plan.routes.query("unit == 'W'").node.iloc[-1] == "P"


@pytest.mark.parametrize("units", [0, 6])
def test_a_model_that_would_not_fit_in_memory_is_refused(monkeypatch, units):
    monkeypatch.setattr("mwtlib.solving.memory.memory_bytes", lambda: 1e8)
    case = load_case("case-1").with_fleet(units)
    with pytest.raises(CaseError, match="scenarios of 24 periods, the model needs about"):
        solve(case.with_wind(keep=500), time_limit=0.001)
