import pytest
from matplotlib.figure import Figure

from mwtlib import evaluate, load_case, plots, solve
from tests.toy import steady_wind, table, toy_case


@pytest.fixture(scope="module")
def toy():
    case = load_case("toy")
    return case, solve(case)


def series(figure):
    steps = {p.get_label(): p.get_data().values for ax in figure.axes for p in ax.patches}
    return steps | {line.get_label(): line.get_ydata() for line in figure.axes[-1].lines}


def test_a_scenario_is_drawn_as_worked_out_by_hand(toy):
    by_hand = {
        "Wind on offer": [0, 0, 50, 50, 10, 10],
        "Wind used": [0, 0, 50, 50, 10, 10],
        "Fuel cell": [30, 30, 10, 0, 20, 50],
        "Electrolyser\n(below zero)": [0, 0, 0, -20, 0, 0],
        "Load not served": [10, 10, 20, 10, 10, 20],
        "In the tanks": [6, 4.8, 3.6, 3.2, 3.6, 2.8, 0.8],
        "Lowest allowed": [0.8, 0.8],
    }
    drawn = series(plots.dispatch(*toy, "falling"))
    assert drawn == {name: pytest.approx(values, abs=1e-6) for name, values in by_hand.items()}


def test_with_no_scenario_each_counts_by_its_probability(toy):
    drawn = series(plots.dispatch(*toy))
    assert drawn["Wind on offer"] == pytest.approx([0, 0, 20, 20, 24, 24])
    assert drawn["Load not served"].sum() == pytest.approx(80 + 110 - (0.4 * 110 + 0.4 * 90))


@pytest.mark.parametrize(("limit", "kw"), [("microgrid", 30), ("site", 60), ("turbine", 90)])
def test_the_wind_on_offer_follows_the_wind_limit_and_leaves_out_diesel(limit, kw):
    case = toy_case(
        wind=steady_wind(30), wind_limit=limit, damage="microgrid,from_bus,to_bus;M,1,2"
    )
    case = case.with_fleet(4)
    case = case.replace(fleet=case.fleet.assign(kind=["wind", "wind", "wind", "diesel"]))
    stays = table("unit,node,arrive,leave; U1,A,4,6; U2,A,4,6; U3,B,4,6; U4,B,4,6")
    drawn = series(plots.dispatch(case, evaluate(case, stays), scenario=0))
    last = [drawn[name][-1] for name in ("Wind on offer", "Wind used", "Diesel")]
    assert last == pytest.approx([kw, min(kw, 70), max(70 - kw, 0)], abs=1e-6)


def test_a_wrong_scenario_or_wind_is_refused(toy):
    case, plan = toy
    with pytest.raises(ValueError, match=r"no scenario 1; the names are \['calm', 'falling'"):
        plots.dispatch(case, plan, 1)
    with pytest.raises(ValueError, match="other scenarios"):
        plots.dispatch(case.with_wind(shape=2, scale_ms=8, samples=3, keep=3), plan)


def test_an_edits_injections_are_drawn():
    case = toy_case()
    plan = solve(case, edit=lambda m: m.inject("M", 3, kw=7, kvar=0))
    (units, *_) = plots.dispatch(case, plan, figure=Figure()).axes
    (line,) = (patch for patch in units.patches if patch.get_label() == "Injected (net)")
    assert line.get_data().values == pytest.approx([7] * 6)
