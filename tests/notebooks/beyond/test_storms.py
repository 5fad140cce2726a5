"""Notebook 21: a storm's wind, the wait for safe roads, and the shipped figures' source."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from mwtlib import WindRecipe, load_case, solve, wind_scenarios
from tests.docs.pages import ROOT
from tests.extension_cells import beside_notebooks, defined
from tests.imported import public
from tests.toy import DARK_COST, toy_case

CELL = defined(21) | beside_notebooks("storm_winds")
STORMS = dict(iter(pd.read_csv(ROOT / "data/storms.csv").groupby("record", sort=False)))
LINEAR = WindRecipe(shape=2, scale_ms=9, curve_ms=(0, 25), curve_kw=(0, 50))  # 2 kW for each m/s


def hourly(*speeds):
    return CELL["summary"](pd.Series(speeds, dtype=float), hours=1)


def saving(case, storm, start):
    stormy, wait = CELL["in_storm"](case, storm, start)
    plan = solve(stormy, edit=partial(CELL["shelter"], periods=wait) if wait else None)
    return 100 * (1 - plan.objective / solve(case.with_fleet(0)).objective)


def test_each_period_gets_its_hours_wind_at_the_hub():
    stormy, wait = CELL["in_storm"](toy_case(wind=LINEAR), hourly(30, 30, 13, 5, 10), 1, 60, 1280)
    # 128 times the height doubles the speed, and 26 m/s is past the cut-out.
    assert wind_scenarios(stormy).available_kw.ravel() == pytest.approx([0, 0, 20, 20, 40, 40])
    assert (wait, stormy.setup_minutes, stormy.wind_limit) == (0, 120, "turbine")


def test_a_truck_waits_out_the_last_gale_and_then_drives_and_sets_up():
    damage = "microgrid,from_bus,to_bus; M,1,2"
    case = toy_case(wind=LINEAR, periods=14, damage=damage)
    stormy, wait = CELL["in_storm"](case, hourly(25, 20, 10, 18, 10, 10, 10, 10), 0, hub_m=10)
    assert wait == 6  # 40 mph is 17.9 m/s
    plan = solve(stormy, edit=partial(CELL["shelter"], periods=wait))
    # On the road in periods 7-11, and then 20 kW at $8 for three half hours.
    assert plan.objective == pytest.approx(14 * DARK_COST + 5 - 3 * 0.5 * 20 * 8)


def test_blocks_hold_their_mean_and_spread_and_the_peak_stands_alone():
    blocks = CELL["summary"](pd.Series([20.0, 12, 8, 5, 5]), hours=2)
    assert blocks.to_numpy().tolist() == [[0, 0, 20, 0], [1, 2, 10, 2], [3, 4, 5, 0]]


def test_scenarios_have_the_blocks_spread():
    storm = pd.DataFrame({"from_hour": [0, 1], "to_hour": [0, 6], "mean_ms": 10, "sd_ms": [0, 2]})
    stormy, _ = CELL["in_storm"](toy_case(wind=LINEAR), storm, 0, hub_m=10, samples=500)
    speeds = wind_scenarios(stormy).available_kw / 2
    assert (speeds.mean(), speeds.std()) == pytest.approx((10, 2), abs=0.15)


def test_a_start_beyond_the_figures_is_refused():
    with pytest.raises(ValueError, match="hours 0 to 2 only"):
        CELL["in_storm"](toy_case(), hourly(9, 9, 9), 0)


def test_a_record_is_read_from_its_peak_and_a_gap_is_refused(tmp_path):
    file = tmp_path / "wind.csv"
    times = pd.date_range("2020-01-01", periods=6, freq="h")
    pd.DataFrame({"time": times, "wind speed (m/s)": [3, 9, 7, 0, None, 4]}).to_csv(
        file, index=False
    )
    assert CELL["after_peak"](file, "", 2).tolist() == [9, 7, 0]
    assert CELL["after_peak"](file, "2020-01-01 02:00", 1).tolist() == [7, 0]
    with pytest.raises(ValueError, match="no speed 3 h after the peak"):
        CELL["after_peak"](file, "", 4)
    with pytest.raises(ValueError, match="is not between"):
        CELL["after_peak"](file, "2021-01-01", 1)


def record(storm):
    file = public(f"storms/{storm.isd_lite_file.iloc[0]}.gz")
    return CELL["after_peak"](file, storm.peak_utc.iloc[0], storm.to_hour.max())


@pytest.mark.parametrize("name", STORMS)
def test_the_shipped_figures_are_the_records(name):
    speeds = record(STORMS[name])
    blocks = CELL["summary"](speeds, hours=6)
    assert speeds.idxmax() == 0
    assert STORMS[name][list(blocks)].to_numpy() == pytest.approx(blocks.to_numpy())


def test_miamis_record_breaks_off():
    with pytest.raises(ValueError, match="A gap is no calm"):
        CELL["after_peak"](public("storms/722020-12839-2017.gz"), "", 12)


def test_the_shipped_figures_save_about_what_the_hourly_records_do():
    case, misses = load_case("case-2"), {}
    shipped = pd.read_csv(ROOT / "figures/beyond/storms.csv", index_col=0)
    for name, storm in STORMS.items():
        replay = CELL["summary"](record(storm), hours=1)
        for start in 0, 6, 12, 24:
            ours = shipped.loc[name, f"Saving from {start} h (%)"]
            misses[name, start] = ours - saving(case, replay, start)
    print(pd.Series(misses).unstack().round(2))
    sizes = np.abs(list(misses.values()))
    print(f"Mean {sizes.mean():.2f} and worst {sizes.max():.2f} points")
    assert sizes.mean() < 0.5
    assert sizes.max() < 2


def test_a_record_from_another_height_is_brought_to_10_m():
    at_10_m = beside_notebooks("storm_winds")["at_10_m"]
    assert at_10_m(pd.Series([8.0]), 80)[0] == pytest.approx(8 / 8 ** (1 / 7))
