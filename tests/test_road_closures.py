"""Roads that close and reopen. The optima are checked with the solvers' other reference cases."""

import heapq
from itertools import pairwise, permutations
from math import ceil, inf

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from mwtlib import CaseError, audit, evaluate, load_case, plots, save_case, solve, travel_times
from mwtlib.model.data import from_case
from mwtlib.validation import limits
from tests.case_files import DATA, edit, problems_of
from tests.toy import table, toy_case


def case_on(roads, **changes):
    return toy_case(roads=f"from_node,to_node,minutes,out_from,back_in;{roads};A,B,30,,", **changes)


@pytest.mark.parametrize(
    ("roads", "periods"),
    [
        ("D,A,30,,", [1, 1, 1, 1, 1, 1]),
        ("D,A,30,,4", [3, 2, 1, 1, 1, 1]),
        ("D,A,30,3,6", [1, 4, 3, 2, 1, 1]),
        ("D,A,31,3,6", [6, 5, 4, 3, 2, 2]),  # it would not be across in time
        ("D,A,30,3,", [1, inf, inf, inf, inf, inf]),
        ("D,A,30,1,", [inf] * 6),
        ("D,A,30,,5; D,A,70,,", [3, 3, 2, 1, 1, 1]),
        ("D,x,30,3,; x,A,30,,5", [4, inf, inf, inf, inf, inf]),  # it waits between the two
    ],
)
def test_a_trip_by_the_period_after_which_it_begins(roads, periods):
    times = travel_times(case_on(roads))
    assert [times.after(t).periods.loc["D", "A"] for t in range(1, 7)] == periods


def test_no_times_are_given_without_a_period():
    case = case_on("D,A,30,,5; D,x,35,,; x,A,35,,")
    times = travel_times(case)
    asks = [lambda: times.periods, lambda: times.minutes, lambda: times.path("D", "A")]
    for ask in *asks, lambda: from_case(case).stops.trip:
        with pytest.raises(ValueError, match="Roads close in this case"):
            ask()
    with pytest.raises(ValueError, match="from 1 to 6"):
        times.after(0)
    assert [times.after(t).path("D", "A") for t in (1, 3)] == [["D", "x", "A"], ["D", "A"]]
    assert times.after(3).minutes.loc["D", "A"] == 60
    assert travel_times(case.with_road_times(0.5)).after(3).minutes.loc["D", "A"] == 35


def arrivals(links, start, minute, uncrossable=()):
    """Dijkstra's algorithm on the clock, with periods of 30 minutes."""
    reached, queue = {}, [(minute, start)]
    while queue:
        now, node = heapq.heappop(queue)
        if node in reached:
            continue
        reached[node] = now
        for one, other, length, out_from, back_in in links:
            if one == node and (node == start or node not in uncrossable):
                closed = now + length > 30 * (out_from - 1) and now < 30 * (back_in - 1)
                heapq.heappush(queue, ((30 * (back_in - 1) if closed else now) + length, other))
    return reached


@pytest.mark.parametrize("seed", range(12))
def test_random_roads_agree_with_a_search_on_the_clock(seed):
    rng, names, periods = np.random.default_rng(seed), list("DABuvwxy"), 9
    pairs = {pair for pair in permutations(names, 2) if rng.random() < 0.25} | {*pairwise(names)}
    spells = [(inf, inf), (1, 4), (3, 6), (4, inf), (2, 3), (5, 9)]
    links = [(*pair, rng.integers(0, 50), *rng.choice(spells)) for pair in sorted(pairs)]
    roads = pd.DataFrame(links, columns=["from_node", "to_node", "minutes", "out_from", "back_in"])
    uncrossable = {name for name in names if rng.random() < 0.25}
    case = toy_case(
        periods=periods,
        setup_minutes=5,
        roads=roads.replace(inf, np.nan).assign(one_way=True),
        nodes=pd.DataFrame({"node": names, "through": [n not in uncrossable for n in names]}),
        stops=pd.DataFrame({"node": names[:5]}),
    )
    times = travel_times(case)
    first = {}  # the first period in which a unit can be parked at `end`
    for t in range(periods, 0, -1):
        for start in times.stops:
            reached = arrivals(links, start, 30 * t, uncrossable)
            direct = {
                end: t + 1 + ceil((reached[end] - 30 * t + 5) / 30)
                for end in set(times.stops) - {start}
                if reached.get(end, inf) < inf
            }
            for end in set(times.stops) - {start}:
                calls = (first.get((at, call, end), inf) for call, at in direct.items())
                first[t, start, end] = best = min([direct.get(end, inf), *calls])
                ours = t + 1 + times.after(t).periods.loc[start, end]
                assert min(ours, periods + 1) == min(best, periods + 1)
                path = times.after(t).path(start, end)
                if path and not uncrossable & {*path[1:-1]}:
                    along = [link for link in links if link[:2] in pairwise(path)]
                    assert arrivals(along, start, 30 * t)[end] == reached[end]


def test_the_audit_and_evaluate_know_when_a_road_is_closed():
    plan, closed = solve(case_on("D,A,30,,")), case_on("D,A,30,,4")
    reason = "leaves node D after period 1 and is at node A in period 3, but cannot arrive before 5"
    assert audit(closed, plan) == [f"unit U1 {reason}"]
    with pytest.raises(CaseError, match=reason):
        evaluate(closed, plan.routes)


@pytest.mark.parametrize("period", [2, 3, 5])
def test_closures_go_on_from_a_later_period(period):
    case = load_case(DATA / "roads/mixed-fleet")
    idle = case.with_fleet(0)
    rest = idle.from_period(period, solve(idle.replace(roads=idle.roads.iloc[:, :4])))
    assert np.array_equal(travel_times(rest).trips, travel_times(idle).trips[period - 1 :])


@pytest.mark.parametrize("place", ["folder", "book.xlsx"])
def test_closures_are_saved(tmp_path, place):
    pytest.importorskip("openpyxl")
    save_case(case := load_case(DATA / "roads/one-way-roads"), tmp_path / place)
    again = load_case(tmp_path / place)
    assert again == case and again.roads.equals(case.roads)


def test_only_a_closure_changes_the_fingerprint():
    roads = toy_case().roads
    given = [{}, {"back_in": None}, {"out_from": 3}, {"back_in": 3}]
    prints = [toy_case(roads=roads.assign(**columns)).fingerprint() for columns in given]
    assert prints[0] == prints[1] and len(set(prints)) == 3


def test_a_road_that_reopens_before_it_closes_is_an_error_with_its_row(tmp_path):
    save_case(case_on("D,A,30,3,6"), tmp_path)
    edit(tmp_path / "roads.csv", "3,6", "6,3")
    (problem,) = problems_of(tmp_path)
    assert (problem.row, problem.column) == (3, "back_in")
    with pytest.raises(CaseError, match="row 2, column back_in: back_in 1 is not after"):
        case_on("D,A,30,,1")


def test_an_older_format_does_not_pass_over_closures(tmp_path):
    save_case(case_on("D,A,30,,4"), tmp_path)
    edit(tmp_path / "case.toml", "format = 4", "format = 3")
    with pytest.raises(CaseError, match="name it back_in, with format = 4"):
        solve(load_case(tmp_path))


@pytest.mark.parametrize(
    ("roads", "words"),
    [("D,A,30,,3; A,D,30,5,", "another row repeats"), ("D,A,30,90,", "after the last period")],
)
def test_a_closure_that_would_have_no_effect_is_refused(roads, words):
    with pytest.raises(CaseError, match=words):
        solve(case_on(roads))


@pytest.mark.parametrize(("header", "cell"), [("closed_until", 4), ("Closed", "yes")])
def test_a_closure_under_another_name_is_refused(header, cell):
    with pytest.raises(CaseError, match=f"column {header}"):
        solve(toy_case(roads=table(f"from_node,to_node,minutes,{header}; D,A,30,{cell}; A,B,30,")))


def test_too_many_closures_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "CLOSURE_STEPS", 10)
    with pytest.raises(CaseError, match="limit of 10 steps for roads that close"):
        travel_times(case_on("D,A,30,,4"))


@pytest.mark.parametrize(("period", "closed"), [(None, 1), (2, 0), (3, 1), (6, 0)])
def test_the_map_shows_the_closed_roads(period, closed):
    case = case_on("D,A,30,3,6; D,x,35,,; x,A,35,,")
    plan = solve(case.replace(roads=case.roads.drop(columns=["out_from", "back_in"])))
    ax = plots.road_map(case, plan, Figure().subplots(), period=period)
    (dotted,) = (each for each in ax.collections if each.get_gid() == "closed")
    assert len(dotted.get_segments()) == closed


def test_the_map_draws_a_unit_that_is_still_on_its_way_in():
    case = case_on("D,A,30,,4").with_fleet(2, available_from=[3, 9])
    ax = plots.road_map(case, solve(case), Figure().subplots(), period=1)
    (marker,) = (line for line in ax.lines if line.get_gid() == "units")
    assert marker.get_markerfacecolor() == "white"
