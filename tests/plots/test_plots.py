from io import BytesIO
from itertools import combinations
from math import dist

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps, pyplot
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_hex
from matplotlib.text import Text

from mwtlib import evaluate, load_case, plots, solve
from mwtlib.plots.layouts import bus_places, road_places, spread
from tests.toy import steady_wind, table, toy_case

NODES = "node,name,x,y; D,Yard,0,1000; A,Ash,30,1000; B,Bay,30,1060"


@pytest.fixture(scope="module")
def case():
    return toy_case(nodes=NODES)


@pytest.fixture(scope="module")
def plan(case):
    return evaluate(case, table("unit,node,arrive,leave; U1,B,4,6"))


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text for text in ax.texts if text.get_visible() and text.get_text()]


def brightness(ax):
    return drawn(ax, "buses")[0].get_facecolors()[:, :3].mean(axis=1)


@pytest.mark.parametrize(
    ("period", "place"), [(1, (0, 1000)), (2, (30, 1000)), (3, (30, 1030)), (4, (30, 1060))]
)
def test_a_unit_covers_its_path_at_an_even_pace(case, plan, period, place):
    (marker,) = drawn(plots.road_map(case, plan, period=period), "units")
    assert marker.get_xydata()[0] == pytest.approx(place)


def test_routes_follow_the_roads_and_not_the_crow(case, plan):
    (route,) = plots.road_map(case, plan).collections[1].get_segments()
    assert route.tolist() == [[0, 1000], [30, 1000], [30, 1060]]


def test_each_trip_is_an_arrow_that_ends_where_the_unit_arrives(case):
    there_and_back = evaluate(case, table("unit,node,arrive,leave; U1,A,3,3; U1,D,5,6"))
    ax = plots.road_map(case, there_and_back)
    ax.figure.draw_without_rendering()
    ends = np.array([arrow.get_path().vertices[[0, 2]] for arrow in drawn(ax, "U1")])
    assert ends == pytest.approx(
        np.array([[(0, 1000), (30, 1000)], [(30, 1000), (0, 1000)]]), abs=2
    )


def test_a_simple_map_has_a_ring_for_the_first_trip_and_arrows_for_the_rest(case):
    there_and_back = evaluate(case, table("unit,node,arrive,leave; U1,A,3,3; U1,D,5,6"))
    ax = plots.road_map(case, there_and_back, simple=True)
    assert {text.get_text() for text in texts(ax)} == {"A", "B", "D"}
    (ring,), (arrow,) = drawn(ax, "first stop"), drawn(ax, "U1")
    assert ring.get_offsets().tolist() == [[30, 1000]]
    assert arrow.get_path().vertices[2] == pytest.approx((0, 1000), abs=3)


def convoy(units):
    """Roads like a star, with no coordinates, on which all units make the same two trips."""
    case = toy_case(roads="from_node,to_node,minutes; D,A,30; D,B,30; D,C,30", periods=7)
    stays = "".join(f"; U{u + 1},A,3,3; U{u + 1},B,6,7" for u in range(units))
    case = case.with_fleet(units)
    return case, evaluate(case, table("unit,node,arrive,leave" + stays))


@pytest.mark.parametrize("simple", [False, True])
def test_each_of_fifteen_routes_has_its_own_look_and_key_and_stays_in_the_picture(simple):
    case, plan = convoy(15)
    ax = plots.road_map(case, plan, simple=simple)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend()
    keys = dict(zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True))
    looks = set()
    for unit in case.fleet.unit:
        for arrow in drawn(ax, unit):
            assert all(ax.bbox.contains(*corner) for corner in arrow.get_window_extent().corners())
            assert to_hex(arrow.get_edgecolor()) == to_hex(keys[unit].get_color())
            assert keys[unit].is_dashed() == (arrow.get_linestyle() != "-")
            looks.add((arrow.get_edgecolor(), arrow.get_linestyle()))
    assert len(looks) == 15


def test_the_key_says_when_there_are_too_many_units_to_tell_apart():
    legend = plots.road_map(*convoy(22)).get_legend()
    assert legend.texts[-1].get_text() == "Colours repeat after 21 units"


def test_crowded_stops_are_drawn_apart():
    alabama = load_case("case-1")
    places, stops = road_places(alabama), list(alabama.sites.node)

    def least_room(places):
        return min(dist(places[a], places[b]) for a, b in combinations(stops, 2))

    assert least_room(spread(places, stops)) > 2.5 * least_room(places)


def test_a_name_takes_the_place_of_a_long_id():
    osm = {"D": "2718281828", "A": "3141592653", "B": "1414213562"}
    case = toy_case(nodes="node,name; D,Yard; A,Ash; B,")
    case = case.replace(
        **{t: getattr(case, t).replace(osm) for t in ("nodes", "roads", "sites", "fleet")}
    )
    plan = evaluate(case, table(f"unit,node,arrive,leave; U1,{osm['A']},3,6"))
    assert {text.get_text() for text in texts(plots.road_map(case))} == {"Yard", "Ash", osm["B"]}
    assert [text.get_text() for text in texts(plots.timeline(case, plan))] == ["Yard", "Ash"]
    assert "2 (Ash)" in [text.get_text() for text in texts(plots.feeders(case))]


def test_timeline_has_a_bar_for_each_stay(case, plan):
    ax = plots.timeline(case, plan)
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0.5, 1), (3.5, 3)]
    assert [text.get_text() for text in texts(ax)] == ["D Yard", "B Bay"]


def test_restoration_draws_each_plans_share_on_the_given_axes(plan):
    ax = pyplot.subplots()[1]
    assert plots.restoration({"one": plan}, ax) is ax
    assert ax.patches[0].get_data().values.tolist() == plan.restored_percent.tolist()


def test_buses_are_dark_until_a_unit_or_a_repair_reaches_them(case, plan):
    cut_off, mended = plots.feeders(case, 5), plots.feeders(case, 6)
    lit, dark, _ = brightness(cut_off)
    assert lit > dark
    assert brightness(cut_off).tolist() == [lit, dark, dark]
    assert brightness(mended).tolist() == [lit] * 3
    assert [len(drawn(ax, "damage")[0].get_xydata()) for ax in (cut_off, mended)] == [1, 0]
    assert brightness(plots.feeders(case, 3, plan)).tolist() == [lit, dark, dark]
    supplied = plots.feeders(case, 4, plan)
    assert brightness(supplied)[2] > dark
    assert "3 (1 unit)" in [text.get_text() for text in texts(supplied)]


def test_a_line_is_drawn_as_the_plans_edit_decided(case):
    def edit(m):
        m.set_in_service("M", 1, 2, np.array([0, 1, 1, 1, 1, 1]))  # the case has it back in 6
        m.set_in_service("M", 3, 2, np.array([1, 1, 0, 1, 1, 1]))  # the case never breaks it

    def crosses(period, plan):
        return drawn(plots.feeders(case, period, plan), "damage")[0].get_xydata()[:, 0].tolist()

    plan = solve(case, edit=edit)
    assert [crosses(period, plan) for period in (1, 2, 3)] == [[0.25], [], [0.75]]
    assert crosses(2, None) == [0.25]


@pytest.fixture(scope="module")
def uncertain():
    """Line 2-3 is out for certain. Line 1-2 is out in scenario 0, in which the load is doubled."""
    rows = [f"M,{t},{factor},{s}" for t in range(1, 7) for factor, s in [(1, ""), (2, 0)]]
    case = toy_case(
        wind=steady_wind(30, 30, 30, 30),
        damage="microgrid,from_bus,to_bus,scenario; M,2,3,; M,1,2,0",
        profiles=";".join(["microgrid,period,load_factor,scenario", *rows]),
    )
    return case, evaluate(case, table("unit,node,arrive,leave; U1,B,4,6"))


@pytest.mark.parametrize(
    ("planned", "scenario", "light", "certain", "possible"),
    [
        (False, None, [1, 0.75, 0], [0.75], [0.25]),
        (False, 0, [1, 0, 0], [0.25, 0.75], []),
        (True, None, [1, 0.75, 0.875], [0.75], [0.25]),
        (True, "0", [1, 0, 0.5], [0.25, 0.75], []),
        (True, 1, [1, 1, 1], [0.75], []),
    ],
)
def test_feeders_follow_each_scenarios_damage_and_load(
    uncertain, planned, scenario, light, certain, possible
):
    case, plan = uncertain
    ax = plots.feeders(case, 5, plan if planned else None, scenario=scenario)
    expected = colormaps["cividis"](np.array(light, dtype=float))
    assert drawn(ax, "buses")[0].get_facecolors() == pytest.approx(expected, abs=0.01)
    assert drawn(ax, "damage")[0].get_xdata().tolist() == certain
    assert drawn(ax, "possible damage")[0].get_offsets()[:, 0].tolist() == possible


def test_every_plot_takes_damage_and_load_by_scenario(uncertain):
    case, plan = uncertain
    for draw in (plots.road_map, plots.timeline, plots.dispatch):
        draw(case, plan).figure.draw_without_rendering()
    # Of a mean demand of 87.5 kW, 110 kW are shed with a chance of a quarter.
    assert "69% of demand served" in plots.snapshot(case, plan, 5).get_suptitle()
    share = plots.restoration({"": plan}).patches[0].get_data().values
    assert share[4] == pytest.approx(100 * 60 / 87.5)


def test_a_plan_for_other_scenarios_is_refused_only_if_the_damage_depends_on_them(uncertain, plan):
    with pytest.raises(ValueError, match="other scenarios"):
        plots.feeders(uncertain[0], 5, plan)
    assert len(brightness(plots.feeders(toy_case(wind=steady_wind(5)), 5, plan))) == 3


@pytest.mark.parametrize("draw", [plots.road_map, plots.feeders])
@pytest.mark.parametrize("inches", [4, 8])
def test_labels_never_overlap(draw, inches):
    ax = draw(load_case("case-3"), ax=pyplot.subplots(figsize=(inches, inches))[1])
    boxes = [Text.get_window_extent(text) for text in texts(ax)]
    assert len(boxes) >= (24 if inches == 8 else 10)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_names_stay_text(monkeypatch):
    odd = r"_$\bad$"
    case = toy_case(
        name=odd,
        nodes=f"node,name; D,{odd}",
        hydrogen="name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,"
        f"h2p_kwh_per_kg,initial_kg,min_kg,max_kg; {odd},M,3,10,10,0.7,0.5,0.03,33,9,1,10",
    )
    tables = ["microgrids", "buses", "lines", "damage", "sites", "hydrogen", "fleet"]
    case = case.replace(**{t: getattr(case, t).replace({"M": odd, "U1": odd}) for t in tables})
    plan = solve(case)
    written = []

    def note(renderer, gc, x, y, text, *_, ismath=False, **__):
        written.append((text, ismath))

    monkeypatch.setattr(RendererAgg, "draw_text", note)
    for drawing, count in (
        (plots.snapshot(case, plan, 3), 5),
        (plots.timeline(case, plan), 3),
        (plots.dispatch(case, plan), 1),
        (plots.restoration({odd: plan}), 1),
    ):
        written.clear()
        drawing.figure.savefig(BytesIO(), format="png")
        assert sum(odd in text and not ismath for text, ismath in written) == count


@pytest.mark.parametrize(
    "changes",
    [
        {"fleet": None, "sites": None, "roads": None},
        {"periods": 1, "damage": None, "roads": "from_node,to_node,minutes; D,A,5"},
        {
            "buses": "microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh; M,1,0,0,0",
            "sites": "microgrid,bus,node; M,1,D",
            **dict.fromkeys(["lines", "damage", "roads"]),
        },
    ],
)
def test_the_smallest_cases_can_be_drawn(changes):
    case = toy_case(**changes)
    plan = solve(case)
    figure = plots.snapshot(case, plan, 1)
    figure.draw_without_rendering()
    for draw in (plots.timeline, plots.road_map, plots.dispatch):
        draw(case, plan).figure.draw_without_rendering()
    assert len(brightness(figure.axes[1])) == len(case.buses)


@pytest.mark.parametrize("side", [3, 24])
def test_roads_without_coordinates_are_laid_out(side):
    streets = [(str(a), str(b), 1) for a, b in nx.grid_2d_graph(side, side).edges]
    roads = pd.DataFrame([*streets, ("D", "A", 1)], columns=["from_node", "to_node", "minutes"])
    xy = np.array(list(road_places(toy_case(roads=roads)).values()))
    assert np.isfinite(xy).all()
    assert len(np.unique(xy.round(6), axis=0)) == side**2 + 3


def test_a_forest_is_laid_out_with_its_longest_branch_on_top():
    forest = nx.Graph(["ab", "bc", "bd", "de", "fg"])
    places = bus_places(pd.DataFrame({"bus": list(forest)}), forest, "a")
    assert [bus for bus, (_, y) in places.items() if y == 1] == list("abde")
    assert len({tuple(xy) for xy in places.values()}) == 7


def test_a_wrong_period_or_plan_is_refused(case, plan):
    for period in (0, 7, 1.5):
        with pytest.raises(ValueError, match="from 1 to 6"):
            plots.snapshot(case, plan, period)
    with pytest.raises(ValueError, match="solved for"):
        plots.timeline(case.with_fleet(2), plan)
    with pytest.raises(ValueError, match="at least one"):
        plots.restoration({})
