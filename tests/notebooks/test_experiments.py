"""Notebooks 04-09 in a student's hands: what their text says to do, and what it says is so."""

import networkx as nx
import pytest

import mwtlib
from mwtlib.sweeps import SweepError
from tests.notebook_runs import Session, cells, shown, things_to_try

EXPERIMENTS = ["04", "05", "06", "07", "08"]
ONLY_TURBINES_CAN = """
def edit(m):
    m.constraints["rule"] = [m.connected()[-1] >= 1]
"""
NO_FUEL_CELLS = """
def edit(m):
    m.constraints["rule"] = [m.level_kg() >= m.case.hydrogen.initial_kg.sum()]
"""


def on_the_small_case(number, folder, **parameters):
    session = Session(number, folder, **parameters)
    session.names["cases"] = {"I": mwtlib.load_case("small")}
    return session


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_an_edit_may_use_cvxpy_and_numpy(number):
    imports = cells(number)[1].source
    assert "import cvxpy as cp" in imports
    assert "import numpy as np" in imports


def test_notebook_03s_edit_works_when_pasted(tmp_path):
    (pasted,) = (cell.source for cell in cells("03") if "def edit(m)" in cell.source)
    session = on_the_small_case("05", tmp_path, fleets=[1])
    session.type(pasted)
    session.run("variants =")
    assert session.names["plans"]["I", 1].edits == ("unit_capacity: replaced",)


def test_the_copied_equation_gives_the_plan_of_a_smaller_turbine(tmp_path):
    session = Session("04", tmp_path)
    session.run("def weaker_turbines")
    case = mwtlib.load_case("small")
    smaller = case.replace(fleet=case.fleet.assign(capacity_kw=0.9 * case.fleet.capacity_kw))
    edited = mwtlib.solve(case, edit=session.names["weaker_turbines"], gap=1e-7).objective
    assert edited == pytest.approx(mwtlib.solve(smaller, gap=1e-7).objective, rel=1e-6)
    assert edited > 1.001 * mwtlib.solve(case).objective


def test_a_rule_that_needs_turbines_names_the_runs_without_and_replaces_no_plan(tmp_path):
    session = on_the_small_case("04", tmp_path, turbines=1)
    session.run("def edit", "def with_turbines")
    before = dict(session.names)
    session.type(ONLY_TURBINES_CAN)
    with pytest.raises(SweepError) as raised:
        session.run("def with_turbines")
    assert list(raised.value.failures) == ["Case I without turbines"]
    assert all(session.names[plans] is before[plans] for plans in ("with_mwts", "without"))


def test_tables_3_and_4_solve_both_of_their_columns_with_the_same_edit(tmp_path):
    session = on_the_small_case("07", tmp_path)
    session.run("def edit", "def savings")
    tabulate = "table = savings({('Low', 'I'): cases['I']}, 'Level')"
    session.type(tabulate)
    plain = session.names["table"].iloc[0, :2]
    session.type(NO_FUEL_CELLS)
    session.type(tabulate)
    assert (session.names["table"].iloc[0, :2] > plain).all()


def island_of(case, store, period):
    damage = case.damage[case.damage.microgrid == store.microgrid]
    out = damage.query("out_from <= @period < back_in")
    lines = case.lines[case.lines.microgrid == store.microgrid]
    feeder = nx.from_pandas_edgelist(lines, "from_bus", "to_bus")
    feeder.remove_edges_from(zip(out.from_bus, out.to_bus, strict=True))
    return nx.node_connected_component(feeder, store.bus)


@pytest.mark.parametrize("name", ["case-1", "case-2", "case-3"])
def test_the_electrolysers_are_idle_because_no_island_has_power_to_spare(name):
    case = mwtlib.load_case(name)
    plan = mwtlib.solve(case)
    assert plan.hydrogen.p2h_kw.max() < 1e-6
    assert (case.damage.out_from == 1).all()  # so a store that the grid feeds is never cut off
    buses, shared = plan.buses.groupby(["microgrid", "period"], observed=True), 0
    for store in case.hydrogen.itertuples():
        here = plan.routes[plan.routes.microgrid == store.microgrid]
        for period, connected in here.groupby("period"):
            island = island_of(case, store, period)
            if "1" not in island and connected.bus.isin(island).any():
                rows = buses.get_group((store.microgrid, period))
                shed = rows[rows.bus.isin(island)].groupby("scenario", observed=True).shed_kw.sum()
                assert shed.min() > 1
                shared += 1
    assert shared


def test_the_table_of_misses_has_no_infinite_distance():
    (misses,) = (shown(cell) for cell in cells("09") if cell.source.startswith("misses ="))
    assert "cheapest fleet" in misses
    assert "inf" not in misses.split()


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_the_scoring_is_one_cell_and_the_last(number):
    assert [cell for cell in cells(number) if "study.compare(" in cell.source] == cells(number)[-1:]


def test_a_highway_that_reopens_costs_between_an_open_one_and_a_closed_one(tmp_path):
    session = Session("07", tmp_path)
    session.run("def edit", "def savings")
    (typed,) = (code for code in things_to_try("07") if "back_in" in code)
    session.type(typed.replace("\nsavings(", "\ntable = savings("))
    is_open, reopens, closed = session.names["table"]["With MWTs (k$)"]
    assert is_open + 100 < reopens < closed - 100
    # An independent implementation's optimum, which includes about 2 k$ of travel.
    assert reopens == pytest.approx(34_157.422, rel=2e-4)
