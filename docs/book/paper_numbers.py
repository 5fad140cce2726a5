"""A Sphinx extension that lets the search find the paper's equations, tables and figures.

Sphinx's search drops numbers from a query, but it matches index entries whole. So a section gets
an entry for each number that its heading names, as in "Eqs. (28)-(30)" or "Tables 3 and 4".
"""

import re
from collections.abc import Iterator

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_MORE = r"(?:(?:-|–|, | and )\d+)*"
_EQUATION = [f"{word} {number}" for word in ("eq.", "eq", "equation") for number in ("({})", "{}")]
# How a heading names them, and what a reader may type.
KINDS = {
    r"\(\d+\)(?:[-–]\(\d+\))?": ["({})", *_EQUATION],
    rf"Tables? \d+{_MORE}": ["Table {}"],
    rf"Fig(?:s?\.|ures?) \d+{_MORE}": ["Fig. {}", "Fig {}", "Figure {}"],
}


def queries(heading: str) -> Iterator[str]:
    for pattern, spellings in KINDS.items():
        for mention in re.findall(pattern, heading):
            for first, last in re.findall(r"(\d+)(?:\)?[-–]\(?(\d+))?", mention):
                for number in range(int(first), int(last or first) + 1):
                    yield from (spelling.format(number) for spelling in spellings)


def add_entries(app: Sphinx, tree: nodes.document) -> None:
    # A page's title comes last, so that it counts only for what no section of that page names.
    sections = sorted(tree.findall(nodes.section), key=lambda section: section.parent is tree)
    anchors: dict[str, str] = {}
    for section in sections:
        for query in queries(section[0].astext()):
            anchors.setdefault(query, section["ids"][0])
    entries = [("single", query, anchor, "main", None) for query, anchor in anchors.items()]
    tree.append(addnodes.index(entries=entries))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", add_entries)
