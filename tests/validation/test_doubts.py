"""A case that is in doubt loads, and is not solved."""

import pandas as pd
import pytest

from mwtlib import Case, CaseError, WindRecipe, load_case, save_case, solve, wind_scenarios
from mwtlib.io.paths import bundled_data
from mwtlib.validation.doubts import refuse_doubts
from tests.case_files import DATA, edit, small_case

pytestmark = pytest.mark.filterwarnings("error::mwtlib.CaseWarning")
BUNDLED = sorted(bundled_data().glob("*/case.toml"))
TOY = load_case("toy")
RECIPE = WindRecipe(shape=2, scale_ms=8)


def with_column(table, header, cell=3):
    return TOY.replace(**{table: getattr(TOY, table).assign(**{header: cell})})


def own_case(fleet, **parts):
    tables = ("microgrids", "buses", "lines", "damage", "roads", "sites")
    given = {name: getattr(TOY, name) for name in tables} | {"fleet": fleet, "wind": RECIPE}
    return Case(periods=6, period_minutes=60, **given | parts)


@pytest.mark.parametrize(
    ("table", "header", "mend"),
    [
        ("roads", "period", "give it in profiles.csv or wind.csv"),
        ("fleet", "Setup (minutes)", "give it in case.toml"),
        ("sites", "max_units", "give it in stops.csv"),
        ("buses", "scenario", "give it in damage.csv or profiles.csv or wind.csv"),
        ("wind", "multiplier", "give it in case.toml"),
        ("fleet", "availble_from", "name it available_from"),
        ("damage", "senario", "name it scenario"),
        ("damage", "Scenario ID", "name it scenario"),
        ("damage", "repaired_in", "give its periods under out_from or back_in"),
        ("damage", "back_in_period", "give its periods under out_from or back_in"),
        ("damage", "Repair time (h)", "give its periods under out_from or back_in"),
    ],
)
def test_a_column_that_looks_like_data_is_refused_until_it_is_named_a_note(table, header, mend):
    case = with_column(table, header)
    assert header in getattr(case.with_road_times(2), table)
    with pytest.raises(CaseError, match=f"{table}.csv, column .*If it is data, {mend}"):
        solve(case)
    refuse_doubts(with_column(table, f"{header}_note"))


@pytest.mark.parametrize(
    ("table", "header", "cell"),
    [
        ("buses", "owner", "b"),
        ("buses", "period", None),
        ("buses", "x", 1),
        ("damage", "customers", 3),
        ("damage", "repair_cost", 3),
        ("damage", "failure", "a tree fell"),
        ("roads", "kind", "highway"),
        ("nodes", "microgrid", "MG1"),
    ],
)
def test_an_ordinary_note_is_welcome(table, header, cell):
    assert solve(with_column(table, header, cell)).objective == pytest.approx(1950)


@pytest.mark.parametrize("place", ["case", "case.xlsx"])
def test_stored_notes_open_whole_and_stay_in_doubt(place, tmp_path):
    pytest.importorskip("openpyxl")
    save_case(load_case(DATA / "released/f58a6a5/notes" / place), tmp_path / place)
    case = load_case(tmp_path / place)
    assert case.damage.iloc[0, -2:].tolist() == ["storm", "May"]
    assert case.roads.iloc[0, -2:].tolist() == ["noon", "3"]
    assert case.fleet.iloc[0, -2:].tolist() == ["3", "Ødegård"]
    with pytest.raises(CaseError) as caught:
        solve(case)
    columns = {problem.column for problem in caught.value.problems}
    assert columns == {"scenario", "out_from", "back_in", "availble_from"}


@pytest.mark.parametrize(
    ("table", "old", "new", "row", "words"),
    [
        ("lines", "North,3,4,0.6,0.4,,\n", "", 5, "no line ties bus '4' of 'North'"),
        ("damage", "1,9", "60,", 2, "60 is after the last period, 12"),
        ("hydrogen", "0.03", "3", 2, "more energy than it takes"),
    ],
)
def test_an_unlikely_row_is_named_also_in_a_changed_copy(tmp_path, table, old, new, row, words):
    edit(small_case(tmp_path) / f"{table}.csv", old, new)
    with pytest.raises(CaseError, match=words) as caught:
        solve(load_case(tmp_path).with_fleet(1))
    assert [problem.row for problem in caught.value.problems] == [row]


def test_several_turbines_need_a_wind_limit(tmp_path):
    six = own_case(TOY.with_fleet(6).fleet)
    save_case(six, tmp_path)
    for case in six, six.with_road_times(2), load_case(tmp_path):
        with pytest.raises(CaseError, match='wind_limit = "turbine"'):
            solve(case)
    for case in six.replace(wind_limit="site"), six.with_fleet(1), six.with_fleet(6, kind="diesel"):
        refuse_doubts(case)


def test_the_default_curve_serves_only_its_own_turbine():
    large = own_case(TOY.with_fleet(1, capacity_kw=250).fleet)
    for case in large, large.with_wind(seed=1), large.replace(wind=large.wind):
        with pytest.raises(CaseError, match=r"curve_kw = \[0, 250, 250\]"):
            solve(case)
    for fields, most in ({"curve_kw": (0, 50, 50)}, 50), ({"multiplier": 5}, 250):
        assert wind_scenarios(large.with_wind(**fields)).available_kw.max() == most


def test_a_new_distribution_does_not_inherit_a_fitted_shift(tmp_path):
    (tmp_path / "case.toml").write_text(text := 'base = "case-2"\n[wind]\nscale_ms = 4\n')
    with pytest.raises(CaseError, match=r"Give location_ms = 0, or location_ms = 6\.171"):
        load_case(tmp_path)
    with pytest.raises(CaseError, match="Give location_ms = 0"):
        load_case("case-2").with_wind(shape=2, scale_ms=4)
    (tmp_path / "case.toml").write_text(f"{text}shape = 2\nlocation_ms = 0\n")
    wind = wind_scenarios(load_case(tmp_path))
    assert wind.probabilities @ wind.available_kw.mean(axis=(1, 2)) < 1


def test_a_bus_with_no_load_needs_no_line():
    spare = TOY.buses.head(1).assign(bus="spare", p_kw=0, q_kvar=0)
    assert solve(TOY.replace(buses=pd.concat([TOY.buses, spare]))).objective == pytest.approx(1950)


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.parent.name)
def test_no_bundled_case_is_in_doubt(path):
    case = load_case(path).with_fleet(3, capacity_kw=80)
    refuse_doubts(case)
    assert wind_scenarios(case).names
