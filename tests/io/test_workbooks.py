import math
import sys

import numpy as np
import pytest

from mwtlib import CaseError, WindRecipe, load_case, save_case, solve
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from tests.case_files import contents, small_case
from tests.imported import INPUTS

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")
SAMPLE = INPUTS / "other-formats/case.xlsx"


@pytest.fixture
def load(tmp_path):
    def load(*changes):
        book = openpyxl.load_workbook(SAMPLE)
        for change in changes:
            change(book)
        book.save(tmp_path / "my.xlsx")
        return load_case(tmp_path / "my.xlsx")

    return load


def put(sheet, **cells):
    def change(book):
        for place, value in cells.items():
            book[sheet][place] = value

    return change


def test_the_sample():
    case = load_case(SAMPLE)
    assert (case.name, case.periods, case.period_minutes) == ("workbook", 4, 30)
    assert (case.buses.p_kw.sum(), set(case.wind.available_kw)) == (102.5, {40})
    assert case.damage.to_numpy().tolist() == [["A", "2", "3", 1, math.inf]]


def test_a_case_comes_back_to_the_last_bit_and_its_text_stays_text(tmp_path):
    case, names = load_case(small_case(tmp_path)), ["=1+1", "'=x", "#N/A", "007", "TRUE", "Żó, 風"]
    case = case.with_fleet(6, unit=names)
    case = case.replace(
        fleet=case.fleet.assign(**{"=note": "@a"}),
        name="=cmd",
        period_minutes=100 / 3,
        lines=case.lines.assign(r_ohm=np.random.default_rng(0).random(5) * 1e-7, x_ohm=1.234),
    )
    save_case(case, path := tmp_path / "new/case.xlsx")
    again = load_case(path)
    assert again == case
    assert all(getattr(again, name).equals(getattr(case, name)) for name in TABLES)
    book = openpyxl.load_workbook(path)
    assert {cell.data_type for cell in book["fleet"]["A"]} == {"s"}
    assert not any(c.data_type in "fe" for sheet in book for row in sheet.rows for c in row)


def test_only_our_unedited_workbook_is_replaced(tmp_path):
    case, path = load_case(SAMPLE), tmp_path / "case.xlsx"
    save_case(case.with_fleet(0), path)
    save_case(case, path)
    assert load_case(path) == case
    for name, message in (("case.xlsx", "it was edited"), ("theirs.xlsx", "not part of a case")):
        (tmp_path / name).write_bytes(SAMPLE.read_bytes())
        before = contents(tmp_path)
        with pytest.raises(CaseError, match=message):
            save_case(case, tmp_path / name)
        assert contents(tmp_path) == before


def test_titles_notes_and_numbers_as_text(load):
    def decorate(book):
        for sheet in book:
            sheet.insert_rows(1, 2)
            sheet.insert_cols(1)
            sheet["B1"], sheet.title = "My feeder", f"{sheet.title.capitalize()} "
        book.create_sheet("Notes")["A1"] = "=1+1"

    assert load(put("buses", C1="P (kW)", C4="32,5", G3="a note"), decorate) == load_case(SAMPLE)


def test_a_recipe_and_a_base(load):
    def recipe(book):
        del book["wind"]
        rows = ["shape", 2], ["wind.scale_ms", 7], ["curve_ms", "3, 9.5"], ["curve_kw", 0, 20]
        for row in (*rows, ["wind_limit", "turbine"], ["base", str(SAMPLE)]):
            book["case"].append(row)

    case = load(recipe, lambda book: book.remove(book["roads"]))
    assert case.wind == WindRecipe(shape=2, scale_ms=7, curve_ms=(3, 9.5), curve_kw=(0, 20))
    assert (case.wind_limit, len(case.roads)) == ("turbine", 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("buses", C3=-70), r"my\.xlsx/buses, row 3, column p_kw: -70 is negative"),
        (put("buses", C3="#DIV/0!"), "row 3, column p_kw"),
        (put("lines", F3="=F2*2"), "lines, row 3: the formula in F3 has no saved result"),
        (put("case", A4="period"), r"my\.xlsx/case: .*Did you mean 'periods'"),
        (put("case", A6="periods", B6=5), "periods is given twice"),
        (lambda book: book.remove(book["sites"]), "sites: the sheet is missing"),
        (lambda book: book.remove(book["case"]), "no sheet named case"),
        (lambda book: book.create_sheet("Buses.csv"), "two sheets"),
    ],
)
def test_faults_are_named(load, change, message):
    with pytest.raises(CaseError, match=message):
        load(change)


def test_a_misnamed_sheet_is_not_passed_over(load):
    case = load(lambda book: setattr(book["damage"], "title", "damages"))
    with pytest.raises(CaseError, match=r"my\.xlsx/damages: it is not read.*save it as damage\."):
        solve(case)


def test_a_merged_cell_holds_in_all_its_cells(load):
    def merge(book):
        lines = book["lines"]
        lines["F2"], lines["G1"] = 77, "max_kvar"
        for block in "A2:A3", "F2:G3":
            lines.merge_cells(block)
        book["sites"].insert_rows(1, 2)
        book["sites"]["A1"] = "Title"
        book["sites"].merge_cells("A1:C2")

    case = load_case(SAMPLE)
    assert load(merge) == case.replace(lines=case.lines.assign(max_kw=77, max_kvar=77))


@pytest.mark.parametrize("kind", [OSError, Exception])  # lxml has errors of its own
def test_a_full_disk_is_explained_and_changes_nothing(tmp_path, monkeypatch, kind):
    def full(*_):
        raise kind("No space left on device")

    save_case(case := load_case(SAMPLE), tmp_path / "case.xlsx")
    before = contents(tmp_path)
    monkeypatch.setattr("openpyxl.worksheet._write_only.WriteOnlyWorksheet.append", full)
    with pytest.raises(CaseError, match=r"nothing was saved \(No space left"):
        save_case(case.with_fleet(0), tmp_path / "case.xlsx")
    assert contents(tmp_path) == before


def test_other_files_and_huge_ones_are_refused(tmp_path, monkeypatch):
    case = load_case(SAMPLE)
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(CaseError, match=r"save it as \.xlsx"):
        load_case(tmp_path / "old.xls")
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 50)
    with pytest.raises(CaseError, match="limit of 50 cells"):
        load_case(SAMPLE)
    with pytest.raises(CaseError, match="as a folder"):
        save_case(case, tmp_path / "case.xlsx")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]: pip install openpyxl"):
        load_case(SAMPLE)
