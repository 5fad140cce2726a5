"""Notebook 24: a week's inputs, the fuel, what a planner knows, and the shipped figures' source."""

from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from mwtlib import WindRecipe, load_case, read_wind, save_case, solve
from tests.docs.pages import ROOT
from tests.extension_cells import defined
from tests.imported import public
from tests.notebook_runs import run
from tests.notebook_runs import table as saved_table
from tests.toy import DARK_COST, steady_wind, table, toy_case

CELL = defined(24, "repairs", "wind", "replanning", NormalDist=NormalDist)
RECORDS = dict(iter(pd.read_csv(ROOT / "data/irma_wind.csv").groupby("record", sort=False)))


def test_a_repair_comes_where_the_curve_is_halfway_down_its_step():
    """70, 30 and then 0 kW are dark, so the repairs come at 50/70 and at 15/70 of the peak."""
    case = toy_case(damage="microgrid,from_bus,to_bus,back_in; M,2,3,5; M,1,2,3")
    straight = table("hour,share_out; 0,1; 70,0")
    assert CELL["repaired_along"](case, straight, 5).back_in.tolist() == [20 / 5 + 1, 55 / 5 + 1]
    cut_short = table("hour,share_out; 0,1; 35,0.5")
    assert CELL["repaired_along"](case, cut_short, 5).back_in.tolist() == [5, np.inf]


def test_a_period_has_the_power_of_its_block_at_the_hub():
    record = table("to_hour,mean_ms,sd_ms; 0,99,0; 6,10,2; 12,5,0")
    linear = WindRecipe(shape=2, scale_ms=9, curve_ms=(0, 25), curve_kw=(0, 50))
    power = CELL["turbine_kw"](record, linear, np.array([0, 3, 6]))
    assert power == pytest.approx(np.array([20, 20, 10]) * 2.4 ** (1 / 7))


@pytest.mark.parametrize(("periods_per_fill", "kwh"), [(6, 10), (3, 20)])
def test_generators_burn_one_tank_for_each_fill(periods_per_fill, kwh):
    case = toy_case(wind=steady_wind(0)).with_fleet(1, kind="diesel", depot="B")
    edit = partial(CELL["diesel"], fuel_kwh=10, periods_per_fill=periods_per_fill, fuel_per_kwh=1)
    assert solve(case, edit=edit).objective == pytest.approx(5 * DARK_COST - (8 - 1) * kwh)


def test_a_planner_knows_nothing_beyond_the_day():
    def week(back_in, later_kw):
        case = toy_case(damage=f"microgrid,from_bus,to_bus,back_in; M,1,2,3; M,2,3,{back_in}")
        return case.replace(wind=CELL["wind_table"](case, [30, 20, *[later_kw] * 4]))

    known = CELL["as_known"](week(4, 0), 2, 0.5)
    assert known == CELL["as_known"](week(6, 50), 2, 0.5)
    assert known.damage.back_in.tolist() == [3, np.inf]
    assert known.wind.available_kw.tolist() == [30, 20, 20, 20, 20, 20]
    assert known.profiles.price_per_kwh.tolist() == [0.5, 0.5, 0, 0, 0, 0]


def test_the_first_days_bill_matches_a_count_by_hand():
    """Three half hours of 70 kW: one at the depot, one on the road, and one with 50 kW."""
    case = toy_case(wind=steady_wind(0)).with_fleet(1, kind="diesel")
    bill = CELL["first_day"](case, solve(case), 3, price_per_kwh=10, fuel_per_kwh=2)
    assert bill == pytest.approx({"cost": 10 * (105 - 25) + 2 * 25 + 1, "kwh": 25})


def test_two_days_in_one_microgrid(tmp_path):
    case = load_case("case-2")
    names = "microgrids", "buses", "lines", "damage", "profiles", "sites", "hydrogen"
    parts = {name: getattr(case, name).query("microgrid == 'MG1'") for name in names}
    save_case(case.replace(stops=None, fleet=case.fleet[:2], **parts), tmp_path / "corner")
    (tmp_path / "corner/wind.csv").unlink()  # the notebook reads the power curve of a recipe
    with (tmp_path / "corner/case.toml").open("a", encoding="utf-8") as settings:
        settings.write("[wind]\nshape = 2\nscale_ms = 8\n")
    small = {"days": 2, "period_hours": 6, "tank_kwh": 700.0}
    figures = run("24", tmp_path, tries=True, case_name=str(tmp_path / "corner"), **small)
    found = saved_table(figures, "week").drop(columns="setting")
    daily, foresight, _, kwh = (found[column] for column in found)
    turbines = found.index.str.startswith("Turbines")
    assert (daily[turbines] <= foresight[turbines] + 0.01).all()
    assert daily["Turbines, Tampa"] > 0
    assert kwh["Diesel, one tank"] == pytest.approx(2 * 700)
    assert 2 * 700 < kwh["Diesel, daily deliveries"] <= 2 * 2 * 700 + 1e-3


@pytest.mark.parametrize("name", RECORDS)
def test_the_shipped_wind_is_the_records_and_has_about_their_energy(name):
    shipped, recipe = RECORDS[name], load_case("case-2").wind
    record = read_wind(public(f"storms/{shipped.isd_lite_file.iloc[0]}.gz"), step_minutes=60)
    speeds = record[shipped.peak_utc.iloc[0] :].to_numpy()[1:169]
    blocks = speeds.reshape(-1, 6)
    assert shipped.mean_ms[1:].to_numpy() == pytest.approx(blocks.mean(axis=1), abs=0.006)
    assert shipped.sd_ms[1:].to_numpy() == pytest.approx(blocks.std(axis=1), abs=0.006)
    hourly_kw = np.interp(speeds * 2.4 ** (1 / 7), recipe.curve_ms, recipe.curve_kw, 0, 0)
    ours_kw = CELL["turbine_kw"](shipped, recipe, np.arange(168))
    print(f"{ours_kw.sum():.0f} kWh against the hourly record's {hourly_kw.sum():.0f}")
    assert ours_kw.sum() == pytest.approx(hourly_kw.sum(), rel=0.05)


def test_the_shipped_curve_is_the_records():
    record = pd.read_csv(public("eaglei_storm_totals.csv"), parse_dates=["time_utc"])
    out = record[record.event == "irma2017"].set_index("time_utc").customers_out
    hours = (out.index - out.idxmax()) / pd.Timedelta("1h")
    curve = pd.read_csv(ROOT / "data/irma_restoration.csv")
    expected = np.interp(curve.hour, hours, out / out.max())
    assert curve.share_out.to_numpy() == pytest.approx(expected, abs=5e-4)
