"""Notebook 11, with a student's numbers and files."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import weibull_min

from mwtlib import CaseError
from tests.notebook_runs import Session, cells

pytest.importorskip("pandapower")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "change", [{"turbines": 0}, {"period_minutes": 10}, {"period_minutes": 60, "hub_height_m": 50}]
)
def test_a_changed_number_reaches_the_plan(tmp_path, change):
    session = Session("11", tmp_path, **change)
    for cell in cells("11")[2:]:
        session.type(cell.source)
    case, plans = session.names["case"], session.names["plans"]
    assert len(case.fleet) == change.get("turbines", 2)
    assert case.period_minutes == change.get("period_minutes", 30)
    assert case.wind.scale_ms == pytest.approx(
        7 * (change.get("hub_height_m", 24) / 10) ** (1 / 7), rel=0.05
    )
    saving = plans["Without"].objective - plans["With turbines"].objective
    assert (saving > 1) == bool(len(case.fleet))
    if len(case.fleet):
        session.type(re.search(r"`(diesel = .*?)`", cells("11", "markdown")[-1].source)[1])
        assert session.names["diesel"].co2_kg > 0


def test_each_refusal_of_a_record_names_the_parameter_that_mends_it(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    knots = 12 * np.random.default_rng(0).weibull(2, 500)
    pd.DataFrame({"wind": knots}).to_csv(tmp_path / "notebooks/mine.csv", index=False)
    monkeypatch.chdir(tmp_path / "notebooks")
    session = Session("11", tmp_path, wind_file="notebooks/mine.csv")  # as JupyterLab shows it
    steps = {"column": "wind", "unit": "knots", "step_minutes": 10, "height_m": 24}
    for argument, value in steps.items():
        with pytest.raises(CaseError, match=argument) as caught:
            session.run("mwtlib.read_wind(", "mwtlib.fit_wind(")
        assert f"wind_{argument}" in caught.value.__notes__[0]
        session.names[f"wind_{argument}"] = value
    session.run("mwtlib.read_wind(", "mwtlib.fit_wind(")
    shape, _, scale = weibull_min.fit(knots * 1852 / 3600, floc=0)
    wind = session.names["wind"]
    assert (wind.shape, wind.scale_ms) == pytest.approx((shape, scale), rel=1e-4)
