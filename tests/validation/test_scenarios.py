"""Damage and load by scenario: the format, and older cases that have notes under that name."""

import pandas as pd
import pytest

from mwtlib import CaseError, load_case, save_case, solve, wind_scenarios
from tests.case_files import DATA, edit, problems_of, small_case

pytestmark = pytest.mark.filterwarnings("error::mwtlib.CaseWarning")
PLACES = ["folder", "book.xlsx"]


@pytest.fixture
def folder(tmp_path):
    return small_case(tmp_path / "case")


@pytest.fixture
def case(folder):
    """Its scenarios are calm and gale."""
    return load_case(folder)


def one_line(case, scenarios, header="scenario"):
    return pd.concat([case.damage.head(1)] * len(scenarios)).assign(**{header: scenarios})


def state_format(folder, number):
    edit(folder / "case.toml", "periods", f"format = {number}\nperiods")


def saved_again(case, path):
    if path.suffix:
        pytest.importorskip("openpyxl")
    save_case(case, path)
    return load_case(path)


def test_a_folder_names_scenarios_and_a_blank_is_every_one(case, folder):
    one_line(case, ["gale", None, " calm"], "Scenario").to_csv(folder / "damage.csv", index=False)
    state_format(folder, 3)
    loaded = load_case(folder)
    assert list(loaded.scenario_of("damage")) == ["", "calm", "gale"]
    assert list(loaded.damage.scenario) == ["", "calm", "gale"]
    assert len(loaded.rows_in("damage", "gale")) == 2
    assert set(loaded.scenario_of("profiles")) == {""}


def test_an_unknown_name_is_an_error_with_its_row(case, folder):
    one_line(case, ["gale", "Calm"]).to_csv(folder / "damage.csv", index=False)
    state_format(folder, 3)
    (problem,) = problems_of(folder)
    assert (problem.file, problem.row, problem.column) == ("case/damage.csv", 3, "scenario")
    assert "calm, gale" in problem.mend


def test_a_named_profile_goes_before_a_blank_one(case):
    peak = case.profiles.head(1).assign(scenario="gale", load_factor=7)
    changed = case.replace(profiles=pd.concat([peak, case.profiles]))
    gale, calm = (changed.rows_in("profiles", name) for name in ("gale", "calm"))
    assert calm.equals(case.profiles)
    assert len(gale) == len(calm)
    assert gale.set_index(["microgrid", "period"]).load_factor["North", 1] == 7


def test_every_scenario_needs_its_profiles_once(case):
    gale = case.profiles.assign(scenario="gale")
    with pytest.raises(CaseError, match="'North' in scenario 'calm' is missing period 1, 2"):
        case.replace(profiles=gale)
    for twice in (gale, case.profiles):
        with pytest.raises(CaseError, match="is a duplicate of row"):
            case.replace(profiles=pd.concat([case.profiles, gale, twice.head(1)]))


def test_the_fingerprint_sees_the_names_and_not_their_order(case):
    def fingerprint(*scenarios):
        return case.replace(damage=one_line(case, scenarios)).fingerprint()

    assert fingerprint("calm", "gale") == fingerprint("gale", "calm") != fingerprint("calm", "")
    assert fingerprint("") == case.replace(damage=case.damage.head(1)).fingerprint()


def test_a_frame_may_hold_the_scenario_in_its_index(case):
    damage = one_line(case, ["gale"])
    assert case.replace(damage=damage.set_index("scenario")) == case.replace(damage=damage)


def test_a_recipes_scenarios_are_named_for_the_samples_that_it_keeps(case):
    drawn = case.with_wind(shape=2, scale_ms=8, samples=30, keep=2)
    names = wind_scenarios(drawn).names
    named = drawn.replace(damage=one_line(case, names))
    assert named.with_wind(multiplier=2).differs_by_scenario
    with pytest.raises(CaseError, match=r"row \d, column scenario: unknown .* keeps the samples"):
        named.with_wind(seed=1)
    with pytest.raises(CaseError, match=f"scenario '{names[1]}' is missing period"):
        drawn.replace(profiles=case.profiles.assign(scenario=names[0]))


def test_other_wind_must_have_the_names_too(case):
    named = case.replace(damage=one_line(case, ["gale"]))
    with pytest.raises(CaseError, match="unknown scenario 'gale'"):
        named.replace(wind=case.wind.replace({"scenario": {"gale": "storm"}}))


@pytest.mark.parametrize("place", PLACES)
def test_a_saved_case_is_the_same(tmp_path, place):
    case = load_case(DATA / "scenarios/mixed-fleet")
    again = saved_again(case, tmp_path / place)
    assert again == case
    assert again.damage.equals(case.damage)
    assert again.profiles.equals(case.profiles)


@pytest.fixture
def older(case, folder):
    case.damage.assign(scenario="Irma, 2017").to_csv(folder / "damage.csv", index=False)
    return load_case(folder)


@pytest.mark.parametrize("place", PLACES)
def test_an_older_cases_notes_stay_whole_and_are_not_solved(case, older, tmp_path, place):
    again = saved_again(older.replace(damage=older.damage), tmp_path / place)
    assert again == case and not again.differs_by_scenario
    assert set(again.damage.scenario_in_doubt) == {"Irma, 2017"}
    with pytest.raises(CaseError, match=r"column scenario: .* with format = 4 .* scenario_note"):
        solve(again)


def test_profiles_by_scenario_in_an_older_format_are_told_the_mend(case, folder):
    both = pd.concat([case.profiles.assign(scenario=name) for name in ("calm", "gale")])
    both.to_csv(folder / "profiles.csv", index=False)
    assert all("write format = 4" in problem.mend for problem in problems_of(folder))


def test_a_table_has_the_format_of_its_own_folder(older, case, folder, tmp_path):
    (child := tmp_path / "child").mkdir()
    (child / "case.toml").write_text('format = 3\nbase = "../case"\n')
    assert not load_case(child).differs_by_scenario

    state_format(folder, 3)
    (child / "case.toml").write_text('base = "../case"\n')
    one_line(case, ["gale"]).to_csv(child / "damage.csv", index=False)
    assert load_case(child).differs_by_scenario
