"""`make book`, built once and read as a browser would."""

import json
import re
import subprocess
import sys
from html import unescape
from urllib.parse import unquote

import pytest

import mwtlib
from tests.docs.pages import NOTEBOOKS, PAGES, ROOT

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
    for source in PAGES[1:] + NOTEBOOKS:
        assert f'href="{source.relative_to(ROOT).with_suffix(".html").as_posix()}"' in front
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


def test_the_reference_has_the_whole_public_interface(built):
    reference = html(built[0], ROOT / "docs/book/reference.rst")
    names = [*mwtlib.__all__, *(f"plots.{name}" for name in mwtlib.plots.__all__)]
    names += ["Case.with_fleet", "Plan.routes", "notebook.Study.sweep", "wind.sample_speeds"]
    assert [name for name in names if f'id="mwtlib.{name}"' not in reference] == []


def test_money_stays_text_and_files_get_pages(tmp_path):
    source = tmp_path / "source"
    (source / "code").mkdir(parents=True)
    (source / "code/tool.py").write_text("tag = '<b>'")
    money = "From $5k to $6k, or $7/$8. Cost (k$) and price ($/kWh), in $ or $9 in k$."
    (source / "README.md").write_text(f"# Top\n\n{money}\n\nSo $x_t$ is in [the code](code/).\n")
    site, warnings = build(source, tmp_path)
    front = (site / "README.html").read_text(encoding="utf-8")
    assert money in front
    assert re.findall(r'class="math [^>]*>(.*?)<', front) == [r"\(x_t\)"]
    assert 'href="files/code.html"' in front
    assert "&lt;b&gt;" in (site / "files/code/tool.py.html").read_text(encoding="utf-8")
    assert warnings == ""
