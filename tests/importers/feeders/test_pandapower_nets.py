import copy
import json
import math
import sys

import numpy as np
import pandas as pd
import pytest

import mwtlib
from mwtlib import CaseError, CaseWarning, read_feeder
from tests.imported import intact_case, quietly

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def template():
    """110 kV bus 0, a transformer to 20 kV bus 1, and lines on to buses 2 and 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 6, 10, 0, 0)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 2, 0.5, 0.25, 0, 0.2)
    pp.create_loads(net, [2, 3], [0.4, 0.3], [0.1, 0.05])
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def ohms(feeder):
    return {
        f"{r.from_bus}-{r.to_bus}": complex(r.r_ohm, r.x_ohm) for r in feeder.lines.itertuples()
    }


@pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")
def test_scaling_parallel_df_and_in_service(net):
    net.load.loc[0, "scaling"] = 0.5
    pp.create_load(net, 2, 0.1)
    pp.create_load(net, 3, 9, in_service=False)
    pp.create_sgen(net, 3, 1, in_service=False)
    net.line.loc[0, ["parallel", "df"]] = 2, 0.8
    net.trafo.loc[0, ["parallel", "df"]] = 2, 0.9
    pp.create_line_from_parameters(net, 1, 3, 1, 1, 1, 0, 1, in_service=False)
    dead = pp.create_bus(net, 20, in_service=False)
    pp.create_line_from_parameters(net, 3, dead, 1, 1, 1, 0, 1)
    pp.create_load(net, dead, 5)
    feeder = read_feeder(net)
    assert list(feeder.buses.p_kw) == pytest.approx([0, 0, 300, 300])
    assert list(feeder.buses.q_kvar) == pytest.approx([0, 0, 50, 50])
    assert ohms(feeder) == pytest.approx({"0-1": 1.2 + 1.6j, "1-2": 0.5 + 0.25j, "2-3": 1 + 0.5j})
    full = math.sqrt(3) * 20 * 200
    assert list(feeder.lines.max_kw) == pytest.approx([18_000, full * 1.6, full])
    assert list(feeder.microgrids.base_kv) == [20]


@pytest.mark.parametrize(("percent", "share"), [(50, 0.5), (120, 1.2), (0, 1), (math.nan, 1)])
def test_max_loading_percent_limits_a_branch(net, percent, share):
    full = read_feeder(net).lines.max_kw
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = percent
    assert list(read_feeder(net).lines.max_kw) == pytest.approx(share * full)


def assembled(feeder, **options):
    roads = pd.DataFrame({"from_node": ["a"], "to_node": ["b"], "minutes": [10]})
    return mwtlib.assemble_case(feeder, roads, sites={}, fleet=0, periods=2, **options)


@pytest.mark.parametrize("part", ["tap", "generator", "capacitor"])
def test_a_part_that_keeps_the_voltage_up_is_not_just_left_out(part):
    net = pp.create_empty_network()
    a, b, c = pp.create_buses(net, 3, 11, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, a)
    pp.create_line_from_parameters(net, a, b, 1, 0.5, 0.5, 0, 1)
    pp.create_loads(net, [b, c], [0.1, 1], [0, 0.6 * (part == "capacitor")])
    if part == "tap":
        tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 4, "tap_step_percent": 1.25}
        pp.create_transformer_from_parameters(
            net, b, c, 2, 11, 11, 12, 12.5, 0, 0, tap_changer_type="Ratio", **tap
        )
    elif part == "generator":
        pp.create_line_from_parameters(net, b, c, 1, 7, 6, 0, 1)
        pp.create_sgen(net, c, 0.5)
    else:
        pp.create_line_from_parameters(net, b, c, 1, 4, 6, 0, 1)
        pp.create_shunt(net, c, q_mvar=-0.7)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() > 0.95

    feeder = quietly(read_feeder, net)
    with pytest.raises(CaseError, match=f"will shed load.*leaves out the {part} at bus 2"):
        assembled(feeder)
    feeder.buses.loc[2, "v_min_pu"] = 0.9
    assert mwtlib.solve(assembled(feeder)).outage_cost == pytest.approx(0, abs=1e-6)
    feeder.buses.loc[2, "v_min_pu"] = 0.95
    del feeder.buses["left_out"]
    with pytest.warns(CaseWarning, match="will shed load"):
        assembled(feeder)


def test_a_part_that_cannot_help_is_no_cause(net):
    pp.create_shunt(net, 3, q_mvar=-0.1)
    pp.create_sgen(net, 3, 0.1, scaling=0)
    net.line["max_i_ka"] = 0.01
    feeder = quietly(read_feeder, net)
    with pytest.warns(CaseWarning, match=r"overloads the branch 1-2 \(700 kW on 346\)"):
        assembled(feeder)


def test_an_island_does_not_lose_its_generator_or_capacitor_in_silence(net):
    pp.create_storage(net, 2, 0, 1)
    pp.create_shunt(net, 3, q_mvar=-0.1)
    feeder = quietly(read_feeder, net)
    with pytest.raises(CaseError, match=r"island of MG1.*the generator at bus 2.*del feeder"):
        assembled(feeder, damage=[(1, 0)])
    with pytest.raises(CaseError, match=r"island of MG1.*the capacitor at bus 3\."):
        assembled(feeder, damage=[(2, 3)], reactive_shedding="proportional")
    assert mwtlib.solve(assembled(feeder, damage=[(2, 3)])).outage_cost == pytest.approx(12.9 * 300)


def test_a_switch_acts_on_the_element_of_its_type(net):
    # Line 2, transformer 1 and bus 1 stand in for one another if `et` is ignored.
    tie = pp.create_line_from_parameters(net, 1, 3, 1, 1, 1, 0, 1)
    spare = pp.create_transformer_from_parameters(net, 0, 3, 10, 110, 20, 6, 10, 0, 0)
    pp.create_switch(net, 3, tie, "l", closed=False)
    pp.create_switch(net, 3, spare, "t", closed=False)
    pp.create_switch(net, 3, 1, "b", closed=False)
    pp.create_switch(net, 2, 1, "l", closed=True)
    a, b = pp.create_buses(net, 2, 20)
    pp.create_switches(net, [3, a, b], [a, b, 3], "b")
    assert ohms(read_feeder(net)) == pytest.approx(
        {"0-1": 2.4 + 3.2j, "1-2": 1 + 0.5j, "2-3": 1 + 0.5j, "3-4": 0, "4-5": 0}
    )
    net.switch.loc[0, "closed"] = True
    with pytest.raises(CaseError, match="not radial"):
        read_feeder(net)


def test_what_is_left_out_is_named(net):
    pp.create_sgen(net, 2, 0.1)
    pp.create_gen(net, 3, 0.1)
    pp.create_shunt(net, 3, 0.1)
    pp.create_storage(net, 3, 0.1, 1)
    net.line["c_nf_per_km"] = 200.0
    with pytest.warns(CaseWarning) as caught:
        assert read_feeder(net).buses.p_kw.sum() == pytest.approx(700)
    for name in ("1 sgen", "1 gen", "1 shunt", "1 storage", "line charging"):
        assert name in str(caught[0].message)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", math.nan, "column p_mw: load 0 has no value"),
        ("load", "bus", 17, "column bus: load 0 names the unknown bus '17'"),
        ("line", "parallel", 0, "column parallel: line 0 has 0"),
        ("trafo", "vkr_percent", 11, "column vkr_percent"),
        ("ext_grid", "in_service", False, "no substation"),
    ],
)
def test_faults_are_named(net, table, column, value, message):
    net[table].loc[0, column] = value
    with pytest.raises(CaseError, match=message):
        read_feeder(net)


def test_json_reads_as_the_net_does_and_imports_nothing(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-8")
    for name, table in vars(read_feeder(tmp_path / "net.json")).items():
        pd.testing.assert_frame_equal(table, getattr(read_feeder(net), name))
    assert "planted" not in sys.modules


@pytest.mark.parametrize("text", ["", "[1]", '{"_class": "DataFrame"}', "[" * 100_000], ids=len)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text, encoding="utf-8")
    with pytest.raises(CaseError, match="to_json"):
        read_feeder(tmp_path / "net.json")


def compare_with_ac(net):
    """The model's largest voltage error, after checking that the import itself lost nothing."""
    feeder = quietly(read_feeder, net)
    feeder.lines[["max_kw", "max_kvar"]] = math.inf
    feeder.buses.loc[feeder.buses.v_min_pu < feeder.buses.v_max_pu, "v_min_pu"] = 0.7
    for table in ("sgen", "gen", "shunt"):
        net[table]["in_service"] = False
    net.line["c_nf_per_km"] = net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
    pp.runpp(net, numba=False)

    case = intact_case(feeder)
    plan = mwtlib.solve(case)
    assert plan.outage_cost == pytest.approx(0, abs=1e-6)
    exact = mwtlib.ac_check(case, plan)
    supply_kw = exact.served_kw.sum() + exact.losses_kw.sum()
    assert supply_kw == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), rel=1e-5)

    ours = plan.buses.set_index(plan.buses.bus.astype(int)).v_pu.drop(net.ext_grid.bus)
    error = (ours - net.res_bus.vm_pu[ours.index]).abs().max()
    assert exact.voltage_error_pu.max() == pytest.approx(error, abs=1e-6)
    return error


@pytest.mark.parametrize(
    ("name", "most_error"),
    [
        ("case33bw", 0.003),
        ("create_cigre_network_mv", 0.015),
        ("create_cigre_network_lv", 0.005),
        ("mv_oberrhein", 0.015),
        ("ieee_european_lv_asymmetric", 0.001),
    ],
)
def test_the_models_voltages_are_near_the_ac_ones(name, most_error):
    assert compare_with_ac(getattr(networks, name)()) < most_error


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_taps_windings_motors_and_impedances_match_the_ac_flow(net, side):
    net.trafo = net.trafo.assign(
        vn_lv_kv=20.5,
        tap_side=side,
        tap_neutral=0,
        tap_pos=-2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )
    pp.create_motor(net, 3, 0.2, 0.8, efficiency_percent=90, loading_percent=70, scaling=0.5)
    a, b = pp.create_buses(net, 2, 20)
    pp.create_impedance(net, 3, a, 0.01, 0.02, 5)
    pp.create_switch(net, a, b, "b", z_ohm=0.5)
    pp.create_load(net, b, 0.2, 0.1)
    assert compare_with_ac(net) < 1e-3


def test_a_slack_generator_is_a_substation(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, vm_pu=1.01, slack=True, max_p_mw=3)
    feeder = read_feeder(net)
    assert (feeder.microgrids.substation_kw[0], feeder.buses.v_max_pu[0]) == (3000, 1.01)
    np.testing.assert_array_equal(feeder.buses.v_max_pu[1:], 1.1)


def test_a_three_winding_transformer_is_refused(net):
    pp.create_transformer3w(net, 0, 3, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    with pytest.raises(CaseError, match="trafo3w 0 cannot be imported"):
        read_feeder(net)
