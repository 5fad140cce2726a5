"""`make book`, built once and read as a browser would."""

import json
import re
import subprocess
import sys
from functools import partial
from html import unescape
from urllib.parse import quote, unquote

import pytest

import mwtlib
from tests.browser import chromium, wait_for
from tests.docs.pages import EXERCISES, NOTEBOOKS, PAGES, ROOT

pytest.importorskip("myst_nb")
pytestmark = pytest.mark.xdist_group("book")


def build(source, folder):
    """The site's folder, and Sphinx's warnings."""
    command = [sys.executable, "-m", "sphinx", "--quiet", "--conf-dir", ROOT / "docs/book"]
    run = subprocess.run([*command, source, folder / "book"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder / "book", run.stderr


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(ROOT, tmp_path_factory.mktemp("site"))


def html(site, source):
    return (site / source.relative_to(ROOT).with_suffix(".html")).read_text(encoding="utf-8")


def test_the_book_builds_with_no_warning(built):
    assert built[1] == ""


def test_every_page_is_in_the_contents_and_notebooks_keep_their_figures(built):
    site, _ = built
    front = html(site, PAGES[0])
    for source in [*PAGES[1:], *NOTEBOOKS, EXERCISES]:
        assert f'href="{source.relative_to(ROOT).with_suffix(".html").as_posix()}"' in front
    assert list(site.rglob("solutions*")) == []
    for notebook in NOTEBOOKS:
        cells = json.loads(notebook.read_bytes())["cells"]
        figures = sum("image/png" in o.get("data", {}) for c in cells for o in c.get("outputs", []))
        assert html(site, notebook).count('src="../_images/') >= figures, notebook.name


def test_every_link_leads_to_a_file_of_the_site(built):
    site, _ = built
    broken = [
        f"{page.relative_to(site)}: {link}"
        for page in site.rglob("*.html")
        if "_static" not in page.parts
        for link in set(re.findall(r'<[^>]*(?:href|src)="([^"#?]+)', page.read_text("utf-8")))
        if ":" not in link and not (page.parent / unquote(unescape(link))).is_file()
    ]
    assert broken == []
    assert "README.html" in (site / "index.html").read_text(encoding="utf-8")


def test_every_anchor_is_on_its_page(built):
    site, _ = built
    pages = {p: p.read_text("utf-8") for p in site.rglob("*.html") if "_static" not in p.parts}
    dead = [
        f"{page.relative_to(site)}: {file}#{anchor}"
        for page, text in pages.items()
        for file, anchor in set(re.findall(r'<a [^>]*href="([^"#:]*)#([^"]+)"', text))
        if f'id="{anchor}"' not in (pages[(page.parent / file).resolve()] if file else text)
    ]
    assert dead == []


ALL_TYPESET = """
const formulas = [...document.querySelectorAll('.math')];
return formulas.every(f => f.querySelector('mjx-math')) && document.fonts.status == 'loaded';
"""
FAULTY = """
return [...document.querySelectorAll('.math')].filter(formula => {
    const room = formula.closest('article').clientWidth;
    const width = formula.querySelector('mjx-math').getBoundingClientRect().width;
    return formula.querySelector('mjx-merror') || width > room;
}).map(formula => formula.textContent);
"""


def test_equations_are_typeset_with_no_connection_and_fit_the_page(built, tmp_path):
    site, _ = built
    pages = [
        site / page.relative_to(ROOT).with_suffix(".html")
        for page in [*PAGES, *NOTEBOOKS, EXERCISES]
    ]
    pages = [page for page in pages if '<div class="math ' in page.read_text("utf-8")]
    assert pages
    faulty = []
    with chromium(tmp_path) as window:
        window.set_window_size(1280, 900)
        for page in pages:
            window.get(page.as_uri())
            wait_for(window, lambda: window.execute_script(ALL_TYPESET), page.name)
            faulty += [(page.name, formula) for formula in window.execute_script(FAULTY)]
    assert faulty == []


PHONE = {"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": False}
AT_REST = "return document.getAnimations().every(each => each.playState != 'running')"
HIDDEN = """
const page = document.documentElement;
const unmarked = [...document.querySelectorAll('.math')].filter(formula =>
    formula.querySelector('mjx-math').getBoundingClientRect().width > formula.clientWidth + 1
    && !getComputedStyle(formula, '::after').content.includes('Scroll'));
return page.scrollWidth > page.clientWidth || unmarked.length > 0;
"""


def test_on_a_phone_a_page_fits_and_a_wide_equation_says_so(built, tmp_path):
    with chromium(tmp_path) as window:
        window.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        for page in "docs/book/reference", "docs/your-own-system", "notebooks/03_model":
            window.get((built[0] / f"{page}.html").as_uri())
            wait_for(window, lambda: window.execute_script(ALL_TYPESET), page)
            wait_for(window, lambda: not window.execute_script(HIDDEN), f"{page} to fit", 20)
        assert window.find_elements("css selector", ".too-wide")


CUT_OFF = """
const cells = [...document.querySelectorAll('article td')];
return cells.filter(cell => cell.closest('div').scrollWidth > cell.closest('div').clientWidth
    || cell.scrollWidth > cell.clientWidth + 1).map(cell => cell.textContent);
"""


def test_on_a_phone_the_glossary_is_whole_and_a_choice_closes_the_contents(built, tmp_path):
    with chromium(tmp_path) as window:
        find = partial(window.find_elements, "css selector")
        window.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        window.get((built[0] / "docs/glossary.html").as_uri())
        assert find("article td") and window.execute_script(CUT_OFF) == []
        find(".secondary-toggle")[0].click()
        (link,) = wait_for(window, lambda: find('dialog[open] a[href="#solving"]'), "the contents")
        wait_for(window, lambda: window.execute_script(AT_REST), "the contents to slide in")
        link.click()
        wait_for(window, lambda: not find("dialog[open]"), "the contents to close", 10)
        top = "return document.getElementById('solving').getBoundingClientRect().top"
        wait_for(window, lambda: 0 <= window.execute_script(top) < 200, "the section", 10)


def test_the_search_leads_from_the_papers_numbers_and_terms_to_their_place(built, tmp_path):
    sections = {
        "(28)": "03_model.html#eqs-28",
        "equation (28)": "03_model.html#eqs-28",
        "eq (30)": "03_model.html#eqs-28",
        "CUR": "glossary.html#term-capacity-utili",
        "fleet": "glossary.html#term-mobile-power-source",
        "equation 29": "03_model.html#eqs-28",
        "Table 3": "07_wind_and_roads.html#table-3",
        "figure 9": "04_restoration.html#fig-9",
    }
    with chromium(tmp_path) as window:
        results = partial(window.find_elements, "css selector", "ul.search a")
        for query, section in sections.items():
            window.get(f"{(built[0] / 'search.html').as_uri()}?q={quote(query)}")
            assert section in wait_for(window, results, query, 30)[0].get_attribute("href")


def test_the_reference_has_the_whole_public_interface(built):
    reference = html(built[0], ROOT / "docs/book/reference.rst")
    names = [*mwtlib.__all__, *(f"plots.{name}" for name in mwtlib.plots.__all__)]
    names += ["Case.with_fleet", "Plan.objective", "notebook.Study.sweep", "wind.sample_speeds"]
    assert [name for name in names if f'id="mwtlib.{name}"' not in reference] == []
    assert 'id="mwtlib.model.equations.unit_capacity"' in reference
    assert "travel_cost" in reference  # a field, which has no entry of its own
    assert reference.index('id="mwtlib.solve"') < reference.index('id="mwtlib.Case"')


def test_money_stays_text_and_files_get_pages_but_solutions_do_not(tmp_path):
    source = tmp_path / "source"
    (source / "code").mkdir(parents=True)
    (source / "code/tool.py").write_text("tag = '<b>'")
    (source / "code/solutions.ipynb").write_text("{}")
    money = "From $5k to $6k, or $7/$8. Cost (k$) and price ($/kWh), in $ or $9 in k$."
    links = "So $x_t$ is in [the code](code/), with [answers](code/solutions.ipynb)."
    (source / "README.md").write_text(f"# Top\n\n{money}\n\n{links}\n")
    site, warnings = build(source, tmp_path)
    front = (site / "README.html").read_text(encoding="utf-8")
    assert money in front
    assert re.findall(r'class="math [^>]*>(.*?)<', front) == [r"\(x_t\)"]
    assert 'href="files/code.html"' in front
    assert "&lt;b&gt;" in (site / "files/code/tool.py.html").read_text(encoding="utf-8")
    assert "answers" in front and list(site.rglob("solutions*")) == []
    assert warnings == ""
