import pandas as pd
import pytest

from mwtlib import (
    CaseError,
    combine_cases,
    evaluate,
    load_case,
    solve,
    wind_scenarios,
)
from tests.case_files import DATA

pytestmark = pytest.mark.filterwarnings("error::mwtlib.CaseWarning")


@pytest.fixture(scope="module")
def case():
    """It has three scenarios, each with its own damage and load."""
    return load_case(DATA / "scenarios/mixed-fleet")


@pytest.fixture(scope="module")
def plain(case):
    """One damage, no profiles, and wind from a recipe."""
    one_damage = case.replace(damage=case.rows_in("damage", "2"), profiles=None)
    return one_damage.with_wind(shape=2, scale_ms=8, curve_kw=(0, 50, 50), samples=2, keep=2)


def test_fixed_routes_cost_the_weighted_mean(case, plain):
    unharmed = plain.replace(damage=None).with_wind(keep=1)
    parts, weights = [case, plain, unharmed], [0.5, 0.3, 0.2]
    routes = solve(plain).routes
    costs = [evaluate(part, routes).objective for part in parts]
    assert len(set(costs)) == 3
    mean = sum(weight * cost for weight, cost in zip(weights, costs, strict=True))
    assert evaluate(combine_cases(parts, weights), routes).objective == pytest.approx(mean)


def test_scenarios_are_named_for_their_case(plain):
    cases = {"mild": plain.replace(damage=None).with_wind(keep=1), "bad": plain}
    for probabilities in (
        [0.2, 0.8],
        {"bad": 0.8, "mild": 0.2},
        pd.Series({"bad": 0.8, "mild": 0.2}),
    ):
        combined = combine_cases(cases, probabilities)
        wind = wind_scenarios(combined)
        assert wind.names == ("bad_1", "bad_2", "mild")
        assert wind.probabilities == pytest.approx([0.4, 0.4, 0.2])
    assert set(combined.damage.scenario) == {"bad_1", "bad_2"}


def test_cases_that_differ_in_wind_and_labels_keep_one_damage(plain):
    other = plain.with_wind(seed=1).replace(name="other", buses=plain.buses.assign(note="x"))
    combined = combine_cases(each for each in (plain, other))
    assert not combined.differs_by_scenario
    assert list(wind_scenarios(combined).probabilities) == [0.25] * 4


def test_every_other_difference_is_named(plain):
    other = plain.with_road_times(2).replace(setup_minutes=5, fleet=plain.fleet.head(1))
    with pytest.raises(CaseError) as caught:
        combine_cases([plain, plain, other])
    assert [
        problem.message.removeprefix("cases '1' and '3' differ in ")
        for problem in caught.value.problems
    ] == [
        "setup_minutes (0.0 and 5.0)",
        "roads (column minutes)",
        f"fleet ({len(plain.fleet)} and 1 rows)",
    ]
    with pytest.raises(CaseError, match="available_from"):
        combine_cases([plain, plain.replace(fleet=plain.fleet.assign(available_from=2))])


@pytest.mark.parametrize(
    ("probabilities", "words"),
    [
        ([1], "one for each"),
        (0.5, "one for each"),
        ({"a": 0.5, "b": 0.5}, "one for each"),
        ([1, 1], "sum to 2"),
        ([1.5, -0.5], "negative"),
        ([float("nan"), 1], "not a finite number"),
    ],
)
def test_bad_probabilities_are_refused(plain, probabilities, words):
    with pytest.raises(CaseError, match=words):
        combine_cases([plain, plain], probabilities)


@pytest.mark.parametrize("cases", [[], ["case-1"], "case-1"])
def test_only_cases_are_combined(cases):
    with pytest.raises(CaseError, match="list or a dict"):
        combine_cases(cases)
