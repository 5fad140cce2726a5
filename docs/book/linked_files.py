"""A Sphinx extension that gives a page to each source file, table or folder that the book links to.

Without it, MyST offers a file as a download and takes a link to a folder for a broken one.
"""

import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from urllib.parse import quote, unquote

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

SHOWN_AS_THEY_ARE = {".png", ".gif", ".svg", ".pdf", ".xlsx", ".gz", ".mat"}
WITHHELD = "solutions."  # a class may be given the book
linked: set[Path] = set()


def page_of(app: Sphinx, path: Path) -> str:
    return f"files/{path.relative_to(app.srcdir).as_posix()}"


def address(app: Sphinx, page: str, path: Path) -> str:
    """The way from a page to a file's own page."""
    if (document := app.env.path2doc(path)) in app.env.found_docs:
        return app.builder.get_relative_uri(page, document)
    linked.add(path)
    suffix = "" if path.suffix in SHOWN_AS_THEY_ARE else ".html"
    return "../" * page.count("/") + quote(page_of(app, path)) + suffix


def redirect_links(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    for link in [*tree.findall(addnodes.download_reference), *tree.findall(addnodes.pending_xref)]:
        if link.get("reftype") != "myst":
            continue
        target = unquote(link["reftarget"].partition("#")[0])
        if link.get("refdomain") == "doc":  # MyST takes every Markdown file for a page
            if target in app.env.found_docs:
                continue
            path = app.srcdir / f"{target}.md"
        else:
            path = (app.srcdir / page).parent / target
        if path.name.startswith(WITHHELD):
            link.replace_self(link.children)
        elif target and path.exists():
            uri = address(app, page, Path(path).resolve())
            link.replace_self(nodes.reference("", "", *link.children, refuri=uri))


def file_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    done: set[Path] = set()
    while waiting := linked - done:  # a folder's page links to more
        done.add(path := min(waiting))
        page, title = page_of(app, path), escape(path.relative_to(app.srcdir).as_posix())
        if path.suffix in SHOWN_AS_THEY_ARE:
            (app.outdir / page).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, app.outdir / page)
        else:
            body = listing(app, page, path) if path.is_dir() else highlighted(app, path)
            yield page, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def listing(app: Sphinx, page: str, folder: Path) -> str:
    hidden = (".", "__py", WITHHELD)
    entries = (path for path in sorted(folder.iterdir()) if not path.name.startswith(hidden))
    links = (f'<li><a href="{address(app, page, p)}">{escape(p.name)}</a></li>' for p in entries)
    return f"<ul>{''.join(links)}</ul>"


def highlighted(app: Sphinx, path: Path) -> str:
    language = {".py": "python", ".toml": "toml", ".yml": "yaml"}.get(path.suffix, "text")
    text = path.read_text(encoding="utf-8", errors="replace")
    return app.builder.highlighter.highlight_block(text, language)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", redirect_links, priority=100)  # before downloads are collected
    app.connect("html-collect-pages", file_pages)
