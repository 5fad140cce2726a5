import re

from mwtlib.runs.reference import Reference
from tests.docs.gallery import COPY, GALLERY, with_current_tables
from tests.docs.pages import ROOT

TEXT = GALLERY.read_text(encoding="utf-8")


def test_the_gallery_shows_every_picture():
    shown = re.findall(r"!\[[^\]]+\]\(\.\./figures/([\w/.]+)\)", TEXT)
    pictures = [path for path in Reference(ROOT).paths if path.endswith((".png", ".gif"))]
    assert set(shown) == {path for path in pictures if not path.startswith("second/")}


def test_the_gallery_shows_the_papers_five_tables():
    assert {f"table{number}_beside_paper" for number in range(1, 6)} <= set(COPY.findall(TEXT))


def test_the_gallerys_tables_are_current():
    assert with_current_tables(TEXT) == TEXT, "Run `python -m tests.docs.gallery`."


def test_an_outdated_table_is_replaced_and_the_text_around_it_is_kept():
    table = (ROOT / "figures/table1.md").read_text(encoding="utf-8")
    page = "Before\n\n<!-- table: table1 -->\n\n{}\nAfter\n"
    assert with_current_tables(page.format("| old |\n| --- |\n")) == page.format(table)
