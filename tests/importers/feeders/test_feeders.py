"""Feeders as the field keeps them, whatever their format."""

import json
import warnings

import networkx as nx
import pytest
from scipy.io import loadmat, savemat

from mwtlib import CaseError, CaseWarning, assemble_case, read_feeder, read_roads, solve
from mwtlib.importers.feeders.matpower_files import mat_network
from mwtlib.importers.feeders.pandapower_nets import pandapower_tables
from tests.imported import INPUTS, intact_case, quietly

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")
ROADS = read_roads(nx.Graph([("a", "b", {"minutes": 5})]))


def net(name):
    return pandapower_tables((INPUTS / name).read_text(encoding="utf-8"), name)


def line(feeder, *ends):
    lines = feeder.lines.set_index(["from_bus", "to_bus"])
    return list(lines.loc[ends, ["r_ohm", "x_ohm", "max_kw"]])


def share_served(feeder):
    plan = solve(intact_case(feeder).replace(reactive_shedding="proportional"))
    return 1 - plan.outage_cost / (12.9 * feeder.buses.p_kw.sum() / 2)


@pytest.mark.parametrize(
    ("name", "ends"), [("converted.json", ("0", "1")), ("master.dss", ("src", "head"))]
)
def test_a_regulator_bank_is_one_line_at_its_mean_tap(name, ends):
    with pytest.warns(CaseWarning, match="the unequal taps of the bank"):
        feeder = read_feeder(INPUTS / "regulator-bank" / name)
    assert line(feeder, *ends)[2] == 1800
    assert feeder.buses[["p_kw", "q_kvar"]].sum().tolist() == pytest.approx([900, 285])
    assert feeder.lines[["r_ohm", "x_ohm"]][1:].sum().tolist() == pytest.approx([0.75, 1.0])
    assert (feeder.microgrids.base_kv[0], feeder.buses.v_max_pu[0]) == pytest.approx((12.47, 1.025))
    assert share_served(feeder) == pytest.approx(1)


def test_twin_transformers_between_busbars_are_one_line():
    with pytest.warns(CaseWarning, match="1-3 in parallel with 0-2"):
        feeder = read_feeder(INPUTS / "twin-transformers/net.json")
    assert line(feeder, "0", "2") == pytest.approx([0.5, 4.975, 8000], rel=1e-4)
    assert (len(feeder.buses), feeder.buses.p_kw.sum()) == (6, 5500)
    assert share_served(feeder) == pytest.approx(1)


def test_the_twins_tap_sets_the_voltage_unless_they_disagree():
    tables = net("twin-transformers/net.json")
    tables["trafo"]["vn_lv_kv"] = 20.6
    assert quietly(read_feeder, tables).buses.v_max_pu[0] == pytest.approx(1.03)
    tables["trafo"]["vn_lv_kv"] = [20.6, 20]
    with pytest.raises(CaseError, match="drive a current round their loop"):
        read_feeder(tables)


@pytest.mark.parametrize(("name", "column"), [("neutral", "neutral"), ("type", "changer_type")])
def test_a_tap_that_cannot_act_is_named(name, column):
    with pytest.warns(CaseWarning, match=f"trafo 0, which has no tap_{column}"):
        assert read_feeder(INPUTS / f"tap-without-{name}/net.json").buses.v_max_pu[0] == 1


def test_names_that_could_pass_for_indices_are_warned_of():
    with pytest.warns(CaseWarning, match="not names: bus 0 has the name '1'"):
        buses = read_feeder(tables := net("pandapower-bus-names/net.json")).buses
    assert (buses.p_kw[buses.bus == "3"].item(), buses.p_kw[buses.name == "3"].item()) == (70, 55)
    tables["bus"]["name"] = range(5)
    assert "name" not in read_feeder(tables).buses


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (
            "low_voltage.m",
            r"voltage at bus 4 would fall to 0\.91\d p\.u\., below its bound of 0\.95",
        ),
        ("small_transformer.json", r"branch 0-1 \(320 kW on 250\)"),
    ],
)
def test_a_feeder_that_sheds_with_no_damage_says_why(name, cause):
    feeder = read_feeder(INPUTS / "intact-feeder-sheds" / name)
    with pytest.warns(CaseWarning, match=f"will shed load.*{cause}"):
        assemble_case(feeder, ROADS, sites={}, fleet=0)


@pytest.mark.parametrize("factor", [0.54, 0.56, 0.78, 0.79])
@pytest.mark.parametrize("name", ["low_voltage.m", "small_transformer.json"])
def test_the_warning_comes_just_when_the_model_sheds(name, factor):
    feeder = read_feeder(INPUTS / "intact-feeder-sheds" / name)
    feeder.buses[["p_kw", "q_kvar"]] *= factor
    with warnings.catch_warnings(record=True, action="always") as caught:
        assemble_case(feeder, ROADS, sites={}, fleet=0)
    assert bool(caught) == (share_served(feeder) < 1 - 1e-6)


def test_the_warning_names_the_limit_that_is_broken():
    def said(change):
        feeder = quietly(read_feeder, INPUTS / "intact-feeder-sheds/low_voltage.m")
        change(feeder)
        with pytest.warns(CaseWarning) as caught:
            assemble_case(feeder, ROADS, sites={}, fleet=0)
        return " ".join(str(warning.message) for warning in caught)

    def reactive(feeder):
        feeder.buses["q_kvar"] = 2 * feeder.buses.p_kw
        feeder.buses["p_kw"] /= 2

    def long_line(feeder):
        feeder.lines.loc[1, "r_ohm"] *= 3

    def small_substation(feeder):
        feeder.microgrids["substation_kw"] = 10

    assert "would hold without the reactive load" in said(reactive)
    assert "drops most along 2-3. The real load alone is too much" in said(long_line)
    assert "overloads its substation" in said(small_substation)


def test_a_substation_that_is_off_supplies_nothing():
    with pytest.warns(CaseWarning) as caught:
        station = read_feeder(INPUTS / "other-formats/substation_off.m").microgrids.iloc[0]
    assert (station.substation_kw, station.substation_kvar) == (0, 0)
    assert "reference bus 1 is off" in str(caught[0].message)


def test_a_mat_file():
    feeder = read_feeder(INPUTS / "other-formats/feeder.mat")
    assert feeder.buses[["p_kw", "q_kvar"]].sum().tolist() == pytest.approx([400, 130])
    assert (len(feeder.lines), *line(feeder, "1", "2")[:2]) == pytest.approx((3, 0.5, 0.3))


def test_other_mat_files(tmp_path):
    path = INPUTS / "other-formats/feeder.mat"
    mpc, other = loadmat(path, simplify_cells=True)["mpc"], tmp_path / "other.mat"
    for content in (mpc, {"feeder": mpc, "note": "x"}):
        savemat(other, content, do_compression=True)
        assert mat_network(other).branches == mat_network(path).branches
    for content, message in [
        ({"a": mpc, "b": mpc}, "several cases: a, b"),
        ({"mpc": mpc | {"bus": "text"}}, r"mpc\.bus is no real matrix"),
        ({"x": 1}, r"does not set mpc\.bus"),
    ]:
        savemat(other, content)
        with pytest.raises(CaseError, match=message):
            mat_network(other)
    other.write_text(json.dumps("not MATLAB's" * 20))
    with pytest.raises(CaseError, match="'-v7'"):
        read_feeder(other)


def test_a_net_from_before_pandapower_2_names_its_version():
    with pytest.raises(CaseError, match="pandapower 2 or later"):
        read_feeder(INPUTS / "pandapower-1/net.json")
