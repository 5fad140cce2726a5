"""Sphinx's settings for `make book`.

The source folder is the checkout, so that a relative link means the same here as on GitHub.
"""

import json
import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import mwtlib

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "mwtlib"
author = "the mwtlib developers"
release = mwtlib.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.viewcode",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, so equations need no connection
    "glossary_terms",
    "linked_files",
    "paper_numbers",
    "public_interface",
]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs/*.md",
    "docs/book/reference.rst",
    "notebooks/[0-9]*.ipynb",
    "notebooks/exercises/exercises.ipynb",
]
exclude_patterns = [".*", "**/.*", "build", "**/*-Copy*"]

nb_execution_mode = "off"  # the notebooks are shown as they were saved
suppress_warnings = ["mystnb.unknown_mime_type"]  # the tables that notebooks also hold as data
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5k or $6k" is money
smartquotes = False

default_role = "code"
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_theme_options = {"use_download_button": False, "navbar_persistent": []}
html_static_path = ["static"]
html_css_files = ["book.css"]
html_js_files = ["book.js"]
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_show_copyright = False

REFERENCE = "docs/book/reference"


def contents(readme: str, found: set[str]) -> str:
    """Every notebook and page. Pages come in the order of the README's table, and then the rest."""
    listed = re.findall(r"(?m)^\| \[.*?\]\((docs/[\w-]+)\.md\)", readme)
    pages = dict.fromkeys([*listed, *sorted(found, key=lambda page: (page == REFERENCE, page))])
    text = ""
    for caption, folder in ("Notebooks", "notebooks/"), ("Manual", "docs/"):
        entries = "\n".join(page for page in pages if page.startswith(folder))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"
    return text


def prepare(app: Sphinx, page: str, source: list[str]) -> None:
    text = source[0]
    if page == root_doc:
        text += contents(text, app.env.found_docs)
    elif page.startswith("notebooks/"):
        notebook = json.loads(text)
        notebook["metadata"].pop("widgets", None)  # controls need a kernel
        if number := re.match(r"\d+[a-z]?", Path(page).name):  # the prose calls notebooks by it
            opening = notebook["cells"][0]
            opening["source"] = re.sub("^# ", f"# {number[0]} · ", "".join(opening["source"]))
        text = json.dumps(notebook)
    # Jupyter's anchors keep a heading's capitals, and MyST's do not.
    source[0] = re.sub(r"(\]\([\w./-]*)(#[\w-]+\))", lambda m: m[1] + m[2].lower(), text)


def keep_money(app: Sphinx, tree: nodes.document) -> None:
    """Undo the mathematics that is prose between two sums or units: "$8 in k$", "(k$) or ($)"."""
    for math in list(tree.findall(nodes.math)):
        if re.search(r"^[)/,.;:]|\([kM]?$|^\d\S* [A-Za-z]{2,} ", math.astext()):
            math.replace_self(nodes.Text(f"${math.astext()}$"))


def add_index(app: Sphinx, error: Exception | None) -> None:
    redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
    (app.outdir / "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare)
    app.connect("doctree-read", keep_money)
    app.connect("build-finished", add_index)
