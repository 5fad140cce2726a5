"""Notebooks 16-22 and their things to try, run through papermill on a corner of Case II."""

import pandas as pd
import pytest

from tests.notebook_runs import run, table, things_to_try


@pytest.mark.parametrize("number", [str(number) for number in range(16, 23)])
def test_each_extension_has_things_to_try(number):
    assert len(things_to_try(number)) >= 2


def test_tie_switches(corner, tmp_path):
    figures = run("16", tmp_path, tries=True, case_names=[corner], shown=corner, scenarios=2)
    cost = table(figures, "ties").iloc[0]
    assert cost["Both (k$)"] <= cost["Ties (k$)"] < cost["Neither (k$)"]
    none, rule, least = table(figures, "ties_bound").drop(columns="setting").to_numpy().T
    assert all(least <= rule * (1 + 1e-6))
    assert all(rule < none)
    assert table(figures, "ties_ac")["Worst error (p.u.)"].between(1e-6, 0.01).all()


def test_battery_trucks(corner, tmp_path):
    figures = run("17", tmp_path, tries=True, case_name=corner, scenarios=2, truck_kwh=50)
    found = table(figures, "battery_trucks")
    assert found["From batteries (kWh)"].iloc[:3].tolist() == pytest.approx([0, 100, 50], abs=1e-3)
    assert found["Saving (k$)"]["Turbines and trucks"] > found["Saving (k$)"]["Turbines"]


def test_diesel_and_co2(corner, tmp_path):
    small = {"turbines": 1, "generators": 1, "cap_shares": [0.5], "scenarios": 2}
    found = table(run("18", tmp_path, tries=True, case_name=corner, **small), "co2_cap")
    curve = found.loc[["Cap at 0%", "Cap at 50%", "1 turbines, 1 generators"]]
    assert (curve["CO2 (t)"] / curve["CO2 (t)"].max()).tolist() == pytest.approx([0, 0.5, 1])
    assert curve["Cost (k$)"].is_monotonic_decreasing
    assert "Warning" not in (tmp_path / "18_diesel_and_co2.ipynb").read_text(encoding="utf-8")


def test_risk_and_fairness(corner, tmp_path):
    figures = run("19", tmp_path, tries=True, case_name=corner, scenarios=3, floors=[0.3], gap=1e-6)
    neutral, cautious = table(figures, "risk").iloc[1:, :2].to_numpy()
    assert neutral[0] <= cautious[0] * (1 + 1e-5)
    assert cautious[1] <= neutral[1] * (1 + 1e-5)
    assert pd.read_csv(figures / "fairness.csv")["MG1 served (%)"].min() >= 30


def test_placing(corner, tmp_path):
    small = {"training_draws": 2, "test_draws": 2, "scenarios": 2}
    found = table(run("20", tmp_path, tries=True, case_name=corner, **small), "placing")
    assert len(found.Nodes["Chosen on 2 draws"].split()) == 2
    assert found["Gain over the depot (k$)"]["Chosen on 2 draws"] > 0


def test_storms_with_a_record_of_ones_own(corner, tmp_path):
    times = pd.date_range("2020-01-01", periods=12, freq="h")
    speeds = pd.DataFrame({"time": times, "wind speed (m/s)": [3, 16, *[15] * 5, *[0] * 5]})
    speeds.to_csv(tmp_path / "mine.csv", index=False)
    small = {"start_hours": [0, 5], "samples": 2, "record_file": str(tmp_path / "mine.csv")}
    found = table(run("21", tmp_path, tries=True, case_name=corner, **small), "storms")
    found = found.drop(columns="setting")
    assert len(found) == 7 + 1 + 2
    full_power = found.loc["Diesel, with the same set-up"].iloc[0]
    assert found.loc["Your record"].tolist() == pytest.approx([full_power, 0], abs=0.1)


def test_what_helps_most(corner, tmp_path):
    small = {"scenarios": 2, "most_ties": 1, "other_damages": 1, "second_case_name": ""}
    small["price_factors"] = [1, 1000]
    figures = run("22", tmp_path, tries=True, case_name=corner, **small)
    found = pd.read_csv(figures / "what_helps_most.csv", index_col=["Option", "Wind"])
    assert len(found) == 8 * 2
    for mix in "Best mix", "Best mix with no CO2":
        assert (found["Price (k$)"][mix] <= found["Price (k$)"]["Turbines"]).all()
        assert (found["Saving (%)"][mix] > found["Saving (%)"]["Turbines"]).all()
    assert (found["CO2 (t)"]["Best mix with no CO2"] == 0).all()
    assert (found["CO2 (t)"]["Diesel"] > 0).all()

    by_setting = pd.read_csv(figures / "what_helps_most_by_setting.csv", index_col="Setting")
    per_dollar = pd.read_csv(figures / "what_helps_most_per_dollar.csv", index_col="Setting")
    fitted = found.xs("Our fitted wind", level="Wind")
    assert len(by_setting) == 4
    assert by_setting["Diesel (% saved)"].iloc[0] == fitted["Saving (%)"]["Diesel"]
    value = fitted["Saving (%)"] / fitted["Price (k$)"]
    expected = pytest.approx(value["Diesel"] / value["Turbines"], rel=1e-4)
    assert per_dollar["Diesel (× turbines)"].iloc[0] == expected
    # At a thousand times the assumed prices, only the two turbines are within the budget.
    assert pd.read_csv(figures / "what_helps_most_by_price.csv")["Its turbines"].tolist() == [0, 2]
