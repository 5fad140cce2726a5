import pytest

from mwtlib import CaseWarning, load_case, save_case
from mwtlib.io.paths import bundled_data
from tests.case_files import small_case

pytestmark = pytest.mark.filterwarnings("error::mwtlib.CaseWarning")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(small_case(tmp_path_factory.mktemp("notes") / "case"))


@pytest.mark.parametrize(
    ("table", "header", "words"),
    [
        ("roads", "period", "counts only in profiles.csv, wind.csv"),
        ("fleet", "Setup (minutes)", "counts only in case.toml"),
        ("damage", "probability", "counts only in wind.csv"),
        ("buses", "scenario", "counts only in damage.csv, profiles.csv, wind.csv"),
        ("hydrogen", "available_from", "counts only in fleet.csv"),
        ("wind", "multiplier", "counts only in case.toml"),
        ("damage", "senario", "looks like scenario"),
        ("damage", "Scenario ID", "looks like scenario"),
    ],
)
def test_a_note_that_looks_like_data_is_warned_of_once(case, table, header, words):
    with pytest.warns(CaseWarning, match=f"{table}.csv, column .*{words}"):
        noted = case.replace(**{table: getattr(case, table).assign(**{header: 2})})
    assert noted == case
    assert header in getattr(noted.with_road_times(2), table)


@pytest.mark.parametrize("place", ["folder", "book.xlsx"])
def test_a_case_saved_with_one_still_opens(case, tmp_path, place):
    pytest.importorskip("openpyxl")
    with pytest.warns(CaseWarning):
        save_case(case.replace(roads=case.roads.assign(period="dawn")), tmp_path / place)
    with pytest.warns(CaseWarning, match="roads.*column period"):
        assert set(load_case(tmp_path / place).roads.period) == {"dawn"}


def test_labels_plain_notes_and_empty_columns_pass(case):
    assert case.replace(buses=case.buses.assign(name="a", x=1, y=2, owner="b", period=None)) == case


def test_no_bundled_case_has_one():
    assert [load_case(path.parent) for path in bundled_data().glob("case-*/case.toml")]
    assert load_case("small").name
