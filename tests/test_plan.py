from dataclasses import replace

import pytest

from mwtlib import solve
from tests.toy import steady_wind, toy_case


@pytest.fixture(scope="module")
def plan():
    """35 of 70 kW are served in periods 3 to 5, and the line is back in period 6."""
    return solve(toy_case(wind=steady_wind(35)))


def test_restored_demand(plan):
    assert plan.restored_percent.tolist() == pytest.approx([0, 0, 50, 50, 50, 100])
    assert [plan.restored_from(p) for p in (0, 49, 99.5, 101)] == [1, 3, 6, 7]


def test_cur_counts_every_period(plan):
    assert plan.cur == pytest.approx(3 * 35 / (6 * 50))


def test_a_name_stays_text_in_the_summary(plan):
    assert "&lt;b&gt;" in replace(plan, name="<b>")._repr_html_()
