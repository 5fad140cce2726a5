"""Notebook 16, on the toy: buses 2 and 3 are dark in periods 1-5, and a tie joins 1 to 3."""

from functools import partial
from types import SimpleNamespace

import networkx as nx
import pytest

from mwtlib import load_case, solve
from tests.extension_cells import defined
from tests.toy import DARK_COST, steady_wind, toy_case

CELL = defined(16)
TIE = [("1", "3", 2)]
BUSES = "microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh,v_min_pu,v_max_pu;M,1,0,0,0,1,1;"


def tied(ties=TIE, from_period=3, **changes):
    case = toy_case(wind=steady_wind(0), **changes).with_fleet(0)
    edit = partial(CELL["tie_switches"], from_period=from_period, ties=ties)
    return case, solve(case, edit=edit)


@pytest.mark.parametrize("from_period", [1, 3, 7])
def test_the_island_is_dark_until_the_tie_closes(from_period):
    _, plan = tied(from_period=from_period)
    assert plan.objective == pytest.approx(min(from_period - 1, 5) * DARK_COST, abs=1e-6)


def test_the_tie_carries_the_island_and_opens_at_the_repair():
    flows = tied()[1].edit.injections.query("bus == '3'").p_kw
    assert flows.tolist() == pytest.approx([0, 0, 70, 70, 70, 0], abs=1e-6)


@pytest.mark.parametrize("name", ["case-2", "case-2b"])
def test_notebook_22s_simpler_ties_cost_the_same(name):
    case, simpler = load_case(name).with_fleet(0).with_wind(keep=1), defined(22)["operate"]
    ties = [(grid, i, j) for grid in case.microgrids.microgrid for i, j, _ in CELL["TIES"]]
    free = solve(case, edit=partial(simpler, purchase=SimpleNamespace(battery=0, tie=ties), wait=0))
    switched = solve(case, edit=CELL["tie_switches"])
    assert free.objective == pytest.approx(switched.objective, rel=2e-4)
    assert free.objective < 0.8 * solve(case).objective


def test_a_weak_tie_carries_what_the_voltage_allows():
    # 1 - 0.9² = 2 r p / (1000 kV²) at p = 20 kW, all of which goes to the dearer bus 3.
    ohm = 0.19 * 1000 * 12.66**2 / (2 * 20)
    _, plan = tied([("1", "3", ohm)], 1, buses=BUSES + "M,2,40,0,5,0.9,1.1;M,3,30,0,8,0.9,1.1")
    assert plan.objective == pytest.approx(5 * (DARK_COST - 0.5 * 20 * 8))


def test_the_ac_check_sends_the_power_through_the_tie():
    pytest.importorskip("pandapower")
    ties = [("1", "3", 200)]
    case, plan = tied(ties, buses=BUSES + "M,2,0,0,5,0.9,1.1;M,3,30,0,8,0.9,1.1")
    volts = defined(16, "check")["ac_voltages"](case, plan, 3, ties)
    far = volts.query("bus == '3'").set_index("period")
    # A load p behind r = x has v² = u, where u² - (1 - 2 r p) u + 2 (r p)² = 0 in per unit.
    rp = 200 * 0.030 / 12.66**2
    exact = (((1 - 2 * rp) + ((1 - 2 * rp) ** 2 - 8 * rp**2) ** 0.5) / 2) ** 0.5
    assert far.index.tolist() == [3, 4, 5, 6]
    assert far.ac_pu[3] == pytest.approx(exact, abs=1e-6)
    assert far.v_pu[3] == pytest.approx((1 - 2 * rp) ** 0.5, abs=1e-6)


def test_every_period_is_radial_with_as_few_islands_as_all_ties_leave():
    case = load_case("case-3")
    for grid in case.microgrids.microgrid:
        for period in 1, 18, 20, 22, 24:
            feeder = CELL["switched"](case, grid, period, CELL["TIES"])
            assert nx.is_forest(feeder)
            assert all(nx.has_path(feeder, i, j) for i, j, _ in CELL["TIES"])


def test_without_pandapower_the_notebook_says_what_to_install(capsys):
    defined(16, "ac", find_spec=lambda name: None)
    assert "pip install pandapower" in capsys.readouterr().out
