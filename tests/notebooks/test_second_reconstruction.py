"""The second reconstruction's data, and the notebook that fits it."""

import shutil

import nbformat
import pandas as pd
import pytest

from mwtlib import evaluate, load_case, solve
from mwtlib.runs.runner import execute, read_notebook
from tests.docs.pages import ROOT, blocks

DATA = ROOT / "data"
VALUES = pd.read_csv(DATA / "paper/values.csv", index_col="id")
STAYS = pd.read_csv(DATA / "paper/stays.csv")
FITTED = pd.read_csv(DATA / "fitted-b.csv", index_col="name").value
CASES = {"I": "case-1b", "II": "case-2b", "III": "case-3b"}


def as_printed(row):
    return pytest.approx(VALUES.paper[row], abs=VALUES.tolerance[row])


@pytest.mark.parametrize("name", CASES)
def test_the_papers_routes_are_nearly_optimal(name):
    case, stays = load_case(CASES[name]), STAYS[STAYS.case == name]
    without, optimal, paper = solve(case.with_fleet(0)), solve(case), evaluate(case, stays)
    score = (without.objective - paper.objective) / (without.objective - optimal.objective)
    assert 0.9 <= score <= 1
    node = optimal.routes.pivot(index="period", columns="unit", values="node").astype(object)
    trips = (node.notna() & (node != node.shift())).to_numpy()[1:].sum()
    assert trips == pytest.approx(len(stays), abs=2)
    assert without.outage_cost / 1000 == as_printed(f"t1-{name}-without")


def test_the_fitted_scalars_give_case_1s_printed_values():
    case = load_case("case-1b")
    weak = case.with_wind(location_ms=case.wind.location_ms + FITTED.insufficient_wind_shift_ms)
    slow = case.with_road_times(FITTED.high_damage_road_factor)
    for row, variant in {"t1-I-with": case, "t3-I-insufficient": weak, "t4-I-high": slow}.items():
        assert solve(variant).outage_cost / 1000 == as_printed(row)
    diesel = solve(case.with_fleet(6, kind="diesel", co2_kg_per_kwh=FITTED.diesel_co2_kg_per_kwh))
    assert diesel.outage_cost / 1000 == as_printed("t5-I-meg6")
    assert diesel.co2_kg / 1000 == as_printed("t5-I-meg6-co2")


@pytest.mark.parametrize(("name", "count"), [("I", 3), ("II", 5), ("III", 8)])
def test_the_damage_has_the_papers_size_and_keeps_to_the_rule(name, count):
    damage = load_case(CASES[name]).damage
    assert damage.groupby("microgrid").to_bus.nunique().tolist() == [count] * 4
    assert (damage.out_from == 1).all()
    assert damage.back_in.between(FITTED.first_repair, FITTED.last_repair).all()


def test_only_what_the_fit_may_set_differs_from_the_first_reconstruction():
    first, second = load_case("case-1"), load_case("case-1b")
    restored = second.replace(buses=first.buses, sites=first.sites, damage=first.damage)
    assert restored.with_wind(multiplier=first.wind.multiplier).fingerprint() == first.fingerprint()
    nodes = [case.sites.set_index("node").microgrid.to_dict() for case in (first, second)]
    assert nodes[0] == nodes[1]
    assert second.wind.multiplier == FITTED.wind_multiplier
    loads = first.buses.ieee_kw.astype(float) * FITTED.load_scale
    assert second.buses.p_kw.tolist() == pytest.approx(loads.tolist())


def test_each_sites_neighbourhood_has_one_price():
    case = load_case("case-1b")
    assert case.buses.groupby("neighbourhood").outage_cost_per_kwh.nunique().tolist() == [1] * 13
    at_sites = case.sites.merge(case.buses, on=["microgrid", "bus"])
    assert at_sites.neighbourhood.tolist() == at_sites.node.tolist()


def test_every_fitted_scalar_has_a_twin_and_a_provenance():
    assert set(pd.read_csv(DATA / "fitted.csv").name) <= set(FITTED.index)
    provenance = pd.read_csv(DATA / "provenance.csv")
    described = " ".join(provenance.value[provenance.input.str.startswith("second")])
    assert [name for name in FITTED.index if name not in described] == []


STAND_IN_AGREES = """
for name in cases:
    quick = dict(stand_in.measures(best, name))
    assert abs(quick[f"t1-{name}-without"] / ours[f"t1-{name}-without"] - 1) < 0.03, quick
    assert abs(quick["route score"] - routes["route score"][name]) < 0.1, quick
"""


def test_the_notebook_fits_the_same_whatever_the_predict_rows(tmp_path):
    """The second run also starts from the first one's data, and adds the things to try."""
    for part in "data", "notebooks":
        shutil.copytree(ROOT / part, tmp_path / part)
    notebook = read_notebook(ROOT / "notebooks/15_second_reconstruction.ipynb")
    small = {"searches": 1, "steps": 100, "grid_points": 1, "gap": 0.005, "workers": 1}
    execute(notebook, small, tmp_path, tmp_path)
    first = {path: path.read_bytes() for path in (tmp_path / "fits").rglob("*.*")}
    assert {path.parent.name for path in first} == {"fits", "alabama-b", *CASES.values()}
    assert (tmp_path / "data/fitted-b.csv").read_bytes() == (
        ROOT / "data/fitted-b.csv"
    ).read_bytes()
    shutil.copytree(tmp_path / "fits", tmp_path / "data", dirs_exist_ok=True)
    assert len(load_case(tmp_path / "data/case-3b").damage) == 32

    altered = VALUES.copy()
    altered.loc[altered.role == "predict", ["paper", "tolerance"]] *= 3
    altered.to_csv(tmp_path / "altered.csv")
    things_to_try = [block.code for block in blocks(notebook.cells[-1].source)]
    assert things_to_try
    notebook.cells += map(nbformat.v4.new_code_cell, [STAND_IN_AGREES, *things_to_try])
    execute(notebook, small | {"values_file": str(tmp_path / "altered.csv")}, tmp_path, tmp_path)
    assert {path: path.read_bytes() for path in first} == first
