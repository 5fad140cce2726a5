import networkx as nx
import pandas as pd
import pytest

import mwtlib
from mwtlib import CaseError, WindRecipe, assemble_case
from tests.imported import SAMPLES, matpower_folder, public

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")

FEEDER = mwtlib.read_feeder(SAMPLES / "village.m")
ROADS = mwtlib.read_roads(nx.Graph([("yard", 7, {"minutes": 20}), (7, 8, {"minutes": 50})]))


def assemble(feeders=FEEDER, **options):
    return assemble_case(feeders, ROADS, **{"sites": {3: 7, 40: 8}} | options)


def test_defaults():
    case = assemble(damage=[(2, 3), (2, 40, 2, 9)])
    assert (case.periods, case.period_minutes, case.wind_limit) == (24, 30, "turbine")
    assert case.fleet.to_numpy().tolist() == [[u, "wind", 50, "7", 40, 0] for u in ("U1", "U2")]
    assert case.damage.to_numpy().tolist() == [
        ["MG1", "2", "3", 1, float("inf")],
        ["MG1", "2", "40", 2, 9],
    ]
    assert set(case.nodes.node) == {"yard", "7", "8"}


def test_an_assembled_case_solves_to_the_cost_worked_out_on_paper(tmp_path):
    fleet = pd.DataFrame({"Kind": ["diesel"], "capacity_kw": [60]})
    case = assemble(damage=[(2, 3)], fleet=fleet, depot="yard", periods=4, outage_cost_per_kwh=10)
    plan = mwtlib.solve(case)
    # 90 kW are dark for two hours; after a period at the depot and one on the road, 60 kW are lit.
    assert (plan.outage_cost, plan.travel_cost) == pytest.approx((10 * (180 - 60), 40))
    assert plan.co2_kg == pytest.approx(60 * 0.78)
    assert set(FEEDER.buses.outage_cost_per_kwh) == {12.9}
    mwtlib.save_case(case, tmp_path / "saved")
    assert mwtlib.solve(mwtlib.load_case(tmp_path / "saved")).objective == pytest.approx(1240)


def test_units_take_the_rating_of_the_power_curve():
    wind = WindRecipe(shape=2, scale_ms=7, curve_ms=(3, 9, 20), curve_kw=(0, 95, 80))
    assert set(assemble(wind=wind).fleet.capacity_kw) == {95}


def test_a_wind_table_for_larger_turbines_needs_their_size():
    wind = pd.DataFrame({"scenario": ["s"], "probability": 1, "microgrid": "MG1", "period": 1})
    assert set(assemble(periods=1, wind=wind.assign(available_kw=50)).fleet.capacity_kw) == {50}
    options = {"periods": 1, "wind": wind.assign(available_kw=250)}
    with pytest.raises(CaseError, match="up to 250 kW, but no size is stated"):
        assemble(**options)
    assert len(assemble(**options, fleet=pd.DataFrame({"capacity_kw": [250]})).fleet) == 1


def test_a_road_that_closes_is_kept_by_assembling_and_combining():
    roads = mwtlib.read_roads(nx.Graph([("yard", 7, {"minutes": 20})]))
    roads.roads[["out_from", "back_in"]] = 1, 3
    options = {"sites": {3: 7}, "depot": "yard"}
    closed = assemble_case(FEEDER, roads, **options)
    as_table = assemble_case(FEEDER, roads.roads, **options)
    combined = mwtlib.combine_cases([closed, closed])
    never_closed = closed.replace(roads=closed.roads.drop(columns=["out_from", "back_in"]))
    for case in (closed, as_table, combined):
        assert case.roads[["out_from", "back_in"]].to_numpy().tolist() == [[1, 3]]
    for other in (never_closed, closed.replace(roads=closed.roads.assign(back_in=4))):
        for pair in ([closed, other], [other, closed]):
            with pytest.raises(CaseError, match="differ in roads"):
                mwtlib.combine_cases(pair)


def test_tables_and_rows_agree():
    tables = assemble(
        sites=pd.DataFrame({"Bus": [3, 40], "node": [7, 8]}).set_index("Bus"),
        damage=pd.DataFrame({"from_bus": [2], "to_bus": [3]}),
    )
    assert tables == assemble(damage=[(2, 3)])
    assert tables == assemble(sites={("MG1", 3): 7, 40: 8}, damage=[("MG1", 2, 3)])


def test_several_feeders_get_names_of_their_own():
    listed = assemble([FEEDER, FEEDER], sites={("MG2", 3): 7}, damage=[("MG2", 2, 3)])
    assert listed.buses.groupby("microgrid").size().to_dict() == {"MG1": 4, "MG2": 4}
    named = assemble({"east": FEEDER, "west": FEEDER}, sites={("west", 3): 7})
    assert list(named.lines.microgrid) == ["east"] * 3 + ["west"] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": {3: 70}}, "no node '70'. Did you mean '7'"),
        ({"depot": "yrad"}, "argument depot: .*node 'yrad'. Did you mean 'yard'"),
        ({"sites": {4: 7}}, "argument sites, entry 1, column bus.*add it to the feeder's .buses"),
        ({"sites": {}}, "argument depot: the value is missing"),
        ({"damage": [(2, 3), (1, 3)]}, "argument damage, entry 2.*of the feeder's .lines"),
        ({"damage": (2, 3)}, r"list of \(from_bus, to_bus"),
        ({"feeders": [FEEDER, FEEDER]}, r"\(microgrid, bus, node\)"),
        ({"feeders": "village.m"}, "read_feeder"),
        ({"fleet": -1}, "fleet: -1 is negative"),
        ({"fleet": pd.DataFrame({"capacity": [80]})}, "Did you mean 'capacity_kw'"),
        ({"period": 3}, "Did you mean 'periods'"),
        ({"period_minutes": "long"}, "period_minutes"),
    ],
)
def test_slips_are_named(options, message):
    with pytest.raises(CaseError, match=message) as caught:
        assemble(**options)
    assert ".csv" not in str(caught.value)


STORMS = {  # damaged lines, and a site in each island
    "case69": ([(9, 53), (12, 13), (4, 47), (3, 36)], [61, 21, 49, 39]),
    "case141": ([(6, 37), (15, 118), (18, 19), (42, 54)], [44, 119, 23, 55]),
}
TOWNS = {"SiouxFalls": (10, [1, 7, 13, 20]), "Anaheim": (200, [1, 20, 100, 300])}


def published_case(feeder, town):
    """Four islands, three turbines, 24 periods and 20 scenarios."""
    (lines, buses), (depot, nodes) = STORMS[feeder], TOWNS[town]
    return assemble_case(
        mwtlib.read_feeder(matpower_folder() / f"{feeder}.m"),
        mwtlib.read_roads(public(f"{town}_net.tntp"), "min"),
        sites=dict(zip(buses, nodes, strict=True)),
        depot=depot,
        fleet=3,
        period_minutes=10,  # any trip in these towns would fit into half an hour
        damage=[(*line, 1, back) for line, back in zip(lines, (10, 14, 18, 22), strict=True)],
    )


@pytest.mark.parametrize("town", TOWNS)
@pytest.mark.parametrize("feeder", STORMS)
def test_published_feeders_solve_on_published_roads(feeder, town):
    case = published_case(feeder, town)
    plan = mwtlib.solve(case)
    assert (plan.status, mwtlib.audit(case, plan)) == ("optimal", [])
    assert plan.cur > 0.1
