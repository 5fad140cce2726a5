import pandas as pd
import pytest

from mwtlib import CaseError, WindRecipe, load_case, save_case, solve
from tests.case_files import REFERENCE_CASES, WIND, edit, problems_of, small_case

RECIPE = "[wind]\nshape = 2\nscale_ms = 7\n"


@pytest.fixture
def base(tmp_path):
    return small_case(tmp_path / "base")


def overlay(base, name, settings="", **tables):
    folder = base.parent / name
    folder.mkdir()
    (folder / "case.toml").write_text(f'base = "../{base.name}"\n{settings}')
    for table, text in tables.items():
        (folder / f"{table}.csv").write_text(text)
    return folder


@pytest.mark.parametrize("folder", REFERENCE_CASES, ids=lambda path: path.name)
def test_a_reference_case_loads_as_pandas_reads_it(folder):
    case = load_case(folder)
    assert case.name == folder.name
    for table, column in [("buses", "q_kvar"), ("lines", "x_ohm"), ("wind", "available_kw")]:
        plain = pd.read_csv(folder / f"{table}.csv")[column]
        assert sorted(getattr(case, table)[column]) == pytest.approx(sorted(plain))


def test_a_bundled_name_loads_unless_a_case_here_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(load_case("case-1").buses) == 4 * 33
    assert "Did you mean 'case-1'" in str(problems_of("case1")[0])
    (tmp_path / "case.toml").write_text('base = "case-2"')
    assert load_case(".") == load_case("case-2")
    small_case(tmp_path / "case-1")
    assert load_case("case-1").name == load_case("case-1/case.toml").name == "small"


def test_an_overlay_takes_what_it_lacks_from_its_bases(base):
    middle = overlay(base, "middle", 'setup_minutes = 5\n[model]\nwind_limit = "turbine"')
    top = overlay(middle, "top", '[model]\nreactive_shedding = "proportional"', stops="node\n")
    assert load_case(top) == load_case(base).replace(
        setup_minutes=5, wind_limit="turbine", reactive_shedding="proportional", stops=None
    )


def test_the_nearest_wind_wins(base):
    drawn = overlay(base, "drawn", RECIPE)
    assert load_case(drawn).wind == WindRecipe(shape=2, scale_ms=7)
    reseeded = overlay(drawn, "reseeded", "[wind]\nseed = 3")
    assert load_case(reseeded).wind == WindRecipe(shape=2, scale_ms=7, seed=3)
    assert load_case(overlay(drawn, "tabled", wind=WIND)) == load_case(base)
    emptied = overlay(base, "emptied", RECIPE, wind=WIND.splitlines()[0])
    assert load_case(emptied) == load_case(drawn)
    (both,) = problems_of(overlay(base, "both", RECIPE, wind=WIND))
    assert both.message == "[wind] and wind.csv each give the wind"


def test_a_fault_names_the_folder_that_holds_it(base):
    edit(base / "case.toml", "30", "-30")
    edit(base / "buses.csv", "80", "x")
    found = problems_of(overlay(base, "top", "setup_minutes = -1"))
    assert [p.file for p in found] == ["base/buses.csv", "base/case.toml", "top/case.toml"]


def test_a_base_that_leads_back_is_refused(base):
    top = overlay(base, "top")
    edit(base / "case.toml", "name", 'base = "../top"\nname')
    assert "top -> base -> top" in str(problems_of(top)[0])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("format = 5", "upgrade mwtlib"),
        ("setup_minute = 2", "Did you mean 'setup_minutes'"),
        ("Periods = 2", "given twice"),
        ("[model]\nperiods = 2", "given twice"),
        ("model = 3", "'model' is not known"),
        ("setup_minutes = 7,5", "row 4: this is not valid TOML"),
        ("setup_minutes = nan", "not a finite number"),
        ("setup_minutes = 2024-01-01", "a date cannot"),
        ("setup_minutes = " + "9" * 400, "too large"),
        ("setup_minutes = 0x" + "f" * 9000, "too large"),
        ("format = 0x" + "f" * 9000, "upgrade mwtlib"),
        ("base = [0x" + "f" * 9000 + "]", "no folder"),
        ("base = 3", "no folder"),
        ('base = "nowhere"', "no folder 'nowhere'"),
        ('base = "a\\u0000b"', "no folder"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a." * 40_000 + "a = 1", "too many dots"),
        ('"#".' * 20_000 + "a = 1", "too many dots"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_setting_is_explained(base, line, words):
    edit(base / "case.toml", '= 30\n[model]\nwind_limit = "site"\n', f"= 30\n{line}\n")
    (problem,) = problems_of(base)
    assert words in str(problem)


@pytest.mark.parametrize("file", ["case.toml", "buses.csv", "fleet.csv", "wind.csv"])
def test_a_missing_file_is_named(base, file):
    (base / file).unlink()
    assert [problem.file for problem in problems_of(base)] == [f"base/{file}"]


@pytest.mark.parametrize("name", ["damages.csv", "damage.csv.txt", "damage.xlsx"])
def test_a_misnamed_optional_table_is_not_passed_over(base, name, tmp_path):
    (base / "damage.csv").rename(base / name)
    case = load_case(base).with_fleet(1)
    for use in solve, lambda case: save_case(case, tmp_path / "copy"):
        with pytest.raises(CaseError, match=r"it is not read.*save it as damage\.csv"):
            use(case)
    assert solve(case.replace(damage=None)).outage_cost == 0


def test_a_key_counts_in_any_section(base):
    edit(base / "case.toml", "[model]", "[model]\nsetup_minutes = 5")
    assert load_case(base).setup_minutes == 5


def test_file_names_and_keys_may_have_any_letter_case(base):
    clean = load_case(base)
    edit(base / "case.toml", "periods = 12", 'Periods = "12"')
    (base / "damage.csv").rename(base / "Damage.CSV")
    assert load_case(base) == clean
