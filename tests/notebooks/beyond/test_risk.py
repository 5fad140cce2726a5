"""Notebook 19: one 20 kW turbine, which must choose between two dark microgrids for one hour."""

from functools import partial

import pytest

from mwtlib import SolveError, solve
from tests.extension_cells import defined
from tests.toy import toy_case

CELL = defined(19, "measure")
DARK = 20 * 10 + 20 * 4


def two_towns(north_kw):
    """North pays $10 a kWh and has that wind, one value a scenario. South pays $4 and has 20 kW."""
    rows = [
        f"{s},{1 / len(north_kw)},{grid},{period},{kw}"
        for s, north in enumerate(north_kw)
        for grid, kw in [("N", north), ("S", 20)]
        for period in (1, 2, 3)
    ]
    return toy_case(
        periods=3,
        period_minutes=60,
        microgrids="microgrid,substation_bus,base_kv,substation_kw,substation_kvar;"
        "N,1,12,99,99; S,1,12,99,99",
        buses="microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh;"
        "N,1,0,0,0; N,2,20,0,10; S,1,0,0,0; S,2,20,0,4",
        lines="microgrid,from_bus,to_bus,r_ohm,x_ohm; N,1,2,1,1; S,1,2,1,1",
        damage="microgrid,from_bus,to_bus,out_from; N,1,2,3; S,1,2,3",
        sites="microgrid,bus,node; N,2,A; S,2,B",
        roads="from_node,to_node,minutes; D,A,60; D,B,60",
        wind=";".join(["scenario,probability,microgrid,period,available_kw", *rows]),
    )


@pytest.mark.parametrize(
    ("weight", "node", "saved", "tail"), [(0.2, "A", 140, 100), (1, "B", 80, 80)]
)
def test_caution_gives_up_the_better_bet_for_the_sure_one(weight, node, saved, tail):
    """North saves 150 on average and 100 in the worse half of four; south always saves 80."""
    level = 0.5 if weight < 1 else 0.75
    plan = solve(two_towns([0, 20, 20, 20]), edit=partial(CELL["cvar"], weight=weight, level=level))
    assert plan.routes.node.iloc[-1] == node
    assert plan.objective == pytest.approx(1 + DARK - saved)
    assert CELL["tail_mean"](plan, level) == pytest.approx(DARK - tail)


def test_the_tail_takes_part_of_a_scenario():
    plan = solve(two_towns([0, 20, 20, 20]))
    assert CELL["tail_mean"](plan, 0.6) == pytest.approx(DARK - 200 * 0.15 / 0.4)


def test_a_floor_sends_the_turbine_to_the_town_that_is_worse_off():
    """South is dark for all three hours and north for one, so without help they get 0 and 2/3."""
    case = two_towns([20])
    case = case.replace(damage=case.damage.assign(out_from=[3, 1]))
    costs = [
        solve(case, edit=partial(CELL["service_floor"], share=s)).outage_cost for s in (0, 0.33)
    ]
    assert costs == pytest.approx([3 * 80, 200 + 2 * 80])
    with pytest.raises(SolveError, match="'floor'"):
        solve(case, edit=partial(CELL["service_floor"], share=0.34))
