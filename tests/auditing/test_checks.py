from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mwtlib import audit, solve
from tests.toy import toy_case

TABLES = [
    "routes",
    "scenarios",
    "restored",
    "dispatch",
    "hydrogen",
    "substations",
    "buses",
    "lines",
]


@pytest.fixture(scope="module")
def case():
    """The store and three 20 kW turbines run flat out, and still leave the island short."""
    wind = pd.DataFrame({"scenario": ["x"] * 6 + ["y"] * 6, "period": [1, 2, 3, 4, 5, 6] * 2})
    return toy_case(
        buses="microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh;M,1,0,0,0;M,2,90,10,5;M,3,30,-9,8",
        damage="microgrid,from_bus,to_bus,back_in; M,2,1,6",
        roads="from_node,to_node,minutes; D,A,30; D,B,30",
        stops="node,max_units; A,2; B,1",
        hydrogen="name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,"
        "h2p_kwh_per_kg,initial_kg,min_kg,max_kg; H,M,3,10,10,0.7,0.5,0.03,33,9,1,10",
        wind=wind.assign(microgrid="M", probability=[0.25] * 6 + [0.75] * 6, available_kw=100),
    ).with_fleet(3, capacity_kw=20, co2_kg_per_kwh=0.1)


@pytest.fixture(scope="module")
def plan(case):
    return solve(case)


def nudged(plan, name, column, by, **where):
    """The plan with `by` added to the first row that matches."""
    table = getattr(plan, name).copy()
    matches = (table[list(where)].astype(object) == pd.Series(where, dtype=object)).all(axis=1)
    table.loc[table.index[matches][0], column] += by
    return replace(plan, **{name: table})


def assert_caught(case, plan, words):
    found = audit(case, plan)
    assert any(words in violation for violation in found), found


@pytest.mark.parametrize("as_text", [False, True])
def test_a_sound_plan_passes_in_any_row_order(case, plan, as_text):
    tables = {name: getattr(plan, name).sample(frac=1, random_state=0) for name in TABLES}
    if as_text:
        tables = {
            name: table.astype(dict.fromkeys(table.select_dtypes("category"), object))
            for name, table in tables.items()
        }
    assert audit(case, replace(plan, **tables)) == []


@pytest.mark.parametrize(
    ("name", "column", "by", "where", "words"),
    [
        ("dispatch", "p_kw", 0.01, {"period": 4}, "output (kW) is above"),
        ("dispatch", "p_kw", 1, {"period": 2}, "output (kW) is above"),
        ("dispatch", "p_kw", -1, {"period": 2}, "output (kW) is below"),
        ("dispatch", "p_kw", -0.01, {"period": 4}, "real balance"),
        ("buses", "shed_kw", 0.001, {"period": 4, "bus": "2"}, "real balance"),
        ("buses", "shed_kw", 31, {"period": 1, "bus": "3"}, "shed load (kW) is above"),
        ("buses", "shed_kw", -1, {"period": 6, "bus": "2"}, "shed load (kW) is below"),
        ("buses", "shed_kvar", 11, {"bus": "2"}, "shed load (kvar) is above"),
        ("buses", "shed_kvar", -10, {"bus": "3"}, "shed load (kvar) is below"),
        ("buses", "generation_kvar", 0.01, {"period": 4, "bus": "2"}, "reactive balance"),
        ("buses", "generation_kvar", 1, {"bus": "1"}, "reactive generation (kvar) is above"),
        ("buses", "generation_kvar", -50, {"period": 4, "bus": "2"}, "generation (kvar) is below"),
        ("buses", "v_pu", 1e-6, {"bus": "3"}, "voltage drop"),
        ("buses", "v_pu", 0.3, {"bus": "1"}, "voltage (p.u.) is above"),
        ("buses", "v_pu", -2, {"bus": "1"}, "voltage (p.u.) is below"),
        ("lines", "p_kw", 1, {"period": 5, "from_bus": "1"}, "damaged line's flow (kW)"),
        ("lines", "q_kvar", -1, {"period": 1, "from_bus": "1"}, "damaged line's flow (kvar)"),
        ("lines", "q_kvar", 1, {"from_bus": "2"}, "voltage drop"),
        ("substations", "p_kw", -1, {"period": 1}, "supply (kW) is below"),
        ("substations", "p_kw", 501, {"period": 1}, "supply (kW) is above"),
        ("substations", "q_kvar", -1, {"period": 1}, "supply (kvar) is below"),
        ("substations", "q_kvar", 501, {"period": 1}, "supply (kvar) is above"),
        ("hydrogen", "level_kg", 0.001, {"period": 6}, "tank balance"),
        ("hydrogen", "level_kg", 5, {"period": 6}, "level (kg) is above"),
        ("hydrogen", "level_kg", -9, {"period": 6}, "level (kg) is below"),
        ("hydrogen", "h2p_kw", 1, {"period": 1}, "fuel cell (kW) is above"),
        ("hydrogen", "p2h_kw", 11, {"period": 1}, "electrolyser (kW) is above"),
        ("hydrogen", "p2h_kw", 1, {"period": 1}, "charging and discharging"),
        ("scenarios", "outage_cost", 0.1, {"scenario": "y"}, "outage cost is off"),
        ("scenarios", "probability", 0.1, {"scenario": "x"}, "probability is off"),
        ("restored", "served_kw", 0.01, {"period": 3}, "served_kw is off"),
        ("restored", "demand_kw", 0.01, {"period": 3}, "demand_kw is off"),
    ],
)
def test_a_changed_number_is_caught(case, plan, name, column, by, where, words):
    assert_caught(case, nudged(plan, name, column, by, **where), words)


def test_a_violation_names_its_size_and_place(case, plan):
    broken = nudged(plan, "substations", "p_kw", 2, scenario="y", period=3)
    assert audit(case, broken) == [
        "the real balance (kW) is off by 2 at scenario y, period 3, microgrid M, bus 1"
    ]


def test_solver_noise_and_the_voltage_of_a_cut_off_bus_are_no_violation(case, plan):
    assert audit(case, nudged(plan, "buses", "shed_kw", 1e-6, period=4, bus="2")) == []
    buses = plan.buses.copy()
    buses.loc[(buses["bus"] == "1") & (buses["period"] < 6), "v_pu"] = 0.93
    assert audit(case, replace(plan, buses=buses)) == []


@pytest.mark.parametrize("name", ["outage_cost", "travel_cost", "cur", "co2_kg", "bound"])
@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_a_wrong_total_is_caught(case, plan, name, factor):
    (found,) = audit(case, replace(plan, **{name: getattr(plan, name) * factor}))
    assert name in found


def test_the_energy_not_served_is_checked_if_the_plan_states_it(case, plan):
    (found,) = audit(case, replace(plan, unserved_kwh=plan.unserved_kwh * 1.001))
    assert "unserved_kwh" in found
    assert audit(case, replace(plan, unserved_kwh=np.nan)) == []


@pytest.mark.parametrize("name", TABLES)
def test_an_incomplete_table_is_caught(case, plan, name):
    table = getattr(plan, name)
    last = table.select_dtypes("number").columns[-1]
    for broken, words in (
        (table.iloc[1:], f"{name}: there is no row"),
        (pd.concat([table, table.iloc[:1]]), f"{name}: there is more than one row"),
        (table.drop(columns=last), f"{name}: there is no column {last}"),
        (table.assign(**{last: np.nan}), "nan" if last == "period" else "not a finite number"),
    ):
        assert_caught(case, replace(plan, **{name: broken}), words)


def test_a_stranger_in_a_table_is_caught(case, plan):
    buses = plan.buses.astype({"bus": object}).replace({"bus": {"3": "4"}})
    assert audit(case, replace(plan, buses=buses)) == ["buses: the case has no microgrid M, bus 4"]


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        ("roads", {"minutes": 31}, "cannot arrive before"),
        ("stops", {"max_units": 1}, "has room for 1"),
        ("lines", {"max_kw": 100}, "flow (kW) is above its limit"),
        ("lines", {"max_kvar": 0}, "flow (kvar) is above its limit"),
        ("damage", {"back_in": 7}, "damaged line"),
        ("hydrogen", {"initial_kg": 8}, "tank balance"),
        ("hydrogen", {"h2p_efficiency": 0.6}, "tank balance"),
    ],
)
def test_a_plan_fails_a_stricter_case(case, plan, table, columns, words):
    # Reactive power costs nothing, so a plan need not send any.
    plan = nudged(plan, "lines", "q_kvar", 20, period=6) if "max_kvar" in columns else plan
    assert_caught(case.replace(**{table: getattr(case, table).assign(**columns)}), plan, words)


@pytest.mark.parametrize(("limit", "needed"), [("turbine", 20), ("site", 40), ("microgrid", 60)])
def test_each_wind_limit_caps_its_own_total(case, plan, limit, needed):
    enough = case.replace(wind_limit=limit, wind=case.wind.assign(available_kw=needed))
    short = enough.replace(wind=case.wind.assign(available_kw=needed - 1))
    assert audit(enough, plan) == []
    assert_caught(short, plan, "above the wind on offer by 1 ")
    assert audit(short.replace(fleet=case.fleet.assign(kind="diesel")), plan) == []


def test_reactive_shedding_must_keep_in_step_if_the_case_says_so(case):
    strict = case.replace(reactive_shedding="proportional")
    broken = nudged(solve(strict), "buses", "shed_kvar", -0.5, period=4, bus="2")
    assert_caught(strict, broken, "out of proportion by 0.5")
    assert not any("proportion" in violation for violation in audit(case, broken))


def test_a_line_is_out_only_from_the_period_in_which_it_fails():
    late = toy_case(damage="microgrid,from_bus,to_bus,out_from,back_in; M,1,2,3,6")
    plan = solve(late)
    assert plan.lines.query("period == 2").p_kw.max() == pytest.approx(70)
    earlier = late.replace(damage=late.damage.assign(out_from=2))
    assert_caught(earlier, plan, "a damaged line's flow (kW) is above zero")


@pytest.mark.parametrize("scenario", ["x", "y"])
def test_each_scenario_is_held_to_its_own_damage_and_load(case, plan, scenario):
    cut = case.damage.assign(from_bus=3, to_bus=2, scenario=scenario)
    (found, *_) = audit(case.replace(damage=pd.concat([case.damage, cut])), plan)
    assert "a damaged line's flow" in found
    assert f"scenario {scenario}" in found

    usual = pd.DataFrame({"microgrid": "M", "period": range(1, 7), "load_factor": 1})
    peak = usual.tail(1).assign(load_factor=2, scenario=scenario)
    found = audit(case.replace(profiles=pd.concat([peak, usual])), plan)
    assert f"real balance (kW) is off by 90 at scenario {scenario}, period 6" in found[0]
    expected = {"x": 30, "y": 90}[scenario]  # its probability times 120 kW
    assert any(f"demand_kw is off by {expected} at period 6" in fault for fault in found)
