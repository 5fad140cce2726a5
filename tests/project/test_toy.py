"""The bundled toy teaches two lessons, and its numbers can be worked out by hand."""

import pytest

from mwtlib import evaluate, load_case, solve, wind_scenarios


@pytest.fixture(scope="module")
def toy():
    return load_case("toy")


def test_the_toys_tank_charges(toy):
    falling = solve(toy).hydrogen.query("scenario == 'falling'")
    assert falling.p2h_kw.tolist() == pytest.approx([0, 0, 0, 20, 0, 0], abs=1e-6)
    assert falling.level_kg.tolist() == pytest.approx([4.8, 3.6, 3.2, 3.6, 2.8, 0.8])


def test_routes_for_the_toys_mean_wind_cost_at_least_5_percent_more(toy):
    wind = wind_scenarios(toy)
    mean_kw = wind.probabilities @ wind.available_kw[:, 0]
    mean = toy.wind.head(toy.periods).assign(probability=1, available_kw=mean_kw)
    misled, best = evaluate(toy, solve(toy.replace(wind=mean)).routes), solve(toy)
    # With no turbine the outage costs $2,700, and either trip costs $50.
    assert best.objective == pytest.approx(2750 - 10 * (0.4 * 110 + 0.4 * 90))
    assert misled.objective == pytest.approx(2750 - 20 * (0.4 * 50 + 0.4 * 30))
    assert misled.objective >= 1.05 * best.objective
