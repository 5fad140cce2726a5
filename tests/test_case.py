import pickle
from contextlib import suppress
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from mwtlib import Case, CaseError, WindRecipe, load_case
from mwtlib.validation.schema import TABLES
from mwtlib.validation.settings import RECIPE_NAMES
from tests.case_files import small_case

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")
RECIPE = WindRecipe(shape=2, scale_ms=7)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(small_case(tmp_path_factory.mktemp("case")))


def test_the_least_case_gets_its_defaults():
    case = Case(
        periods=1,
        period_minutes=15,
        microgrids=pd.DataFrame([["A", 7, 11, 0, 0]], columns=TABLES["microgrids"].names),
        buses=pd.DataFrame([["A", 7.0, 10, -2, 3]], columns=TABLES["buses"].names[:5]),
        wind=RECIPE,
    )
    assert case.buses.iloc[0].tolist() == ["A", "7", 10, -2, 3, 0.9, 1.1, -0.48, 0.48]
    assert (case.hours, case.setup_minutes, case.wind_limit) == (0.25, 0, "site")
    assert case.fleet.empty
    assert list(case.fleet) == TABLES["fleet"].names


def test_a_case_cannot_be_changed(case):
    before, given = case.fingerprint(), case.buses
    copy = case.replace(buses=given)
    given.loc[0, "p_kw"] = 99
    with suppress(ValueError):  # pandas 3 hands out read-only views
        case.buses["p_kw"].to_numpy()[:] = 5
    with pytest.raises(AttributeError, match="replace"):
        case.periods = 3
    with pytest.raises(AttributeError):
        del case.periods
    assert case.fingerprint() == copy.fingerprint() == before
    assert pickle.loads(pickle.dumps(case)) == case


def test_rows_sort_as_people_count(case):
    assert case.with_fleet(11).fleet.unit.tolist() == [f"U{n}" for n in range(1, 12)]
    assert case.replace(buses=case.buses[::-1]).buses.equals(case.buses)


def test_a_frame_may_hold_ids_in_its_index_and_use_nullable_types(case):
    assert case.replace(buses=case.buses.set_index(["microgrid", "bus"])) == case
    assert case.replace(lines=case.lines.replace(np.inf, np.nan).convert_dtypes()) == case
    assert case.replace(sites=case.sites.astype("category")) == case


def test_changed_copies(case):
    diesel = case.with_fleet(3, kind="diesel", capacity_kw=[10, 20, 30]).fleet
    assert diesel.iloc[2].tolist() == ["U3", "diesel", 30, "Depot", 40, 0]
    assert case.with_fleet(0).fleet.empty
    assert case.with_road_times(2).roads.minutes.tolist() == [80, 20, 70, 30]
    windy = case.replace(wind=RECIPE).with_wind(location_ms=1, curve_kw=np.array([0, 9, 9]))
    assert windy.wind == WindRecipe(shape=2, scale_ms=7, location_ms=1, curve_kw=(0, 9, 9))
    assert case.replace(damage=None).damage.empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.replace(period=3), "Did you mean 'periods'"),
        (lambda c: c.replace(periods=True), "not a number"),
        (lambda c: c.replace(periods=13), "missing period 13"),
        (lambda c: c.replace(setup_minutes=np.nan), "not a finite number"),
        (lambda c: c.replace(wind_limit="sites"), "Did you mean 'site'"),
        (lambda c: c.replace(buses=[1]), "Pass a pandas DataFrame"),
        (lambda c: c.replace(wind=None), "no wind"),
        (lambda c: c.replace(buses=c.buses.assign(p_kw=np.nan)), "buses.csv, row 2, column p_kw"),
        (lambda c: c.replace(buses=c.buses.assign(p_kw=True)), "not a number"),
        (lambda c: c.replace(sites=c.sites.assign(bus=[[3], [3]])), "a list cannot"),
        (lambda c: c.replace(sites=c.sites.assign(bus=["3", "3\0x"])), "control character"),
        (lambda c: c.with_fleet(-1), "negative"),
        (lambda c: c.with_fleet(2.5), "whole number"),
        (lambda c: c.with_fleet(10**9), "limit"),
        (lambda c: c.with_fleet(2, capacity=3), "Did you mean 'capacity_kw'"),
        (lambda c: c.with_fleet(2, depot=["Depot"]), "1 values for 2 units"),
        (lambda c: c.with_fleet(3, depot="Clinic"), "holds 2, but 3 units"),
        (lambda c: c.with_fleet(0).with_fleet(1), "no unit to copy"),
        (lambda c: c.with_road_times(-1), "negative"),
        (lambda c: c.with_wind(seed=1), "no recipe"),
    ],
)
def test_a_bad_change_is_refused(case, change, message):
    with pytest.raises(CaseError, match=message):
        change(case)


@pytest.mark.parametrize(
    "bad",
    [
        {"shape": 0},
        {"scale_ms": -1},
        {"scale": 3},
        {"calm_share": 1.5},
        {"autocorrelation": 2},
        {"correlation": -0.1},
        {"curve_ms": (4, 4, 25)},
        {"curve_kw": (0, 50)},
        {"curve_kw": 50},
        {"keep": 501},
        {"samples": 15_000},
        {"seed": -1},
    ],
)
def test_a_bad_recipe_is_refused(case, bad):
    with pytest.raises(CaseError, match=next(iter(bad))):
        case.replace(wind=RECIPE).with_wind(**bad)


def test_every_field_of_the_recipe_is_checked():
    assert [field.name for field in fields(WindRecipe)] == RECIPE_NAMES


def test_the_fingerprint_follows_what_decides_the_result(case):
    alike = case.replace(
        name="other", buses=case.buses.assign(note="x"), nodes=case.nodes.assign(x=1)
    )
    assert alike.fingerprint() == case.fingerprint()
    others = [
        case,
        case.replace(setup_minutes=1),
        case.replace(reactive_shedding="proportional"),
        case.replace(nodes=case.nodes.assign(through=case.nodes.node != "Clinic")),
        case.replace(wind=case.wind.assign(available_kw=1)),
        case.replace(wind=RECIPE),
        case.replace(wind=RECIPE).with_wind(seed=1),
        case.replace(wind=RECIPE).with_wind(correlation=0.5),
        case.with_fleet(2, kind="diesel"),
        case.with_road_times(1 + 1e-12),
    ]
    assert len({other.fingerprint() for other in others}) == len(others)
