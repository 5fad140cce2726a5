"""Notebook 25: its storms by hand, and a run with its things to try on a corner of Case II."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.extension_cells import defined
from tests.notebook_runs import run
from tests.notebook_runs import table as saved_table
from tests.toy import toy_case

CELL = defined("25", "storms", norm=norm)


def test_lines_fail_as_often_as_the_curve_says():
    """One β below the median of the curve, about 15.9% fail."""
    gust_ms, rng = 55 * np.exp(-0.25), np.random.default_rng(0)
    storms = CELL["draw_storms"](toy_case(), [gust_ms], 0, 1000, rng)
    assert np.mean([len(storm) / 2 for storm in storms]) == pytest.approx(0.159, abs=0.02)


def test_a_site_sees_the_dark_load_that_is_joined_to_it():
    case = toy_case()
    lines = case.lines.iloc[:, :3]
    storms = [lines[:0], lines[:1], lines[1:], lines]
    dark_kw = CELL["dark_kw_at_sites"](case, storms, most_kw=60)
    assert dark_kw.tolist() == [[0, 0], [60, 60], [0, 30], [40, 30]]


def test_more_knowledge_never_saves_less(corner, tmp_path):
    small = {"forecast_ms": [42.0], "draws": 30, "keep": 3, "fresh": 4, "report_hours": 1.0}
    figures = run("25", tmp_path, tries=True, case_name=corner, gap=0.0, **small)
    guess, scenarios, report, known = saved_table(figures, "uncertain_damage")["Mean (k$)"]
    assert 0 < scenarios <= report + 1e-3
    assert max(guess, report) <= known + 1e-3
    worth = saved_table(figures, "uncertain_damage_worth")
    gains = [scenarios - guess, report - scenarios, known - report]
    assert worth["Mean (k$)"].tolist() == pytest.approx(gains, abs=1e-2)
    assert worth["Storms in which it loses (%)"].tolist()[1:] == [0, 0]
