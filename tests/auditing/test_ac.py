import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mwtlib
from mwtlib import ac_check
from mwtlib.auditing.ac_flows import power_flow
from tests.imported import intact_case, matpower_folder
from tests.toy import table, toy_case

FLEET = "unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh;"
BUSES = "microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh,v_min_pu,v_max_pu;"
STORE = (
    "name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,"
    "h2p_kwh_per_kg,initial_kg,min_kg,max_kg;"
)


def wind(kw, periods=1):
    rows = ";".join(f"s,1,M,{period + 1},{kw}" for period in range(periods))
    return f"scenario,probability,microgrid,period,available_kw;{rows}"


def line_case(ohm=1, limit="", grid_kw=500, v_min=0.1, **changes):
    """100 kW at bus 2, behind a resistor from bus 1, which is held at 1 kV."""
    parts = {
        "periods": 1,
        "microgrids": "microgrid,substation_bus,base_kv,substation_kw,substation_kvar;"
        f"M,1,1,{grid_kw},{grid_kw}",
        "buses": f"{BUSES}M,1,0,0,0,1,1;M,2,100,0,5,{v_min},1.1",
        "lines": f"microgrid,from_bus,to_bus,r_ohm,x_ohm,max_kw;M,2,1,{ohm},0,{limit}",
        "damage": None,
        "sites": "microgrid,bus,node;M,1,D",
        "fleet": None,
        "wind": wind(0),
    }
    return toy_case(**parts | changes)


def checked(case):
    return ac_check(case, mwtlib.solve(case))


V_AC = (1 + math.sqrt(1 - 4 * 0.1)) / 2  # the root of v (1 - v) = r p
LOSS_KW = 1000 * (1 - V_AC) ** 2


def test_two_buses_match_the_closed_form():
    [row] = checked(line_case()).itertuples()
    assert (row.slack_bus, row.islanded, row.buses, row.served_kw) == ("1", False, 2, 100)
    assert row.lowest_v_pu == pytest.approx(V_AC)
    assert row.voltage_error_pu == pytest.approx(math.sqrt(1 - 2 * 0.1) - V_AC, abs=1e-6)
    assert (row.losses_kw, row.extra_kw) == pytest.approx((LOSS_KW, LOSS_KW), abs=1e-3)
    assert (row.spare_kw, row.broken) == (400, "")


@pytest.mark.parametrize(
    ("change", "broken", "column", "excess"),
    [
        ({"limit": 105}, "line", "line_excess", LOSS_KW - 5),
        ({"grid_kw": 105}, "source", "shortfall_kw", LOSS_KW - 5),
        ({"v_min": 0.89}, "voltage", "voltage_excess_pu", 0.89 - V_AC),
    ],
)
def test_each_limit_that_only_losses_break(change, broken, column, excess):
    [row] = checked(line_case(**change)).to_dict("records")
    assert (row["broken"], row[column]) == (broken, pytest.approx(excess, rel=1e-4))


def test_reactive_losses_can_take_a_source_out_of_its_range():
    grid = "microgrid,substation_bus,base_kv,substation_kw,substation_kvar;M,1,1,500,0"
    lines = "microgrid,from_bus,to_bus,r_ohm,x_ohm;M,1,2,0,0.1"
    [row] = checked(line_case(microgrids=grid, lines=lines)).itertuples()
    assert (row.broken, row.reactive_excess_kvar) == ("reactive", pytest.approx(1, rel=1e-3))


@pytest.mark.parametrize(
    ("changes", "spare_kw"),
    [
        ({"fleet": f"{FLEET}U,diesel,130,D,1,1"}, 30),
        ({"fleet": f"{FLEET}U,wind,130,D,1,0", "wind": wind(104)}, 4),
        ({"fleet": f"{FLEET}U,wind,103,D,1,0", "wind": wind(200)}, 3),
        ({"fleet": f"{FLEET}U,wind,130,D,1,0", "wind": wind(104), "wind_limit": "microgrid"}, 4),
        (
            {"fleet": f"{FLEET}U,wind,90,D,1,0;V,wind,90,D,1,0"}
            | {"wind": wind(60), "wind_limit": "turbine"},
            20,
        ),
        ({"hydrogen": f"{STORE}H,M,1,0,120,1,0.5,0.01,20,9,1,9"}, 20),
        ({"hydrogen": f"{STORE}H,M,1,0,120,1,0.5,0.01,20,6.3,1,9"}, 6),
    ],
)
def test_what_an_islands_source_has_to_spare(changes, spare_kw):
    [row] = checked(line_case(grid_kw=0, **changes)).itertuples()
    assert (row.islanded, row.slack_bus, row.spare_kw) == (True, "1", pytest.approx(spare_kw))
    assert row.shortfall_kw == pytest.approx(max(LOSS_KW - spare_kw, 0), abs=1e-3)
    assert row.broken == ("source" if spare_kw < LOSS_KW else "")


def test_one_collapse_does_not_spoil_the_other_flows():
    profiles = table("microgrid,period,load_factor;M,1,1;M,2,3;M,3,0.5;M,4,0")
    result = checked(line_case(periods=4, wind=wind(0, 4), profiles=profiles))
    assert list(result.broken) == ["", "no convergence", ""]
    assert list(result.losses_kw.isna()) == list(~result.converged) == [False, True, False]
    assert result.losses_kw[0] == pytest.approx(LOSS_KW, abs=1e-3)


def test_a_switch_has_no_losses():
    [row] = checked(line_case(ohm=0)).itertuples()
    assert (row.losses_kw, row.lowest_v_pu, row.broken) == (0, pytest.approx(1), "")


def test_a_dark_system_has_no_rows():
    result = checked(line_case(grid_kw=0))
    assert result.empty and result.losses_kw.sum() == 0


def test_baran_and_wus_feeder_has_its_published_losses():
    [row] = checked(intact_case(mwtlib.read_feeder(matpower_folder() / "case33bw.m"))).itertuples()
    assert (row.losses_kw, row.lowest_v_pu) == pytest.approx((202.68, 0.9131), rel=1e-4)


@pytest.fixture(scope="module")
def solved():
    case = mwtlib.load_case(Path(__file__).parents[1] / "data/cases/two-feeders")
    plan = mwtlib.solve(case)
    return case, plan, ac_check(case, plan)


def test_the_islands_cover_all_served_load_and_the_slack_pays_the_losses(solved):
    _, plan, result = solved
    weights = result.scenario.map(plan.scenarios.set_index("scenario").probability.to_dict())
    assert (weights * result.served_kw).sum() == pytest.approx(plan.restored.served_kw.sum())
    assert list(result.extra_kw) == pytest.approx(list(result.losses_kw), abs=1e-3)
    assert result.islanded.any() and result.converged.all()


def test_a_selection_gives_the_same_rows(solved):
    case, plan, result = solved
    name = result.scenario.iloc[-1]
    part = result[(result.scenario == name) & result.period.isin([2, 5])].reset_index(drop=True)
    pd.testing.assert_frame_equal(ac_check(case, plan, name, [5, 2]), part, atol=1e-3)


def test_wrong_arguments_are_refused(solved):
    case, plan, _ = solved
    with pytest.raises(ValueError, match="No period 0"):
        ac_check(case, plan, periods=[0])
    with pytest.raises(ValueError, match="No scenario 'gale'"):
        ac_check(case, plan, scenarios="gale")
    with pytest.raises(ValueError, match="not a sound plan for this case"):
        ac_check(line_case(), plan)


def test_the_sweeps_agree_with_pandapower_on_a_random_tree():
    pandapower = pytest.importorskip("pandapower")
    rng, count, slack = np.random.default_rng(0), 40, 7
    ends = np.array([rng.permutation([bus, rng.integers(bus)]) for bus in range(1, count)]).T
    ohm = rng.uniform(0.001, 0.03, (count - 1, 2)) @ [1, 1j]
    load_kva = rng.uniform(-20, 60, (count, 2)) @ [1, 1j]
    flow = power_flow(ends, ohm, load_kva, np.array([slack]), np.array([1.02]))

    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, count, vn_kv=1)
    pandapower.create_loads(net, buses, load_kva.real / 1000, load_kva.imag / 1000)
    pandapower.create_lines_from_parameters(net, *ends, 1, ohm.real, ohm.imag, 0, 1)
    pandapower.create_ext_grid(net, slack, 1.02)
    pandapower.runpp(net, numba=False)
    assert flow.v_pu.min() < 0.98
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert np.allclose(flow.into_lines_kva[1].imag / 1000, net.res_line.q_to_mvar)
    assert flow.slack_kva[0].real == pytest.approx(1000 * net.res_ext_grid.p_mw[0], abs=1e-3)


def test_each_scenario_has_its_own_islands_and_load():
    case = line_case()
    cut = case.replace(damage=table("microgrid,from_bus,to_bus; M,1,2"))
    half = case.replace(profiles=table("microgrid,period,load_factor; M,1,0.5"))
    found = checked(mwtlib.combine_cases({"cut": cut, "half": half, "whole": case}))
    assert found.scenario.tolist() == ["half", "whole"]
    assert found.served_kw.tolist() == pytest.approx([50, 100])
    assert found.losses_kw.iloc[1] == pytest.approx(LOSS_KW)
