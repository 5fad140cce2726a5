"""Tables as people really save them."""

import csv
import io
import random
import re
import unicodedata
from contextlib import nullcontext

import pytest

from mwtlib import CaseError, CaseWarning, load_case
from tests.case_files import edit, problems_of, rows_of, small_case

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")


@pytest.fixture
def folder(tmp_path):
    for path in small_case(tmp_path).glob("*.*[vl]"):
        text = path.read_text("utf-8").replace("North", "Nörth").replace("small", "café")
        path.write_text(text, "utf-8")
    return tmp_path


def as_csv(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, lineterminator="\n", **dialect).writerows(rows)
    return out.getvalue()


def each_cell(rows, pattern, new):
    return [rows[0], *([re.sub(pattern, new, cell) for cell in row] for row in rows[1:])]


def commas(rows):
    return each_cell(rows, r"(?<=\d)\.", ",")


def shuffled(rows):
    draw = random.Random(1)
    order = draw.sample(range(len(rows[0])), len(rows[0]))
    return [[row[i] for i in order] for row in [rows[0], *draw.sample(rows[1:], len(rows) - 1)]]


LAYOUTS = {
    "tabs": lambda r: as_csv(r, delimiter="\t"),
    "semicolons": lambda r: as_csv(r, delimiter=";"),
    "decimal commas": lambda r: as_csv(commas(r), delimiter=";"),
    "decimal commas and tabs": lambda r: as_csv(commas(r), delimiter="\t"),
    "quoted decimal commas": lambda r: as_csv(commas(r)),
    "all quoted": lambda r: as_csv(r, quoting=csv.QUOTE_ALL),
    "spaces by the commas": lambda r: as_csv(r).replace(",", " , "),
    "title": lambda r: 'The "big storm; bus, node\nExported,2024\n\n' + as_csv(r),
    "padded title": lambda r: as_csv([["Storm"] + [""] * (len(r[0]) - 1), *r]),
    "sep line": lambda r: "sep=;\n" + as_csv(r, delimiter=";"),
    "empty rows": lambda r: as_csv(r).replace("\n", "\n\n,,,\n  \n"),
    "short rows": lambda r: re.sub(",+\n", "\n", as_csv(r)),
    "empty last column": lambda r: as_csv(r).replace("\n", ",\n"),
    "pandas index": lambda r: as_csv([[n or "", *row] for n, row in enumerate(r)]),
    "header case": lambda r: as_csv([[f" {h.upper()}\xa0" for h in r[0]], *r[1:]]),
    "header words": lambda r: as_csv([[h.replace("_", " ").title() for h in r[0]], *r[1:]]),
    "shuffled": lambda r: as_csv(shuffled(r)),
    "7.0": lambda r: as_csv(each_cell(r, r"^\d+$", r"\g<0>.0")),
    "7,0": lambda r: as_csv(commas(each_cell(r, r"^\d+$", r"\g<0>.0")), delimiter=";"),
    "exponents": lambda r: as_csv(each_cell(r, r"^[\d.]+$", lambda m: f"{float(m[0]):.18e}")),
    "split accents": lambda r: unicodedata.normalize("NFD", as_csv(r)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_case(folder, layout):
    clean = load_case(folder)
    for path in folder.glob("*.csv"):
        path.write_text(LAYOUTS[layout](rows_of(path)), "utf-8")
    assert load_case(folder) == clean


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-le", "\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r\r\n"),
        ("utf-8", "\r"),
    ],
)
def test_an_encoding_gives_the_same_case(folder, encoding, line_end):
    clean = load_case(folder)
    for path in folder.glob("*.*[vl]"):
        path.write_bytes(path.read_text("utf-8").replace("\n", line_end).encode(encoding))
    with pytest.warns(CaseWarning, match="1252") if encoding == "cp1252" else nullcontext():
        assert load_case(folder) == clean


@pytest.mark.parametrize("note", ["Północ".encode("cp1250"), "café ".encode() + b"\xe9"])
def test_text_that_is_not_really_windows_1252_is_flagged(folder, note):
    (folder / "nodes.csv").write_bytes(b"node,name\nDepot," + note)
    with pytest.warns(CaseWarning, match="read as Windows-1252"):
        load_case(folder)


@pytest.mark.parametrize("name", ["ÑANDÚ", "ÉÈÀ", "°C ± €", "Ã©", "風", "😀"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf_8_is_never_taken_for_another_encoding(folder, name, encoding):
    (folder / "nodes.csv").write_bytes(f"node,name\nDepot,{name}\nClinic,{name}".encode(encoding))
    assert set(load_case(folder).nodes.name) == {name}


@pytest.mark.parametrize("padding", ["", " "])
def test_a_code_page_that_cannot_be_read_is_named_as_the_cause(folder, padding):
    (folder / "nodes.csv").write_bytes(f"node,name\nDepot,Ťava{padding}".encode("cp1250"))
    assert "not UTF-8, UTF-16 or Windows-1252" in problems_of(folder)[0].message


def read_roads(folder, *rows, delimiter=","):
    ordinary = [["Depot", node, "1", ""] for node in ("Clinic", "Waterworks")]
    header = ["from_node", "to_node", "minutes", "one_way"]
    text = as_csv([header, *ordinary, *rows], delimiter=delimiter)
    (folder / "roads.csv").write_text(text, "utf-8")
    return load_case(folder).roads.query("from_node != 'Depot'")


def test_ids_are_text(folder):
    same = ["NA", "N/A", "null", "nan", "None", "true", "007", "7.1", "7.10", "1e3", "#4", "Bus A"]
    whole = ["7", "7.0", " 7", "7.000", "7,00", "7.0E+00", "７"]
    roads = read_roads(folder, *(["a", node, n] for n, node in enumerate(same + whole)))
    assert roads.sort_values("minutes").to_node.tolist() == same + ["7"] * len(whole)


def test_flags(folder):
    words = ["TRUE", "yes", "1", "1.0", "WAHR", "False", "No", "0", ""]
    roads = read_roads(folder, *(["a", "b", n, word] for n, word in enumerate(words)))
    assert roads.one_way.tolist() == [True] * 5 + [False] * 4


@pytest.mark.parametrize(
    ("delimiter", "cells", "numbers"),
    [
        (",", ["1.234"], [1.234]),
        ("\t", ["1.234"], [1.234]),
        (";", ["1,234"], [1.234]),
        (";", ["0.5", "1.234"], [0.5, 1.234]),
        ("\t", ["0,5", "1,234"], [0.5, 1.234]),
        (",", ["1,234", "2,000.5"], [1234, 2000.5]),
        (";", ["1.234", "2.000,5"], [1234, 2000.5]),
        (";", ["1.234", "2.000.000"], [1234, 2e6]),
        (";", ["1\xa0234,5", "2'000"], [1234.5, 2000]),
    ],
)
def test_a_number_is_read_as_its_table_proves(folder, delimiter, cells, numbers):
    roads = read_roads(folder, *(["a", "b", cell] for cell in cells), delimiter=delimiter)
    assert roads.minutes.tolist() == numbers


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('Depot,a,"1,234"', "'1,234' is ambiguous"),
        ('Depot,a,"1,234"\nb,c,0.5', "'1,234' is ambiguous"),
        ("Depot\ta\t1,234", "'1,234' is ambiguous"),
        ("Depot;a;1.234", "'1.234' is ambiguous"),
        ("Depot;a;1.234\nb;c;0,5", "'1.234' is ambiguous"),
        ("Depot;a;1,234\nb;c;0.5", "'1,234' is ambiguous"),
        ('Depot,"1,000",5', "'1,000' is ambiguous"),
        ("Depot,a,1,234", "thousands separator"),
        ("Depot,1.23457E+11,5", "lost its last digits"),
        ('Depot,a,"5\nb,c,1', "quote is not closed"),
    ],
)
def test_an_ambiguous_row_is_refused_with_its_cause(folder, text, words):
    header = text[5].join(["from_node", "to_node", "minutes"])
    (folder / "roads.csv").write_text(f"{header}\n{text}\n")
    (problem,) = problems_of(folder)
    assert problem.row == 2
    assert words in problem.message


@pytest.mark.parametrize("rows", ["0,5,0,3,,\nNörth,2,3,0,8,0,5,,", "1,234,0.3,,\nNörth,2,3,1,1,,"])
def test_a_split_number_cannot_hide_behind_blank_cells(folder, rows):
    header = ",".join(rows_of(folder / "lines.csv")[0])
    (folder / "lines.csv").write_text(f"{header}\nNörth,1,2,{rows}\n", "utf-8")
    assert any("splits a number" in p.message and p.row == 2 for p in problems_of(folder))


def test_a_comma_after_each_row_of_data_is_harmless(folder):
    clean = load_case(folder)
    for path in (folder / "lines.csv", folder / "damage.csv"):
        header, *rows = rows_of(path)
        path.write_text(as_csv([header, *([*row, ""] for row in rows)]), "utf-8")
    assert load_case(folder) == clean


def test_data_above_the_header_is_not_taken_for_a_title(folder):
    header, first, *rest = rows_of(folder / "damage.csv")
    (folder / "damage.csv").write_text(as_csv([first, header, *rest]), "utf-8")
    assert "above the header" in problems_of(folder)[0].message


def test_rows_are_numbered_as_an_editor_does(folder):
    path = folder / "buses.csv"
    edit(path, "microgrid", "Title\n\nmicrogrid")
    edit(path, "substation\n", '"two\nlines"\n\n# a comment\n')
    edit(path, "80", "x")
    assert [problem.row for problem in problems_of(folder)] == [8]


def test_a_stray_nul_is_not_taken_for_utf_16(folder):
    roads = folder / "roads.csv"
    roads.write_bytes(roads.read_bytes() + b"\0\n")
    with pytest.raises(CaseError, match="not UTF-8, UTF-16 or Windows-1252 text"):
        load_case(folder)
