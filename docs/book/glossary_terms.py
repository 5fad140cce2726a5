"""A Sphinx extension that leads a search for one of the glossary's terms to its row."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def terms(row: nodes.row) -> list[str]:
    """What the cells before the meaning hold, as in "Bound, gap" or "Microgrid (MG)", and the
    words that the meaning sets in bold."""
    *names, meaning = row.children
    texts = [node.astext() for node in [*names, *meaning.findall(nodes.strong)]]
    return [term for text in texts for term in re.split(r", | \(|\)", text) if term]


def add_entries(app: Sphinx, tree: nodes.document) -> None:
    if app.env.docname != "docs/glossary":
        return
    entries = {}
    for body in tree.findall(nodes.tbody):
        for row in body.children:
            row["ids"] = [anchor := f"term-{nodes.make_id(row[0].astext())}"]
            for term in terms(row):
                entries.setdefault(term.lower(), ("single", term, anchor, "main", None))
    tree.append(addnodes.index(entries=list(entries.values())))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", add_entries)
